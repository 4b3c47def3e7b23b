"""The ends of a pandas index, which suffice to check its order across partitions."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from functools import reduce
from typing import Any

from mddfast._common.limits import MOST_LAGS
from mddfast._data.columns import is_from
from mddfast._data.time_order import is_time_index, time_order_warning

# Enough rows for the longest lag, and to tell a calendar's weekends and holidays from a gap.
END_ROWS = MOST_LAGS


@dataclass(frozen=True)
class IndexEnds:
    """The first and last labels of a run of partitions, and what is known of their order.

    Attributes:
        warning: Describes the first place where a time index is not consecutive.
        descending: Whether it is a time index that runs backwards throughout.
        increasing: Whether each label is above the one before.
        row_numbers: Whether every partition numbers its rows from zero.
    """

    head: Any
    tail: Any
    warning: str | None
    descending: bool
    increasing: bool
    row_numbers: bool

    @classmethod
    def of(cls, index: Any) -> IndexEnds:
        descending = is_time_index(index) and index.is_monotonic_decreasing
        head, tail = index[:END_ROWS].copy(deep=True), index[-END_ROWS:].copy(deep=True)
        numbers = is_from(index, "pandas", "RangeIndex") and (index.start, index.step) == (0, 1)
        return cls(head, tail, time_order_warning(index), descending, _increases(index), numbers)

    def last_labels(self, total: int) -> Any:
        """The labels that forecasts continue. Row numbers that restart are counted through."""
        if not self.row_numbers:
            return self.tail
        return sys.modules["pandas"].RangeIndex(total - len(self.tail), total)


def _increases(index: Any) -> bool:
    return bool(index.is_monotonic_increasing and index.is_unique)


def _joined(left: IndexEnds, right: IndexEnds) -> IndexEnds:
    edge = left.tail.append(right.head)
    return IndexEnds(
        left.head.append(right.head)[:END_ROWS] if len(left.head) < END_ROWS else left.head,
        left.tail.append(right.tail)[-END_ROWS:] if len(right.tail) < END_ROWS else right.tail,
        left.warning or time_order_warning(edge) or right.warning,
        left.descending and right.descending and edge.is_monotonic_decreasing,
        left.increasing and right.increasing and _increases(edge),
        left.row_numbers and right.row_numbers,
    )


def joined_ends(parts: list[IndexEnds]) -> IndexEnds:
    return reduce(_joined, parts)
