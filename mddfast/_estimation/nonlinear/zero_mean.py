"""The zero-mean conditions S·h̄ = 0: which a model needs, and how to meet them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mddfast._common.errors import listing
from mddfast._common.notices import option
from mddfast._common.numerics import (
    centred,
    column_means,
    root_mean_square,
    safe_divisor,
    thin_matmul,
)
from mddfast._common.types import Array, Mask
from mddfast._common.whitening import whitening
from mddfast._estimation.bordered_system import pseudo_inverse_and_null_space
from mddfast._estimation.nonlinear.problem import MomentProblem, Point
from mddfast._estimation.whitened_jacobian import WhitenedJacobian, stack_equations

_MOST_HALVINGS = 60
_FAST = 0.01
# A recursion has settled if the later rows keep under this share of its standard deviation, at a
# level that is at least `_SETTLED_LEVEL` times that deviation.
_SETTLED, _SETTLED_LEVEL, _FEWEST_ROWS_TO_SETTLE = 0.05, 3.0, 40


@dataclass(frozen=True)
class ZeroMeanConditions:
    """The conditions S·h̄ = 0.

    Attributes:
        selection: S, with one row for each condition.
        additive: Whether intercepts can meet the conditions without changing the objective.
        scales_h: Whether they are there because a parameter multiplies all that varies in h.
        automatic: Whether they come from zero_mean="auto".
    """

    selection: Array
    additive: bool = True
    scales_h: bool = False
    automatic: bool = False

    def note(self, equations: list[str]) -> str:
        if not len(self.selection):
            return "Zero-mean condition: none."
        shares = np.square(self.selection).sum(axis=0)
        parts = []
        if own := [name for name, share in zip(equations, shares, strict=True) if share > 1 - 1e-9]:
            parts.append(f"{listing(own)}")
        if shared := [name for name, s in zip(equations, shares, strict=True) if 0 < s <= 1 - 1e-9]:
            parts.append(f"a weighted sum of {listing(shared)}, which share a parameter")
        reason = " Without it, a parameter would shrink h to a constant." * self.scales_h
        return f"Zero-mean condition: {' and '.join(parts)}.{reason}"


def _settled_shifts(unit: Array, directions: Array) -> Array:
    """The constants, as columns, on which combinations of the n×l×k columns settle in later rows.

    In a recursive residual, an intercept shifts h by a constant only once the initial values have
    died out. Each of the `directions` has a standard deviation of one over all the rows.
    """
    later = unit[len(unit) // 2 :]
    variation = thin_matmul(stack_equations(centred(later)), directions)
    variances, axes = np.linalg.eigh(variation.T @ variation / len(variation))
    levels = column_means(later) @ directions @ axes[:, variances < _SETTLED**2]
    levels = levels[:, np.linalg.norm(levels, axis=0) > _SETTLED_LEVEL]
    levels /= np.linalg.norm(levels, axis=0)
    return np.where(np.abs(levels) > _SETTLED, levels, 0.0)


def _reachable_shifts(columns: Array, rank_tolerance: float, recursive: bool = False) -> Array:
    """A basis, as rows, of the constant shifts of h that the n×l×k `columns` can combine to.

    An equation that can be shifted alone gets a unit vector. Equations that move only together, as
    with a shared intercept, get orthonormal combinations.
    """
    equations = columns.shape[1]
    sizes = safe_divisor(root_mean_square(columns).max(axis=1))[:, None]
    unit = columns / sizes
    unit /= safe_divisor(root_mean_square(stack_equations(unit)))
    directions, null, _ = whitening(stack_equations(centred(unit)), rank_tolerance)
    shifts = column_means(unit) @ null
    if recursive:
        shifts = np.hstack([shifts, _settled_shifts(unit, directions)])
    if shifts.size == 0:
        return np.empty((0, equations))
    vectors, values, _ = np.linalg.svd(shifts, full_matrices=False)
    vectors = vectors[:, values > 1e-5]
    shares = np.square(vectors).sum(axis=1)
    own = shares > 1 - 1e-9
    vectors[own | (shares < 1e-9)] = 0.0
    vectors, values, _ = np.linalg.svd(vectors, full_matrices=False)
    pooled = np.linalg.qr(vectors[:, values > 0.5] * sizes)[0]
    pooled[own | (shares < 1e-9)] = 0.0
    return np.vstack([np.eye(equations)[own], pooled.T])


def zero_mean_conditions(
    probe: Point, rank_tolerance: float, chosen: list[int] | None, x: Array
) -> ZeroMeanConditions:
    """The conditions on the `chosen` equations or, if that is None, those that MDD needs.

    MDD cannot see a constant shift of h. It needs one condition for each shift that θ can make,
    either directly or together with a rescaling of an equation. `x` holds the conditioning
    variables.
    """
    equations = probe.h.shape[1]
    intercepts = _reachable_shifts(probe.jacobian, rank_tolerance)
    if chosen is not None:
        selection = np.eye(equations)[chosen]
        return ZeroMeanConditions(
            selection, np.allclose(selection @ intercepts.T @ intercepts, selection)
        )
    found = ZeroMeanConditions(intercepts, automatic=True)
    rescaled = np.concatenate([probe.jacobian, probe.h[:, :, None] * np.eye(equations)], axis=2)
    for columns, recursive in ((rescaled, False), (probe.jacobian, True), (rescaled, True)):
        if len(found.selection) == equations or (recursive and not _may_be_recursive(x)):
            break
        shifts = _reachable_shifts(columns, rank_tolerance, recursive)
        if len(found.selection) < len(shifts) <= len(probe.theta):
            found = ZeroMeanConditions(shifts, False, scales_h=columns is rescaled, automatic=True)
    return found


def _may_be_recursive(x: Array) -> bool:
    """In rows sorted by a column of X, any curve that levels off looks like a recursion."""
    changes = np.diff(x, axis=0)
    is_sorted = (changes >= 0).all(axis=0) | (changes <= 0).all(axis=0)
    return len(x) >= _FEWEST_ROWS_TO_SETTLE and not is_sorted.any()


def advised_conditions(point: Point, selection: Array, wanted: Mask) -> str:
    """The `zero_mean` that adds as many of the `wanted` equations as θ can satisfy, or "" if none.

    It keeps the equations that have a condition of their own in `selection`.
    """
    slopes = column_means(point.jacobian) / safe_divisor(
        root_mean_square(point.jacobian).max(axis=0)
    )
    slopes /= safe_divisor(np.abs(slopes).max(axis=1))[:, None]
    if np.linalg.matrix_rank(slopes, 1e-8) == len(slopes):
        return option("zero_mean", True)
    chosen = kept = np.flatnonzero(np.square(selection).sum(axis=0) > 1 - 1e-9).tolist()
    for e in np.flatnonzero(wanted).tolist():
        if np.linalg.matrix_rank(slopes[[*chosen, e]], 1e-8) > len(chosen):
            chosen = [*chosen, e]
    return "" if chosen == kept else option("zero_mean", sorted(chosen))


def constraint_violation(
    problem: MomentProblem, selection: Array, point: Point, h: Array | None = None
) -> float:
    """The largest entry of |S·h̄|, as a multiple of its rounding error."""
    allowed = max(1e-13, point.epsilon) * safe_divisor(np.abs(selection) @ point.term_sizes)
    means = selection @ problem.projection.means(point.h if h is None else h)
    return float((np.abs(means) / allowed).max(initial=0.0))


def feasibility_tolerance(point: Point) -> float:
    """The `constraint_violation` below which a point counts as meeting the conditions."""
    return max(10.0, 1e-6 / max(1e-13, point.epsilon))


def is_feasible(problem: MomentProblem, selection: Array, point: Point) -> bool:
    return constraint_violation(problem, selection, point) < feasibility_tolerance(point)


def chord_steps(
    problem: MomentProblem, near: Point, whitened: WhitenedJacobian, theta: Array, h: Array
) -> tuple[Array, Array]:
    """θ and h moved towards S·h̄ = 0 by the Jacobian of a point `near` them, while that is fast."""
    selection = whitened.selection
    inverse = whitened.transform @ pseudo_inverse_and_null_space(whitened.constraint)[0]
    before = constraint_violation(problem, selection, near, h)
    while before > 1 and len(inverse) == len(theta):
        moved = theta - inverse @ (selection @ problem.projection.means(h))
        if (
            not np.array_equal(moved, problem.clip(moved))
            or (new := problem.moments(moved)) is None
        ):
            break
        if not (after := constraint_violation(problem, selection, near, new)) < _FAST * before:
            break
        theta, h, before = moved, new, after
    return theta, h


def project_onto_zero_mean(
    problem: MomentProblem, selection: Array, point: Point, most_steps: int = 200
) -> Point:
    """Moves θ until S·h̄ = 0, or as near as it can, by damped Newton steps.

    Each is the step that least changes the centred h. None needs a product with K.
    """
    for _ in range(most_steps):
        if (before := constraint_violation(problem, selection, point)) <= 1:
            break
        step, whitened = _newton_step(problem, selection, point)
        moved = None
        for _ in range(_MOST_HALVINGS):
            theta = problem.clip(point.theta + step)
            if np.array_equal(theta, point.theta):
                break
            h = problem.moments(theta)
            after = np.inf if h is None else constraint_violation(problem, selection, point, h)
            if h is not None and after < before * (1 - 1e-6):
                if after < _FAST**2 * before:
                    theta, h = chord_steps(problem, point, whitened, theta, h)
                if moved := problem.point(theta, point, h):
                    break
            elif before < 1e4:  # h is too noisy to do better
                break
            step = step / 2
        if moved is None:
            break
        point = moved
    return point


def _newton_step(
    problem: MomentProblem, selection: Array, point: Point
) -> tuple[Array, WhitenedJacobian]:
    """The shortest step that meets the linearised conditions and leaves no active bound."""
    free, means = (
        np.ones(len(point.theta), dtype=bool),
        selection @ problem.projection.means(point.h),
    )
    while True:
        jacobian = point.jacobian if free.all() else point.jacobian[:, :, free]
        whitened = problem.whiten(jacobian, selection, centre=True)
        step = np.zeros(len(free))
        step[free] = whitened.transform @ (
            pseudo_inverse_and_null_space(whitened.constraint)[0] @ -means
        )
        blocked = np.where(step < 0, point.theta <= problem.low, point.theta >= problem.high)
        if not (blocked := blocked & (step != 0)).any():
            return step, whitened
        free &= ~blocked
