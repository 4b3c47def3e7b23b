"""The optimal estimate of an exponential mean with absorbed effects.

The variance is taken to be c·μ·(μ + m)^(p − 1), so every equation's rows get the weights
(μ + m)^(1 − p). Here m is zero unless some y are, and then it is a small positive y. Without it
a zero would gain weight as its mean fell, and pull that mean down without end.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mddfast._common.types import Array
from mddfast._estimation.optimal.regression import Plan
from mddfast._estimation.single_index.absorbed import AbsorbedEquations, AbsorbedSolution, Root

_POWERS = np.linspace(0.0, 2.0, 21)
_MOST_ROWS = 20_000
# Poisson's effects follow the errors of the largest rows. So the power and the weights are learned
# again after each step, until a step moves the log means by less than `_SETTLED`.
_MOST_REWEIGHTINGS, _SETTLED = 12, 0.1


def variance_power(
    equations: AbsorbedEquations, point: Root, log_means: Array, levels: Array
) -> float:
    """The p for which the errors have the highest normal likelihood. `levels` are log(μ + m).

    A regression of log errors would take the zeros of rare counts, whose error is μ, for p = 2.
    """
    means = np.exp(point.log_means)
    left = np.prod([1 - shares for shares in equations.effects_at(means)[0].shares()], axis=0)
    rows = np.flatnonzero(left > 0.05)
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    if not (errors := equations.y[rows] - means[rows]).any():
        return 1.0
    squares = np.square(errors / np.abs(errors).max()) / left[rows]
    squares *= np.exp(np.clip(log_means[rows].mean() - log_means[rows], -100.0, 100.0))
    levels = levels[rows] - levels[rows].mean()
    return float(_POWERS[np.argmin([squares @ np.exp((1 - power) * levels) for power in _POWERS])])


def optimal_absorbed(
    plan: Plan | None, poisson: AbsorbedEquations, first: AbsorbedSolution
) -> AbsorbedSolution:
    """`plan` learns the first stage, if there is one."""
    equations, notes, surprises = poisson, [], 0.0 * poisson.basis.values
    if plan is not None:
        if (expected := plan.expected_regressors(first.instrumented)) is None:
            return replace(first, notes=(plan.note(),), unweighted=first)
        equations, surprises = replace(poisson, instruments=expected), plan.basis.values - expected
        notes.append(plan.note())

    def log_means(point: Root) -> Array:
        """Without the part of the regressors that X cannot predict, which follows the errors."""
        return point.log_means - surprises @ point.coefficients

    y = poisson.y
    floor = -math.inf if y.all() else math.log(np.quantile(y[y > 0], np.mean(y == 0) / 2))

    def levels_at(point: Root) -> Array:
        found = np.logaddexp(log_means(point), floor)
        return np.clip(found - found.mean(), -100.0, 100.0)

    root = first.root
    if (rows := poisson.too_few_rows_a_level()) is not None:
        notes.append(
            f"Poisson's weights are kept, as others are biased with {rows:.3g} rows a level."
        )
    else:
        moved = math.inf
        for count in range(_MOST_REWEIGHTINGS + 1):
            power = variance_power(equations, root, log_means(root), levels := levels_at(root))
            if power == 1 and not count:
                break
            equations = replace(equations, weights=poisson.weights * np.exp((1 - power) * levels))
            if moved < _SETTLED or count == _MOST_REWEIGHTINGS:
                break
            root = equations.approach(root, sweeps=2)
            moved = float(np.std(levels_at(root) - levels))
        notes.append(f"Learned: a variance that grows as the mean to the power {power:.1f}.")
    solution = first if equations is poisson else equations.solution(equations.solve(root))
    return replace(solution, instrumented=first.instrumented, unweighted=first, notes=tuple(notes))
