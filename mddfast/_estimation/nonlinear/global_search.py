"""Multistart: evaluates the objective on a Sobol sequence within the bounds, to find starts.

The h of many candidates are columns of one product with K, so each distance is computed once.
"""

from __future__ import annotations

import numpy as np

from mddfast._common.numerics import max_abs
from mddfast._common.progress import Progress
from mddfast._common.types import Array, Mask
from mddfast._estimation.nonlinear.problem import MomentProblem, Point
from mddfast._estimation.nonlinear.zero_mean import (
    ZeroMeanConditions,
    is_feasible,
    project_onto_zero_mean,
)
from mddfast._operators.batches import columns_at_once
from mddfast._operators.weighting import Weighting

_STARTS = 3
_ROWS_FOR_A_FINE_SEARCH = 4096


def searchable(problem: MomentProblem) -> Mask:
    """The parameters that have two finite bounds."""
    return np.isfinite(problem.low) & np.isfinite(problem.high)


def sobol_points(dimensions: int, fine: bool, generator: np.random.Generator) -> Array:
    """256 Sobol points in the unit cube, or 1,024 to 2,048 if `fine`, with a random shift."""
    from scipy.stats import qmc

    power = 10 + (dimensions > 1) if fine else 8
    grid = qmc.Sobol(dimensions, scramble=False).random_base2(power)
    return (grid + generator.random(dimensions)) % 1.0


def _moments(
    problem: MomentProblem, zero_mean: ZeroMeanConditions, start: Point, theta: Array
) -> Array | None:
    """h at a candidate, or None if it is not finite or not feasible.

    Unless intercepts can meet the zero-mean conditions, it first projects `theta` onto them in
    place.
    """
    if zero_mean.additive:
        return problem.moments(theta)
    if (point := problem.point(theta.copy(), start)) is None:
        return None
    point = project_onto_zero_mean(problem, zero_mean.selection, point, most_steps=8)
    theta[:] = point.theta
    return point.h if is_feasible(problem, zero_mean.selection, point) else None


def local_minima(points: Array, roots: Array) -> list[int]:
    """The best few points whose objective, in `roots`, is no higher than their neighbours'."""
    chosen, neighbours = [], 2 * points.shape[1] + 2
    for k in np.argsort(roots)[: np.count_nonzero(np.isfinite(roots))]:
        nearest = np.argsort(np.square(points - points[k]).sum(axis=1))[: neighbours + 1]
        if roots[k] <= roots[nearest].min():
            chosen.append(int(k))
        if len(chosen) == _STARTS:
            break
    return chosen


def promising_starts(
    problem: MomentProblem,
    zero_mean: ZeroMeanConditions,
    start: Point,
    weighting: Weighting,
    progress: Progress,
    generator: np.random.Generator,
) -> tuple[list[Point], int]:
    """The best few local minima among the candidates, and how many candidates were tried."""
    (n, equations), inside = start.h.shape, searchable(problem)
    low, high = problem.low[inside], problem.high[inside]
    units = sobol_points(len(low), zero_mean.additive and n <= _ROWS_FOR_A_FINE_SEARCH, generator)
    thetas = np.tile(start.theta, (len(units), 1))
    thetas[:, inside] = np.clip(low * (1 - units) + high * units, low, high)
    roots = np.full(len(thetas), np.inf)
    batch = columns_at_once(n * equations, len(thetas))
    for first in range(0, len(thetas), batch):
        last = min(first + batch, len(thetas))
        columns = np.zeros((n, equations, last - first), order="F")
        sizes = np.full(last - first, np.nan)
        for k, theta in enumerate(thetas[first:last]):
            if (h := _moments(problem, zero_mean, start, theta)) is not None:
                sizes[k] = max_abs(h).max() or 1.0
                columns[:, :, k] = h / sizes[k]
        with progress.part(first / len(thetas), last / len(thetas)):
            forms = weighting.quadratic_forms(columns.reshape(n, -1, order="F"))
        found = sizes * np.sqrt(np.maximum(forms.reshape(len(sizes), -1).sum(axis=1), 0.0) / n**2)
        roots[first:last] = np.where(np.isnan(found), np.inf, found)
    places = (thetas[:, inside] / 2 - low / 2) / (high / 2 - low / 2)
    points = (problem.point(thetas[k], start) for k in local_minima(places, roots))
    return [point for point in points if point], len(thetas)
