"""Sums over each row's nearest neighbours in standardized X, without the rows it depends on.

Equal rows of X count all together or not at all, so a row can get more neighbours than asked for.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from mddfast._common.numerics import centred, column_std, row_chunks, safe_divisor
from mddfast._common.progress import Progress
from mddfast._common.types import Array, Indices, Mask
from mddfast._kernels.row_groups import distinct_rows, group_sums
from mddfast._kernels.threads import thread_count


def neighbour_sums(
    x: Array, values: Array, count: int, threads: int, progress: Progress
) -> tuple[Array, Array]:
    """For each row, the sum of `values` over the `count` nearest other rows, and their number."""
    points, groups = _distinct_points(x)
    totals = _totals(values, groups, len(points))
    sums = _nearest_totals(points, totals, None, count + 1, threads, progress)[groups]
    return sums[:, :-1] - values, sums[:, -1] - 1.0


def neighbour_sums_across_folds(
    x: Array,
    values: Array,
    count: int,
    folds: Iterable[tuple[Indices, Mask]],
    threads: int,
    progress: Progress,
) -> tuple[Array, Array]:
    """Like `neighbour_sums`, but each fold lists some rows and masks their allowed neighbours."""
    points, groups = _distinct_points(x)
    sums, done = np.empty((len(x), values.shape[1] + 1)), 0
    for rows, eligible in folds:
        totals = _totals(values[eligible], groups[eligible], len(points))
        present = totals[:, -1] > 0
        wanted, places = np.unique(groups[rows], return_inverse=True)
        with progress.part(done / len(x), (done := done + len(rows)) / len(x)):
            sums[rows] = _nearest_totals(
                points[present], totals[present], points[wanted], count, threads, progress
            )[places]
    return sums[:, :-1], sums[:, -1]


def _distinct_points(x: Array) -> tuple[Array, Indices]:
    """The distinct rows, standardized, and which of them each row is."""
    found = distinct_rows(x, len(x))
    assert found is not None
    groups, firsts = found
    return (centred(x) / safe_divisor(column_std(x)))[firsts], groups


def _totals(values: Array, groups: Indices, count: int) -> Array:
    """The sums of the values at each distinct point, and last the number of rows there."""
    totals = [group_sums(values, groups, count), np.bincount(groups, minlength=count)]
    return np.ascontiguousarray(np.column_stack(totals))


def _nearest_totals(
    points: Array,
    totals: Array,
    queries: Array | None,
    count: int,
    threads: int,
    progress: Progress,
) -> Array:
    """Adds up `totals` over the nearest points that hold `count` rows.

    Without `queries`, each point is queried, and is its own first neighbour.
    """
    from scipy.sparse import csr_matrix
    from scipy.spatial import KDTree

    tree, reach = KDTree(points), min(count, len(points))
    targets = points if queries is None else queries
    # In a tree's order, queries share their neighbours' cache.
    order = (tree if queries is None else KDTree(queries)).indices
    sums = np.empty((len(targets), totals.shape[1]))
    for chunk in row_chunks(len(targets), reach, 1 << 20):
        rows = order[chunk]
        nearest = tree.query(targets[rows], reach, workers=thread_count(threads))[1]
        nearest = nearest.reshape(len(rows), reach)
        if queries is None:
            # Rows that differ by less than the rounding of `points` must still find themselves.
            for k in np.flatnonzero(nearest[:, 0] != rows):
                nearest[k] = np.append(rows[k], nearest[k][nearest[k] != rows[k]])[:reach]
        members = totals[nearest, -1]
        needed = members.cumsum(axis=1) - members < count
        starts = np.arange(0, nearest.size + 1, reach)
        chosen = (needed.ravel().astype(float), nearest.ravel(), starts)
        sums[rows] = csr_matrix(chosen, shape=(len(rows), len(points))) @ totals
        progress.report(chunk.stop / len(targets))
    return sums
