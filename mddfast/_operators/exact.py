"""The exact engine: every pair of rows, on this machine."""

from __future__ import annotations

import numpy as np

from mddfast._common.progress import Progress
from mddfast._common.types import Array, Indices
from mddfast._kernels.pairwise import ROW_MULTIPLE, Points
from mddfast._operators.near import Near, NearInClusters, Pairs, within_clusters
from mddfast._operators.pair_weights import PairWeight
from mddfast._operators.protocol import Engine, ExecutionOptions, Operator

# So small a share of the pairs is cheaper to compute again than to set apart.
_REPEATED_SHARE = 0.04


class AllPairs(Operator):
    """The n×n matrix of one kind of weight between the rows of x, never stored."""

    def __init__(self, x: Array, weight: PairWeight, execution: ExecutionOptions) -> None:
        self._points, self._execution = Points(x, weight), execution

    def multiply(self, v: Array) -> Array:
        return self._points.multiply(v, self._execution.threads, self._execution.progress.report)

    def quadratic_forms(self, v: Array) -> Array:
        if not self._points.symmetric:
            return super().quadratic_forms(v)
        half = self._points.multiply(
            v, self._execution.threads, self._execution.progress.report, half=True
        )
        return 2.0 * np.einsum("ij,ij->j", v, half)

    def multiply_with_near(self, v: Array, near: Near, pairs: Pairs) -> tuple[Array, Array | None]:
        """The pairs within large clusters are computed only once."""
        if not isinstance(near, NearInClusters):
            return super().multiply_with_near(v, near, pairs)
        first, *others = sorted((one.codes for one in near.groupings[:2]), key=_pairs, reverse=True)
        if _pairs(first) <= 2 * _REPEATED_SHARE * len(v) ** 2:
            return super().multiply_with_near(v, near, pairs)
        own = within_clusters(pairs, v, first)
        whole = own + _across_clusters(pairs, v, first, self._execution.progress)
        for second in others:  # the pairs that are together only in the other dimension
            rest = np.ones(len(v), dtype=bool)
            for label in _largest(second):
                rows = np.flatnonzero(second == label)
                own[rows] += _across_clusters(pairs.of(rows), v[rows], first[rows], Progress())
                rest[rows] = False
            if len(rows := np.flatnonzero(rest)):
                some, cells = pairs.of(rows), near.groupings[2].codes
                own[rows] += within_clusters(some, v[rows], second[rows])
                own[rows] -= within_clusters(some, v[rows], cells[rows])
        return whole, own


def _pairs(codes: Indices) -> float:
    return float(np.square(np.bincount(codes), dtype=float).sum())


def _largest(codes: Indices) -> Indices:
    """The fewest clusters that leave few pairs within the others, from the largest down."""
    sizes = np.bincount(codes)
    labels = np.argsort(sizes)
    pairs = np.square(sizes[labels], dtype=float).cumsum()
    return labels[pairs > _REPEATED_SHARE * len(codes) ** 2][::-1]


def _across_clusters(pairs: Pairs, v: Array, codes: Indices, progress: Progress) -> Array:
    """The product with the pairs in different clusters. Each large one is split off in turn."""
    out, rest, n = np.zeros(v.shape, order="F"), np.arange(len(v)), len(v)
    for label in _largest(codes):
        done, is_inside = 1 - (len(rest) / n) ** 2, codes[rest] == label
        inside, rest = rest[is_inside], rest[~is_inside]
        if not len(rest):
            return out
        # The tiles split the rows only at certain places, so rows with v = 0 fill the gap.
        gap = -len(inside) % ROW_MULTIPLE
        order = np.concatenate([np.zeros(gap, np.intp), inside, rest])
        ordered, points = v[order], Points(pairs.x[order], pairs.weight)
        ordered[:gap] = 0.0
        with progress.part(done, 1 - (len(rest) / n) ** 2):
            found = points.multiply(
                ordered, pairs.threads, progress.report, split=gap + len(inside)
            )
        out[order[gap:]] += found[gap:]
    some = pairs.of(rest)
    with progress.part(1 - (len(rest) / n) ** 2, 1.0):
        out[rest] += Points(some.x, some.weight).multiply(v[rest], some.threads, progress.report)
    out[rest] -= within_clusters(some, v[rest], codes[rest])
    return out


class Exact(Engine):
    def _pairwise(self, x: Array, weight: PairWeight, execution: ExecutionOptions) -> Operator:
        return AllPairs(x, weight, execution)

    def _describe(self, q: int) -> str:
        return "exact"
