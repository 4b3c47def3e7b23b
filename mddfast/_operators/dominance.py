"""AᵀA of Domínguez and Lobato, where A[t, s] = 1 if row s of X is at most row t in every column."""

from __future__ import annotations

import numpy as np

from mddfast._common.types import Array
from mddfast._operators.engines import pairwise_operator
from mddfast._operators.pair_weights import DOMINANCE
from mddfast._operators.protocol import Engine, ExecutionOptions, Operator
from mddfast._operators.sorted import sorted_line


def dominance_gram(x: Array, engine: Engine, execution: ExecutionOptions) -> Operator:
    """The cheapest operator for AᵀA."""
    return SortedDominanceGram(x[:, 0]) if x.shape[1] == 1 else DominanceGram(x, engine, execution)


class SortedDominanceGram(Operator):
    """With one variable, A·v is a running sum upwards and Aᵀ·v a running sum downwards."""

    def __init__(self, positions: Array) -> None:
        self._line = sorted_line(positions)

    def multiply(self, v: Array) -> Array:
        out = np.zeros(v.shape)
        self._line.add_dominance_gram_product(0, np.ascontiguousarray(v), out, np.empty(v.shape))
        return out


class DominanceGram(Operator):
    """With several variables, two passes over the pairs. Aᵀ is the A of −X."""

    def __init__(self, x: Array, engine: Engine, execution: ExecutionOptions) -> None:
        # Sorting by the first column lets the tiles skip half of the pairs.
        self._order = np.argsort(x[:, 0], kind="stable")
        ordered = x[self._order]
        self._below = pairwise_operator(ordered, DOMINANCE, engine, execution)
        self._above = pairwise_operator(-ordered, DOMINANCE, engine, execution)
        self._progress = execution.progress

    def multiply(self, v: Array) -> Array:
        with self._progress.part(0.0, 0.5):
            sums = self._below.multiply(v[self._order])
        out = np.empty(v.shape, order="F")
        with self._progress.part(0.5, 1.0):
            out[self._order] = self._above.multiply(sums)
        return out

    def quadratic_forms(self, v: Array) -> Array:
        sums = self._below.multiply(v[self._order])
        return np.einsum("ij,ij->j", sums, sums)

    def close(self) -> None:
        self._below.close()
        self._above.close()
