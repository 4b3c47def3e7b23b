"""The optimal estimate of an exponential mean with absorbed effects.

The variance is taken to be a power μ^p, so every equation's rows get the weights μ^(1 − p).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mddfast._common.types import Array
from mddfast._estimation.optimal.regression import Plan
from mddfast._estimation.single_index.absorbed import AbsorbedEquations, AbsorbedSolution, Root

# Only Poisson's equations are unbiased however few rows a level has.
FEW_ROWS_A_LEVEL = 10
_POWERS = np.linspace(0.0, 2.0, 21)
_MOST_ROWS = 20_000
# Poisson's effects follow the errors of the largest rows. After this many steps, each with new
# weights, the weights no longer do.
_REWEIGHTINGS = 3


def rows_a_level(equations: AbsorbedEquations) -> float:
    """The mean size of the levels of the finest factor."""
    return len(equations.y) / max(int(codes.max()) + 1 for codes in equations.factors.values())


def variance_power(solution: AbsorbedSolution, log_means: Array) -> float:
    """The p for which errors of variance c·μ^p have the highest normal likelihood.

    A regression of log errors would take the zeros of rare counts, whose error is μ, for p = 2.
    """
    left = np.prod([1 - shares for shares in solution.effects.shares()], axis=0)
    rows = np.flatnonzero(left > 0.05)
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    if not (errors := solution.resid[rows, 0]).any():
        return 1.0
    squares = np.square(errors / np.abs(errors).max()) / left[rows]
    levels = np.clip(log_means[rows] - log_means[rows].mean(), -100.0, 100.0)
    return float(_POWERS[np.argmin([squares @ np.exp(-power * levels) for power in _POWERS])])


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
        found = point.log_means - surprises @ point.coefficients
        return np.clip(found - found.mean(), -100.0, 100.0)

    root = first.root
    if rows_a_level(poisson) < FEW_ROWS_A_LEVEL:
        power = 1.0
        notes.append(
            f"Poisson's weights are kept, as others are biased with under {FEW_ROWS_A_LEVEL} rows "
            "a level."
        )
    else:
        power = variance_power(first, log_means(root))
        notes.append(f"Learned: a variance that grows as the mean to the power {power:.1f}.")
    for step in range(_REWEIGHTINGS * (power != 1)):
        root = equations.step(root) if step else root
        weights = poisson.weights * np.exp((1 - power) * log_means(root))
        equations = replace(equations, weights=weights)
    solution = first if equations is poisson else equations.solution(equations.solve(root))
    return replace(solution, instrumented=first.instrumented, unweighted=first, notes=tuple(notes))
