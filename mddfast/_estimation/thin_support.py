"""Finds the coefficients that rest on too few rows or clusters for a sandwich to measure."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mddfast._common.numerics import root_mean_square, row_chunks, safe_divisor
from mddfast._common.types import Array, Indices, Mask
from mddfast._data.groups import Grouping
from mddfast._data.sample import ClusterReduction, Pending, Reduction, added, sample_of, stacked
from mddfast._estimation.dependence.clustered import sums_by_cluster
from mddfast._estimation.solution import Solution

# The mean of three rows has a leverage of 1/3, and its robust interval covers 75% of the time.
HIGH_LEVERAGE = 0.3
FULL_LEVERAGE = 1 - 1e-6


class VarianceTerms(NamedTuple):
    """What each row would add to each variance if every error were of the `typical` size."""

    solution: Solution
    units: Array
    typical: Array

    @classmethod
    def of(cls, solution: Solution) -> VarianceTerms:
        typical = safe_divisor(root_mean_square(solution.resid))
        return cls(solution, solution.influence_units(), typical)

    def influence(self, rows: slice | Indices) -> Array:
        errors = np.broadcast_to(self.typical, self.solution.resid[rows].shape)
        return self.solution.influence(rows, errors, self.units)

    def rows(self, rows: slice | Indices) -> Array:
        return np.square(self.influence(rows))


def _total(terms: VarianceTerms) -> Array:
    chunks = row_chunks(len(terms.solution.resid), len(terms.units))
    return added([terms.rows(rows).sum(axis=0) for rows in chunks])


def homoskedastic_variances(solution: Solution) -> Pending:
    """The variances if the errors were independent and of one size, in the influence units."""
    return Pending([Reduction(partial(_total, VarianceTerms.of(solution)))], np.asarray)


def _high_rows(terms: VarianceTerms, n: int) -> tuple[Array, Array, Array]:
    """The leverages above `HIGH_LEVERAGE`, their rows' terms, and a part of the mean leverage."""
    if not terms.solution.may_have_high_leverage(n):
        return np.empty(0), np.empty((0, len(terms.units))), np.empty(0)
    leverage = np.einsum("tll->tl", terms.solution.leverage()).max(axis=1)
    high = np.flatnonzero(leverage > HIGH_LEVERAGE)
    return leverage[high], terms.rows(high), leverage.sum(keepdims=True) / n


def high_leverage_rows(solution: Solution) -> Pending | None:
    n = len(solution.resid)
    if not (sample_of(solution.resid).is_lazy or solution.may_have_high_leverage(n)):
        return None
    return Pending(
        [Reduction(partial(_high_rows, VarianceTerms.of(solution), n), stacked, together=True)],
        tuple,
    )


def resting_on_few_rows(
    leverage: Array, terms: Array, mean_leverage: Array, variances: Array
) -> tuple[Mask, Mask]:
    """The coefficients that rest on one row, and those that rest on two or three.

    A residual lacks the share of its error that the fit absorbs, its leverage. So the sandwich
    misses the mean leverage of the rows that make up a variance.
    """
    # In a tiny sample every leverage is high, and no coefficient stands out.
    high = leverage > min(3 * mean_leverage.sum(), FULL_LEVERAGE)
    shares = terms[high] / safe_divisor(variances)
    one = (leverage[high] > FULL_LEVERAGE) @ shares > HIGH_LEVERAGE
    return one, (leverage[high] @ shares > HIGH_LEVERAGE) & ~one


def _powers(sums: Array, _: Callable[[int], int] | None = None) -> tuple[Array, Array]:
    return sums.sum(axis=0), np.square(sums).sum(axis=0)


def _effective_number(powers: tuple[Array, ...]) -> Array:
    """1 / Σ share², where the shares are those of the rows or clusters in a variance."""
    return np.where(powers[1], np.square(powers[0]) / safe_divisor(powers[1]), 1.0)


def effective_clusters(solution: Solution, groupings: list[Grouping]) -> Pending:
    """Each coefficient's effective number of clusters, with a row for each dimension."""
    width = len(solution.params)
    work = partial(sums_by_cluster, VarianceTerms.of(solution).rows, width)
    jobs = [ClusterReduction(grouping, work, _powers, width) for grouping in groupings]
    return Pending(jobs, lambda *powers: np.array([*map(_effective_number, powers)]))


def _row_powers(terms: VarianceTerms, variances: Any, chosen: Any) -> tuple[Array, ...]:
    rows = terms.rows(slice(None))
    rows = rows if variances is None else rows * variances[:, None]
    return *_powers(rows), rows[slice(0) if chosen is None else chosen].sum(axis=0)


def effective_rows_by_coefficient(
    solution: Solution, variances: Array | None = None, chosen: Any = None
) -> tuple[Array, Array]:
    """Each coefficient's effective number of rows, and the share of its variance in the `chosen`.

    The errors' variances are taken to be in proportion to `variances`.
    """
    work = partial(_row_powers, VarianceTerms.of(solution), variances, chosen)
    (powers,) = sample_of(solution.resid).run([Reduction(work)])
    return _effective_number(powers), powers[2] / safe_divisor(powers[0])
