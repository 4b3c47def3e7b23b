"""Finding the periods that are absent from ascending times."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mddfast._common.errors import counted
from mddfast._common.types import Integers, Note, Times

# The lunar new year shuts some exchanges for seven weekdays.
LONGEST_HOLIDAY = 7
_LONGEST_USUAL_HOLIDAY = 2
_DAY = 86_400 * 10**6
_DAYS_A_MONTH = 365.25 / 12
_ONE_DAY = np.timedelta64(1, "D")
_ONE_MONTH = np.timedelta64(1, "M")


@dataclass(frozen=True)
class Gaps:
    absent: Integers  # how many periods are absent after each time but the last
    calendar: str = "even"  # or "months" or "weekdays"

    def times(self, times: Times, before: Integers, nth: Integers) -> Times:
        """The time of the nth absent period after each of the rows `before`."""
        start, end, parts = times[before], times[before + 1], self.absent[before] + 1
        if self.calendar == "weekdays":
            days = np.busday_offset(start.astype("M8[D]"), nth, roll="backward")
            return days.astype(times.dtype)
        if self.calendar == "months":
            month = start.astype("M8[M]")
            target = month + (end.astype("M8[M]") - month) * nth // parts
            last_day = (target + _ONE_MONTH).astype(times.dtype) - _ONE_DAY
            ends_month = (start + _ONE_DAY).astype("M8[M]") > month
            return np.where(ends_month, last_day, np.minimum(target + (start - month), last_day))
        step = (end - start) / parts if times.dtype.kind == "f" else (end - start) // parts
        return start + step * nth


def local_or_utc(local: Times, utc: Times) -> Times:
    """Daily data keep their local days. Within a day, only UTC is free of clock changes."""
    days = local.astype("M8[D]")
    is_intraday = ((days[1:] == days[:-1]) & (local[1:] != local[:-1])).any()
    return utc if is_intraday else local


def find_gaps(times: Times, note: Note) -> Gaps:
    """Infer the calendar from the usual step: intraday, monthly, trading days, or even steps."""
    steps = np.diff(times)
    if not len(steps) or (steps == steps[0]).all():
        return Gaps(np.zeros(len(steps), dtype=np.int64))
    if times.dtype.kind != "M":
        return Gaps(_absent_steps(steps, note))
    days = times.astype("M8[D]")
    day_steps = np.diff(days).astype(np.int64)
    if not day_steps.all():
        return Gaps(_absent_within_days(times, days, note))
    month_steps = np.diff(days.astype("M8[M]")).astype(np.int64)
    if month_steps.all() and (np.abs(day_steps - _DAYS_A_MONTH * month_steps) < 10).all():
        return Gaps(_absent_steps(month_steps, note), "months")
    weekdays = np.bincount(days.astype(np.int64) % 7, minlength=7)
    if _usual(day_steps) <= 3 and 2 * weekdays.min() < weekdays.max():
        return Gaps(_absent_trading_days(days, note), "weekdays")
    return Gaps(_absent_steps(day_steps, note))


def _usual(steps: NDArray[Any]) -> Any:
    """The usual step. It is the lower quartile, because gaps only make steps longer."""
    return np.quantile(steps, 0.25, method="lower")


def _absent_steps(steps: NDArray[Any], note: Note) -> Integers:
    usual = _usual(steps)
    # Rounded or shifted times scatter about the true step.
    periods = steps / np.median(steps[(steps >= 0.7 * usual) & (steps < 1.5 * usual)])
    whole = np.maximum(np.rint(periods), 1)
    if np.mean(np.abs(periods - whole) < 0.3) < 0.9:
        note("The times are not evenly spaced, so each row is taken to follow the one before.")
        return np.zeros(len(steps), dtype=np.int64)
    return np.minimum(whole, 2.0**53).astype(np.int64) - 1


def _closed_weekdays(days: Times) -> Integers:
    return np.maximum(np.busday_count(days[:-1] + _ONE_DAY, days[1:]), 0).astype(np.int64)


def _absent_trading_days(days: Times, note: Note) -> Integers:
    closed = _closed_weekdays(days)
    is_gap = closed > LONGEST_HOLIDAY
    if (doubtful := (closed > _LONGEST_USUAL_HOLIDAY) & ~is_gap).any():
        note(
            f"Took {counted(int(doubtful.sum()), 'break')} of {_LONGEST_USUAL_HOLIDAY + 1} to "
            f"{LONGEST_HOLIDAY} weekdays for market holidays, the first after "
            f"{days[doubtful.argmax()]}. To mark a gap, add a row with its date and no values."
        )
    return closed * is_gap


def _absent_within_days(times: Times, days: Times, note: Note) -> Integers:
    """Breaks that recur between the same two times of day are closing hours, not gaps."""
    ticks = times.astype(np.int64)
    absent = _absent_steps(np.diff(ticks), note)
    breaks = np.flatnonzero(absent)
    hours = np.column_stack([ticks[breaks] % _DAY, ticks[breaks + 1] % _DAY])
    _, kind, counts = np.unique(hours, axis=0, return_inverse=True, return_counts=True)
    day_count = np.count_nonzero(days[1:] != days[:-1]) + 1
    recurs = counts[kind.ravel()] >= max(2, day_count / 4)
    is_short = np.busday_count(days[breaks], days[breaks + 1]) <= LONGEST_HOLIDAY + 1
    if (closing := recurs & is_short).any():
        count = counted(int(closing.sum()), "break")
        note(f"Took {count} at recurring times of day for closing hours rather than gaps.")
    absent[breaks[closing]] = 0
    return absent
