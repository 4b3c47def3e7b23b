"""All pairs, on this machine."""

from __future__ import annotations

import numpy as np

from mddfast._operators.protocol import Engine, Operator, Run
from mddfast._pairwise import Points
from mddfast._types import Array


class AllPairs(Operator):
    def __init__(self, x: Array, run: Run, *, dominance: bool) -> None:
        self._points, self._run = Points(x, dominance), run

    def multiply(self, v: Array) -> Array:
        return self._points.multiply(v, self._run.threads, self._run.progress.report)


class AllDistances(AllPairs):
    def __init__(self, x: Array, run: Run) -> None:
        super().__init__(x, run, dominance=False)

    def quadratic_forms(self, v: Array) -> Array:
        half = self._points.multiply(v, self._run.threads, self._run.progress.report, half=True)
        return 2.0 * np.einsum("ij,ij->j", v, half)


class Exact(Engine):
    def _distances(self, x: Array, run: Run) -> Operator:
        return AllDistances(x, run)

    def _dominance(self, x: Array, run: Run) -> Operator:
        return AllPairs(x, run, dominance=True)

    def _describe(self, q: int) -> str:
        return "exact"
