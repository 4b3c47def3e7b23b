"""The plain record of a fit, which the results classes present."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mddfast._common.notices import option
from mddfast._common.numerics import column_lengths, max_abs, safe_divisor
from mddfast._common.refusals import DASK, refuse_combinations
from mddfast._common.types import Array, Indices, Probed
from mddfast._data.rows import Rows
from mddfast._data.sample import Pending, joined
from mddfast._data.weights import effective_rows
from mddfast._estimation import thin_support
from mddfast._estimation.bias import BiasCheck, in_standard_errors, skipped_rows
from mddfast._estimation.covariance import Covariance, Influence
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.dependence.clustered import Clustered
from mddfast._estimation.first_stage import first_stage_f
from mddfast._estimation.linear import LinearSolution
from mddfast._estimation.own_row_share import own_row_shares
from mddfast._estimation.scores import scores_of
from mddfast._estimation.serial_dependence import autocorrelation_of
from mddfast._estimation.solution import Solution
from mddfast._inference.hausman import hausman
from mddfast._inference.outcome import HypothesisTest
from mddfast._operators.computation import Computation
from mddfast._operators.methods import METHODS
from mddfast._operators.protocol import Engine
from mddfast._report.fit_column import Setup

_WIDEST_LIST = 64
_ILL_CONDITIONED = 1e5
# Rows that are not known to be in time order get a note from this autocorrelation on.
_STRONG_AUTOCORRELATION = 0.3
EXACT_FIT = "The model fits"
SERIAL_CORRELATION = "The errors of neighbouring periods are correlated"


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


@dataclass
class Fit:
    """All that `fit` computed, and the diagnostics and descriptions that follow from it.

    Attributes:
        features: The model and its options, as the table of refusals names them.
        cautions: The warnings that `fit` raised.
        removed: After `remove_data`, the summary's lines on weights and absorbed effects.
    """

    layout: Layout
    method: str
    computation: Computation
    solution: Solution
    dependence: Dependence
    features: tuple[str, ...]
    jackknifed: bool = False
    efficient: bool = False
    cautions: tuple[str, ...] = ()
    removed: list[tuple[str, str]] | None = None
    answers: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def has_data(self) -> bool:
        return self.removed is None

    @property
    def is_lazy(self) -> bool:
        return DASK in self.features

    def refuse(self, feature: str) -> None:
        refuse_combinations(feature, *self.features)

    def answer(self, check: Callable[[Fit], Pending | None]) -> Any:
        """What one of the `CHECKS` finds, or None. Lazy rows are read once for all of them."""
        if check.__name__ not in self.answers and self.is_lazy and check in CHECKS:
            found = {one.__name__: one(self) for one in CHECKS}
            pending = {name: one for name, one in found.items() if one is not None}
            answers = self.dependence.sample.resolve(
                joined(list(pending.values()), lambda *all: all)
            )
            self.answers |= found | dict(zip(pending, answers, strict=True))
        elif check.__name__ not in self.answers:
            alone = check(self)
            self.answers[check.__name__] = alone and self.dependence.sample.resolve(alone)
        return self.answers[check.__name__]

    @property
    def covariance(self) -> Covariance:
        return self.answers.get("sandwich") or self.answer(sandwich)

    @property
    def params(self) -> Array:
        return self.solution.params

    @property
    def bse(self) -> Array:
        return self.covariance.bse

    def influence(self, rows: Indices) -> Array:
        return self.solution.influence(rows, self.solution.resid[rows], np.ones(len(self.params)))

    def reweighted(self, engine: Engine, rows: Indices) -> Probed | None:
        other = replace(self.computation, engine=engine)
        with other.weighting(self.method, f"Comparing, {other.describe()}") as (weighting, _):
            return self.solution.reweighted(weighting, rows)

    def bias_check(self) -> BiasCheck | None:
        """None unless the instruments are the product of J and a centred K."""
        method, computation = METHODS[self.method], self.computation
        if not method.centred or (terms := self.solution.gradient_terms()) is None:
            return None
        return BiasCheck(
            self.layout.rows.count,
            *BiasCheck.prepared(self.solution.resid, terms, computation.projection),
            method.weight,
            method.scaling(computation.given),
            computation.projection.weights,
            self.dependence,
            self.layout.exogenous,
            skipped_rows(
                terms,
                computation.near if self.solution.instrumented else None,
                self.layout.rows.count,
            ),
        )

    def hausman_test(self) -> HypothesisTest | None:
        """None unless this is an optimal fit, and it and the unweighted one both converged."""
        if "hausman" not in self.answers:
            covariance, other = self.answer(gap_from_unweighted), self.solution.unweighted
            gap = None if other is None else self.params - other.params
            self.answers["hausman"] = covariance and hausman(gap, self.bse, covariance)  # type: ignore[arg-type]
        return self.answers["hausman"]

    def bias_ratios(self) -> Array:
        """Each parameter's bias in standard errors, or NaN if there is no check."""
        steps = self.answer(bias)
        return (
            np.full(len(self.params), np.nan)
            if steps is None
            else in_standard_errors(steps, self.bse)
        )

    def dependence_note(self) -> list[str]:
        """The summary's note, if any, on serial correlation that the covariance ignores."""
        if (correlation := self.answer(autocorrelation) or 0.0) < _STRONG_AUTOCORRELATION:
            return []
        if any(caution.startswith(SERIAL_CORRELATION) for caution in self.cautions):
            return []
        return [
            f"The errors of neighbouring rows are correlated ({correlation:.2f}), which "
            f"{self.dependence.name} standard errors ignore, so they are too small. For a time "
            "series use "
            + option("cov_type", "EWC")
            + ", and for a panel or grouped rows, cluster."
        ]

    def title(self) -> str:
        step = " and one efficient step" if self.efficient else ""
        return f"{self.layout.title}, fitted by {self._estimator()}{step}"

    def sample_facts(self) -> list[tuple[str, str]]:
        """The summary's lines on absorbed effects and weights."""
        if self.removed is not None:
            return self.removed
        projection, facts = self.computation.projection, []
        if (effects := projection.effects) is not None:
            levels = (f"{name} ({count:,} levels)" for name, count in effects.levels.items())
            facts.append(("Absorbed", ", ".join(levels)))
            if count := int(effects.singletons.sum()):
                facts.append(
                    ("Singleton rows", f"{count:,} (alone in a level, so they add nothing)")
                )
        if projection.weights is not None:
            worth = effective_rows(self.layout.rows.count, projection.weights)
            facts.append(("Weights", f"as much as {worth:,.0f} equal rows"))
        return facts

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
        if rows.separated:
            facts.append(("Separated rows", f"{rows.separated:,}"))
        facts += self.sample_facts()
        facts += [
            ("Covariance", self.covariance.description),
            ("Engine", self.computation.describe()),
        ]
        if error := self.computation.approximation_error:
            facts.append(("Approximation error", f"{error:.2g} standard errors"))
        return facts + [("Converged", "no")] * bool(self.solution.problems)

    def setup(self) -> Setup:
        return Setup(
            equations=_abbreviated(self.layout.equations),
            given=self._given(),
            method=self._estimator() + ", efficient" * self.efficient,
            covariance=self.covariance.description,
            engine=self.computation.describe(),
            converged=not self.solution.problems,
            absorbed=", ".join(self.layout.absorbed),
            weighted="Weights" in dict(self.sample_facts()),
            first_stage=self.answer(first_stage),
            system=len(self.layout.equations) > 1,
        )

    def _estimator(self) -> str:
        return METHODS[self.method].title + " (jackknife)" * self.jackknifed

    def _given(self) -> str:
        given = self.computation.given
        return _abbreviated(given.names) + (
            ""
            if given.metric == "euclidean"
            else f" ({given.metric}{', and net of controls' * given.partialled})"
        )


