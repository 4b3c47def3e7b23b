"""The labels of the periods that follow a pandas index, in the index's own step and spelling."""

from __future__ import annotations

import datetime
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from mddfast._common.types import Times
from mddfast._time.axis import TimeAxis
from mddfast._time.calendar import Calendar
from mddfast._time.labels import DATE_TYPES, months_in_part, read_labels, uncategorised
from mddfast._time.patterns import pattern_of, spelled

# From a number of steps to their index. It holds a label or two, so it is small when pickled.
Continuation: TypeAlias = Callable[[int], Any]

_LEAST_SHARE_WITHOUT_GAPS = 0.75
_EXAMPLES = 12
_MOST_CODES_IN_A_ROW = 53


def _pandas() -> Any:
    return sys.modules["pandas"]


def numbered_steps(steps: int) -> Any:
    return _pandas().RangeIndex(1, steps + 1, name="step")


def period_names(index: Any, steps: int) -> list[str]:
    """The labels as text, or the numbers from 1 if there is no index."""
    if index is None:
        return [str(step + 1) for step in range(steps)]
    if index.nlevels > 1:
        return [", ".join(f"{float(part):g}" for part in parts) for parts in index]
    return [f"{t:.10g}" for t in index] if index.dtype.kind == "f" else index.astype(str).tolist()


def same_times(first: Any, second: Any) -> bool:
    """Whether two time indexes of one length agree, though they may store times differently.

    A date agrees with the period that holds it. A time without a zone is taken as local time.
    """
    both = [first, second]
    periods = [_pandas().PeriodIndex(index) for index in both if index.inferred_type == "period"]
    zoned = [getattr(index, "tz", None) is not None for index in both]
    if len(periods) == 2 or all(zoned):
        return bool(first.tolist() == second.tolist())
    one, other = (
        read_labels(index.tz_localize(None) if has_zone else index)
        for index, has_zone in zip(both, zoned, strict=True)
    )
    if one is None or other is None or one.dtype != other.dtype:
        return False
    if periods:
        one, other = (_as_periods(periods[0].freq, times).asi8 for times in (one, other))
    return np.array_equal(one, other)


def continuation_of(index: Any) -> Continuation:
    """How to continue `index`. If it has no regular step, that is `numbered_steps`."""
    pandas = _pandas()
    if index.nlevels == 1 and index.hasnans:
        return numbered_steps
    index = uncategorised(index)
    if isinstance(index, pandas.DatetimeIndex) and index.freq:
        return partial(_next_dates, index[-1], index.freq, index.name)
    is_range = isinstance(index, pandas.RangeIndex)
    times = None if is_range and len(index) > _MOST_CODES_IN_A_ROW else read_labels(index)
    if is_range and (times is None or times.dtype.kind != "M"):
        return partial(_next_in_range, index[-1], index.step, index.name)
    as_labels = None if times is None else _labeller(index, times)
    if as_labels is None and index.dtype.kind == "f":  # such as fractions of a spreadsheet's days
        times, as_labels = np.asarray(index, dtype=float), partial(_as_type, None)
    if times is None or as_labels is None or (following := _following(index, times)) is None:
        return numbered_steps
    return partial(_labelled, following, as_labels, list(index.names))


def _labelled(following: Continuation, as_labels: Any, names: list[Any], steps: int) -> Any:
    return as_labels(following(steps)).set_names(names)


def _following(index: Any, times: Times) -> Continuation | None:
    """How to continue the times themselves."""
    kind, zone = index.inferred_type, None
    if times.dtype.kind == "M" and kind != "period":
        # pandas knows more rules than a calendar, such as the last working day of each month.
        with suppress(ValueError, OverflowError):
            dates = _pandas().DatetimeIndex(index if kind in DATE_TYPES else times)
            zone, offset = dates.tz, _pandas().DatetimeIndex(dates, freq="infer").freq
            # pandas 2.1 infers the wrong month or weekday unless the times are in nanoseconds.
            if offset and list(_next_dates(dates[-3], offset, None, 2)) == list(dates[-2:]):
                return partial(_next_dates, dates[-1], offset, None)
    if not (times[1:] > times[:-1]).all() or not (axis := TimeAxis.of_series(times)).is_regular():
        return None
    # Gaps among days or plain numbers may be a rule of their own, whose future is unknown.
    unit, step = axis.calendar.unit, axis.calendar.step
    may_have_gaps = kind == "period" or unit == "month" or (unit == "day" and step % 7 == 0)
    if np.mean(axis.absent() == 0) < (_LEAST_SHARE_WITHOUT_GAPS if may_have_gaps else 1):
        return None
    if zone and unit == "tick":  # the times are in UTC
        return partial(_next_dates, dates[-1], datetime.timedelta(microseconds=step), None)
    return partial(_next_times, times[-1:].copy(), axis.calendar, zone)


def _next_in_range(last: int, step: int, name: Any, steps: int) -> Any:
    return _pandas().RangeIndex(last + step, last + (steps + 1) * step, step, name=name)


def _next_dates(last: Any, offset: Any, name: Any, steps: int) -> Any:
    return _pandas().date_range(last, periods=steps + 1, freq=offset, name=name)[1:]


def _next_times(last: Times, calendar: Calendar, zone: Any, steps: int) -> Any:
    times = _pandas().Index(calendar.after(last, np.arange(1, steps + 1)))
    return times.tz_localize(zone) if zone else times


def _labeller(index: Any, times: Times) -> Callable[[Any], Any] | None:
    """What turns an index of times into labels like those of `index`."""
    kind = index.inferred_type
    if index.nlevels > 1:
        return partial(_as_levels, months_in_part(index), [level.dtype for level in index.levels])
    if kind == "period":
        return partial(_as_periods, index[-1].freq)
    if kind.startswith("timedelta"):
        return partial(_as_type, "m8[ns]")
    if kind in DATE_TYPES and index.dtype == object:
        return _as_dates if kind == "date" else partial(_as_type, object)
    if kind in DATE_TYPES or (kind != "string" and times.dtype.kind != "M"):
        return partial(_as_type, float if kind == "floating" else None)
    rows = np.r_[0 : len(index) : len(index) // _EXAMPLES + 1, -min(len(index), _EXAMPLES) : 0]
    examples = index[rows].tolist()
    if pattern := pattern_of(examples, times[rows].tolist()):
        return partial(spelled, pattern, type(examples[-1]))
    # Days in a spelling that cannot be copied, such as "1. März 2020", continue as dates.
    are_days = times.dtype.kind == "M" and (times == times.astype("M8[D]")).all()
    return partial(_as_type, None) if are_days else None


def _as_type(dtype: Any, times: Any) -> Any:
    return times if dtype is None else times.astype(dtype)


def _as_dates(times: Any) -> Any:
    return _pandas().Index(times.date)


def _as_periods(frequency: Any, times: Any) -> Any:
    pandas, ticks = _pandas(), np.asarray(times, "M8[us]").view(np.int64)
    instants = pandas.arrays.PeriodArray(ticks, dtype=pandas.PeriodDtype(pandas.offsets.Micro()))
    return pandas.PeriodIndex(instants.asfreq(frequency, "start"))


def _as_levels(months: Any, types: list[Any], times: Any) -> Any:
    levels = times.year.astype(types[0]), ((times.month - 1) // months + 1).astype(types[1])
    return _pandas().MultiIndex.from_arrays(levels)
