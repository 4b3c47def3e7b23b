"""The product K·V, for callers that need VᵀKV first, and its rows later or not at all."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mddfast._common.numerics import thin_matmul
from mddfast._common.types import Array, Indices
from mddfast._kernels import thin_products
from mddfast._operators.projection import Projection
from mddfast._operators.protocol import TwoPasses

# Any shift near the mean keeps the digits, so it is taken over this many rows.
_ROWS_FOR_A_SHIFT = 1024
_TYPICAL_ROWS = 16_384


class KnownProduct(NamedTuple):
    """A product whose rows are all there. For the `factors` a and b, aᵀb is VᵀKV."""

    factors: tuple[Array, Array]
    values: Array

    def typical_rows(self) -> Indices | None:
        """Some rows that stand for all and cost little, or None if all of them do."""
        return None

    def instruments(self, rows: Indices | None = None) -> Array:
        """These rows of K·V, or all of them, without the last factor W."""
        return self.values if rows is None else self.values[rows]


class FirstPass(NamedTuple):
    """The features' weighted `means`, and their weighted `sums` against some centred columns.

    Those of some landmarks begin with those of any fewer.
    """

    means: Array
    sums: Array

    @classmethod
    def of(cls, pairs: TwoPasses, tables: Sequence[Array], projection: Projection) -> FirstPass:
        """The pass also sums the weights, so that the few sums are centred and not the rows."""
        if (weights := projection.weights) is None:
            n = len(tables[0])
            weights, step = np.broadcast_to(1.0, n), 1 + n // _ROWS_FOR_A_SHIFT
            shifts = [thin_products.mean_shift(table[::step]) for table in tables]
        else:
            tables = [projection.weighted(projection.centred(table)) for table in tables]
            shifts = [np.zeros((2, table.shape[1])) for table in tables]
        sums = pairs.sums([weights[:, None], *tables], [np.zeros((2, 1)), *shifts])
        means = sums[:, 0] / sums[0, 0]
        return cls(means, sums[:, 1:] - np.outer(means, sums[0, 1:]))

    def times(self, matrix: Array) -> FirstPass:
        """The pass for these combinations of the columns."""
        return FirstPass(self.means, thin_matmul(self.sums, matrix))


class DeferredProduct:
    """As `KnownProduct`, for K = W·H·A·H·W, after only the first of A's two passes."""

    def __init__(self, pairs: TwoPasses, first: FirstPass, factor: float, n: int) -> None:
        self._pairs, self._n = pairs, n
        coefficients = pairs.coefficients(first.sums) * factor
        coefficients[0] -= np.einsum("l,lk->k", first.means[: len(coefficients)], coefficients)
        self.factors = coefficients, first.sums[: len(coefficients)]

    def typical_rows(self) -> Indices:
        return np.arange(0, self._n, 1 + self._n // _TYPICAL_ROWS)

    def instruments(self, rows: Indices | None = None, out: Array | None = None) -> Array:
        return self._pairs.evaluate(self.factors[0], rows, out)


Product = KnownProduct | DeferredProduct
