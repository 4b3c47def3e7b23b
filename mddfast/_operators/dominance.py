"""AᵀA of Domínguez and Lobato, where A[t, s] = 1 if row s of X is at most row t in every column."""

from __future__ import annotations

import numpy as np

from mddfast._common.notices import option
from mddfast._common.numerics import crossprod, weighted
from mddfast._common.types import Array
from mddfast._operators.engines import pairwise_operator
from mddfast._operators.pair_weights import DOMINANCE
from mddfast._operators.protocol import Engine, ExecutionOptions, Operator
from mddfast._operators.sorted import SortedDistances, sorted_line


def dominance_gram(
    x: Array, weights: Array | None, engine: Engine, execution: ExecutionOptions
) -> Operator:
    """The cheapest operator for AᵀWA, where W holds the rows' weights."""
    if x.shape[1] > 1:
        return DominanceGram(x, weights, engine, execution)
    if weights is None:
        return SortedDominanceGram(x[:, 0])
    return WeightedDominanceGram(x[:, 0], weights, execution)


class SortedDominanceGram(Operator):
    """With one variable, A·v is a running sum upwards and Aᵀ·v a running sum downwards."""

    def __init__(self, positions: Array) -> None:
        self._line = sorted_line(positions)

    def multiply(self, v: Array) -> Array:
        out = np.zeros(v.shape)
        self._line.add_dominance_gram_product(0, np.ascontiguousarray(v), out, np.empty(v.shape))
        return out


class WeightedDominanceGram(Operator):
    """With one variable, an entry is min(S_t, S_s), where S_t is the weight at or above x_t.

    That is (S_t + S_s − |S_t − S_s|)/2, so the sorted distances give it.
    """

    def __init__(self, positions: Array, weights: Array, execution: ExecutionOptions) -> None:
        places = np.unique(positions, return_inverse=True)[1]
        self._above = np.cumsum(np.bincount(places, weights)[::-1])[::-1][places]
        self._distances = SortedDistances(self._above, execution)

    def multiply(self, v: Array) -> Array:
        above = self._above[:, None]
        return (above * v.sum(axis=0) + crossprod(above, v) - self._distances.multiply(v)) / 2


class DominanceGram(Operator):
    """With several variables, two passes over the pairs. Aᵀ is the A of −X."""

    def __init__(
        self, x: Array, weights: Array | None, engine: Engine, execution: ExecutionOptions
    ) -> None:
        # Sorting by the first column lets the tiles skip half of the pairs.
        self._order = np.argsort(x[:, 0], kind="stable")
        ordered, self._weights = x[self._order], None if weights is None else weights[self._order]
        self._below = pairwise_operator(ordered, DOMINANCE, engine, execution)
        self._above = pairwise_operator(-ordered, DOMINANCE, engine, execution)
        self._progress = execution.progress
        self._progress.advice_if_slow = (
            option("method", "mdd") + " with " + option("engine", "landmarks") + " is far faster."
        )

    def multiply(self, v: Array) -> Array:
        with self._progress.part(0.0, 0.5):
            sums = self._below.multiply(v[self._order])
        out = np.empty(v.shape, order="F")
        with self._progress.part(0.5, 1.0):
            out[self._order] = self._above.multiply(weighted(sums, self._weights))
        return out

    def quadratic_forms(self, v: Array) -> Array:
        sums = self._below.multiply(v[self._order])
        return np.einsum("ij,ij->j", sums, weighted(sums, self._weights))

    def close(self) -> None:
        self._below.close()
        self._above.close()
