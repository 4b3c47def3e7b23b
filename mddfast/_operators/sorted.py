"""Exact products for one conditioning variable: sort it once, then take running sums."""

from __future__ import annotations

import numpy as np

from mddfast._common.lazy import Lazy
from mddfast._common.types import Array, Indices
from mddfast._kernels.sorted_sums import Lines
from mddfast._operators.pair_weights import DISTANCE, PairWeight
from mddfast._operators.protocol import ExecutionOptions, Operator


def is_sortable(x: Array, weight: PairWeight) -> bool:
    return weight == DISTANCE and x.shape[1] == 1 and not isinstance(x, Lazy)


def sorted_line(positions: Array) -> Lines:
    line = Lines(len(positions), 1)
    line.sort(np.ascontiguousarray(positions))
    return line


class SortedDistances(Operator):
    """D, where D[t, s] = |x_t − x_s|."""

    def __init__(self, positions: Array, execution: ExecutionOptions) -> None:
        self._line, self._threads = sorted_line(positions), execution.threads

    def ascending(self) -> Indices:
        return self._line.rows()

    def multiply(self, v: Array) -> Array:
        out = np.zeros(v.shape)
        self._line.add_product(0, np.ascontiguousarray(v), out, np.empty(v.shape), self._threads)
        return out
