"""Checks an analytic Jacobian against finite differences, at the start and at a point nearby."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mddfast._common.numerics import root_mean_square
from mddfast._common.types import Array
from mddfast._estimation.nonlinear.finite_differences import PartialDerivative
from mddfast._estimation.nonlinear.problem import MomentProblem, Point

_JACOBIAN_TOLERANCE = 1e-4
_PROBE_CHANGE = 0.05  # in h, as a share of its size
_GOLDEN = 0.6180339887498949


def _check_column(
    problem: MomentProblem, point: Point, j: int, column: PartialDerivative, given: Array
) -> None:
    """Raises if the `given` ∂h/∂θ_j differs from finite differences by more than their error."""
    sizes = root_mean_square(column.slope)
    allowed = _JACOBIAN_TOLERANCE * (np.abs(column.slope) + sizes) + point.rounding / column.step
    if (np.abs(given - column.slope) <= allowed).all():
        return
    # Before blaming the user, allow for kinks and for the error of the differences themselves.
    allowed += 3 * np.abs(column.second_difference)
    if finer := problem.differences.with_step(point.theta, point.h, j, column.step / 4):
        disagreement = np.abs(finer.slope - column.slope)
        allowed += 3 * (disagreement + root_mean_square(disagreement))
    excess = np.abs(given - column.slope) / allowed
    if excess.max() > 1:
        row, equation = np.unravel_index(excess.argmax(), excess.shape)
        raise ValueError(
            f"jacobian is wrong for parameter {j} ({problem.names[j]!r}), equation {equation}: at "
            f"theta = {point.theta.tolist()}, row {row} of those used has "
            f"{given[row, equation]:.6g}, but finite differences of moments give "
            f"{column.slope[row, equation]:.6g}. Correct that entry, or leave out jacobian."
        )


def checked_point(problem: MomentProblem, theta: Array, near: Point | None) -> Point | None:
    """The point at θ, after checking any analytic Jacobian there. None if a value is not finite."""
    if (h := problem.moments(theta)) is None:
        return None
    columns = problem.columns(theta, h, near)
    point = problem.point_from(theta, h, columns)
    if point is None or problem.derivative is None:
        return point
    if (jacobian := problem.derivative(theta)) is None:
        return None
    for j, column in enumerate(columns):
        assert column is not None
        _check_column(problem, point, j, column, jacobian[:, :, j])
    return replace(point, jacobian=jacobian)


def probe_near(problem: MomentProblem, start: Point) -> Point:
    """A point near the start, at which no parameter has a special value.

    At a start such as zero, a slope can look like an intercept, and a wrong Jacobian can be right.
    """
    uneven = 0.5 + 0.5 * (_GOLDEN * np.arange(1, len(start.theta) + 1) % 1.0)
    shift = _PROBE_CHANGE / problem.differences.relative_change * start.steps * uneven
    no_effect = root_mean_square(start.jacobian).max(axis=0) == 0
    shift[no_effect] = np.minimum(shift, 0.01 * np.maximum(np.abs(start.theta), 1.0))[no_effect]
    shift = np.minimum(shift, uneven * (problem.high - problem.low) / 4)
    for _ in range(8):
        theta = np.where(
            start.theta + shift < problem.high, start.theta + shift, start.theta - shift
        )
        if probe := checked_point(problem, problem.clip(theta), start):
            return probe
        shift = shift / -4
    return start
