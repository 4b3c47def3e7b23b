"""Leave-one-out averages over nearest neighbours."""

from __future__ import annotations

import numpy as np

from mddfast._numerics import centred, row_chunks, spreads
from mddfast._progress import Progress
from mddfast._rows import distinct_rows, group_sums
from mddfast._threads import thread_count
from mddfast._types import Array


def neighbour_sums(
    x: Array, values: Array, count: int, threads: int, progress: Progress
) -> tuple[Array, Array]:
    """For each row, the sum of `values` over the `count` nearest other rows, and their number.

    Equal rows of x count all together or not at all, so the number can be above `count`.
    """
    from scipy.sparse import csr_matrix
    from scipy.spatial import KDTree

    found = distinct_rows(x, len(x))
    assert found is not None
    groups, firsts = found
    points = (centred(x) / spreads(x))[firsts]
    sizes = np.bincount(groups)
    totals = np.column_stack([group_sums(values, groups, len(firsts)), sizes])
    totals = np.ascontiguousarray(totals)
    tree, sums = KDTree(points), np.empty_like(totals)
    reach = min(count + 1, len(points))
    for chunk in row_chunks(len(points), reach, 1 << 20):
        rows = tree.indices[chunk]  # in the tree's order, queries share their neighbours' cache
        nearest = tree.query(points[rows], reach, workers=thread_count(threads))[1]
        nearest = nearest.reshape(len(rows), reach)
        # Rows that differ by less than the rounding of `points` must still find themselves.
        for k in np.flatnonzero(nearest[:, 0] != rows):
            nearest[k] = np.append(rows[k], nearest[k][nearest[k] != rows[k]])[:reach]
        members = sizes[nearest]
        needed = members.cumsum(axis=1) - members <= count
        starts = np.arange(0, nearest.size + 1, reach)
        chosen = (needed.ravel().astype(float), nearest.ravel(), starts)
        sums[rows] = csr_matrix(chosen, shape=(len(rows), len(points))) @ totals
        progress.report(chunk.stop / len(points))
    sums = sums[groups]
    return sums[:, :-1] - values, sums[:, -1] - 1.0
