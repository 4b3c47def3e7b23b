"""The time of each row, from one column or from its parts in several."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mddfast._common.types import Array, Integers, Note, Times
from mddfast._files.grid import Column, Grid, ReadNumbers, distinct_cells, to_numpy
from mddfast._files.values.cells import decimal_marks
from mddfast._files.values.numbers import Numerals
from mddfast._time import names
from mddfast._time.codes import read_numbers
from mddfast._time.spellings import CLOCK, DAY_AND_CLOCK, are_year_labels
from mddfast._time.text import (
    UnreadableTime,
    is_monotonic,
    local_or_utc,
    read_days,
    read_years,
    refuse_rows,
    with_clocks,
)

# A column named by one letter counts as a part only if it holds whole numbers up to the limit.
_LETTERS = {"m": 12, "q": 4, "d": 31, "h": 24}


@dataclass(frozen=True)
class RowTimes:
    """`parts` are the positions of the columns that were joined to a column of years."""

    times: Times
    parts: tuple[int, ...] = ()


def read_times(
    grid: Grid,
    position: int,
    order: str | None,
    numbers: ReadNumbers,
    note: Note,
    units: Integers | None = None,
) -> RowTimes:
    """Years are joined with finer parts only if they repeat, within one of a panel's `units`."""
    column = grid.column(position)
    if holds_year_labels(column):
        return RowTimes(read_years(column, distinct_cells(column.trimmed()), note))
    if column.is_timestamps or (column.is_text and not column.mostly(decimal_marks)):
        if _holds_clocks(column):
            days = pc.binary_join_element_wise("1970-01-01", column.trimmed(), " ")
            return RowTimes(read_dates(replace(column, cells=days), None, note))
        return RowTimes(read_dates(_with_clock_column(grid, column), order, note))
    if column.is_text:
        refuse_rows(column, Numerals(column).unreadable)
    values = numbers(column)
    blank = np.isnan(values)
    if not blank[0] and (parts := parts_of_year(grid, position)):
        # A merged cell is saved as its year followed by blanks.
        years = pd.Series(values).ffill().to_numpy()
        if pd.DataFrame({"year": years, "unit": 0 if units is None else units}).duplicated().any():
            stamps = _joined(grid, years, parts, numbers, note)
            if not blank.any() or is_monotonic(stamps):
                return RowTimes(stamps, tuple(parts.values()))
    refuse_rows(column, blank)
    return RowTimes(read_numbers(column, values, order, note))


def parts_of_year(grid: Grid, position: int) -> dict[str, int]:
    """The positions of the columns that divide the years in this one, from coarse to fine."""
    if names.keyword(grid.names[position]) not in names.YEAR_NAMES | {"y"}:
        return {}
    month = _part(grid, names.MONTH_NAMES, "m")
    if month is None:
        coarse = {"Q": _part(grid, names.QUARTER_NAMES, "q"), "W": _part(grid, names.WEEK_NAMES)}
        return next(({letter: at} for letter, at in coarse.items() if at is not None), {})
    parts = {"M": month}
    # Beside "MM" for the month, "mm" is the minute.
    finer = (
        ("D", names.DAY_NAMES, "d"),
        ("h", names.HOUR_NAMES, "h"),
        ("m", names.MINUTE_NAMES | {"mm"}, ""),
    )
    for unit, keywords, letter in finer:
        if (found := _part(grid, keywords, letter, parts.values())) is None:
            break
        if unit == "m" and not _counts_to(grid.column(found), 59):  # "min" is often a minimum
            break
        parts[unit] = found
    return parts


def _part(
    grid: Grid, keywords: Collection[str], letter: str = "", taken: Collection[int] = ()
) -> int | None:
    """A column with one of the names, or named by the letter, or of periods such as M07."""
    found = []
    for at, name in enumerate(map(names.keyword, grid.names)):
        column = grid.column(at)
        if at in taken:
            continue
        if name in keywords:
            return at
        is_marked = name == "period" and column.mostly(re.compile(rf"(?i){letter}\d\d?$").match)
        if letter and (is_marked or (name == letter and _counts_to(column, _LETTERS[letter]))):
            found.append(at)
    return found[0] if found else None


