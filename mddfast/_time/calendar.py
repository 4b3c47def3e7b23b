"""The step from one period to the next, inferred from the times."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from mddfast._common.errors import counted
from mddfast._common.types import Array, Indices, Integers, Note, Times

# Positions of earlier times, and of the time that follows each in its series.
Pairs: TypeAlias = tuple[Indices | slice, Indices | slice]
NEIGHBOURS: Pairs = slice(None, -1), slice(1, None)

# The lunar new year shuts some exchanges for seven weekdays.
LONGEST_HOLIDAY = 7
_LONGEST_USUAL_HOLIDAY = 2
_HOUR = 3_600 * 10**6
_DAY = 24 * _HOUR
_DAYS_A_MONTH = 365.25 / 12
_ONE_DAY = np.timedelta64(1, "D")
_ONE_MONTH = np.timedelta64(1, "M")
_SCATTER = 0.3  # of a step, by which rounded or shifted times may miss it
_SHARE_IN_STEP = 0.9


@dataclass(frozen=True)
class Calendar:
    """A period is `step` units long.

    Attributes:
        unit: A tick is a microsecond, or 1 if the times are numbers. Weekdays skip short
            holidays. The unit is the row if the times have no step, and each follows the last.
        tolerance: By what share of a step a time may miss it.
        month_ends: Whether the times are last days of months.
        closings: The times of day at which trading stops and resumes, as in `_times_of_day`.
    """

    unit: Literal["tick", "day", "weekday", "month", "row"]
    step: float = 1
    tolerance: float = _SCATTER
    month_ends: bool = False
    closings: tuple[complex, ...] = ()

    @property
    def is_even(self) -> bool:
        """Whether two times alone tell how many periods lie between them."""
        return self.unit not in ("weekday", "row") and not self.closings

    def distances(self, times: Times, pairs: Pairs = NEIGHBOURS) -> Array:
        """The periods from each earlier time to the later one, not rounded."""
        start, end = times[pairs[0]], times[pairs[1]]
        if self.unit == "row":
            return np.ones(len(start))
        if self.unit == "weekday":
            closed = _closed_weekdays(start, end)
            return np.where(closed > LONGEST_HOLIDAY, closed + 1.0, 1.0)
        distances: Array = _steps(times, self.unit, pairs) / self.step
        if self.closings:
            breaks = np.flatnonzero(distances >= 1.5)
            start, end = start[breaks], end[breaks]
            is_short = _closed_weekdays(start, end) <= LONGEST_HOLIDAY
            distances[breaks[is_short & np.isin(_times_of_day(start, end), self.closings)]] = 1
        return distances

    def after(self, start: Times, periods: Integers) -> Times:
        """The times so many periods later, if no holiday or closing comes between."""
        if start.dtype.kind == "f":
            return start + self.step * periods
        units = np.rint(self.step * periods).astype(np.int64)
        if self.unit in ("tick", "row"):
            return np.asarray(start + units.astype("m8[us]" if start.dtype.kind == "M" else int))
        day, month = start.astype("M8[D]"), start.astype("M8[M]")
        if self.unit == "day":
            later = day + units.astype("m8[D]")
        elif self.unit == "weekday":
            later = np.busday_offset(day, units, roll="backward")
        else:
            target = month + units.astype("m8[M]")
            last_day = (target + _ONE_MONTH).astype("M8[D]") - _ONE_DAY
            later = last_day if self.month_ends else np.minimum(target + (day - month), last_day)
        return np.asarray(later + (start - day))


def whole_periods(distances: Array) -> Integers:
    """Distances in whole periods, of which there is at least one between different times."""
    return np.rint(distances).clip(1, 2.0**53).astype(np.int64)


def calendar_of(times: Times, pairs: Pairs, note: Note, *, exact: bool = False) -> Calendar:
    """Infers the calendar from the usual step: intraday, monthly, trading days, or even steps.

    With `exact`, whole numbers and whole months always have a step, if only a common divisor.
    """
    ticks = _steps(times, "tick", pairs)
    if not len(ticks):
        return Calendar("tick")
    if times.dtype.kind != "M":
        if exact and ticks.dtype.kind == "i":
            return _exact("tick", np.gcd.reduce(ticks))
        return _even("tick", ticks, note)
    days = _steps(times, "day", pairs) if ticks[0] > _DAY or np.ptp(ticks) else ticks // _DAY
    if not days.all():
        return _with_closings(_even("tick", ticks, note), times, pairs, note)
    months = _steps(times, "month", pairs) if days.min() > 20 else days[:1] * 0
    if months.all() and (np.abs(days - _DAYS_A_MONTH * months) < 10).all():
        return _monthly(times, months, pairs, note, exact)
    weekdays = np.bincount(_ticks(times, "day") % 7, minlength=7)
    if np.ptp(days) and _usual(days) <= 3 and 2 * weekdays.min() < weekdays.max():
        _note_holidays(times[pairs[0]], times[pairs[1]], note)
        return Calendar("weekday")
    return _even("day", days, note)


def _ticks(times: Times, unit: str) -> Times:
    if times.dtype.kind != "M":
        return times
    code = {"tick": "us", "day": "D", "month": "M"}[unit]
    return times.astype(f"M8[{code}]", copy=False).view(np.int64)


def _steps(times: Times, unit: str, pairs: Pairs) -> Times:
    ticks = _ticks(times, unit)
    return np.asarray(ticks[pairs[1]] - ticks[pairs[0]])


def _usual(steps: Times) -> Any:
    """The usual step. It is the lower quartile, because gaps only make steps longer."""
    quartile = (len(steps) - 1) // 4
    return np.partition(steps, quartile)[quartile]


def _exact(unit: Any, step: Any) -> Calendar:
    return Calendar(unit, int(step), tolerance=1e-9)


def _even(unit: Any, steps: Times, note: Note) -> Calendar:
    if not np.ptp(steps):
        return Calendar(unit, steps[0].item())
    usual = _usual(steps)
    single = steps[(steps >= (1 - _SCATTER) * usual) & (steps < 1.5 * usual)]
    step = float(single.mean() if steps.dtype.kind == "f" else np.median(single))
    if np.mean(np.abs(steps / step - whole_periods(steps / step)) < _SCATTER) < _SHARE_IN_STEP:
        note("The times are not evenly spaced, so each row is taken to follow the one before.")
        return Calendar("row")
    return Calendar(unit, step)


def _monthly(times: Times, months: Integers, pairs: Pairs, note: Note, exact: bool) -> Calendar:
    ends_month = _ticks(times + _ONE_DAY, "month") > _ticks(times, "month")
    day = times.astype("M8[D]") - times.astype("M8[M]")
    earlier, later = pairs
    if exact and ((day[earlier] == day[later]) | (ends_month[earlier] & ends_month[later])).all():
        # The few firms that move their year's end must not shorten the step of all the others.
        is_usual = np.mean(months % _usual(months) == 0) >= _SHARE_IN_STEP
        calendar = _exact("month", _usual(months) if is_usual else np.gcd.reduce(months))
    else:
        calendar = _even("month", months, note)
    return replace(calendar, month_ends=bool(ends_month.mean() > 0.5))


def _closed_weekdays(start: Times, end: Times) -> Integers:
    closed = np.busday_count(start.astype("M8[D]") + _ONE_DAY, end.astype("M8[D]"))
    return np.maximum(closed, 0).astype(np.int64)


def _note_holidays(start: Times, end: Times, note: Note) -> None:
    closed = _closed_weekdays(start, end)
    if (doubtful := (closed > _LONGEST_USUAL_HOLIDAY) & (closed <= LONGEST_HOLIDAY)).any():
        note(
            f"Took {counted(int(doubtful.sum()), 'break')} of {_LONGEST_USUAL_HOLIDAY + 1} to "
            f"{LONGEST_HOLIDAY} weekdays for market holidays, the first after "
            f"{start[doubtful.argmax()].astype('M8[D]')}. To mark a gap, add a row with its date "
            "and no values."
        )


def _times_of_day(start: Times, end: Times) -> Times:
    """The two ends of each break as one complex number, so that breaks can be compared."""
    return np.asarray(_ticks(start, "tick") % _DAY + 1j * (_ticks(end, "tick") % _DAY))


def _with_closings(calendar: Calendar, times: Times, pairs: Pairs, note: Note) -> Calendar:
    """Breaks that recur on most days, or at most weekends, are closing hours and not gaps."""
    breaks = np.flatnonzero(calendar.distances(times, pairs) >= 1.5)
    if not len(breaks):
        return calendar
    start, end = times[pairs[0]][breaks], times[pairs[1]][breaks]
    hours, days = _times_of_day(start, end), times.astype("M8[D]")
    kinds, counts = np.unique(hours, return_counts=True)
    closings = kinds[counts >= max(2, (np.count_nonzero(np.diff(days)) + 1) / 4)]

    def saturdays(first: Times, last: Times) -> Any:
        return np.busday_count(first.astype("M8[D]"), last.astype("M8[D]") + _ONE_DAY, "Sat")

    weekends = hours[(end - start > _ONE_DAY) & (saturdays(start, end) > 0)]
    if 2 * len(weekends) > saturdays(days[0], days[-1]):
        kinds, counts = np.unique(weekends, return_counts=True)
        usual = kinds[counts.argmax()]
        if usual not in closings:  # summer time moves either end by an hour
            shifts = np.abs([(kinds - usual).real, (kinds - usual).imag])
            is_near = (np.minimum(shifts, _DAY - shifts) <= _HOUR).all(axis=0)
            closings = np.append(closings, kinds[is_near])
    calendar = replace(calendar, closings=tuple(closings.tolist()))
    if count := np.count_nonzero(calendar.distances(times, pairs)[breaks] == 1):
        note(
            f"Took {counted(int(count), 'break')} at recurring times of the day or the week for "
            "closing hours rather than gaps."
        )
    return calendar
