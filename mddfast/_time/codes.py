"""Dates that are written as numbers."""

from __future__ import annotations

import re
from itertools import takewhile

import numpy as np

from mddfast._common.limits import EXACT_INTEGERS
from mddfast._common.types import Array, Integers, Mask, Note, Times
from mddfast._time.names import DATE_NAMES, keyword, mentions_time
from mddfast._time.spellings import looks_like_date
from mddfast._time.text import (
    TimeColumn,
    dates_of,
    doubt_about,
    periods_a_year,
    read_text,
    refuse_rows,
)

SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")
_LAST_SPREADSHEET_DAY = 80_000
_FEWEST_PACKED_DATES = 13
_SINGLE_PRECISION = 2e-4  # how far a float32 can be from a number such as 1947.01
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


def read_numbers(column: TimeColumn, values: Times, order: str | None, note: Note) -> Times:
    """The dates that the numbers stand for, or else the numbers. `order` is `date_order`."""
    low, high = values.min(), values.max()
    is_whole = values.dtype.kind == "i" or (
        max(-low, high) < EXACT_INTEGERS and (values == np.rint(values)).all()
    )
    if is_whole:
        codes = values.astype(np.int64, copy=False)
        stamps = _from_codes(column, codes, note)
        if stamps is None and low > 0:
            stamps = _from_packed_fields(column, codes, order, note)
    elif low >= 1000 and high < 3000:
        stamps = _from_year_dot_period(column, values, note)
    else:
        stamps = from_month_dot_year(values)
    if stamps is not None:
        return stamps
    if keyword(column.name) in DATE_NAMES and low > 3000 and high < _LAST_SPREADSHEET_DAY:
        note(f"The numbers in {column.name!r} are read as a spreadsheet's dates.")
        return SPREADSHEET_EPOCH + np.rint(values * 86_400).astype(np.int64).astype("m8[s]")
    for per_second, unit in ((1, "seconds"), (1000, "milliseconds")):
        if low > 1e8 * per_second and high < 5e9 * per_second:
            note(f"The numbers in {column.name!r} are read as {unit} since 1970.")
            return np.rint(values * (10**6 // per_second)).astype(np.int64).astype("M8[us]")
    return codes if is_whole else values


def from_month_dot_year(values: Array) -> Times | None:
    """03.1990, which as a number would sort by its month."""
    years = np.round(values % 1 * 10_000, 6)
    fits = (values >= 1) & (values < 13) & (years >= 1500) & (years < 2300) & (years % 1 == 0)
    return _months(years, values) if fits.all() else None


def _months(years: Times, months: Times) -> Times:
    return dates_of(np.column_stack([years, months, np.ones(len(years))]).astype(np.int64))


def _from_year_dot_period(column: TimeColumn, values: Array, note: Note) -> Times | None:
    """1990.1 to 1990.4 are quarters and 1990.01 to 1990.12 months, but 1990.25 is a number."""
    for scale, periods in ((10, 4), (100, 12)):
        codes = np.rint(values * scale).astype(np.int64)
        if np.abs(values - codes / scale).max() < _SINGLE_PRECISION:
            stamps, valid = _from_year_and_period(column, codes, scale, note)
            found = len(np.unique(codes % scale))
            is_enough = found >= (2 if np.ptp(codes // scale) else periods)
            return stamps if is_enough and valid.all() else None
    return None


def _from_codes(column: TimeColumn, codes: Integers, note: Note) -> Times | None:
    """Dates written as 20240131, 202401 or 20241, if nearly all the numbers are such."""
    for scale in (10_000, 100, 10):
        in_range = (codes >= 1500 * scale) & (codes < 2300 * scale)
        if in_range.mean() <= 0.9:
            continue
        if scale == 10_000:
            month = codes // 100 % 100
            stamps = dates_of(np.column_stack([codes // scale, month, codes % 100]))
            valid = stamps.astype("M8[M]").astype(np.int64) % 12 + 1 == month
        else:
            stamps, valid = _from_year_and_period(column, codes, scale, note)
        if (valid & in_range).mean() > 0.9:
            refuse_rows(column, ~(valid & in_range))
            return stamps
    return None


def _from_year_and_period(
    column: TimeColumn, codes: Integers, scale: int, note: Note
) -> tuple[Times, Mask]:
    """The first day of each year·scale + period, and which of those periods exist.

    Two digits count months and one digit quarters, unless the column shows otherwise.
    """
    years, parts = np.divmod(codes, scale)
    usual = 12 if scale == 100 else 4
    # Within one year, only the name tells weeks from a count.
    are_weeks = not np.ptp(years) and 13 < parts.max() <= 53 and mentions_time(column.name)
    periods = 52 if are_weeks else periods_a_year(years, parts) or usual
    if are_weeks:
        note(f"The numbers in {column.name!r} are read as weeks of {years[0]}.")
    if periods == 52:  # ISO weeks, each in the year of its Thursday
        new_year = (years - 1970).astype("M8[Y]")
        first = np.busday_offset(new_year, 0, roll="forward", weekmask="Thu")
        thursdays = first + (parts - 1).astype("m8[W]")
        mondays = (thursdays - np.timedelta64(3, "D")).astype("M8[us]")
        return mondays, thursdays.astype("M8[Y]") == new_year
    if periods != usual:
        note(doubt_about(column, periods))
    return _months(years, (parts - 1) * (12 // periods) + 1), (parts >= 1) & (parts <= periods)


def _from_packed_fields(
    column: TimeColumn, codes: Integers, order: str | None, note: Note
) -> Times | None:
    """Other dates without separators, such as 31012024, 240131 or 2024013118.

    As numbers they would sort wrongly or show false gaps. They are taken for dates only if they
    are many and unevenly spaced, and every one of them fits the same layout.
    """
    is_named = keyword(column.name).endswith(tuple(DATE_NAMES))
    for width, fields, spelling, fixed_order in _LAYOUTS:
        could_count_days = width == 6 and codes.max() < _LAST_SPREADSHEET_DAY
        if could_count_days or not (is_named or width > 7):
            continue
        if not re.fullmatch(fields, f"{codes.max():0{width}}"):
            continue
        distinct, rows = np.unique(codes, return_inverse=True)
        if len(distinct) < _FEWEST_PACKED_DATES or not np.ptp(np.diff(distinct)):
            return None
        matches = takewhile(bool, (re.fullmatch(fields, f"{x:0{width}}") for x in distinct))
        dates = list(takewhile(looks_like_date, (m.expand(spelling) for m in matches if m)))
        if len(dates) == len(distinct):
            labels = np.array(dates, dtype=object)[rows].tolist()
            stamps = read_text(column, labels, fixed_order or order, note)
            day = str(stamps[0].astype("M8[m]")).replace("T", " ").removesuffix(" 00:00")
            note(f"The numbers in {column.name!r} are read as dates, so {codes[0]} is {day}.")
            return stamps
    return None
