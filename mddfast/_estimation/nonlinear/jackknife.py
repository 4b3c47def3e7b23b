"""The jackknife estimate of a moment model, which minimises hᵀK°h / hᵀh subject to Cᵀh = 0.

With a the minimum, it solves the equations of just-identified IV with the instruments
[C, K°·R − a·R], and its influence rows are theirs. For a linear h it is the estimate of `IV`.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from mddfast._common.errors import listing
from mddfast._common.numerics import (
    as_table,
    crossprod,
    norm,
    root_mean_square,
    safe_divisor,
    thin_matmul,
)
from mddfast._common.pickling import MaybePicklable
from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._estimation.nonlinear.controls import MomentProfile
from mddfast._estimation.nonlinear.diagnostics import bound_problems
from mddfast._estimation.nonlinear.global_search import local_minima, sobol_points
from mddfast._estimation.nonlinear.problem import Point
from mddfast._estimation.nonlinear.solve import NonlinearSolution, apply_step
from mddfast._estimation.profile import (
    Minimum,
    Profiled,
    Ratio,
    combined,
    is_degenerate,
    minimise_ratio,
    mixed,
    points_along,
    pooled,
    rows_that_count,
)
from mddfast._estimation.solution import Instrumented, Linearisation
from mddfast._estimation.whitened_jacobian import stack_equations
from mddfast._operators.batches import columns_at_once
from mddfast._operators.projection import ols_residuals
from mddfast._operators.weighting import Weighting

_TOLERANCE = 1e-7  # in standard errors
_MOST_LEAST_SQUARES_STEPS = 30
_SINGULAR = 1e-11
# Neighbours' slopes differ by √2 times their noise. Those of a function of X differ by far less.
_SMOOTH, _SAMPLED_ROWS = 0.6, 2000


def first_stage_of(ratio: Ratio, names: list[str], weighting: Weighting) -> Instrumented | None:
    """R and its instruments, unless there is no R or its columns are collinear."""
    directions = ratio.directions(np.ones(len(names), dtype=bool))
    if not 0 < directions.shape[1] == len(names):
        return None
    equations, basis = ratio.mixing.shape[1], combined(ratio.slopes, directions)
    loadings = pooled(basis, weighting.projection.weighted(ratio.slopes), equations) / len(basis)
    return Instrumented(names, basis, loadings, combined(ratio.products, directions), equations)


def step_towards_jackknife(ratio: Ratio, weighting: Weighting) -> Array:
    """How θ_d moves if MDD's own equations lose their near pairs: −(RᵀK°R)⁻¹·RᵀK°h."""
    # MDD weighs the equations in the user's units.
    units = np.linalg.pinv(ratio.mixing, 0.0)
    units, directions = (
        units / np.abs(units).max(),
        ratio.directions(np.ones(len(ratio.gradient), dtype=bool)),
    )
    instruments = weighting.projection.weighted(combined(mixed(ratio.products, units), directions))
    forms, sums = (
        pooled(instruments, mixed(part, units), units.shape[1])
        for part in (combined(ratio.slopes, directions), ratio.errors)
    )
    return directions @ np.linalg.lstsq(forms, -sums[:, 0], rcond=None)[0]


def slopes_are_exogenous(jacobian: Array, x: Array, independent: bool) -> bool:
    """Whether J is seen to be a function of X, so that no row's instrument can hold its error.

    It is if it is linear in X or, among `independent` rows, nearly the same in neighbours in X.
    """
    from scipy.spatial import KDTree

    every = 1 + len(x) // max(_SAMPLED_ROWS, 20 * x.shape[1])
    slopes, x = as_table(jacobian[::every]), x[::every]
    noise = root_mean_square(ols_residuals(slopes, x))
    is_function = noise <= 1e-6 * root_mean_square(slopes)
    if independent and not is_function.all():
        x = x / np.abs(x).max()
        first, second = KDTree(x).query(x, 2)[1].T
        is_function |= root_mean_square(slopes[first] - slopes[second]) < _SMOOTH * noise
    return bool(is_function.all())


def _least_squares(profile: MomentProfile, point: Profiled) -> Profiled:
    """Moves towards the smallest h, from which a linear model's ratio falls all the way."""
    projection = profile.problem.projection
    for _ in range(_MOST_LEAST_SQUARES_STEPS):
        scales = safe_divisor(root_mean_square(projection.residuals(point.h)))
        before = norm(projection.residuals(point.h) / scales)
        for trial in points_along(profile, point, profile.least_squares_step(point, scales)):
            if (after := norm(projection.residuals(trial.h) / scales)) < 1.001 * before:
                break
        else:
            break
        point = trial
        if after > 0.99 * before:
            break
    return point


