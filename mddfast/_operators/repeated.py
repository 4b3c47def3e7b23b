"""Repeated rows of X: sum v within them, multiply the distinct rows, and spread the result."""

from __future__ import annotations

from collections.abc import Callable

from mddfast._common.types import Array, Indices
from mddfast._kernels.row_groups import distinct_rows, group_sums
from mddfast._operators.protocol import MOST_DISTINCT_SHARE, ExecutionOptions, Operator

_FEWEST_ROWS = 256


class Collapsed(Operator):
    """E·W·Eᵀ, where W is the operator of the distinct rows and E maps each row to its group."""

    def __init__(self, distinct: Operator, groups: Indices, count: int) -> None:
        self._distinct, self._groups, self._count = distinct, groups, count

    def multiply(self, v: Array) -> Array:
        product = self._distinct.multiply(group_sums(v, self._groups, self._count))
        return product.T.take(self._groups, axis=1).T

    def quadratic_forms(self, v: Array) -> Array:
        return self._distinct.quadratic_forms(group_sums(v, self._groups, self._count))

    def diagonal(self) -> Array | None:
        distinct = self._distinct.diagonal()
        return None if distinct is None else distinct[self._groups]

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
    found = None if len(x) < _FEWEST_ROWS else distinct_rows(x, limit)
    if found is None:
        return build(x, execution)
    groups, firsts = found
    return Collapsed(build(x[firsts], execution), groups, len(firsts))
