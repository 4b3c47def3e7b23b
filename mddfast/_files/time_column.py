"""Finding the column that orders the rows, and reading its times."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mddfast._files.calendars import CLOCK, looks_like_date, readings
from mddfast._files.cells import MISSING, decimal_marks
from mddfast._files.dates import Stamps, dates_of, not_a_time, read_dates
from mddfast._files.grid import Column, Grid, first
from mddfast._files.names import (
    COUNTER_NAMES,
    DATE_NAMES,
    YEAR_NAMES,
    is_time_name,
    keyword,
    position_of,
)
from mddfast._files.options import ReadOptions
from mddfast._types import Array, Note, Times

ReadNumbers = Callable[[Column], Array]
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")


def find_time_column(grid: Grid, wanted: str | None, numbers: ReadNumbers) -> int | None:
    if wanted is not None:
        if wanted.casefold() == "none" and wanted not in grid.names:
            return None
        return position_of(wanted, grid.names)
    columns = [grid.column(at) for at in range(len(grid.names))]
    tests: tuple[Callable[[Column], bool], ...] = (
        lambda column: is_time_name(column.name) and holds_dates(column),
        lambda column: keyword(column.name) in DATE_NAMES and bool(_first_cells(column)),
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
    return _mostly(
        column,
        lambda cell: len(cell) > 5 and looks_like_date(cell) and not decimal_marks(cell),
    )


def read_times(
    grid: Grid, position: int, options: ReadOptions, numbers: ReadNumbers, note: Note
) -> Times:
    column = grid.column(position)
    if column.is_timestamps or (column.is_text and not _mostly(column, decimal_marks)):
        if _holds_clocks(column):
            days = pc.binary_join_element_wise("1970-01-01", column.trimmed(), " ")
            return read_dates(replace(column, cells=days), None, note)
        return read_dates(_with_clock_column(grid, column), options.date_order, note)
    values = numbers(column)
    if np.isnan(values).any():
        raise not_a_time(column, first(np.isnan(values)))
    if keyword(column.name) in YEAR_NAMES and len(np.unique(values)) < len(values):
        parts = _with_month_column(grid, values, note)
        if parts is not None:
            return parts
    return _from_numbers(column, values, note)


def _first_cells(column: Column) -> list[str]:
    cells = (str(cell).strip() for cell in column.cells[:100].drop_null().to_pylist())
    return [cell.removesuffix(".0") for cell in cells if cell not in MISSING]


def _mostly(column: Column, test: Callable[[str], object]) -> bool:
    cells = _first_cells(column)
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def _holds_years(column: Column) -> bool:
    return _mostly(column, lambda cell: re.fullmatch(r"[12]\d{3}([.,]\d+)?", cell))


def _holds_day_codes(column: Column) -> bool:
    code = r"(19|20)\d\d(0[1-9]|1[012])([0-3]\d)?"
    return _mostly(column, lambda cell: re.fullmatch(code, cell))


def _holds_clocks(column: Column) -> bool:
    return column.is_text and _mostly(column, lambda cell: re.fullmatch(CLOCK, cell))


def _counts(column: Column, numbers: ReadNumbers) -> bool:
    """Whether the column runs up or down, mostly in equal steps."""
    try:
        steps = np.diff(numbers(column))
    except ValueError:
        return False
    if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
        return False
    return 2 * np.isclose(np.abs(steps), np.abs(steps).min(), rtol=0.05).sum() >= len(steps)


def _named(grid: Grid, *keywords: str) -> Column | None:
    found = (at for at, name in enumerate(grid.names) if keyword(name) in keywords)
    return next(map(grid.column, found), None)


def _with_clock_column(grid: Grid, column: Column) -> Column:
    clock = _named(grid, "time", "zeit", "uhrzeit", "heure", "hora")
    if clock is None or not _holds_clocks(clock) or not column.is_text:
        return column
    if any(":" in cell for cell in _first_cells(column)):
        return column
    joined = pc.binary_join_element_wise(column.trimmed(), clock.trimmed(), " ")
    return replace(column, cells=pc.utf8_rtrim_whitespace(joined))


def _with_month_column(grid: Grid, years: Array, note: Note) -> Stamps | None:
    """The dates that a year column makes with a month or quarter column, and a day column."""
    part = _named(grid, "month", "monat", "mois", "mes") or _named(grid, "quarter", "qtr")
    if part is None:
        return None
    is_quarter = keyword(part.name).startswith("q")
    day = None if is_quarter else _named(grid, "day")
    pieces = [pa.array(years), *(c.cells for c in (part, day) if c is not None)]
    text = [pc.utf8_trim(piece.cast(pa.string()).fill_null(""), " Qq") for piece in pieces]
    joined = pc.binary_join_element_wise(*text, "Q" if is_quarter else "-")
    return read_dates(replace(part, cells=joined), None, note)


def _from_numbers(column: Column, values: Array, note: Note) -> Times:
    low, high = values.min(), values.max()
    is_whole = bool((values == np.rint(values)).all()) and max(-low, high) < 2**53
    if is_whole and (stamps := _from_codes(column, values.astype(np.int64))) is not None:
        return stamps
    if low >= 1000 and high < 3000 and not is_whole:
        # 1990.1 to 1990.4 are quarters, and 1990.01 to 1990.12 are months.
        for scale, periods in ((10, 4), (100, 12)):
            part = np.round(values % 1 * scale, 6)
            if set(part) == set(range(1, periods + 1)):
                month = (part - 1) * (12 // periods) + 1
                return dates_of(np.column_stack([values, month, 0 * month + 1]).astype(np.int64))
    is_dated = keyword(column.name) in DATE_NAMES
    if is_dated and low > 3000 and high < 80_000:
        note(f"The numbers in {column.name!r} are read as a spreadsheet's dates.")
        return _SPREADSHEET_EPOCH + np.rint(values * 86_400).astype(np.int64).astype("m8[s]")
    if is_dated or keyword(column.name) == "time":
        for per_second, unit in ((1, "seconds"), (1000, "milliseconds")):
            if low > 1e8 * per_second and high < 5e9 * per_second:
                note(f"The numbers in {column.name!r} are read as {unit} since 1970.")
                return np.rint(values * (10**6 // per_second)).astype(np.int64).astype("M8[us]")
    return values.astype(np.int64) if is_whole else values


def _from_codes(column: Column, codes: NDArray[np.int64]) -> Stamps | None:
    """Dates written as 20240131, 202401 or 20241, if nearly all the numbers are such."""
    for scale, days in ((10_000, codes), (100, 100 * codes + 1), (10, codes)):
        in_range = (codes >= 1500 * scale) & (codes < 2300 * scale)
        if in_range.mean() <= 0.9:
            continue
        if scale == 10:
            days = codes // 10 * 10_000 + (3 * (codes % 10) - 2) * 100 + 1
        distinct, rows = np.unique(days, return_inverse=True)
        valid = np.array([bool(readings(str(day))) for day in distinct])[rows] & in_range
        if valid.all():
            return dates_of(np.column_stack([days // 10_000, days // 100 % 100, days % 100]))
        if valid.mean() > 0.9:
            raise not_a_time(column, first(~valid))
    return None
