"""Finds the coefficients that rest on too few rows or clusters for a sandwich to measure."""

from __future__ import annotations

import numpy as np

from mddfast._common.numerics import root_mean_square, row_chunks, safe_divisor
from mddfast._common.types import Array, Indices, Mask
from mddfast._estimation.solution import Solution
from mddfast._kernels.row_groups import group_sums

# The mean of three rows has a leverage of 1/3, and its robust interval covers 75% of the time.
HIGH_LEVERAGE = 0.3
FULL_LEVERAGE = 1 - 1e-6


def _variance_terms(solution: Solution, rows: slice | Indices) -> Array:
    """What these rows would add to each variance if every error were of the typical size."""
    typical = safe_divisor(root_mean_square(solution.resid))
    errors = np.broadcast_to(typical, solution.resid[rows].shape)
    return np.square(solution.influence(rows, errors, solution.influence_units()))


def homoskedastic_variances(solution: Solution) -> Array:
    """The variances if the errors were independent and of one size, in the influence units."""
    chunks = row_chunks(len(solution.resid), len(solution.params))
    return np.sum([_variance_terms(solution, rows).sum(axis=0) for rows in chunks], axis=0)


def resting_on_few_rows(solution: Solution) -> tuple[Mask, Mask] | None:
    """The coefficients that rest on one row, and those that rest on two or three, if any do.

    A residual lacks the share of its error that the fit absorbs, its leverage. So the sandwich
    misses the mean leverage of the rows that make up a variance.
    """
    if not solution.may_have_high_leverage():
        return None
    leverage = np.einsum("tll->tl", solution.leverage()).max(axis=1)
    # In a tiny sample every leverage is high, and no coefficient stands out.
    limit = min(max(HIGH_LEVERAGE, 3 * leverage.mean()), FULL_LEVERAGE)
    if not len(high := np.flatnonzero(leverage > limit)):
        return None
    shares = _variance_terms(solution, high) / safe_divisor(homoskedastic_variances(solution))
    one = (leverage[high] > FULL_LEVERAGE) @ shares > HIGH_LEVERAGE
    return one, (leverage[high] @ shares > HIGH_LEVERAGE) & ~one


def effective_clusters(solution: Solution, groups: Indices) -> Array:
    """Each coefficient's effective number of clusters, 1 / Σ_g (g's share of its variance)²."""
    count, width = int(groups.max()) + 1, len(solution.params)
    variances = np.zeros((count, width))
    for rows in row_chunks(len(groups), width, max(1 << 18, variances.size)):
        variances += group_sums(_variance_terms(solution, rows), groups[rows], count)
    return 1 / safe_divisor(np.square(variances / safe_divisor(variances.sum(axis=0))).sum(axis=0))
