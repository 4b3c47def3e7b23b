"""The plain record of a fit, which the results classes present."""

from __future__ import annotations

from dataclasses import dataclass

from mddfast._data.rows import Rows
from mddfast._estimation.covariance import Covariance, CovarianceType
from mddfast._estimation.solution import Solution
from mddfast._operators.computation import Computation
from mddfast._report.comparison import Setup

_WIDEST_LIST = 64


@dataclass(frozen=True)
class Layout:
    """`flat` says that h is a vector, and `exogenous` that J is known to be a function of X."""

    title: str
    names: list[str]
    equations: list[str]
    flat: bool
    rows: Rows
    exogenous: bool


@dataclass(frozen=True)
class Fit:
    layout: Layout
    method: str
    computation: Computation
    solution: Solution
    cov_type: CovarianceType
    covariance: Covariance
    efficient: bool = False

    def title(self) -> str:
        step = " and one efficient step" if self.efficient else ""
        return f"{self.layout.title}, fitted by {self.method.upper()}{step}"

    def facts(self) -> list[tuple[str, str]]:
        rows = self.layout.rows
        facts = [
            ("Equation" if self.layout.flat else "Equations", _few(self.layout.equations)),
            ("Given", self._given()),
            ("Observations", f"{rows.count:,}"),
        ]
        if rows.dropped:
            facts.append(("Rows dropped", f"{rows.dropped:,}"))
        facts += [("Covariance", self.cov_type.describe()), ("Engine", self.computation.describe())]
        return facts + [("Converged", "no")] * bool(self.solution.problems)

    def setup(self) -> Setup:
        return Setup(
            equations=_few(self.layout.equations),
            given=self._given(),
            method=self.method.upper() + ", efficient" * self.efficient,
            covariance=self.cov_type.describe(),
            engine=self.computation.describe(),
            converged=not self.solution.problems,
        )

    def _given(self) -> str:
        given = self.computation.given
        return _few(given.names) + ("" if given.metric == "euclidean" else f" ({given.metric})")


def _few(names: list[str]) -> str:
    whole = ", ".join(names)
    if len(names) <= 4 or len(whole) <= _WIDEST_LIST:
        return whole
    return f"{names[0]}, {names[1]}, ..., {names[-1]} ({len(names)} in all)"
