"""Models of counts and shares, whose mean is a known function of an index."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mddfast._common.errors import listing
from mddfast._common.notices import option
from mddfast._common.numerics import after_constant
from mddfast._common.options import one_of
from mddfast._common.progress import Progress
from mddfast._common.refusals import ABSORBED_COUNTS, refuse_combinations
from mddfast._common.types import Data
from mddfast._data.conditioning import conditioning
from mddfast._data.regression import RegressionData
from mddfast._estimation.basis import uncentred
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.nonlinear.mean_checks import mean_is_significant
from mddfast._estimation.optimal.absorbed import optimal_absorbed
from mddfast._estimation.optimal.single_index import optimal_mean
from mddfast._estimation.single_index.absorbed import (
    AbsorbedEquations,
    AbsorbedSolution,
    in_levels_of_zeros,
)
from mddfast._estimation.single_index.equations import EstimatingEquations
from mddfast._estimation.single_index.instruments import outside_controls, without_controls
from mddfast._estimation.single_index.links import LINKS
from mddfast._estimation.single_index.mean import (
    MeanResidual,
    minimise_mdd,
    quasi_likelihood,
    rests_on_large_means,
)
from mddfast._estimation.single_index.separation import separating_columns
from mddfast._estimation.solution import GeneralSolution, Solution
from mddfast._models import inputs
from mddfast._models.cautions import Caution
from mddfast._models.counts import warn_of_separated, with_offset, without_separated
from mddfast._models.single_index import SingleIndexModel, is_bracketed
from mddfast._operators.computation import Computation
from mddfast._operators.methods import METHODS
from mddfast._operators.weighting import Weighting
from mddfast._results.fit import Fit
from mddfast._results.single_index import IndexResults

_NO_MINIMUM = (
    "MDD has no regular minimum here, as it barely sees the rows of small mean. So these are the "
    "quasi-likelihood estimates."
)
_ABSORB = " If the regressors hold many dummies, pass them as " + option("absorb") + "."


class IndexModel(SingleIndexModel[IndexResults]):
    """A model of counts or shares: y = g(zᵀβ) + e with E[e | given] = 0.

    It minimises the martingale difference divergence of h = y − g(zᵀβ), after Song, Jiang and Zhu.
    If the model has a constant, the mean of h is held at zero. It assumes no distribution for y.

    Args:
        y: The outcome, of shape (n,). It must be at least 0 and, for logit or probit, at most 1.
        z: The regressors, of shape (n,) or (n, p).
        given: The whole conditioning set X: the exogenous regressors and any instruments.
            The default is `z`.
        link: `"log"` for g = exp, `"logit"` for the logistic function, or `"probit"` for Φ.
        intercept: Whether to add a constant, unless `z` already spans one.
        standardize: As in `LinearModel`, but the default is `"whiten"`.
        missing: `"raise"`, or `"drop"` to leave out the rows that are not finite.
        absorb: One or more columns of labels, whose fixed effects join the index. It needs the
            log link. Rows whose zeros are predicted perfectly are dropped, with a warning.
        offset: A known, exogenous part of the index, such as the log of each row's exposure.
        weights: A sampling weight for each row. Rows of zero weight are dropped.

    Raises:
        ValueError: If the data are not numeric, complete and of one length, y is outside the
            link's range, or the regressors are collinear.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=5000)
        >>> y = rng.poisson(np.exp(1 + 0.5 * x))
        >>> mf.IndexModel(y, x, link="log").fit().params.round(1).tolist()
        [1.0, 0.5]
    """

    _kinds: tuple[str, ...] = ("IndexModel",)

    def __init__(
        self,
        y: Data,
        z: Data,
        given: Data = None,
        *,
        link: str = "log",
        intercept: bool = True,
        standardize: bool | str = "whiten",
        missing: str = "raise",
        absorb: Data = None,
        offset: Data = None,
        weights: Data = None,
    ) -> None:
        data = inputs.from_arrays(y, {"z": z}, given, missing, absorb=absorb, weights=weights)
        self._set_up_mean(with_offset(data, offset, missing), link, intercept, standardize)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        given: str | None = None,
        *,
        link: str = "log",
        standardize: bool | str = "whiten",
        missing: str = "drop",
        absorb: str | Sequence[str] | None = None,
        offset: Data = None,
        weights: Data = None,
        panel: tuple[str, str] | None = None,
    ) -> IndexModel:
        """Builds the model from a formula, with the arguments of `LinearModel.from_formula`.

        In place of `given`, the formula may name instruments in brackets, as for `IV`: `"y ~ a + b
        + [d ~ z]"`. The fit then solves Σ_t U_t·h_t = 0, where U holds the controls a and b and a
        jackknife instrument for d, which is made from the distances in z alone. `offset` may name
        a column, which `predict` then reads from new data too.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> rng = np.random.default_rng(0)
            >>> data = {"x": rng.normal(size=5000)}
            >>> data["visits"] = rng.poisson(np.exp(1 + 0.5 * data["x"]))
            >>> mf.IndexModel.from_formula("visits ~ x", data).fit().params.round(1).tolist()
            [1.0, 0.5]
        """
        bracketed = is_bracketed(formula, given)
        found = inputs.from_formula(
            formula,
            data,
            given,
            missing,
            instrumented=bracketed,
            absorb=absorb,
            weights=weights,
            panel=panel,
        )
        found = with_offset(found, offset, missing)
        return cls(found, None, link=link, intercept=False, standardize=standardize)

    def _set_up_mean(
        self, data: RegressionData, link: str, intercept: bool, standardize: bool | str
    ) -> None:
        chosen = LINKS[one_of(link, "link", LINKS)]
        title = f"Index model, {chosen.name} link"
        self._separating: list[str] = []
        self._poisson: AbsorbedEquations | None = None
        if data.absorbed:
            refuse_combinations("absorb", f'link="{chosen.name}"')
            data = self._set_up_absorbed(title, data, standardize)
        else:
            self._set_up_index(title, data, intercept, standardize)
            chosen.require_in_range(self._y)
        self._design = replace(
            self._design, source=data.source, offset=data.offset, offset_name=data.offset_name
        )
        self._h = MeanResidual(self._y, chosen, 0.0 if data.offset is None else data.offset)
        if data.absorbed:
            return
        self._start = quasi_likelihood(self._h, self._basis, self._projection)
        if self._start.saturated:
            found = separating_columns(
                self._y, data.z.values, chosen.upper, self._basis.spans_constant
            )
            self._separating = [data.z.names[k] for k in found]

    def _set_up_absorbed(
        self, title: str, data: RegressionData, standardize: bool | str
    ) -> RegressionData:
        """Fits Poisson's equations, and returns the data without the rows that they separate."""
        LINKS["log"].require_in_range(y := data.y.values[:, 0])
        if y.any() and (zeros := in_levels_of_zeros(y, data.absorbed)).any():
            data = without_separated(data, zeros)
        try:
            while True:
                self._set_up_index(title, data, False, standardize)
                weights = self._projection.weights
                self._poisson = poisson = AbsorbedEquations(
                    self._y,
                    uncentred(self._basis),
                    data.absorbed,
                    1.0 if weights is None else weights,
                )
                self._root = poisson.solve(
                    poisson.start(0.0 if data.offset is None else data.offset)
                )
                if self._root.separated is None:
                    break
                data = without_separated(data, self._root.separated)
        finally:  # the rows that are gone may be why a regressor is refused
            warn_of_separated(data)
        self._kinds += (ABSORBED_COUNTS,)
        if data.given is None:
            effects = poisson.effects_at(np.exp(self._root.log_means))[0]
            values = effects.demean(self._root.within) @ np.linalg.inv(poisson.basis.transform)
            within = replace(data.z, values=values)
            self._given = conditioning(within, standardize, weights)
        elif self._split.endogenous.size:
            partial = without_controls(self._split.controls, self._projection)
            if not outside_controls(self._given.original, partial).any():
                raise ValueError(
                    "The model is not identified: the controls and the absorbed effects determine "
                    "every instrument. Add one that varies within their levels."
                )
        return data

    def _solve_absorbed(self, poisson: AbsorbedEquations, weighting: Weighting) -> Solution:
        if self._layout.exogenous:
            means = np.exp(self._root.log_means)
            slopes = self._given.original * (means / means.mean())[:, None]
            instruments, stage = weighting.jackknifed().apart(slopes) / len(means), None
        else:
            instruments, stage = self._instruments(weighting)
        equations = replace(poisson, instruments=instruments)
        return replace(equations.solution(equations.solve(self._root)), instrumented=stage)

    def _for_covariance(self, solution: Solution, dependence: Dependence) -> Solution:
        if isinstance(solution, AbsorbedSolution) and not dependence.leaves_out:
            return solution.with_leverage(dependence)
        return solution

    def _quasi_likelihood(self) -> GeneralSolution:
        if self._poisson is not None:
            return self._poisson.solution(self._root)
        equations = EstimatingEquations(self._basis, None, self._projection)
        return equations.solution(self._h, *equations.solve(self._h, self._start.coefficients))

    def _solve(self, weighting: Weighting, progress: Progress) -> Solution:
        if self._poisson is not None:
            return self._solve_absorbed(self._poisson, weighting)
        if self._separating:
            return self._start.without_standard_errors(
                "The data show separation: y is predicted perfectly, in some rows or all, by "
                f"{listing(self._separating)}. So no finite estimate exists, and the numbers shown "
                "are only where the search stopped. Remove the regressor or those rows, or merge "
                "its category with another."
            )
        if self._endogenous:
            equations = self._equations(weighting)
            return equations.solution(self._h, *equations.solve(self._h, self._start.coefficients))
        design, zero_mean = self._design, self._basis.spans_constant
        z = after_constant(design.z) if design.added_constant else design.z
        fitted = minimise_mdd(
            self._start, z, design.terms, self._layout.equations[0], zero_mean, weighting, progress
        )
        if fitted.problems and self._layout.exogenous and self._start.saturated:
            other = self._quasi_likelihood()
            return fitted if other.problems else replace(other, notes=(_NO_MINIMUM,))
        if not (self._split.endogenous.size and weighting.ignores_shifts):
            return fitted
        with progress.part(1.0, 1.0):
            stage = self._instruments(weighting)[1]
        return replace(fitted, instrumented=stage)

    def _restarted(self, solution: Solution) -> IndexModel:
        model = copy.copy(self)
        if self._poisson is None:
            model._start = replace(self._start, params=solution.params)
        return model

    def _optimal(self, computation: Computation, dependence: Dependence) -> Solution:
        if self._layout.exogenous and not self._separating:
            first = self._quasi_likelihood()
        else:
            first = self._first_estimate(computation)
        if first.problems:
            return first
        if self._poisson is None:
            return optimal_mean(self._plan(computation, dependence), self._h, first)
        assert isinstance(first, AbsorbedSolution)
        plan = None
        if self._split.endogenous.size:
            plan = replace(self._plan(computation, dependence), split=self._split)
        return optimal_absorbed(plan, self._poisson, first)

    def _cautions(self, results: IndexResults) -> Iterator[Caution]:
        fit, solution = results._fit, results._fit.solution
        assert isinstance(solution, GeneralSolution)
        yield from self._first_stage_cautions(fit)
        if solution.problems:
            return
        if _NO_MINIMUM in solution.notes:
            fit.solution = replace(solution, notes=())
            can_absorb = results.link == "log" and not fit.is_lazy
            yield Caution(_NO_MINIMUM + _ABSORB if can_absorb else _NO_MINIMUM)
        if (
            self._poisson
            and solution.instrumented
            and (rows := self._poisson.too_few_rows_a_level())
        ):
            yield Caution(
                f"The levels have {rows:.3g} rows on average. With "
                "instruments, the noise in their effects may then bias the slopes by more than a "
                "standard error. Absorb coarser effects."
            )
        if results.link == "log" and rests_on_large_means(solution, self._y - solution.resid[:, 0]):
            yield Caution(
                "The estimates rest on the few rows with the largest means, so their intervals "
                "may be too narrow. Take logarithms of skewed regressors or, if y is never zero, "
                "fit a linear or quantile model to its logarithm."
            )
        if self._poisson is not None:
            return
        if self._basis.spans_constant or not METHODS[fit.method].centred or self._endogenous:
            return
        if mean_is_significant(solution, self._projection, fit.dependence).any():
            yield Caution(
                "The mean residual is far from zero, and MDD cannot see that in a model without "
                "a constant. Add an intercept."
            )

    def _results(self, fit: Fit) -> IndexResults:
        return IndexResults(fit, self._design, self._endogenous, self._h.link)
