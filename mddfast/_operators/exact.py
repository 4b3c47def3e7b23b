"""The exact engine: every pair of rows, on this machine."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mddfast._common.types import Array
from mddfast._kernels.pairwise import ROW_MULTIPLE, Points
from mddfast._operators.near import Near, NearInClusters, Pairs, within_clusters
from mddfast._operators.pair_weights import PairWeight
from mddfast._operators.protocol import Engine, ExecutionOptions, Operator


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

    def multiply_with_near(self, v: Array, near: Near, pairs: Pairs) -> tuple[Array, Array]:
        """The pairs within a cluster that holds much of the sample are computed only once."""
        if not isinstance(near, NearInClusters) or len(near.groupings) > 1:
            return super().multiply_with_near(v, near, pairs)
        codes = near.groupings[0].codes
        is_inside = codes == np.bincount(codes).argmax()
        if 4 * np.count_nonzero(is_inside) < len(codes):
            return super().multiply_with_near(v, near, pairs)
        x, inside, rest = pairs.x, np.flatnonzero(is_inside), np.flatnonzero(~is_inside)
        # The tiles split the rows only at certain places, so rows with v = 0 fill the gap.
        gap = -len(inside) % ROW_MULTIPLE
        order = np.concatenate([np.zeros(gap, np.intp), inside, rest])
        ordered, (whole, own) = v[order], np.empty((2, *v.shape))
        ordered[:gap] = 0.0
        points = Points(x[order], pairs.weight)
        whole[order[gap:]] = points.multiply(ordered, pairs.threads, split=gap + len(inside))[gap:]
        own[inside] = pairs.multiply(x[inside], v[inside])
        whole[inside] += own[inside]
        whole[rest] += pairs.multiply(x[rest], v[rest])
        own[rest] = within_clusters(replace(pairs, x=x[rest]), v[rest], codes[rest])
        return whole, own


class Exact(Engine):
    def _pairwise(self, x: Array, weight: PairWeight, execution: ExecutionOptions) -> Operator:
        return AllPairs(x, weight, execution)

    def _describe(self, q: int) -> str:
        return "exact"
