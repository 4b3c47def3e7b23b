"""Detects a partition whose values change between passes, which would give a wrong estimate."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mddfast._common.numerics import EPSILON, crossprod, safe_divisor
from mddfast._common.types import Array
from mddfast._kernels import thin_products

# In standard deviations. Columns that Dask derives by sums may round differently in each pass.
_TOLERANCE = 1e-7


def changed_data() -> ValueError:
    return ValueError(
        "The Dask data have changed since the model was built, or come in another order, and a "
        "fit reads them several times. Build the model again. If they are random, shuffled or "
        "still being written, first persist() them or write them to files."
    )


class Fingerprint(NamedTuple):
    """Three means of u, a fixed combination of all the standardized columns.

    That of u sees a changed value, and that of u² a column whose rows have moved against the
    others. The third is of u times the position, which sees any change in the order of the rows.
    """

    shifts: list[Array]
    directions: list[Array]
    tolerance: float
    means: Array

    @classmethod
    def of(cls, tables: list[Array]) -> Fingerprint:
        """`tables` hold the same rows, and at least one."""
        generator, shifts, directions, tolerance = np.random.default_rng(0), [], [], _TOLERANCE
        for table in tables:
            shifts.append(thin_products.mean_shift(table))
            spreads, levels = thin_products.column_sizes(table, True, shifts[-1]), np.abs(table[0])
            sizes = np.maximum(safe_divisor(np.maximum(spreads, 1e-6 * levels)), 1e-300)
            directions.append((generator.uniform(0.5, 1.0, len(sizes)) / sizes)[:, None])
            tolerance += 64 * EPSILON * float((levels / sizes).sum())
        return cls(shifts, directions, tolerance, _means(tables, shifts, directions, True))

    def require_same(self, tables: list[Array], *, in_order: bool) -> None:
        if [table.shape[1] for table in tables] != list(map(len, self.directions)):
            raise changed_data()
        means = _means(tables, self.shifts, self.directions, in_order)
        if not (np.abs(means - self.means[: len(means)]) <= self.tolerance).all():
            raise changed_data()


def _means(
    tables: list[Array], shifts: list[Array], directions: list[Array], in_order: bool
) -> Array:
    u = np.zeros((len(tables[0]), 1))
    for table, shift, direction in zip(tables, shifts, directions, strict=True):
        if table.size:
            thin_products.times(table, direction, u, None, shift, True)
    sums = [u.sum(), crossprod(u, u)[0, 0]]
    if in_order:
        sums.append(crossprod(u, np.arange(len(u), dtype=np.float64)[:, None])[0, 0] / len(u))
    return np.array(sums) / len(u)
