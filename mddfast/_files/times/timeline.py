"""Putting rows in time order, with a missing row for each absent period."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mddfast._data.gaps import find_gaps
from mddfast._errors import counted
from mddfast._files.grid import Column, first, places
from mddfast._types import Integers, Note, Times

# More rows than any lag could reach across.
MOST_ROWS_A_GAP = 1000
MOST_ROWS_INSERTED = 10_000_000


@dataclass(frozen=True)
class Timeline:
    index: Any
    rows: Integers | slice  # the file's row at each time, or -1

    def arrange(self, values: NDArray[Any], missing: object) -> NDArray[Any]:
        if isinstance(self.rows, slice):
            return values[self.rows]
        return np.append(values, np.array([missing], dtype=values.dtype))[self.rows]


def build_timeline(column: Column, times: Times, with_gaps: bool, note: Note) -> Timeline:
    order = _time_order(column, times, note)
    times = times[order]
    if not with_gaps or not (gaps := find_gaps(times, note)).absent.any():
        return Timeline(pd.Index(times, name=column.name), order)

    rows = np.arange(len(times))[order]
    counts = np.minimum(gaps.absent, MOST_ROWS_A_GAP)
    if counts.sum() > MOST_ROWS_INSERTED:
        raise ValueError(
            f"More than {MOST_ROWS_INSERTED:,} periods are absent from {column.name!r}. If the "
            "rows are not a time series, give --time none."
        )
    before = np.repeat(np.arange(len(counts)), counts)
    nth = np.arange(len(before)) - np.searchsorted(before, before) + 1
    note(
        f"Marked {counted(int(np.count_nonzero(counts)), 'gap')} in {column.name!r} with "
        f"{counted(len(before), 'missing row')}, the first after {_shown(times[before[0]])} "
        f"({column.place(rows[before[0]])}). If the rows do follow one another, give --time none."
    )
    times = np.insert(times, before + 1, gaps.times(times, before, nth))
    return Timeline(pd.Index(times, name=column.name), np.insert(rows, before + 1, -1))


def _time_order(column: Column, times: Times, note: Note) -> Integers | slice:
    if (times[1:] > times[:-1]).all():
        return slice(None)
    order: Integers | slice
    if (falls := times[1:] < times[:-1]).all():
        order, cause = slice(None, None, -1), "newest first"
    else:
        order = np.argsort(times, kind="stable")
        _refuse_repeats(column, times, order)
        cause = f"out of order at {column.place(first(falls) + 1)}"
    note(f"The rows were {cause}, and are now sorted in time order by {column.name!r}.")
    return order


def _refuse_repeats(column: Column, times: Times, order: Integers) -> None:
    repeats = order[1:][times[order[1:]] == times[order[:-1]]]
    if len(repeats):
        time = times[repeats.min()]
        raise ValueError(
            f"Column {column.name!r} repeats {_shown(time)} on "
            f"{places(column.unit, column.lines[times == time])}. Remove the repeat or, for a "
            "panel or a cross-section, give --time none and make any lags in the file."
        )


def _shown(time: Any) -> str:
    if isinstance(time, np.datetime64):
        return str(pd.Timestamp(time)).removesuffix(" 00:00:00")
    return str(time)
