"""Fits a conditional mean g(zᵀβ), starting from the Poisson or Bernoulli estimate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mddfast._common.numerics import (
    EPSILON,
    all_finite,
    column_means,
    root_mean_square,
    thin_matmul,
)
from mddfast._common.pickling import MaybePicklable
from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._data.sample import by_row, total
from mddfast._estimation.basis import Basis
from mddfast._estimation.nonlinear.problem import MomentProblem
from mddfast._estimation.nonlinear.solve import NonlinearSolution, solve_nonlinear
from mddfast._estimation.nonlinear.zero_mean import ZeroMeanConditions
from mddfast._estimation.single_index.equations import EstimatingEquations
from mddfast._estimation.single_index.links import Link
from mddfast._estimation.solution import GeneralSolution, Linearisation
from mddfast._estimation.thin_support import effective_rows_by_coefficient
from mddfast._operators.projection import Projection
from mddfast._operators.weighting import Weighting

_START_TOLERANCE = 1e-6  # in standard errors
# A row whose slope is below this share of the mean slope has a fitted mean at the link's limit.
_SATURATED = 1e-4
_SAMPLED_ROWS = 16_384
_LARGE_MEAN, _FEW_ROWS = 10.0, 70.0


@dataclass(frozen=True)
class MeanResidual:
    """h = y − g(index + offset)."""

    y: Array
    link: Link
    offset: Array | float = 0.0

    def moment(self, index: Array) -> Array:
        return self.y - self.link.mean(self._with_offset(index))

    def slope(self, index: Array) -> Array:
        return -self.link.slope(self._with_offset(index))

    def _with_offset(self, index: Array) -> Array:
        return index if isinstance(self.offset, float) and not self.offset else index + self.offset


@dataclass(frozen=True)
class QuasiLikelihoodStart:
    """The estimate that takes the regressors to be exogenous, from which the MDD fit starts.

    `coefficients` are in the coordinates of `EstimatingEquations`. `saturated` says that some
    fitted means are at the link's limits, as they are under separation.
    """

    h: MeanResidual
    coefficients: Array
    params: Array
    index: Array
    saturated: bool

    def without_standard_errors(self, problem: str) -> GeneralSolution:
        """This point as a failed fit."""
        resid = by_row(self.h.moment, self.index)
        unknown = resid[:, None, None] * np.full(len(self.params), np.nan)
        return GeneralSolution(
            params=self.params,
            resid=resid[:, None],
            weights=unknown,
            local=Linearisation(unknown, np.eye(len(self.params)), MaybePicklable(None)),
            problems=(problem,),
        )


def quasi_likelihood(h: MeanResidual, basis: Basis, projection: Projection) -> QuasiLikelihoodStart:
    """Solves Σ_t w_t·z_t·h_t = 0, as if z were exogenous.

    For the log and logit links this is the quasi-maximum-likelihood estimate.
    """
    equations = EstimatingEquations(basis, None, projection)
    if (start := _from_some_rows(h, basis, projection.weights)) is None:
        level = h.link.index(float(projection.means(h.y)))
        start = equations.linear_estimate(0.0 * h.y + (level - h.offset))
    coefficients, converged = equations.solve(h, start, _START_TOLERANCE)
    index = equations.index(coefficients)
    slopes = by_row(h.slope, index)  # which are negative
    saturated = not (
        converged and total(np.max, slopes, merge=max) < _SATURATED * column_means(slopes)
    )
    return QuasiLikelihoodStart(
        h, coefficients, equations.transform @ coefficients, index, saturated
    )


def _from_some_rows(h: MeanResidual, basis: Basis, weights: Array | None) -> Array | None:
    """The coefficients from a sample of many rows, if it is enough to find them."""
    if (step := len(h.y) // _SAMPLED_ROWS) < 4:
        return None
    rows = np.arange(0, len(h.y), step)
    offset = h.offset if isinstance(h.offset, float) else h.offset[rows]
    part, basis = MeanResidual(h.y[rows], h.link, offset), replace(basis, values=basis.values[rows])
    try:
        found = quasi_likelihood(
            part, basis, Projection(None if weights is None else weights[rows])
        )
    except (ValueError, np.linalg.LinAlgError):  # as when a rare category is not among them
        return None
    return None if found.saturated else found.coefficients


def minimise_mdd(
    start: QuasiLikelihoodStart,
    z: Array,
    names: list[str],
    equation: str,
    zero_mean: bool,
    weighting: Weighting,
    progress: Progress,
) -> NonlinearSolution:
    """The MDD estimate, by the optimiser of any smooth h. `z` includes any constant."""
    h, unbounded = start.h, np.full(len(names), np.inf)
    problem = MomentProblem(
        partial(_moments, h, z),
        partial(_jacobian, h, z),
        -unbounded,
        unbounded,
        names,
        [equation],
        EPSILON,
        weighting.projection,
    )
    # Each of these steps changes the index by about the same small amount.
    steps = problem.differences.relative_change / root_mean_square(z)
    point = problem.first_point(start.params, steps)
    conditions = ZeroMeanConditions(np.ones((int(zero_mean), 1)), additive=False)
    remedy = "Remove a regressor that few rows support, or use stronger instruments."
    return solve_nonlinear(problem, point, point, conditions, None, weighting, progress, remedy)


def rests_on_large_means(solution: GeneralSolution, means: Array) -> bool:
    """Whether a few rows with very large fitted means make up much of some estimate's variance.

    It takes the variance of y to be proportional to its mean, as for counts.
    """
    means = np.abs(means) / column_means(means)
    if not total(np.max, means, merge=max) > _LARGE_MEAN:
        return False
    rows, shares = effective_rows_by_coefficient(solution, means, np.greater(means, _LARGE_MEAN))
    return bool(((rows < _FEW_ROWS) & (shares > 0.2)).any())


def _index(z: Array, params: Array) -> Array:
    return thin_matmul(z, params[:, None])[:, 0]


def _moments(h: MeanResidual, z: Array, params: Array) -> Array | None:
    values = by_row(h.moment, _index(z, params))[:, None]
    return values if all_finite(values) else None


def _slopes_times(z: Array, h: MeanResidual, params: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return z * h.slope(_index(z, params))[:, None]


def _jacobian(h: MeanResidual, z: Array, params: Array) -> Array | None:
    values = by_row(_slopes_times, z, h, params)
    return values[:, None] if all_finite(values) else None
