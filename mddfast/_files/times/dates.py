"""Columns of dates, with or without a time of day."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mddfast._common.types import Integers, Note
from mddfast._data.gaps import local_or_utc
from mddfast._files.grid import Column, distinct_cells, first, to_numpy
from mddfast._files.times import calendars
from mddfast._files.times.calendars import DAY_AND_CLOCK, Day

Stamps = NDArray[np.datetime64]
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class UnreadableTime(ValueError):
    """A cell of the time column that holds no time."""

    def __init__(self, column: Column, row: int) -> None:
        super().__init__(f"{column.quote(row)}, which is not a date or time like the others.")
        self.column, self.row = column, row


def read_dates(column: Column, order: str | None, note: Note) -> Stamps:
    if column.is_timestamps:
        return _from_timestamps(column)
    try:
        return _as_stamps(column.cells.cast(pa.timestamp("us")))
    except pa.ArrowInvalid:  # not all ISO 8601 without a zone
        days, clocks, zones = _split(column.trimmed())
    stamps = _read_days(column, days, order, note)
    if clocks is None:
        return stamps
    clock = _each_distinct(clocks, _clock)
    if (clock < 0).any():
        raise UnreadableTime(column, first(clock < 0))
    local = stamps + clock.astype("m8[us]")
    zone = _each_distinct(zones, calendars.zone_microseconds)
    return local_or_utc(local, local - zone.astype("m8[us]"))


def dates_of(days: list[Day] | Integers) -> Stamps:
    year, month, day = np.asarray(days).T
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    return (months.astype("M8[D]") + (day - 1).astype("m8[D]")).astype("M8[us]")


def is_monotonic(stamps: Stamps) -> bool:
    return bool((stamps[1:] > stamps[:-1]).all() or (stamps[1:] < stamps[:-1]).all())


def _as_stamps(array: Any) -> Stamps:
    return to_numpy(array).astype("M8[us]", copy=False)


def _from_timestamps(column: Column) -> Stamps:
    stamps = _as_stamps(column.cells)
    if np.isnat(stamps).any():
        raise UnreadableTime(column, first(np.isnat(stamps)))
    if column.cells.type.tz is None:
        return stamps
    local = column.cells.to_pandas().dt.tz_localize(None).to_numpy("M8[us]")
    return local_or_utc(local, stamps)


def _split(text: Any) -> tuple[Any, Any, Any]:
    """The day, the clock and the zone of each cell."""
    has_clock = pc.match_substring(text, ":")
    if not pc.any(has_clock).as_py():
        return text, None, None
    parts = pc.extract_regex(text, DAY_AND_CLOCK)
    day, clock, zone = (pc.struct_field(parts, [at]) for at in range(3))
    return pc.coalesce(day, text), clock.fill_null("0:00"), zone.fill_null("")


def _clock(text: str) -> int:
    microseconds = calendars.clock_microseconds(text)
    return -1 if microseconds is None else microseconds


def _each_distinct(text: Any, read: Callable[[str], int]) -> Integers:
    spellings, codes = distinct_cells(text)
    return np.array([read(spelling) for spelling in spellings], dtype=np.int64)[codes]


def _read_days(column: Column, text: Any, order: str | None, note: Note) -> Stamps:
    spellings, codes = distinct_cells(text)
    readings = [calendars.readings(spelling) for spelling in spellings]
    open_orders = [o for o in _ORDER_NAMES if any(o in reading for reading in readings)]
    orders = [order] if order else open_orders or [""]
    days = {o: [reading.get(o, reading.get("")) for reading in readings] for o in orders}
    complete = {o: [day for day in found if day] for o, found in days.items() if None not in found}
    if not complete:
        nearest = min(days.values(), key=lambda found: found.count(None))
        raise UnreadableTime(column, first(codes == nearest.index(None)))
    stamps = {o: dates_of(_with_centuries(found)) for o, found in complete.items()}
    # Most short dates can also be read year first, but are then strewn over many more years.
    if "ymd" in stamps and any(np.ptp(s) < np.ptp(stamps["ymd"]) for s in stamps.values()):
        del stamps["ymd"]
    regular = [o for o, found in stamps.items() if _steps_by_months(found)]
    if len(regular) == 1 < len(stamps):
        stamps = {regular[0]: stamps[regular[0]]}
        note(
            f"The dates of {column.name!r} are read {_ORDER_NAMES[regular[0]]}, which spaces them "
            "evenly. If that is wrong, give date_order=."
        )
    chosen, *rivals = stamps
    for rival in rivals:
        if (differs := stamps[rival] != stamps[chosen]).any():
            raise ValueError(
                f"{column.quote(first(differs[codes]))}, which could be {_ORDER_NAMES[chosen]} "
                f"or {_ORDER_NAMES[rival]}, and no other date settles it. Give "
                f'date_order="{chosen}" or date_order="{rival}".'
            )
    is_plain = np.array(["" in reading for reading in readings])
    if is_plain.any() and not is_plain.all() and not is_monotonic(stamps[chosen]):
        raise ValueError(
            f"{column.quote(first(is_plain[codes]))} but {spellings[first(~is_plain)]!r} on "
            f"{column.place(first(~is_plain[codes]))}, and the dates are out of order. A "
            "spreadsheet may have swapped day and month in some. Write them all in one way."
        )
    if any(day[0] < 100 for day in complete[chosen]):
        years = stamps[chosen].astype("M8[Y]")
        note(f"The two-digit years of {column.name!r} are read as {years.min()} to {years.max()}.")
    return _colon_quarters(spellings, stamps[chosen])[codes]


def _steps_by_months(stamps: Stamps) -> bool:
    """Over more than a year, the other reading of such dates would bunch them in one month."""
    steps = np.diff(np.sort(stamps.astype("M8[M]"))).astype(np.int64)
    return bool(steps.sum() > 12 and (steps == steps[0]).all())


def _with_centuries(days: list[Day]) -> list[Day]:
    """Two-digit years form one run, which ends at most ten years from now."""
    short = sorted({day[0] for day in days if day[0] < 100})
    if not short:
        return days
    last = short[int(np.diff([*short, short[0] + 100]).argmax())]
    horizon = datetime.date.today().year + 10
    end = horizon - (horizon - last) % 100
    return [(year if year >= 100 else end - (last - year) % 100, m, d) for year, m, d in days]


def _colon_quarters(spellings: list[str], stamps: Stamps) -> Stamps:
    """1990:1 to 1990:4 are quarters, though 1990:5 would make them months."""
    if not all(re.fullmatch(r"\d{4}[-:/ ]0?[1-4]", spelling) for spelling in spellings):
        return stamps
    months = stamps.astype("M8[M]")
    is_one_year = months.min().astype("M8[Y]") == months.max().astype("M8[Y]")
    shift = 2 * (months.astype(np.int64) % 12)
    if is_one_year or len(set(shift)) < 4:
        return stamps
    return (months + shift.astype("m8[M]")).astype("M8[us]")
