"""Repeated rows of X: sum v within them, multiply the distinct rows, and spread the result."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from mddfast._common.types import Array
from mddfast._data.sample import by_row, sample_of, total
from mddfast._kernels.row_groups import group_sums
from mddfast._operators.near import Folds, Near, spread
from mddfast._operators.protocol import MOST_DISTINCT_SHARE, ExecutionOptions, Expansion, Operator

_FEWEST_ROWS = 256
_MOST_SUMS = 1 << 20


class Collapsed(Expansion):
    """E·W·Eᵀ, where W is the operator of the distinct rows and E maps each row to its group."""

    def __init__(self, distinct: Operator, groups: Any, count: int) -> None:
        self._distinct, self._groups, self._count = distinct, groups, count

    def _sums(self, v: Array) -> Array:
        return total(group_sums, v, self._groups, self._count)

    def multiply(self, v: Array) -> Array:
        return by_row(spread, self._groups, self._distinct.multiply(self._sums(v)))

    def quadratic_forms(self, v: Array) -> Array:
        return self._distinct.quadratic_forms(self._sums(v))

    def diagonal(self) -> Array | None:
        distinct = self._distinct.diagonal()
        return None if distinct is None else by_row(spread, self._groups, distinct)

    def folds(self, near: Near) -> Folds | None:
        return near.folds(_MOST_SUMS // self._count) if sample_of(self._groups).is_lazy else None

    def fold_sums(self, v: Array, folds: Folds) -> Array:
        cells = self._groups * folds.count + folds.labels
        sums = total(group_sums, v, cells, self._count * folds.count).reshape(
            self._count, folds.count, -1
        )
        return np.concatenate([sums.sum(axis=0, keepdims=True), sums])

    def coefficients(self, sums: Array) -> Array:
        return np.vstack([np.zeros_like(sums[0]), self._distinct.multiply(sums[1:])])

    def fold_values(self, coefficients: Array, folds: Folds, v: Array) -> Array:
        values = (coefficients[0] + coefficients[1:]).reshape(self._count * folds.count, -1)
        return by_row(spread, self._groups * folds.count + folds.labels, values)

    def close(self) -> None:
        self._distinct.close()


def collapse_repeated_rows(
    x: Array,
    build: Callable[[Array, ExecutionOptions], Operator],
    execution: ExecutionOptions,
    most_distinct: int | None = None,
) -> Operator:
    """Builds the operator on the distinct rows of x, if there are at most `most_distinct`.

    Looking for repeats costs one hash a row, which is little beside the product's n pairs a row.
    """
    limit = int(MOST_DISTINCT_SHARE * len(x)) if most_distinct is None else most_distinct
    sample = sample_of(x)
    is_worthwhile = limit and (len(x) >= _FEWEST_ROWS or sample.is_lazy)
    if not is_worthwhile or (found := sample.distinct_rows(x, limit)) is None:
        return build(x, execution)
    groups, points = found
    return Collapsed(build(points, execution), groups, len(points))
