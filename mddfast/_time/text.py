"""A column of dates written as text, in which each label helps to read the others."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from mddfast._common.notices import option
from mddfast._common.types import Integers, Mask, Note, Times
from mddfast._time import spellings
from mddfast._time.spellings import Day

# The distinct labels of a column, and each row's position among them.
Distinct = tuple[list[str], Integers]
# The date order for callers who cannot ask the user: of several, the one with the most even steps.
MOST_EVEN = "most even"
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class TimeColumn(Protocol):
    """What messages need to know of the column that is read."""

    @property
    def name(self) -> str: ...
    def text(self, row: int) -> str: ...
    def place(self, row: int) -> str: ...
    def quote(self, row: int) -> str: ...


class Doubt(str):
    """A note on a reading that changes which period follows which, and could be wrong."""


class UnreadableTime(ValueError):
    """A cell of the time column that holds no time."""

    def __init__(self, column: TimeColumn, row: int) -> None:
        super().__init__(f"{column.quote(row)}, which is not a date or time like the others.")
        self.name, self.row, self.cell = column.name, row, column.text(row)


def refuse_rows(column: TimeColumn, unreadable: Mask) -> None:
    if unreadable.any():
        raise UnreadableTime(column, int(unreadable.argmax()))


def dates_of(days: list[Day] | Integers) -> Times:
    year, month, day = np.asarray(days).T
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    return (months.astype("M8[D]") + (day - 1).astype("m8[D]")).astype("M8[us]")


def is_monotonic(stamps: Times) -> bool:
    return bool((stamps[1:] > stamps[:-1]).all() or (stamps[1:] < stamps[:-1]).all())


def local_or_utc(local: Times, utc: Times) -> Times:
    """Daily data keep their local days. Within a day, only UTC is free of clock changes."""
    # Neighbouring rows usually show it, which spares the sort.
    return utc if _is_intraday(local) or _is_intraday(np.sort(local)) else local


def _is_intraday(times: Times) -> bool:
    days = times.astype("M8[D]")
    return bool(((days[1:] == days[:-1]) & (times[1:] != times[:-1])).any())


def periods_a_year(years: Integers, parts: Integers) -> int | None:
    """2, 4 or 52 if the parts start again each year, and so count halves, quarters or weeks."""
    found = np.unique(parts).tolist()
    if years.min() == years.max() or found[0] < 1:
        return None
    return len(found) if found in ([1, 2], [1, 2, 3, 4]) else 52 if found[-1] in (52, 53) else None


def doubt_about(column: TimeColumn, periods: int) -> Doubt:
    return Doubt(
        f"The last digits of {column.name!r} run only to {periods} in each year, and are read as "
        f"{'quarters' if periods == 4 else 'half-years'}. If they are not, write them as dates."
    )


def read_years(column: TimeColumn, distinct: Distinct, note: Note) -> Integers:
    labels, rows = distinct
    years = np.array([spellings.labelled_year(label) for label in labels], dtype=np.int64)[rows]
    refuse_rows(column, years == 0)
    note(f"The labels of {column.name!r} are read as years, so {labels[0]!r} is {years[0]}.")
    return years


def read_text(column: TimeColumn, labels: Sequence[str], order: str | None, note: Note) -> Times:
    """Dates with or without a time of day. The reader splits the two faster, with Arrow."""
    if not any(":" in label for label in labels):
        return read_days(column, _distinct(labels), order, note)
    found = map(re.compile(spellings.DAY_AND_CLOCK).match, labels)
    parts = [m.groups() if m else (day, "0:00", "") for day, m in zip(labels, found, strict=True)]
    days, clocks, zones = (_distinct([part[at] for part in parts]) for at in range(3))
    return with_clocks(column, read_days(column, days, order, note), clocks, zones)


def _distinct(labels: Sequence[str]) -> Distinct:
    places: dict[str, int] = {}
    rows = np.array([places.setdefault(label, len(places)) for label in labels], dtype=np.int64)
    return list(places), rows


def with_clocks(column: TimeColumn, days: Times, clocks: Distinct, zones: Distinct) -> Times:
    found = map(spellings.clock_microseconds, clocks[0])
    clock = np.array([-1 if time is None else time for time in found], dtype=np.int64)[clocks[1]]
    refuse_rows(column, clock < 0)
    zone = np.array(list(map(spellings.zone_microseconds, zones[0])), dtype="m8[us]")[zones[1]]
    local = days + clock.astype("m8[us]")
    return local_or_utc(local, local - zone)


def read_days(column: TimeColumn, distinct: Distinct, order: str | None, note: Note) -> Times:
    """`order` is `date_order`, or `MOST_EVEN`."""
    labels, rows = distinct
    readings = [spellings.readings(label) for label in labels]
    open_orders = [o for o in _ORDER_NAMES if any(o in reading for reading in readings)]
    orders = [order] if order in _ORDER_NAMES else open_orders or [""]
    days = {o: [reading.get(o, reading.get("")) for reading in readings] for o in orders}
    complete = {o: [day for day in found if day] for o, found in days.items() if None not in found}
    if not complete:
        nearest = min(days.values(), key=lambda found: found.count(None))
        refuse_rows(column, rows == nearest.index(None))
    by_order = {o: dates_of(_with_centuries(found)) for o, found in complete.items()}
    chosen = _date_order(column, by_order, rows, order == MOST_EVEN, note)
    stamps = by_order[chosen]
    is_plain = np.array(["" in reading for reading in readings])
    if is_plain.any() and not is_plain.all() and not is_monotonic(stamps):
        plain, other = int(is_plain[rows].argmax()), int(is_plain[rows].argmin())
        raise ValueError(
            f"{column.quote(plain)} but {labels[rows[other]]!r} on {column.place(other)}, and the "
            "dates are out of order. A spreadsheet may have swapped day and month in some. Write "
            "them all in one way."
        )
    if any(day[0] < 100 for day in complete[chosen]):
        years = stamps.astype("M8[Y]")
        note(f"The two-digit years of {column.name!r} are read as {years.min()} to {years.max()}.")
    return _with_longer_periods(column, labels, stamps, note)[rows]


def _date_order(
    column: TimeColumn, stamps: dict[str, Times], rows: Integers, may_guess: bool, note: Note
) -> str:
    """Which of the orders that can read every label is meant."""
    orders = list(stamps)
    # Most short dates can also be read year first, but are then strewn over many more years.
    if "ymd" in orders and any(np.ptp(s) < np.ptp(stamps["ymd"]) for s in stamps.values()):
        orders.remove("ymd")
    if len(orders) == 1:
        return orders[0]
    if len(regular := [order for order in orders if _steps_by_months(stamps[order])]) == 1:
        note(
            f"The dates of {column.name!r} are read {_ORDER_NAMES[regular[0]]}, which spaces them "
            "evenly. If that is wrong, give " + option("date_order=") + "."
        )
        return regular[0]
    if may_guess:
        return min(reversed(orders), key=lambda order: _unevenness(stamps[order]))
    chosen, *rivals = orders
    for rival in rivals:
        if (differs := (stamps[rival] != stamps[chosen])[rows]).any():
            raise ValueError(
                f"{column.quote(int(differs.argmax()))}, which could be {_ORDER_NAMES[chosen]} "
                f"or {_ORDER_NAMES[rival]}, and no other date settles it. Give "
                + option("date_order", chosen)
                + " or "
                + option("date_order", rival)
                + "."
            )
    return chosen


def _unevenness(stamps: Times) -> float:
    steps = np.diff(np.unique(stamps)).astype(float)
    return float(steps.max() / steps.min()) if len(steps) else 1.0


def _steps_by_months(stamps: Times) -> bool:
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


def _with_longer_periods(column: TimeColumn, labels: list[str], stamps: Times, note: Note) -> Times:
    """1990:1 to 1990:4 are quarters, though 1990:5 would make them months."""
    if not all(re.fullmatch(r"\d{4}[-:/ ]0?[1-4]", label) for label in labels):
        return stamps
    months = stamps.astype("M8[M]")
    years, parts = np.divmod(months.astype(np.int64), 12)
    if (periods := periods_a_year(years, parts + 1)) is None:
        return stamps
    if periods == 2 or len(labels[0]) > 6:
        note(doubt_about(column, periods))
    return (months + (parts * (12 // periods - 1)).astype("m8[M]")).astype("M8[us]")
