"""The plain record of a fit, which the results classes present."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mddfast._common.types import Array, Mask
from mddfast._data.rows import Rows
from mddfast._estimation.bias import BiasCheck
from mddfast._estimation.covariance import Covariance
from mddfast._estimation.covariance_type import CovarianceType
from mddfast._estimation.linear import LinearSolution
from mddfast._estimation.own_row_share import own_row_shares
from mddfast._estimation.serial_dependence import autocorrelation_of_influence
from mddfast._estimation.solution import Solution
from mddfast._estimation.thin_support import effective_clusters, resting_on_few_rows
from mddfast._operators.computation import Computation
from mddfast._report.comparison import Setup

_WIDEST_LIST = 64


@dataclass(frozen=True)
class Layout:
    """The names and shapes by which a model's results are labelled.

    `names` are those of the parameters. `flat` says that h is a vector, and `exogenous` that J is
    known to be a function of X.
    """

    title: str
    names: list[str]
    equations: list[str]
    flat: bool
    rows: Rows
    exogenous: bool
    labels: Any = None  # the outcomes' own pandas labels, which need not be text
    absorbed: tuple[str, ...] = ()


@dataclass(frozen=True)
class Fit:
    """All that `fit` computed, and the diagnostics and descriptions that follow from it.

    `sample_facts` are the summary's lines on weights and absorbed effects, and `cautions` are the
    warnings that `fit` raised. `has_data` is False after `remove_data`.
    """

    layout: Layout
    method: str
    computation: Computation
    solution: Solution
    cov_type: CovarianceType
    covariance: Covariance
    efficient: bool = False
    sample_facts: tuple[tuple[str, str], ...] = ()
    cautions: tuple[str, ...] = ()
    has_data: bool = True
    jackknifed: bool = False

    @property
    def weighting(self) -> str:
        return "jackknife" if self.jackknifed else self.method

    def bias_check(self) -> BiasCheck:
        return BiasCheck(
            self.solution,
            self.covariance.bse,
            self.computation,
            self.cov_type,
            self.layout.exogenous,
        )

    def own_row_shares(self) -> Array | None:
        """Each parameter's `own_row_shares`, in a linear fit whose regressors may be endogenous."""
        if self.layout.exogenous or type(self.solution) is not LinearSolution:
            return None
        shares = own_row_shares(self.solution, self.computation.given.x)
        return None if shares is None else np.tile(shares, len(self.layout.equations))

    def dependence_note(self) -> list[str]:
        """The summary's note, if any, on serial correlation that the covariance ignores."""
        if self.cov_type.name not in ("robust", "HC3") or self.solution.problems:
            return []
        if (correlation := autocorrelation_of_influence(self.solution)) is None:
            return []
        return [
            f"The errors of neighbouring rows are correlated ({correlation:.2f}), which "
            f"{self.cov_type.name} standard errors ignore, so they are too small. For a time "
            'series use cov_type="EWC", and for a panel or grouped rows, cluster.'
        ]

    def resting_on_few_rows(self) -> tuple[Mask, Mask] | None:
        return resting_on_few_rows(self.solution)

    def effective_clusters(self) -> Array:
        assert self.cov_type.groups is not None
        return effective_clusters(self.solution, self.cov_type.groups)

    def title(self) -> str:
        step = " and one efficient step" if self.efficient else ""
        return f"{self.layout.title}, fitted by {self._estimator()}{step}"

    def facts(self) -> list[tuple[str, str]]:
        rows = self.layout.rows
        facts = [
            ("Equation" if self.layout.flat else "Equations", _abbreviated(self.layout.equations)),
            ("Given", self._given()),
            ("Observations", f"{rows.count:,}"),
        ]
        if rows.dropped:
            facts.append(("Rows dropped", f"{rows.dropped:,}"))
        if rows.zero_weight:
            facts.append(("Rows of zero weight", f"{rows.zero_weight:,}"))
        facts += self.sample_facts
        facts += [("Covariance", self.cov_type.describe()), ("Engine", self.computation.describe())]
        if error := self.computation.approximation_error:
            facts.append(("Approximation error", f"{error:.2g} standard errors"))
        return facts + [("Converged", "no")] * bool(self.solution.problems)

    def setup(self) -> Setup:
        return Setup(
            equations=_abbreviated(self.layout.equations),
            given=self._given(),
            method=self._estimator() + ", efficient" * self.efficient,
            covariance=self.cov_type.describe(),
            engine=self.computation.describe(),
            converged=not self.solution.problems,
            absorbed=", ".join(self.layout.absorbed),
        )

    def _estimator(self) -> str:
        return self.method.upper() + " (jackknife)" * self.jackknifed

    def _given(self) -> str:
        given = self.computation.given
        return _abbreviated(given.names) + (
            "" if given.metric == "euclidean" else f" ({given.metric})"
        )


def _abbreviated(names: list[str]) -> str:
    whole = ", ".join(names)
    if len(names) <= 4 or len(whole) <= _WIDEST_LIST:
        return whole
    return f"{names[0]}, {names[1]}, ..., {names[-1]} ({len(names)} in all)"
