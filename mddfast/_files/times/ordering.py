"""Deciding what orders a file's rows, and which of them count."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mddfast._errors import counted
from mddfast._files.grid import Grid, ReadNumbers, first, places
from mddfast._files.layout.names import position_of
from mddfast._files.options import ReadOptions
from mddfast._files.times.detection import find_time_column
from mddfast._files.times.parts import read_times
from mddfast._files.times.timeline import Timeline, build_timeline
from mddfast._files.values.missing import missing_cells
from mddfast._types import Mask, Note, Times


@dataclass(frozen=True)
class Ordered:
    grid: Grid
    time: int | None  # the position of the time column
    timeline: Timeline


@dataclass(frozen=True)
class Ordering:
    """`lagged` says that the model looks from a row to its neighbours."""

    options: ReadOptions
    lagged: bool
    numbers: ReadNumbers
    note: Note

    def apply(self, grid: Grid, blank: Mask) -> Ordered:
        dated = grid.without(blank) if blank.any() else grid
        blank_lines = places(grid.unit, grid.lines[blank]) if blank.any() else None
        if ordered := self._by_time(dated):
            if blank_lines:
                self.note(f"Skipped blank {blank_lines}.")
            return ordered
        if self.options.holidays:
            raise ValueError("--holidays needs dates. Name their column with --time.")
        if blank_lines:
            self.note(
                f"No values on {blank_lines}: kept as missing, since no dates rule out a gap."
            )
        return Ordered(grid, None, Timeline(pd.RangeIndex(len(grid.lines)), slice(None)))

    def _by_time(self, grid: Grid) -> Ordered | None:
        wanted = self.options.time
        if wanted is None:
            time = find_time_column(grid, self.numbers)
        elif wanted.casefold() == "none" and wanted not in grid.names:
            self._note_ignored_times(grid)
            return None
        else:
            time = position_of(wanted, grid.names)
        if time is None:
            return None
        if self.options.holidays:
            grid = self._without_holidays(grid, time)
        times = self._times(grid, time, self.note)
        may_be_survey_years = wanted is None and not self.lagged and times.dtype.kind != "M"
        if may_be_survey_years and not pd.Index(times).is_unique:
            return None
        return Ordered(grid, time, build_timeline(grid.column(time), times, self.lagged, self.note))

    def _times(self, grid: Grid, time: int, note: Note) -> Times:
        return read_times(grid, time, self.options.date_order, self.numbers, note)

    def _note_ignored_times(self, grid: Grid) -> None:
        if not self.lagged or (time := find_time_column(grid, self.numbers)) is None:
            return
        with suppress(ValueError):  # unreadable dates are a reason to give --time none
            times = self._times(grid, time, lambda _: None)
            if (falls := times[1:] <= times[:-1]).any():
                self.note(
                    f"{grid.column(time).quote(first(falls) + 1)}, no later than the row before. "
                    "With --time none, lags follow the rows all the same: backwards in time, or "
                    "from one unit of a panel into the next."
                )

    def _without_holidays(self, grid: Grid, time: int) -> Grid:
        others = (grid.column(at) for at in range(len(grid.names)) if at != time)
        empty = np.ones(len(grid.lines), dtype=bool)
        for column in others:
            empty &= missing_cells(column, self.options.missing)
        if empty.all() or not empty.any():
            return grid
        count, lines = counted(int(empty.sum()), "holiday"), places(grid.unit, grid.lines[empty])
        self.note(f"Skipped {count} without values, on {lines}.")
        return grid.without(empty)
