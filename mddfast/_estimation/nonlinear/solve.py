"""The nonlinear fit: search, descend from each start, and keep the lowest minimum."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mddfast._common.errors import listing
from mddfast._common.numerics import EPSILON
from mddfast._common.pickling import MaybePicklable
from mddfast._common.progress import Progress
from mddfast._common.types import Array, Indices, Probed
from mddfast._estimation.gauss_newton import GaussNewtonModel
from mddfast._estimation.nonlinear.descent import Descent, DescentResult
from mddfast._estimation.nonlinear.diagnostics import convergence_problems
from mddfast._estimation.nonlinear.global_search import promising_starts, searchable
from mddfast._estimation.nonlinear.problem import MomentProblem, Point
from mddfast._estimation.nonlinear.quick_descent import QuickDescent
from mddfast._estimation.nonlinear.zero_mean import ZeroMeanConditions
from mddfast._estimation.solution import GeneralSolution, GradientTerms, Linearisation
from mddfast._estimation.whitened_jacobian import WhitenedJacobian, whiten_jacobian
from mddfast._operators.weighting import MANY_ROWS, Weighting


@dataclass(frozen=True, kw_only=True)
class NonlinearSolution(GeneralSolution):
    """The result of the optimiser.

    Attributes:
        point: The estimate, with its Jacobian in the model's own parameters.
        score_map: The block A of the bordered system's inverse, or None if that is singular.
        weights_with_zero_mean: What `weights` would be with a zero-mean condition on every
            equation, or None if the fit has them all or could not meet them.
        whitened: The Jacobian and the conditions, if the estimate is a regular minimum of hᵀKh.
        jackknife_step: How far the jackknife would move each instrumented parameter, if known.
    """

    point: Point
    score_map: Array | None = None
    weights_with_zero_mean: Array | None = None
    whitened: WhitenedJacobian | None = None
    jackknife_step: Array | None = None

    def reweighted(self, weighting: Weighting, rows: Indices) -> Probed | None:
        if self.whitened is None:
            return None
        model = GaussNewtonModel(self.resid, self.whitened, weighting)
        if (weights := model.influence_weights(rows=rows)) is None:
            return None
        step = -model.system.inverse_blocks()[0] @ model.gradient
        errors = self.resid[rows] + self.local.jacobian[rows] @ step
        influence = replace(self, weights=weights).influence(
            slice(None), errors, np.ones(len(self.params))
        )
        return self.params + self.local.transform @ step, influence

    def gradient_terms(self) -> GradientTerms | None:
        if self.score_map is None:
            return None
        response = (self.local.transform @ self.score_map).T / -(len(self.resid) ** 2)
        return GradientTerms(self.local.jacobian, response)


def apply_step(
    problem: MomentProblem, transform: Array, params: Array, resid: Array, step: Array
) -> tuple[Array, Array]:
    theta = params + transform @ step
    h = problem.moments(theta) if np.array_equal(theta, problem.clip(theta)) else None
    if h is None:
        raise ValueError(
            f"The step ends at theta = {theta.tolist()}, outside the bounds or where moments is "
            "not finite. Widen the bounds, or keep the first fit."
        )
    return theta, h


def _is_better(new: DescentResult, old: DescentResult) -> bool:
    """Prefers a feasible point, then a lower objective. Of two equal minima it keeps the old."""
    if new.feasible != old.feasible:
        return new.feasible
    return new.model.root_objective < old.model.root_objective * (1 - 1e-9) - old.point.rounding


def _start_of_higher_rank(start: Point, probe: Point) -> Point:
    """The start, unless its Jacobian has a lower rank than that of the nearby `probe`."""

    def flat_directions(point: Point) -> int:
        whitened = whiten_jacobian(
            point.jacobian, np.empty((0, point.h.shape[1])), centre=False, rank_tolerance=1e-8
        )
        return whitened.null_space.shape[1]

    return probe if 0 < flat_directions(start) > flat_directions(probe) else start


def _quickly(descent: Descent, start: Point) -> tuple[DescentResult | None, Point]:
    """The result of a quick descent if it holds, and the point from which to go on if not."""
    problem = descent.problem
    rough = replace(problem, forward_differences=problem.epsilon == EPSILON)
    quick = QuickDescent(rough, descent.selection, descent.weighting, descent.progress)
    end, descent.passes = quick.run(start), quick.passes
    if end.converged and end.feasible:
        return end, start
    return None, problem.point(end.point.theta, end.point, end.point.h) or start


def solve_nonlinear(
    problem: MomentProblem,
    start: Point,
    probe: Point,
    zero_mean: ZeroMeanConditions,
    generator: np.random.Generator | None,
    weighting: Weighting,
    progress: Progress,
    remedy: str = "",
) -> NonlinearSolution:
    """Minimises n⁻² Σ hᵀKh within the bounds, subject to the zero-mean conditions.

    `probe` is a point near `start` at which no parameter has a special value. `generator` seeds the
    global search, and None turns that off.
    """
    if weighting.ignores_shifts:
        notes = [zero_mean.note(problem.equations)]
    else:
        zero_mean = ZeroMeanConditions(zero_mean.selection[:0])
        notes = ["Zero-mean condition: none, as this method sees the mean of h."]
    descent = Descent(problem, zero_mean.selection, weighting, progress)
    starts, searched = [_start_of_higher_rank(start, probe)], 0.0
    end, searches = None, generator is not None and searchable(problem).any()
    if weighting.is_interpolated and len(start.h) >= MANY_ROWS and not searches:
        end, starts[0] = _quickly(descent, starts[0])
    if end is None:
        weighting.use_double_precision()
    if generator is not None and searches:
        with progress.part(0.0, searched := 0.6):
            found, tried = promising_starts(
                problem, zero_mean, start, weighting, progress, generator
            )
        starts += found
        names = [problem.names[j] for j in np.flatnonzero(searchable(problem))]
        notes.append(f"Searched {tried:,} points within the bounds of {listing(names)}.")
    with progress.part(searched, 1.0):
        end = end or descent.run(starts[0])
        for point in starts[1:]:
            if _is_better(other := descent.run(point), end):
                end = other

    problems = tuple(convergence_problems(problem, start, end, remedy))
    whitened = end.model.whitened
    weights = None if whitened.null_space.size else end.model.influence_weights()
    move = partial(apply_step, problem, whitened.transform)
    local = Linearisation(whitened.values, whitened.transform, MaybePicklable(move))
    score_map = with_zero_mean = None
    if weights is not None:
        score_map, equations = end.model.system.inverse_blocks()[0], len(problem.equations)
        if zero_mean.automatic and len(zero_mean.selection) < equations <= len(start.theta):
            with_zero_mean = end.model.influence_weights(np.eye(equations))
    else:
        weights = end.point.jacobian * np.nan
        local = Linearisation(end.point.jacobian, np.eye(len(start.theta)), MaybePicklable(None))
    return NonlinearSolution(
        params=end.point.theta,
        resid=end.point.h,
        point=end.point,
        weights=weights,
        score_map=score_map,
        whitened=None if problems else whitened,
        weights_with_zero_mean=with_zero_mean,
        rounding=end.point.rounding,
        local=local,
        notes=tuple(notes),
        problems=problems,
        passes=descent.passes,
        objective=end.model.root_objective * weighting.unit * end.model.root_objective,
    )