def _counts_to(column: Column, most: int) -> bool:
    return all(cell.isdecimal() and int(cell) <= most for cell in column.first_cells())


def _joined(
    grid: Grid, years: Array, parts: dict[str, int], numbers: ReadNumbers, note: Note
) -> Times:
    columns = {unit: grid.column(at) for unit, at in parts.items()}
    letter, finest = next(iter(columns)), columns.get("D") or next(iter(columns.values()))
    year = pc.utf8_lpad(_as_text(pa.array(years)), 2, "0")
    period = _as_text(columns[letter].cells)
    if letter == "M":
        day = _as_text(columns["D"].cells) if "D" in columns else "1"
        month = pc.replace_substring_regex(period, "^[Mm]([0-9])", r"\1")
        cells = pc.binary_join_element_wise(year, month, day, "-")
    elif letter == "Q":
        quarter = pc.utf8_trim(period, "QqT")
        for number, numeral in enumerate(("I", "II", "III", "IV"), start=1):
            quarter = pc.replace_substring_regex(quarter, f"^{numeral}$", str(number))
        cells = pc.binary_join_element_wise("Q", quarter, " ", year, "")
    else:
        cells = pc.binary_join_element_wise(year, pc.utf8_trim(period, "Ww"), "-W")
    try:
        stamps = read_dates(replace(finest, cells=cells), "ymd", note)
    except UnreadableTime as error:
        # A day is quoted with its month, since 31 is wrong only in some.
        raise error if "D" in columns else UnreadableTime(finest, error.row) from None
    for unit, most in (("h", 24), ("m", 59)):
        if unit in columns:
            counts = numbers(columns[unit])
            refuse_rows(columns[unit], ~np.isin(counts, np.arange(most + 1)))
            stamps = stamps + counts.astype(np.int64).astype(f"m8[{unit}]")
    return stamps


def _as_text(cells: Any) -> Any:
    text = pc.utf8_trim_whitespace(cells.cast(pa.string()).fill_null(""))
    return pc.replace_substring_regex(text, "[.,]0+$", "")


def _holds_clocks(column: Column) -> bool:
    return column.is_text and column.mostly(lambda cell: re.fullmatch(CLOCK, cell))


def _with_clock_column(grid: Grid, column: Column) -> Column:
    """The dates, followed by the times of day if another column holds those."""
    position = _part(grid, names.CLOCK_NAMES)
    if position is None or not column.is_text or not _holds_clocks(grid.column(position)):
        return column
    if any(":" in cell for cell in column.first_cells()):
        return column
    joined = pc.binary_join_element_wise(column.trimmed(), grid.column(position).trimmed(), " ")
    return replace(column, cells=pc.utf8_rtrim_whitespace(joined))


def holds_year_labels(column: Column) -> bool:
    return column.is_text and are_year_labels(column.first_cells())


def read_dates(column: Column, order: str | None, note: Note) -> Times:
    if column.is_timestamps:
        return _from_timestamps(column)
    try:
        return _as_stamps(column.cells.cast(pa.timestamp("us")))
    except pa.ArrowInvalid:  # not all ISO 8601 without a zone
        text = column.trimmed()
    if not pc.any(pc.match_substring(text, ":")).as_py():
        return read_days(column, distinct_cells(text), order, note)
    parts = pc.extract_regex(text, DAY_AND_CLOCK)
    day, clock, zone = (pc.struct_field(parts, [at]) for at in range(3))
    days = read_days(column, distinct_cells(pc.coalesce(day, text)), order, note)
    clocks, zones = distinct_cells(clock.fill_null("0:00")), distinct_cells(zone.fill_null(""))
    return with_clocks(column, days, clocks, zones)


def _as_stamps(array: Any) -> Times:
    return to_numpy(array).astype("M8[us]", copy=False)


def _from_timestamps(column: Column) -> Times:
    stamps = _as_stamps(column.cells)
    refuse_rows(column, np.isnat(stamps))
    if column.cells.type.tz is None:
        return stamps
    local = column.cells.to_pandas().dt.tz_localize(None).to_numpy("M8[us]")
    return local_or_utc(local, stamps)