def _abbreviated(names: list[str]) -> str:
    whole = ", ".join(names)
    if len(names) <= 4 or len(whole) <= _WIDEST_LIST:
        return whole
    return f"{names[0]}, {names[1]}, ..., {names[-1]} ({len(names)} in all)"


def sandwich(fit: Fit) -> Pending:
    return fit.dependence.sandwich(fit.solution)


def precise_root(fit: Fit) -> Pending | None:
    """A root L of the correlations, if the estimates are too correlated for those to serve.

    With a regressor far from zero, a prediction's variance is a tiny difference of large terms.
    The covariance on the whitened basis has no such loss, and L keeps twice the digits of L·Lᵀ.
    """
    transform = fit.solution.step_transform()
    if transform.shape[0] != transform.shape[1] or not np.isfinite(transform).all():
        return None
    balanced = transform / safe_divisor(max_abs(transform.T))[:, None]
    if fit.solution.problems or np.linalg.cond(balanced) < _ILL_CONDITIONED:
        return None

    def finish(inner: Covariance) -> Array:
        values, vectors = np.linalg.eigh(inner.correlation())
        root = (inner.bse / (inner.bse.max() or 1.0))[:, None] * vectors * np.sqrt(values.clip(0))
        root = (balanced @ root.reshape(-1, len(balanced), len(root))).reshape(root.shape)
        return root / safe_divisor(column_lengths(root.T))[:, None]

    return joined([fit.dependence.sandwich(fit.solution.in_step_coordinates())], finish)


