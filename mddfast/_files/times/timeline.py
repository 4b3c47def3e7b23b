"""Putting rows in time order, with a missing row for each period that a series lacks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mddfast._common.errors import counted
from mddfast._common.notices import option
from mddfast._common.types import Integers, Note, Times
from mddfast._files.grid import Column, first, places
from mddfast._time.axis import TimeAxis
from mddfast._time.calendar import LONGEST_HOLIDAY

# A gap gets at most this many rows, which is more than any lag could reach across.
MOST_ROWS_A_GAP = 1000
MOST_ROWS_INSERTED = 10_000_000


class RepeatedTime(ValueError):
    """Two rows of a series have the same time."""


@dataclass(frozen=True)
class Timeline:
    """The rows of a table in their final order."""

    index: Any
    rows: Integers | slice  # the file's row at each entry of the index, or -1 in a gap

    def arrange(self, values: NDArray[Any], missing: object) -> NDArray[Any]:
        if isinstance(self.rows, slice):
            return values[self.rows]
        return np.append(values, np.array([missing], dtype=values.dtype))[self.rows]


def series_timeline(
    column: Column, times: Times, with_gaps: bool, holidays: bool, note: Note
) -> Timeline:
    """`holidays` says that rows have been left out of the column as holidays."""
    order = _time_order(column, times, note)
    times = times[order]
    unchanged = Timeline(pd.Index(times, name=column.name, copy=False), order)
    if not with_gaps:
        return unchanged
    axis = TimeAxis.of_series(times, note)
    absent = axis.absent()
    if holidays and times.dtype.kind == "M":
        # Days whose lines are in the file were holidays, unless there are too many in a row.
        left_out = np.abs(np.diff(column.lines[order])) - 1
        days = np.diff(times.astype("M8[D]")).astype(np.int64) - 1
        absent[(days == left_out) & (days == absent) & (days <= LONGEST_HOLIDAY)] = 0
    if not absent.any():
        return unchanged

    rows = np.arange(len(times))[order]
    counts = np.minimum(absent, MOST_ROWS_A_GAP)
    remedy = " If the rows do follow one another, give " + option("gaps", False) + "."
    if counts.sum() > MOST_ROWS_INSERTED:
        raise ValueError(
            f"More than {MOST_ROWS_INSERTED:,} periods are absent from {column.name!r}." + remedy
        )
    before = np.repeat(np.arange(len(counts)), counts)
    nth = np.arange(len(before)) - np.searchsorted(before, before) + 1
    note(
        f"Marked {counted(int(np.count_nonzero(counts)), 'gap')} in {column.name!r} with "
        f"{counted(len(before), 'missing row')}, the first after {_shown(times[before[0]])} "
        f"({column.place(rows[before[0]])})." + remedy
    )
    times = np.insert(times, before + 1, axis.calendar.after(times[before], nth))
    return Timeline(pd.Index(times, name=column.name), np.insert(rows, before + 1, -1))


def panel_timeline(unit: Column, units: Integers, times: Times, note: Note) -> Timeline:
    """The file's order if time rises within every unit, and otherwise by unit and time."""
    unit_steps = np.diff(units)
    if ((unit_steps > 0) | ((unit_steps == 0) & (times[1:] > times[:-1]))).all():
        return Timeline(pd.RangeIndex(len(times)), slice(None))
    order = np.lexsort((times, units))
    same_unit = units[order[1:]] == units[order[:-1]]
    if len(repeats := order[1:][same_unit & (times[order[1:]] == times[order[:-1]])]):
        row = repeats.min()
        lines = unit.lines[(units == units[row]) & (times == times[row])]
        raise ValueError(
            f"Unit {unit.text(row)!r} of {unit.name!r} has the time {_shown(times[row])} on "
            f"{places(unit.unit, lines)}. Remove the repeat, or give "
            + option("panel=")
            + " a column of units and a column of times that together tell the rows apart."
        )
    if (order[1:] > order[:-1])[same_unit].all():
        return Timeline(pd.RangeIndex(len(times)), slice(None))
    note(f"The rows were out of time order, and are now sorted by {unit.name!r} and time.")
    return Timeline(pd.RangeIndex(len(times)), order)


def _time_order(column: Column, times: Times, note: Note) -> Integers | slice:
    if (times[1:] > times[:-1]).all():
        return slice(None)
    order: Integers | slice
    if (falls := times[1:] < times[:-1]).all():
        order, cause = slice(None, None, -1), "newest first"
    else:
        order = np.argsort(times, kind="stable")
        if len(repeats := order[1:][times[order[1:]] == times[order[:-1]]]):
            time = times[repeats.min()]
            lines = places(column.unit, column.lines[times == time])
            raise RepeatedTime(f"Column {column.name!r} repeats {_shown(time)} on {lines}.")
        cause = f"out of order at {column.place(first(falls) + 1)}"
    note(f"The rows were {cause}, and are now sorted in time order by {column.name!r}.")
    return order


def _shown(time: Any) -> str:
    if isinstance(time, np.datetime64):
        return str(pd.Timestamp(time)).removesuffix(" 00:00:00")
    return str(time)
