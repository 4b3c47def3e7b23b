"""The time of each row, from one column or from its parts in several."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mddfast._files.grid import Column, Grid, ReadNumbers, first
from mddfast._files.layout.names import CLOCK_NAMES, MONTH_NAMES, QUARTER_NAMES, YEAR_NAMES, keyword
from mddfast._files.times.calendars import CLOCK
from mddfast._files.times.date_codes import from_numbers
from mddfast._files.times.dates import Stamps, is_monotonic, not_a_time, read_dates
from mddfast._files.values.cells import decimal_marks
from mddfast._types import Array, Note, Times


def read_times(
    grid: Grid, position: int, order: str | None, numbers: ReadNumbers, note: Note
) -> Times:
    column = grid.column(position)
    if column.is_timestamps or (column.is_text and not column.mostly(decimal_marks)):
        if _holds_clocks(column):
            days = pc.binary_join_element_wise("1970-01-01", column.trimmed(), " ")
            return read_dates(replace(column, cells=days), None, note)
        return read_dates(_with_clock_column(grid, column), order, note)
    values = numbers(column)
    blank = np.isnan(values)
    if keyword(column.name) in YEAR_NAMES and not blank[0]:
        # A merged cell is saved as its year followed by blanks.
        years = pd.Series(values).ffill().to_numpy()
        repeats = len(np.unique(years)) < len(years)
        stamps = _with_month_column(grid, years, note) if repeats else None
        if stamps is not None and (not blank.any() or is_monotonic(stamps)):
            return stamps
    if blank.any():
        raise not_a_time(column, first(blank))
    return from_numbers(column, values, note)


def _holds_clocks(column: Column) -> bool:
    return column.is_text and column.mostly(lambda cell: re.fullmatch(CLOCK, cell))


def _named(grid: Grid, keywords: Collection[str]) -> Column | None:
    found = (at for at, name in enumerate(grid.names) if keyword(name) in keywords)
    return next(map(grid.column, found), None)


def _with_clock_column(grid: Grid, column: Column) -> Column:
    clock = _named(grid, CLOCK_NAMES)
    if clock is None or not _holds_clocks(clock) or not column.is_text:
        return column
    if any(":" in cell for cell in column.first_cells()):
        return column
    joined = pc.binary_join_element_wise(column.trimmed(), clock.trimmed(), " ")
    return replace(column, cells=pc.utf8_rtrim_whitespace(joined))


def _part_of_year(grid: Grid, keywords: frozenset[str], letter: str) -> Column | None:
    """A column with one of the names, or periods marked with the letter, such as M07."""
    period = _named(grid, {"period"})
    is_marked = period and period.mostly(lambda cell: re.fullmatch(rf"{letter}\d\d?", cell))
    return _named(grid, keywords) or (period if is_marked else None)


def _with_month_column(grid: Grid, years: Array, note: Note) -> Stamps | None:
    """The dates that a year column makes with a month or quarter column, and a day column."""
    month = _part_of_year(grid, MONTH_NAMES, "M")
    part = month or _part_of_year(grid, QUARTER_NAMES, "Q")
    if part is None:
        return None
    day = _named(grid, {"day"}) if month else None
    pieces = [pa.array(years), *(c.cells for c in (part, day) if c is not None)]
    text = [pc.utf8_trim(piece.cast(pa.string()).fill_null(""), " ") for piece in pieces]
    if month is None:
        text[1] = pc.utf8_trim(text[1], " QqT")
    joined = pc.binary_join_element_wise(*text, "-" if month else "Q")
    return read_dates(replace(part, cells=joined), None, note)
