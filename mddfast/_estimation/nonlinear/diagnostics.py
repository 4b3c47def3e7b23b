"""Says why a descent did not end at a regular minimum."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mddfast._common.errors import listing
from mddfast._common.numerics import column_means, column_std, max_abs, safe_divisor
from mddfast._common.types import Array
from mddfast._estimation.nonlinear.descent import DescentResult
from mddfast._estimation.nonlinear.problem import MomentProblem, Point
from mddfast._estimation.nonlinear.zero_mean import advised_conditions

# An equation has collapsed if its standard deviation falls to this share of its first one.
_VANISHED = 1e-6


def _unidentified(problem: MomentProblem, end: DescentResult) -> list[str]:
    """The names of the parameters in the null space of the Jacobian or of the bordered system."""
    whitened = end.model.whitened
    flat = (
        whitened.column_scales[:, None]
        * whitened.transform
        @ end.model.system.singular_directions()
    )
    directions = np.hstack([whitened.null_space, flat / safe_divisor(max_abs(flat))])
    return [problem.names[j] for j in np.flatnonzero(max_abs(directions.T) > 1e-4)]


def _collapsed(problem: MomentProblem, start: Point, end: Point) -> list[str]:
    """The equations whose h has stopped varying, for a reason other than a perfect fit."""
    spread = column_std(end.h)
    vanished = spread < _VANISHED * column_std(start.h)
    constant = spread < _VANISHED * np.abs(column_means(end.h))
    # In a perfect fit large terms cancel. In a collapse the terms vanish too.
    all_zero = end.term_sizes < 1e-12 * end.largest_terms_at(start.theta)
    return [problem.equations[e] for e in np.flatnonzero(vanished & (constant | all_zero))]


def bound_problems(problem: MomentProblem, theta: Array) -> Iterator[str]:
    if len(bound := np.flatnonzero((theta <= problem.low) | (theta >= problem.high))):
        yield (
            f"The estimate is on a bound for {listing(problem.names[j] for j in bound)}, where "
            "standard errors and tests are not valid. Widen the bounds or fix the parameter."
        )


def convergence_problems(
    problem: MomentProblem, start: Point, end: DescentResult, remedy: str = ""
) -> Iterator[str]:
    """A message for each of: collapse, no convergence, a bound, infeasibility and singularity.

    A model whose user wrote no h, start or bounds has a `remedy` of its own.
    """
    if collapsed := _collapsed(problem, start, end.point):
        wanted = np.isin(problem.equations, collapsed)
        advice = advised_conditions(start, end.model.whitened.selection, wanted)
        yield (
            f"The fit collapsed: the parameters make {listing(collapsed)} the same in every row, "
            "which the objective takes for a perfect fit. "
        ) + (
            remedy
            or "If a parameter multiplies all that varies, "
            + (advice and "pass " + advice + ", ")
            + "fix that parameter's scale, or bound it away from zero."
        )
    elif not end.converged:
        yield "The fit did not converge. " + (
            remedy
            or "Try another start, or bounds, and check that moments is smooth and deterministic."
        )
    yield from bound_problems(problem, end.point.theta)
    if not end.feasible:
        yield "The zero-mean condition could not be met. " + (
            remedy or "Try another start or wider bounds."
        )
    if end.model.whitened.null_space.size or end.model.system.singular_directions().size:
        yield (
            f"The curvature is singular: {listing(_unidentified(problem, end))} cannot be "
            "identified at the estimate, so there are no standard errors. "
        ) + (
            remedy
            or "Remove a parameter, condition on more, or try another start. An intercept needs "
            "zero_mean."
        )
