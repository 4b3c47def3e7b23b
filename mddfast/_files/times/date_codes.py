"""Dates that are written as numbers."""

from __future__ import annotations

import numpy as np

from mddfast._common.limits import EXACT_INTEGERS
from mddfast._common.types import Array, Integers, Note, Times
from mddfast._files.grid import Column, first
from mddfast._files.layout.names import DATE_NAMES, keyword
from mddfast._files.times.calendars import readings
from mddfast._files.times.dates import Stamps, UnreadableTime, dates_of

_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")


def from_numbers(column: Column, values: Array, note: Note) -> Times:
    """The dates that the numbers stand for, or else the numbers."""
    low, high = values.min(), values.max()
    is_whole = bool((values == np.rint(values)).all()) and max(-low, high) < EXACT_INTEGERS
    if is_whole:
        stamps = _from_codes(column, values.astype(np.int64))
    else:
        stamps = _from_year_dot_period(values) if low >= 1000 else from_month_dot_year(values)
    if stamps is not None:
        return stamps
    if keyword(column.name) in DATE_NAMES and low > 3000 and high < 80_000:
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


def _from_codes(column: Column, codes: Integers) -> Stamps | None:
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
            raise UnreadableTime(column, first(~valid))
    return None
