"""Cluster labels as rows of integers, which are equal in every partition where the labels are."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from mddfast._common.notices import option
from mddfast._common.types import Indices
from mddfast._data.columns import is_from
from mddfast._data.groups import require_one_or_two
from mddfast._data.label_keys import Keys, keys_of

_SKETCH_SIZE = 256
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def _missing_label() -> ValueError:
    return ValueError(
        option("groups")
        + " has a missing label. Give every row a cluster, or remove those rows from the data."
    )


def _factorised(labels: Any) -> tuple[Indices, Any]:
    """Each row's number, and the distinct labels as an array."""
    if is_from(labels, "pandas", "Series"):
        # Without a hint, pandas makes a table with room for a label in every row.
        numbers, distinct = sys.modules["pandas"].factorize(labels, size_hint=_SKETCH_SIZE)
        if (numbers < 0).any():
            raise _missing_label()
        return numbers, np.asarray(distinct)
    if labels.dtype != object:
        if (labels != labels).any() or np.ma.is_masked(labels):
            raise _missing_label()
        distinct, numbers = np.unique(np.asarray(labels), return_inverse=True)
        return numbers, distinct
    seen: dict[object, int] = {}
    numbers = np.array([seen.setdefault(label, len(seen)) for label in labels], dtype=np.intp)
    absent = getattr(sys.modules.get("pandas"), "NA", None)
    if any(label is None or label is absent or label != label for label in seen):
        raise _missing_label()
    return numbers, np.fromiter(seen, dtype=object, count=len(seen))


def _numbered(labels: Any) -> tuple[Indices, Keys]:
    numbers, distinct = _factorised(labels)
    return numbers, keys_of(distinct)


def _label_columns(groups: Any, rows: Indices) -> list[Any]:
    if is_from(groups, "pandas", "Series"):
        return [groups if len(rows) == len(groups) else groups.iloc[rows]]
    if is_from(groups, "pandas", "DataFrame"):
        return [column.iloc[rows] for _, column in groups.items()]
    # As objects, or a NaN among text would become "nan".
    table = np.asanyarray(groups, dtype=object if isinstance(groups, list | tuple) else None)
    return list(table.reshape(len(table), -1)[rows].T)


def clusterings(groups: Any, rows: Indices) -> list[tuple[Indices, Keys]]:
    """For these rows, their cluster numbers and each cluster's key.

    There is one clustering, or three: those of two columns, and their intersection.
    """
    columns = _label_columns(groups, rows)
    require_one_or_two(len(columns))
    found = [_numbered(column) for column in columns]
    if len(found) == 2:
        (first, first_keys), (second, second_keys) = found
        cells, numbers = np.unique(first * len(second_keys) + second, return_inverse=True)
        left, right = np.divmod(cells, len(second_keys))
        found.append((numbers, np.hstack([first_keys[left], second_keys[right]])))
    return found


def hashes(keys: Keys) -> Keys:
    """One well-mixed word for each key."""
    mixed = np.ones(len(keys), dtype=np.uint64)
    for word in [*keys.T, np.uint64(0)]:
        mixed = (mixed ^ word) * _MIXER
        mixed ^= mixed >> np.uint64(29)
    return mixed * _MIXER


@dataclass(frozen=True)
class LabelSketch:
    """The smallest hashes of the labels, which tell about how many distinct ones there are."""

    smallest: Keys

    @classmethod
    def of(cls, hashed: Keys) -> LabelSketch:
        return cls(np.unique(hashed)[:_SKETCH_SIZE].copy())

    def distinct(self) -> int:
        """Exact below 256, and otherwise within about 6%."""
        if len(self.smallest) < _SKETCH_SIZE:
            return len(self.smallest)
        return max(_SKETCH_SIZE, round((_SKETCH_SIZE - 1) * 2.0**64 / float(self.smallest[-1])))


def merged_sketches(parts: list[list[LabelSketch]]) -> list[LabelSketch]:
    return [
        LabelSketch.of(np.concatenate([sketch.smallest for sketch in same]))
        for same in zip(*parts, strict=True)
    ]
