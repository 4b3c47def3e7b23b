"""Deciding what orders a file's rows, and which of them count."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from mddfast._common.errors import counted
from mddfast._common.notices import option
from mddfast._common.types import Integers, Mask, Note
from mddfast._files.grid import Column, Grid, ReadNumbers, first, places, to_numpy
from mddfast._files.layout.names import find_column
from mddfast._files.options import ReadOptions
from mddfast._files.times.detection import (
    coarser_periods,
    early_rises_and_falls,
    falling_labels,
    find_time_column,
    holds_dates,
    repeated_periods,
)
from mddfast._files.times.parts import RowTimes, parts_of_year, read_times
from mddfast._files.times.timeline import (
    RepeatedTime,
    Timeline,
    panel_timeline,
    series_timeline,
)
from mddfast._files.values.cells import kind_of
from mddfast._files.values.missing import distinct_labels, missing_cells, without_marks
from mddfast._time.labels import ignore
from mddfast._time.text import UnreadableTime

_PANEL, _NO_TIME = option("panel=(unit, time)"), option("time", "none")
_PANEL_REMEDY = " For a panel, give " + _PANEL + "."


@dataclass(frozen=True)
class Ordered:
    """The rows that count and their order. `time` and `unit` are positions of columns."""

    grid: Grid
    timeline: Timeline
    time: int | None = None
    times: RowTimes | None = None  # in the order of the file
    unit: int | None = None

    @property
    def time_name(self) -> str | None:
        return None if self.times is None else _time_name(self.grid, self.time, self.times)


@dataclass(frozen=True)
class Ordering:
    """`lagged` is False if the model is known to treat the rows as unordered."""

    options: ReadOptions
    lagged: bool | None
    numbers: ReadNumbers
    note: Note

    def apply(self, grid: Grid, blank: Mask) -> Ordered:
        filled = grid.without(blank) if blank.any() else grid
        blank_lines = places(grid.unit, grid.lines[blank]) if blank.any() else None
        panel = self.options.panel
        if ordered := self._as_panel(filled, *panel) if panel else self._as_series(filled):
            if blank_lines:
                self.note(f"Skipped blank {blank_lines}.")
            return ordered
        if self.options.holidays:
            raise ValueError(
                option("holidays") + " needs dates. Name their column with " + option("time=") + "."
            )
        if blank_lines:
            self.note(
                f"No values on {blank_lines}: kept as missing, since no dates rule out a gap."
            )
        return Ordered(grid, Timeline(pd.RangeIndex(len(grid.lines)), slice(None)))

    def _as_series(self, grid: Grid) -> Ordered | None:
        wanted = self.options.time
        if wanted is None:
            time = find_time_column(grid, self.numbers)
        elif wanted.casefold() == "none" and wanted not in grid.names:
            self._note_ignored_times(grid)
            return None
        else:
            time = find_column(wanted, grid.names)
        if (coarser := coarser_periods(column := grid.column(time or 0))) is not None:
            self.note(
                f"Column {column.name!r} stacks periods of several lengths, such as years and "
                f"quarters. Kept the shortest, such as {column.text(first(~coarser))!r}, and "
                f"skipped {places(grid.unit, grid.lines[coarser])}. For longer ones that come "
                "first, give " + option("last_line=") + "."
            )
            grid, time = grid.without(coarser), time or 0
        if time is None:
            if self.lagged is not False and (periods := repeated_periods(grid)):
                self.note(f"Column {periods.name!r} repeats its values." + _PANEL_REMEDY)
            self._note_falling_labels(grid)
            return None
        if self.options.holidays:
            grid = self._without_holidays(grid, time)
        # Years repeat in pooled surveys, which need no order unless the model has lags.
        may_be_survey = wanted is None and not self.lagged
        times = None
        try:
            times = self._times(grid, time, self.note)
            column = replace(grid.column(time), name=_time_name(grid, time, times))
            with_gaps = self.options.gaps and self.lagged is not False
            timeline = series_timeline(
                column, times.times, with_gaps, self.options.holidays, self.note
            )
        except RepeatedTime as error:
            if may_be_survey and times and (times.parts or times.times.dtype.kind != "M"):
                self.note(f"{error} The rows keep their order." + _PANEL_REMEDY)
                return None
            remedy = _PANEL_REMEDY + self._offer_to_ignore_times(grid, time)
            raise ValueError(f"{error} Remove the repeat." + remedy) from None
        except UnreadableTime as error:
            if may_be_survey and error.name != grid.names[time]:
                self.note(f"{error} The rows keep their order.")
                return None
            is_word = _is_word_among_times(error, grid.column(time))
            way_out = "" if is_word else self._offer_to_ignore_times(grid, time)
            remedy = " Correct it, remove the row, or end the table with " + option("last_line=")
            raise ValueError(f"{error}" + remedy + "." + way_out) from None
        return Ordered(grid, timeline, time, times)

    def _offer_to_ignore_times(self, grid: Grid, time: int) -> str:
        """The offer to ignore the times, unless the model's lags would then run against them."""
        other = " If another column orders the rows, name it with " + option("time=") + "."
        if self.lagged and early_rises_and_falls(grid.column(time))[1]:
            return other
        return other + " If their order needs no check, give " + _NO_TIME + "."

    def _as_panel(self, grid: Grid, unit_name: str, time_name: str) -> Ordered:
        unit, time = (find_column(name, grid.names) for name in (unit_name, time_name))
        if unit == time:
            raise ValueError(option("panel") + " must be two different columns, units and times.")
        if self.options.holidays:
            grid = self._without_holidays(grid, time, unit)
        units = self._unit_numbers(grid.column(unit))
        try:
            times = self._times(grid, time, self.note, units)
        except UnreadableTime as error:
            raise ValueError(
                f"{error} Correct it or remove the row. In " + _PANEL + ", the times come last."
            ) from None
        if times.parts:
            joined = ", ".join(repr(grid.names[at]) for at in (time, *times.parts))
            self.note(f"The panel's times are in {_time_name(grid, time, times)!r}, from {joined}.")
        timeline = panel_timeline(grid.column(unit), units, times.times, self.note)
        return Ordered(grid, timeline, time, times, unit)

    def _unit_numbers(self, column: Column) -> Integers:
        marked = without_marks(column, self.options.marks)
        if column.is_text:
            labels, rows = distinct_labels(marked, self.options)
            units = pd.factorize(pd.Series(labels, dtype=object))[0][rows]
        else:
            units = pd.factorize(to_numpy(marked.cells))[0]
        if (units < 0).any():
            row = first(units < 0)
            is_word = column.is_text and column.text(row) and self.options.missing is None
            remedy = (
                " If that is its name, give " + option("missing", "none") + "." if is_word else ""
            )
            raise ValueError(f"{column.quote(row)}, and every row needs a unit." + remedy)
        return units

    def _times(self, grid: Grid, time: int, note: Note, units: Integers | None = None) -> RowTimes:
        return read_times(grid, time, self.options.date_order, self.numbers, note, units)

    def _note_ignored_times(self, grid: Grid) -> None:
        """Say what the time column shows to be wrong with the order that the user has kept."""
        if (time := find_time_column(grid, self.numbers)) is None:
            self._note_falling_labels(grid)
            return
        column, times = grid.column(time), None
        try:
            times = self._times(grid, time, ignore).times
        except ValueError as error:
            if isinstance(error, UnreadableTime) and _is_mostly_readable(column):
                self.note(
                    error.args[0] + " With " + _NO_TIME + ", its row is read as data all the same."
                )
        if self.lagged is False:
            return
        rises, falls = early_rises_and_falls(column)
        if falls > rises:
            self.note(
                f"The rows are newest first by {column.name!r}. With " + _NO_TIME + " they stay "
                "so, and lags and returns run backwards in time. Leave it out to sort them."
            )
        elif times is not None and (stalls := times[1:] <= times[:-1]).any():
            self.note(
                f"{column.quote(first(stalls) + 1)}, no later than the row before. With "
                + _NO_TIME
                + ", lags follow the rows all the same: backwards in time, or from one "
                "unit of a panel into the next." + _PANEL_REMEDY
            )

    def _note_falling_labels(self, grid: Grid) -> None:
        if self.lagged is not False and (column := falling_labels(grid)):
            self.note(
                f"The rows look newest first by {column.name!r}, whose labels such as "
                f"{column.text(0)!r} cannot be read as times. They stay so, and lags and returns "
                "would run backwards in time. Put the oldest row first in the file."
            )

    def _without_holidays(self, grid: Grid, time: int, unit: int | None = None) -> Grid:
        """A holiday is a row on which every series is missing, whatever its flags and labels."""
        keys = {time, unit, *parts_of_year(grid, time).values()}
        marks = self.options.marks
        others = [without_marks(grid.column(at), marks) for at in range(len(grid.names))]
        others = [column for at, column in enumerate(others) if at not in keys]
        empty, partly = np.ones(len(grid.lines), dtype=bool), False
        for column in list(filter(_is_series, others)) or others:
            missing = missing_cells(column)
            empty &= missing
            partly |= bool(missing.any())
        if empty.all() or not empty.any():
            if partly:
                self.note("No date is a holiday, since on each some column of numbers has a value.")
            return grid
        count, lines = counted(int(empty.sum()), "holiday"), places(grid.unit, grid.lines[empty])
        self.note(f"Skipped {count} without values, on {lines}.")
        return grid.without(empty)


def _time_name(grid: Grid, time: int | None, times: RowTimes) -> str:
    """Times joined from parts get a name of their own, as the parts remain columns."""
    if time is not None and not times.parts:
        return grid.names[time]
    name = "date"
    while name in map(str.casefold, grid.names):
        name += "_"
    return name


def _is_word_among_times(error: UnreadableTime, times: Column) -> bool:
    """Whether the cell is a word among readable times, as in a row of totals or of codes."""
    return kind_of(error.cell) == "word" and _is_mostly_readable(times)


def _is_mostly_readable(times: Column) -> bool:
    return times.mostly(lambda cell: kind_of(cell) == "value")


def _is_series(column: Column) -> bool:
    """Whether the column holds numbers that vary, unlike a label, a unit or a yes-or-no flag."""
    if holds_dates(column):
        return False
    distinct = replace(column, cells=pc.unique(column.cells))
    return len(distinct.first_cells()) > 2 and distinct.mostly(lambda c: kind_of(c) == "value")
