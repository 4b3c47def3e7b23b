"""Sums by cluster that stay on the workers, however many clusters there are.

A partition's sums are split into buckets by a hash of the label. Each bucket is then added up
over the partitions, and only its outer products leave it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mddfast._common.types import Array, Indices
from mddfast._dask.labels import LabelSketch, hashes
from mddfast._data.groups import order_by_group
from mddfast._data.label_keys import Keys
from mddfast._kernels.row_groups import group_sums

_VALUES_IN_A_BUCKET = 1 << 22
_MOST_BUCKETS = 256


@dataclass(frozen=True)
class ClusterSums:
    """A row of `sums` for each key. `rows` has the position of each cluster's first row."""

    keys: Keys
    rows: Indices
    sums: Array

    @classmethod
    def empty(cls, codes: Indices, keys: Keys, first_row: int, width: int) -> ClusterSums:
        rows = np.empty(len(keys), dtype=np.intp)
        rows[codes[::-1]] = np.arange(first_row, first_row + len(codes))[::-1]
        return cls(keys, rows, np.zeros((len(keys), width)))

    def bucket(self, chosen: Indices) -> ClusterSums:
        return ClusterSums(self.keys[chosen], self.rows[chosen], self.sums[chosen])

    def split(self, buckets: int) -> list[ClusterSums]:
        if buckets == 1:
            return [self]
        numbers = (hashes(self.keys) >> np.uint64(20)).astype(np.intp) % buckets
        order, sizes = order_by_group(numbers), np.bincount(numbers, minlength=buckets)
        return [self.bucket(chosen) for chosen in np.split(order, np.cumsum(sizes)[:-1])]


def bucket_count(sketches: list[LabelSketch], columns: int) -> int:
    values = sum(sketch.distinct() for sketch in sketches) * columns
    return min(max(math.ceil(values / _VALUES_IN_A_BUCKET), 1), _MOST_BUCKETS)


def merged_sums(parts: list[ClusterSums]) -> ClusterSums:
    if len(parts) == 1:
        return parts[0]
    keys = np.concatenate([part.keys for part in parts])
    order = np.lexsort([word for word in keys.T if (word != word[:1]).any()] or [keys[:, 0]])
    ordered, starts = keys[order], np.ones(len(keys), dtype=bool)
    starts[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    numbers = np.empty(len(keys), dtype=np.intp)
    numbers[order] = np.cumsum(starts) - 1
    sums = group_sums(np.concatenate([part.sums for part in parts]), numbers, int(starts.sum()))
    rows = np.concatenate([part.rows for part in parts])
    return ClusterSums(ordered[starts], rows[order[starts]], sums)
