"""The optimal estimate of any smooth h, whose rows are in memory.

The errors' covariance is S_t·R·S_t, with each equation's learned scale in the diagonal S_t.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mddfast._common.numerics import (
    as_table,
    column_std,
    crossprod,
    norm,
    root_mean_square,
    safe_divisor,
    side_by_side,
    thin_matmul,
)
from mddfast._common.pickling import MaybePicklable
from mddfast._common.types import Array
from mddfast._estimation.nonlinear.problem import MomentProblem, Point
from mddfast._estimation.nonlinear.solve import NonlinearSolution, apply_step
from mddfast._estimation.optimal.learner import Learner, training_rows
from mddfast._estimation.optimal.regression import describe_weights, with_few_controls
from mddfast._estimation.optimal.scale import (
    best_floor,
    correlation_inverse,
    log_variance,
    sizes_of,
    weights_of,
)
from mddfast._estimation.solution import Linearisation
from mddfast._estimation.whitened_jacobian import stack_equations, sums_against
from mddfast._operators.computation import Computation

_MOST_STEPS, _MOST_HALVINGS = 100, 30
# A root is reached when Newton's step is this short, in standard errors. The second applies when
# rounding in h stops all progress.
_TOLERANCE, _TOLERANCE_IF_STALLED = 1e-7, 1e-3
_NO_ROOT = (
    "The fit did not converge, as the equations of the optimal instruments have no root near the "
    "first estimate and within the bounds. The usual cause is weak instruments."
)


@dataclass(frozen=True)
class Rescaled:
    """A function of θ, with each equation divided by its unit."""

    function: Callable[[Array], Array | None]
    units: Array

    def __call__(self, theta: Array) -> Array | None:
        values = self.function(theta)
        return None if values is None else values / self.units.reshape(-1, *[1] * (values.ndim - 2))


def _expected(learner: Learner, jacobian: Array, free: Array, controls: int) -> Array:
    """E[J | X], with the constant and any controls fitted on all the training rows."""
    flat = as_table(jacobian)
    expected = np.array(flat, order="F")
    varies = np.flatnonzero(column_std(flat) > 1e-7 * root_mean_square(flat))
    targets, own = learner.training(flat[:, varies], free)
    for k, target in zip(varies, targets.T, strict=True):
        expected[:, k] = learner.on_all_rows(learner.learn(target, own, controls), free)
    return expected.reshape(jacobian.shape, order="F")


def _instruments(expected: Array, roots: Array, mixing: Array, weights: Array | None) -> Array:
    """w_t·S_t⁻¹·R⁻¹·S_t⁻¹·E[J | X_t], where `roots` holds the diagonals of S⁻¹."""
    instruments = np.empty(expected.shape, order="F")
    for j in range(expected.shape[2]):
        thin_matmul(expected[:, :, j] * roots, mixing, instruments[:, :, j], weights)
    instruments *= roots[:, :, None]
    return instruments


def learned_instruments(
    point: Point, transform: Array, computation: Computation
) -> tuple[Array, str]:
    """The n×l×d instruments at a point, for the steps that `transform` defines, and a note."""
    given, projection, n = computation.given.original, computation.projection, len(point.h)
    controls = given[:, :0] if projection.controls is None else projection.controls
    units = safe_divisor(root_mean_square(point.h))
    h, jacobian = point.h / units, point.jacobian / units[:, None]
    free = side_by_side([controls, projection.centred(given)])
    learner = Learner(with_few_controls(given, controls), computation.near)
    expected = _expected(learner, jacobian, free, controls.shape[1]) @ transform
    weights = np.ones(n) if projection.weights is None else projection.weights
    errors, slopes, means, own_weights = learner.training(
        h, jacobian @ transform, expected, weights
    )
    scales = [learner.learn(sizes_of(column)) for column in errors.T]

    def weighted_by(values: list[Array], floor: float, errors: Array) -> tuple[Array, Array]:
        roots = np.sqrt([weights_of(one, floor) for one in values]).T
        standardized = errors * roots
        products = crossprod(standardized, standardized)
        roots = roots / safe_divisor(np.sqrt(products.diagonal() / len(errors)))
        return roots, correlation_inverse(products, len(errors))

    def size(floor: float) -> float:
        found = weighted_by([scale.values for scale in scales], floor, errors)
        return log_variance(_instruments(means, *found, own_weights), slopes, errors)

    floor = best_floor(size) if any(scale.form for scale in scales) else math.inf
    roots, mixing = weighted_by([learner.on_all_rows(scale) for scale in scales], floor, h)
    weighted = [] if floor == math.inf else [(scale, floor) for scale in scales if scale.form]
    note = "Learned: the slopes of h given X; " + describe_weights(weighted, len(scales)) + "."
    return _instruments(expected, roots, mixing, projection.weights) / units[:, None], note


def _influence_weights(instruments: Array, jacobian: Array) -> Array:
    curvature = crossprod(stack_equations(instruments), stack_equations(jacobian))
    try:
        return np.asarray(instruments @ np.linalg.inv(curvature).T, np.float64)
    except np.linalg.LinAlgError:
        return instruments * np.nan


def strength_of(solution: NonlinearSolution) -> float:
    """The smallest squared t statistic of a column of J on its own instrument."""
    shares = np.einsum("tld,tld->td", solution.weights, solution.local.jacobian)
    return 1 / (float(np.square(shares - shares.mean(axis=0)).sum(axis=0).max()) or 1e-300)


def solve_instrumented(
    problem: MomentProblem, start: Point, transform: Array, instruments: Array
) -> NonlinearSolution:
    """Solves Σ_t U_tᵀh_t = 0 by Newton's method, with halved steps."""
    point, length = start, math.inf
    for _ in range(_MOST_STEPS):
        weights = _influence_weights(instruments, point.jacobian @ transform)
        step = -sums_against(weights, point.h)
        errors = np.sqrt(np.square(np.einsum("tld,tl->td", weights, point.h)).sum(axis=0))
        errors = safe_divisor(errors + 1e5 * point.rounding * root_mean_square(weights).max(axis=0))
        if not (length := norm(step / errors)) > _TOLERANCE:
            break
        for halvings in range(_MOST_HALVINGS):
            theta = problem.clip(point.theta + transform @ step / 2**halvings)
            h = problem.moments(theta)
            is_better = h is not None and norm(sums_against(weights, h) / errors) < length * (
                1 - 1e-4 / 2**halvings
            )
            if is_better and (moved := problem.point(theta, point, h)):
                point = moved
                break
        else:
            break
    jacobian, move = point.jacobian @ transform, partial(apply_step, problem, transform)
    return NonlinearSolution(
        params=point.theta,
        resid=point.h,
        point=point,
        weights=_influence_weights(instruments, jacobian),
        local=Linearisation(jacobian, transform, MaybePicklable(move)),
        rounding=point.rounding,
        problems=() if length < _TOLERANCE_IF_STALLED else (_NO_ROOT,),
    )


def misses_rare_values(point: Point) -> bool:
    """Whether a column of J varies only outside the training rows, so that it cannot be learned."""
    flat, rows = as_table(point.jacobian), training_rows(len(point.h))
    if rows is None:
        return False
    spreads = column_std(flat)
    varies = spreads > 1e-7 * root_mean_square(flat)
    return bool((varies & (column_std(flat[rows]) < 1e-3 * spreads)).any())


def optimal_moments(
    problem: MomentProblem, start: Point, computation: Computation
) -> NonlinearSolution:
    """A system learns twice, as the first estimate may have used few of its conditions."""
    equations, point = start.h.shape[1], start
    for _ in range(1 + (equations > 1)):
        scaled = point.jacobian / safe_divisor(root_mean_square(point.h))[:, None]
        whitened = problem.whiten(scaled, np.empty((0, equations)), centre=False)
        transform = (
            np.diag(1 / whitened.column_scales) if whitened.null_space.size else whitened.transform
        )
        instruments, note = learned_instruments(point, transform, computation)
        solution = solve_instrumented(problem, point, transform, instruments)
        point = solution.point
    return replace(solution, notes=(note,))
