"""Finding the column that orders the rows."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pyarrow.compute as pc

from mddfast._files.grid import Column, Grid, ReadNumbers, first, to_numpy
from mddfast._files.layout.names import COUNTER_NAMES, DATE_NAMES, YEAR_NAMES, is_time_name, keyword
from mddfast._files.times.calendars import looks_like_date
from mddfast._files.times.date_codes import from_month_dot_year
from mddfast._files.values.cells import decimal_marks


def find_time_column(grid: Grid, numbers: ReadNumbers) -> int | None:
    columns = [grid.column(at) for at in range(len(grid.names))]
    tests: tuple[Callable[[Column], bool], ...] = (
        lambda column: is_time_name(column.name) and holds_dates(column),
        lambda column: keyword(column.name) in DATE_NAMES and bool(column.first_cells()),
        holds_dates,
        lambda column: keyword(column.name) in YEAR_NAMES and _holds_years(column),
        lambda column: keyword(column.name) in COUNTER_NAMES and _counts(column, numbers),
        lambda column: column.name == "column1" and _holds_day_codes(column),
    )
    return next((at for test in tests for at, c in enumerate(columns) if test(c)), None)


def holds_dates(column: Column) -> bool:
    if not column.is_text:
        return column.is_timestamps
    # Labels such as the age band "10-14" or the size "3/4/5" have no digits to spare for a year.
    return column.mostly(
        lambda cell: len(cell) > 5 and looks_like_date(cell) and not decimal_marks(cell)
    )


def other_dates_of(grid: Grid, position: int, time: int) -> str | None:
    """Series pasted side by side each follow their own dates. Says so if this one's differ."""
    leftwards = range(position, -1, -1)
    nearest = next((at for at in leftwards if at == time or holds_dates(grid.column(at))), time)
    if nearest == position or abs(nearest - time) <= 1:
        return None
    own, main = grid.column(nearest), grid.column(time)
    if own.cells.type != main.cells.type or 2 * len(pc.unique(own.cells)) <= len(own.cells):
        return None
    differs = to_numpy(pc.not_equal(own.cells, main.cells).fill_null(False))
    if own.is_text:
        differs = differs & to_numpy(pc.not_equal(own.trimmed(), ""))
    if not differs.any():
        return None
    return (
        f"Column {grid.names[position]!r} stands after the dates of column {nearest + 1}, which "
        f"differ from those of column {time + 1} on {own.place(first(differs))}."
    )


def _holds_years(column: Column) -> bool:
    return column.mostly(lambda cell: re.fullmatch(r"[12]\d{3}([.,]\d+)?", cell))


def _holds_day_codes(column: Column) -> bool:
    return column.mostly(lambda cell: re.fullmatch(r"(19|20)\d\d(0[1-9]|1[012])([0-3]\d)?", cell))


def _counts(column: Column, numbers: ReadNumbers) -> bool:
    """Whether the column runs up or down, mostly in equal steps."""
    try:
        values = numbers(column)
    except ValueError:
        return False
    if from_month_dot_year(values) is not None:
        return True
    steps = np.diff(values)
    if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
        return False
    return 2 * np.isclose(np.abs(steps), np.abs(steps).min(), rtol=0.05).sum() >= len(steps)