def scores(fit: Fit) -> Pending | None:
    return scores_of(fit.solution, fit.dependence)


def gap_from_unweighted(fit: Fit) -> Pending | None:
    other = fit.solution.unweighted
    is_comparable = other is not None and not (other.problems or fit.solution.problems)
    return fit.dependence.difference(fit.solution, other) if other and is_comparable else None


def first_stage(fit: Fit) -> Pending | None:
    if (stage := fit.solution.instrumented) is None:
        return None
    return first_stage_f(stage, fit.computation.projection, fit.dependence)


def bias(fit: Fit) -> Pending | None:
    check = fit.bias_check()
    return None if check is None else check.bias()


def own_rows(fit: Fit) -> Pending | None:
    """For a linear fit whose regressors may be endogenous."""
    method = METHODS[fit.method]
    if fit.layout.exogenous or type(fit.solution) is not LinearSolution or not method.centred:
        return None
    return own_row_shares(fit.solution, fit.computation.given.x, method.mean_diagonal)


def homoskedastic_variances(fit: Fit) -> Pending:
    return thin_support.homoskedastic_variances(fit.solution)


def high_leverage(fit: Fit) -> Pending | None:
    is_needless = fit.dependence.leaves_out or fit.solution.problems
    return None if is_needless else thin_support.high_leverage_rows(fit.solution)


def effective_clusters(fit: Fit) -> Pending | None:
    dependence = fit.dependence
    if not isinstance(dependence, Clustered):
        return None
    # With a dummy for each cluster, it is well known that the dummies' own errors mean nothing.
    regressors = len(fit.params) // len(fit.layout.equations)
    if not dependence.leaves_out and dependence.clusters < regressors + 2:
        return None
    return thin_support.effective_clusters(fit.solution, dependence.groupings[:2])


def autocorrelation(fit: Fit) -> Pending | None:
    if not fit.dependence.is_independent or fit.solution.problems:
        return None
    known = fit.answers.get("sandwich")
    units = known.units if known else fit.solution.influence_units()
    return autocorrelation_of(Influence(fit.solution, units), fit.layout.rows.panel)


# What every fit works out from its rows.
CHECKS = (
    sandwich,
    precise_root,
    scores,
    gap_from_unweighted,
    first_stage,
    bias,
    own_rows,
    high_leverage,
    effective_clusters,
    autocorrelation,
)
