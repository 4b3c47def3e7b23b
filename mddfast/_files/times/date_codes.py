"""Dates that are written as numbers."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pyarrow as pa

from mddfast._common.limits import EXACT_INTEGERS
from mddfast._common.types import Array, Integers, Note, Times
from mddfast._files.grid import Column, first
from mddfast._files.layout.names import DATE_NAMES, keyword
from mddfast._files.times.calendars import looks_like_date, readings
from mddfast._files.times.dates import Stamps, UnreadableTime, dates_of, read_dates

_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")
_LAST_SPREADSHEET_DAY = 80_000
_FEWEST_PACKED_DATES = 13
_PAIR, _YEAR = r"(\d\d)", r"((?:19|20)\d\d)"
_DAY_AND_HOUR = _YEAR + _PAIR * 2 + r"([01]\d|2[0-4])"
# The number of digits, their fields, a spelling with separators, and its order if that is fixed.
_LAYOUTS = (
    (4, _PAIR + "(0[1-9]|1[012])", r"\1/\2/01", "ymd"),
    (6, _PAIR * 3, r"\1/\2/\3", None),
    (8, _PAIR * 2 + _YEAR, r"\1/\2/\3", None),
    (10, _DAY_AND_HOUR, r"\1-\2-\3 \4:00", None),
    (12, _DAY_AND_HOUR + r"([0-5]\d)", r"\1-\2-\3 \4:\5", None),
    (14, _DAY_AND_HOUR + r"([0-5]\d)" * 2, r"\1-\2-\3 \4:\5:\6", None),
)


def from_numbers(column: Column, values: Array, order: str | None, note: Note) -> Times:
    """The dates that the numbers stand for, or else the numbers. `order` is `date_order`."""
    low, high = values.min(), values.max()
    is_whole = bool((values == np.rint(values)).all()) and max(-low, high) < EXACT_INTEGERS
    if is_whole:
        codes = values.astype(np.int64)
        stamps = _from_codes(column, codes, note)
        if stamps is None and low > 0:
            stamps = _from_packed_fields(column, codes, order, note)
    else:
        stamps = _from_year_dot_period(values) if low >= 1000 else from_month_dot_year(values)
    if stamps is not None:
        return stamps
    if keyword(column.name) in DATE_NAMES and low > 3000 and high < _LAST_SPREADSHEET_DAY:
        note(f"The numbers in {column.name!r} are read as a spreadsheet's dates.")
        return _SPREADSHEET_EPOCH + np.rint(values * 86_400).astype(np.int64).astype("m8[s]")
    for per_second, unit in ((1, "seconds"), (1000, "milliseconds")):
        if low > 1e8 * per_second and high < 5e9 * per_second:
            note(f"The numbers in {column.name!r} are read as {unit} since 1970.")
            return np.rint(values * (10**6 // per_second)).astype(np.int64).astype("M8[us]")
    return values.astype(np.int64) if is_whole else values


def from_month_dot_year(values: Array) -> Stamps | None:
    """03.1990, which as a number would sort by its month."""
    years = np.round(values % 1 * 10_000, 6)
    fits = (values >= 1) & (values < 13) & (years >= 1500) & (years < 2300) & (years % 1 == 0)
    return _months(years, values) if fits.all() else None


def _from_year_dot_period(values: Array) -> Stamps | None:
    """1990.1 to 1990.4 are quarters, and 1990.01 to 1990.12 are months."""
    for scale, periods in ((10, 4), (100, 12)):
        part = np.round(values % 1 * scale, 6)
        if values.max() < 3000 and set(part) == set(range(1, periods + 1)):
            return _months(values, (part - 1) * (12 // periods) + 1)
    return None


def _months(years: Array, months: Array) -> Stamps:
    return dates_of(np.column_stack([years, months, np.ones(len(years))]).astype(np.int64))


def _from_codes(column: Column, codes: Integers, note: Note) -> Stamps | None:
    """Dates written as 20240131, 202401 or 20241, if nearly all the numbers are such."""
    for scale, days in ((10_000, codes), (100, 100 * codes + 1), (10, codes)):
        in_range = (codes >= 1500 * scale) & (codes < 2300 * scale)
        if in_range.mean() <= 0.9:
            continue
        are_padded_quarters = scale == 100 and _end_in_quarters(codes)
        if are_padded_quarters:
            note(f"The last two digits of {column.name!r} run to 04, and are read as quarters.")
        if scale == 10 or are_padded_quarters:
            days = codes // scale * 10_000 + (3 * (codes % scale) - 2) * 100 + 1
        distinct, rows = np.unique(days, return_inverse=True)
        valid = np.array([bool(readings(str(day))) for day in distinct])[rows] & in_range
        if valid.all():
            return dates_of(np.column_stack([days // 10_000, days // 100 % 100, days % 100]))
        if valid.mean() > 0.9:
            raise UnreadableTime(column, first(~valid))
    return None


def _end_in_quarters(codes: Integers) -> bool:
    """Whether codes such as 202004 span several years, and end in 01 to 04 and nothing else."""
    return bool(np.ptp(codes // 100)) and np.unique(codes % 100).tolist() == [1, 2, 3, 4]


def _from_packed_fields(
    column: Column, codes: Integers, order: str | None, note: Note
) -> Stamps | None:
    """Other dates without separators, such as 31012024, 240131 or 2024013118.

    As numbers they would sort wrongly or show false gaps. They are taken for dates only if they
    are many and unevenly spaced, and every one of them fits the same layout.
    """
    distinct, rows = np.unique(codes, return_inverse=True)
    if len(distinct) < _FEWEST_PACKED_DATES or not np.ptp(np.diff(distinct)):
        return None
    is_named = keyword(column.name).endswith(tuple(DATE_NAMES))
    for width, fields, spelling, fixed_order in _LAYOUTS:
        could_count_days = width == 6 and distinct[-1] < _LAST_SPREADSHEET_DAY
        if distinct[-1] >= 10**width or could_count_days or not (is_named or width > 7):
            continue
        matches = takewhile(bool, (re.fullmatch(fields, f"{x:0{width}}") for x in distinct))
        dates = list(takewhile(looks_like_date, (m.expand(spelling) for m in matches if m)))
        if len(dates) == len(distinct):
            cells = pa.array(dates).take(pa.array(rows))
            stamps = read_dates(replace(column, cells=cells), fixed_order or order, note)
            day = str(stamps[0].astype("M8[m]")).replace("T", " ").removesuffix(" 00:00")
            note(f"The numbers in {column.name!r} are read as dates, so {codes[0]} is {day}.")
            return stamps
    return None
