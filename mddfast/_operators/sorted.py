"""One conditioning variable: sort once, then take running sums."""

from __future__ import annotations

import numpy as np

from mddfast._line import Lines
from mddfast._operators.protocol import Operator, Run
from mddfast._types import Array


def _sorted_line(positions: Array) -> Lines:
    line = Lines(len(positions), 1)
    line.sort(np.ascontiguousarray(positions))
    return line


class SortedDistances(Operator):
    def __init__(self, positions: Array, run: Run) -> None:
        self._line, self._run = _sorted_line(positions), run

    def multiply(self, v: Array) -> Array:
        out = np.zeros(v.shape)
        self._line.add_product(
            0, np.ascontiguousarray(v), out, np.empty(v.shape), self._run.threads
        )
        return out


class SortedDominance(Operator):
    """AᵀA for one variable.

    Entry (t, s) counts the rows at or above both x_t and x_s. With c_t the count for x_t alone,
    that is min(c_t, c_s) = (c_t + c_s − |c_t − c_s|) / 2: a distance product on the counts.
    """

    def __init__(self, positions: Array, run: Run) -> None:
        self._counts = len(positions) - _sorted_line(positions).ranks()
        self._distances = SortedDistances(self._counts, run)

    def multiply(self, v: Array) -> Array:
        v = np.asfortranarray(v)
        counts = self._counts[:, None]
        out = np.subtract((counts * v).sum(axis=0), self._distances.multiply(v), order="F")
        out += counts * v.sum(axis=0)
        out *= 0.5
        return out
