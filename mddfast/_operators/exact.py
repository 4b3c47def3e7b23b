"""The exact engine: every pair of rows, on this machine."""

from __future__ import annotations

import numpy as np

from mddfast._operators.pair_weights import PairWeight
from mddfast._operators.protocol import Engine, Operator, Run
from mddfast._pairwise import Points
from mddfast._types import Array


class AllPairs(Operator):
    """The n×n matrix of one kind of weight between the rows of x, never stored."""

    def __init__(self, x: Array, weight: PairWeight, run: Run) -> None:
        self._points, self._run = Points(x, weight), run

    def multiply(self, v: Array) -> Array:
        return self._points.multiply(v, self._run.threads, self._run.progress.report)

    def quadratic_forms(self, v: Array) -> Array:
        if not self._points.symmetric:
            return super().quadratic_forms(v)
        half = self._points.multiply(v, self._run.threads, self._run.progress.report, half=True)
        return 2.0 * np.einsum("ij,ij->j", v, half)


class Exact(Engine):
    def _pairwise(self, x: Array, weight: PairWeight, run: Run) -> Operator:
        return AllPairs(x, weight, run)

    def _describe(self, q: int) -> str:
        return "exact"