def _searched(
    profile: MomentProfile, start: Profiled, weighting: Weighting, generator: np.random.Generator
) -> tuple[list[Profiled], str]:
    """The lowest local minima of the ratio among points within the bounds, and a note."""

    def standardized(point: Profiled) -> Array:
        return point.standardized(weighting.projection)[0][:, :: 1 + len(point.values)].copy()

    usual = rows_that_count(standardized(start))
    low, high = np.asarray(profile.low), np.asarray(profile.high)
    inside = np.isfinite(low) & np.isfinite(high)
    units = sobol_points(int(inside.sum()), False, generator)
    values = np.tile(start.values, (len(units), 1))
    values[:, inside] = low[inside] * (1 - units) + high[inside] * units
    ratios, batch = np.full(len(units), np.inf), columns_at_once(start.h.size, len(units))
    for first in range(0, len(units), batch):
        errors = {}
        for k in range(first, min(first + batch, len(units))):
            point = profile.at(values[k], start)
            if point is not None and not is_degenerate(found := standardized(point), usual):
                errors[k] = found
        if errors:
            forms = weighting.quadratic_forms(np.hstack(list(errors.values())))
            firsts = np.cumsum([0, *(one.shape[1] for one in errors.values())])[:-1]
            ratios[list(errors)] = np.add.reduceat(forms, firsts)
    points = (profile.at(values[k], start) for k in local_minima(units, ratios))
    names = listing(profile.names[j] for j in np.flatnonzero(inside))
    note = f"Searched {len(units):,} points within the bounds of {names}."
    return [point for point in points if point is not None], note


def _influence_weights(profile: MomentProfile, ratio: Ratio, jacobian: Array) -> Array | None:
    """W·V·(VᵀW·J)⁻ᵀ for the instruments V, or None if that is singular."""
    n, equations, d = jacobian.shape
    parts = [profile.conditions()]
    if profile.names:
        parts.append(
            mixed(ratio.instruments, ratio.mixing.T)
            .reshape(n, -1, equations, order="F")
            .swapaxes(1, 2)
        )
    instruments = profile.problem.projection.weighted(np.concatenate(parts, axis=2))
    instruments = stack_equations(instruments)
    moments = crossprod(instruments, stack_equations(jacobian))
    scales = safe_divisor(np.abs(moments).max(axis=1, initial=0.0))
    if len(moments) != d or np.linalg.svd(moments / scales[:, None])[1][-1] < _SINGULAR:
        return None
    inverse = np.linalg.inv(moments / scales[:, None]) / scales
    return thin_matmul(instruments, inverse.T).reshape(n, equations, d, order="F")


def _problems(profile: MomentProfile, end: Minimum, is_singular: bool) -> Iterator[str]:
    if not end.converged:
        yield (
            "The fit did not converge. With weak instruments the jackknife's ratio may have no "
            "minimum: use anderson_rubin_set(name, grid). Otherwise try another start, or bounds."
        )
    yield from bound_problems(profile.problem, end.ratio.point.state.theta)
    if is_singular:
        yield (
            "The curvature is singular: the controls and the instruments cannot identify all the "
            "parameters at the estimate, so there are no standard errors. Remove a parameter, "
            "condition on more, or try another start."
        )


def solve_jackknife(
    profile: MomentProfile,
    start: Point,
    note: str,
    generator: np.random.Generator | None,
    weighting: Weighting,
    progress: Progress,
) -> NonlinearSolution:
    """Descends from the start, from least squares and from any search, and keeps the lowest."""
    weighting.use_double_precision()
    problem, notes = profile.problem, [note]
    if (first := profile.at(start.theta[profile.instrumented])) is None:
        raise ValueError(
            "The conditions on the mean of h and on any controls cannot be met near start. Check "
            "that each control has a parameter of its own, or try another start or wider bounds."
        )
    free = np.ones(len(profile.names), dtype=bool)
    starts = [_least_squares(profile, first), first] if profile.names else [first]
    # At a perfect fit the ratio is 0/0, and any instrument will do.
    if (
        norm(weighting.projection.residuals(starts[0].h))
        <= starts[0].state.rounding * len(start.h) ** 0.5
    ):
        starts, free = starts[:1], ~free
    elif generator is not None and (np.isfinite(profile.low) & np.isfinite(profile.high)).any():
        with progress.part(0.0, 0.0):
            found, searched = _searched(profile, starts[0], weighting, generator)
        starts, notes = starts + found, [*notes, searched]
    ends = []
    for k, point in enumerate(starts):
        with progress.part(k / len(starts), (k + 1) / len(starts)):
            ends.append(minimise_ratio(profile, point, free, weighting, _TOLERANCE))
    usual = max(rows_that_count(one.ratio.errors) for one in ends)
    end = min(
        ends,
        key=lambda one: (
            not one.converged,
            is_degenerate(one.ratio.errors, usual),
            one.ratio.value,
        ),
    )

    point = end.ratio.point.state
    whitened = problem.whiten(point.jacobian, np.empty((0, point.h.shape[1])), centre=False)
    weights = _influence_weights(profile, end.ratio, whitened.values)
    move = partial(apply_step, problem, whitened.transform)
    local = Linearisation(whitened.values, whitened.transform, MaybePicklable(move))
    if weights is None:
        local = Linearisation(point.jacobian, np.eye(len(point.theta)), MaybePicklable(None))
    return NonlinearSolution(
        params=point.theta,
        resid=point.h,
        point=point,
        weights=point.jacobian * np.nan if weights is None else weights,
        rounding=point.rounding,
        local=local,
        instrumented=first_stage_of(end.ratio, profile.names, weighting),
        notes=tuple(notes),
        problems=tuple(_problems(profile, end, weights is None)),
        passes=sum(one.passes for one in ends),
    )
