"""The exact engine: every pair of rows, on this machine."""

from __future__ import annotations

import numpy as np

from mddfast._common.types import Array
from mddfast._kernels.pairwise import Points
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


class Exact(Engine):
    def _pairwise(self, x: Array, weight: PairWeight, execution: ExecutionOptions) -> Operator:
        return AllPairs(x, weight, execution)

    def _describe(self, q: int) -> str:
        return "exact"
