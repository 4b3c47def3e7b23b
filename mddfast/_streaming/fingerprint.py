"""Detects a partition whose values change between passes, which would give a wrong estimate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mddfast._common.numerics import EPSILON, ColumnMoments
from mddfast._common.types import Array

# In standard deviations. Columns that Dask derives by sums may round differently in each pass.
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Fingerprint:
    """The mean and standard deviation of each column, and the largest change that is rounding.

    They ignore the order of the rows, which a shuffle may change. Where the order matters, as it
    does for lags, the first and the last row are compared too.
    """

    statistics: Array
    tolerances: Array

    @classmethod
    def of(cls, tables: list[Array], *, ordered: bool) -> Fingerprint:
        """`tables` hold the same rows, and at least one."""
        statistics, tolerances = [], []
        for table in (table for table in tables if table.size):
            moments = ColumnMoments(table)
            ends = [table[0], table[-1]] if ordered else []
            statistics.append(np.vstack([moments.means, moments.spreads, *ends]))
            tolerances.append(_TOLERANCE * moments.spreads + 16 * EPSILON * np.abs(moments.means))
        return cls(np.hstack(statistics), np.concatenate(tolerances))

    def matches(self, other: Fingerprint) -> bool:
        if self.statistics.shape != other.statistics.shape:
            return False
        return bool((np.abs(self.statistics - other.statistics) <= self.tolerances).all())
