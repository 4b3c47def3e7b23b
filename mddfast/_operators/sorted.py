"""One conditioning variable: sort once, then take running sums."""

from __future__ import annotations

import numpy as np

from mddfast._line import Lines
from mddfast._operators.protocol import Operator, Run
from mddfast._types import Array


class SortedLine(Operator):
    """D, or AᵀA with `dominance`."""

    def __init__(self, positions: Array, run: Run, *, dominance: bool) -> None:
        self._line, self._run, self._dominance = Lines(len(positions), 1), run, dominance
        self._line.sort(np.ascontiguousarray(positions))

    def multiply(self, v: Array) -> Array:
        v, out, work = np.ascontiguousarray(v), np.zeros(v.shape), np.empty(v.shape)
        self._line.add_product(0, v, out, work, self._run.threads, self._dominance)
        return out
