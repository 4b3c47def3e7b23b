"""The labels of the periods that follow a pandas index, in the index's own step and type."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from mddfast._data.time_line import PeriodCode, period_code

# From a number of steps to their index. It holds a label or two, so it is small when pickled.
Continuation: TypeAlias = Callable[[int], Any]

_TEXT_FORMATS = {
    r"\d{4}": "%Y",
    r"\d{4}-\d\d": "%Y-%m",
    r"\d{4}-\d\d-\d\d": "%Y-%m-%d",
    r"\d{4}-\d\d-\d\d \d\d:\d\d": "%Y-%m-%d %H:%M",
    r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d": "%Y-%m-%d %H:%M:%S",
    r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d": "%Y-%m-%dT%H:%M:%S",
    r"[A-Z][a-z]{2} \d{4}": "%b %Y",
    r"[A-Z][a-z]{2}-\d{4}": "%b-%Y",
}
_PARTS_OF_A_YEAR = {"quarter": 4, "month": 12}
_LEAST_SHARE_WITHOUT_GAPS = 0.75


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
    periods = [index for index in (first, second) if index.inferred_type == "period"]
    if len(periods) == 2:
        return bool(first.equals(second))
    try:
        times = [
            index if index.inferred_type == "period" else _pandas().DatetimeIndex(index)
            for index in (first, second)
        ]
    except (TypeError, ValueError):  # not all are dates, or their time zones differ
        return False
    if periods:
        (dates,) = (index for index in times if index is not periods[0])
        return bool(dates.tz_localize(None).to_period(periods[0].freq).equals(periods[0]))
    if any(index.tz is None for index in times):
        times = [index.tz_localize(None) for index in times]
    return bool((times[0] == times[1]).all())


def continuation_of(index: Any) -> Continuation:
    """How to continue `index`. If it has no regular step, that is `numbered_steps`."""
    return _regular(index) or numbered_steps


def _regular(index: Any) -> Continuation | None:
    """How to continue an index that has a regular step, or None if it has none."""
    pandas = _pandas()
    if isinstance(index, pandas.MultiIndex):
        return _of_years_and_parts(index)
    if index.hasnans:
        return None
    if isinstance(index, pandas.CategoricalIndex):
        return _regular(index.categories.take(index.codes).rename(index.name))
    if isinstance(index, pandas.RangeIndex):
        return partial(_next_in_range, index[-1], index.step, index.name)
    if isinstance(index, pandas.PeriodIndex):
        step = _step(index.asi8, gaps=True)
        return step and partial(_next_periods, index[-1], step, index.name)
    if isinstance(index, pandas.DatetimeIndex):
        offset = index.freq or _inferred_frequency(index) or _offset(index)
        return offset and partial(_next_dates, index[-1], offset, index.name)
    if index.dtype.kind == "M":  # dates stored by Arrow
        return _regular(pandas.DatetimeIndex(index))
    kind = index.inferred_type
    if kind in ("integer", "floating", "timedelta64"):
        values = np.asarray(index)
        values = np.asarray(values.tolist()) if values.dtype == object else values
        values = values.astype(np.int64) if values.dtype.kind == "u" else values
        if kind == "integer" and (code := period_code(values)):
            return _of_period_codes(values, code, index.name)
        step = _step(values, gaps=False)
        return step and partial(_next_numbers, values[-1], step, index.name)
    if kind in ("date", "datetime", "string"):
        try:
            return _of_objects(index, kind)
        except (TypeError, ValueError):  # not all are dates, or their time zones differ
            return None
    return None


def _step(values: Any, *, gaps: bool) -> Any:
    """The positive step between the values, or None. With `gaps`, a few may be multiples of it."""
    if len(values) < 2 or not (values[1:] > values[:-1]).all():
        return None
    steps = np.diff(values)
    if values.dtype.kind == "f":
        step = (values[-1] - values[0]) / len(steps)
        return step if np.isfinite(step) and np.abs(steps - step).max() < 1e-3 * step else None
    step = steps.min()
    share = np.mean(steps == step)
    few_gaps = gaps and share >= _LEAST_SHARE_WITHOUT_GAPS and not (steps % step).any()
    return step if share == 1 or few_gaps else None


def _inferred_frequency(index: Any) -> Any:
    with warnings.catch_warnings():
        # pandas 3.1 says that this will be an offset instead of text. Either will do.
        warnings.filterwarnings("ignore", ".*BaseOffset")
        frequency = index.inferred_freq
    # pandas 2.1 infers the wrong month or weekday unless the times are stored in nanoseconds.
    if frequency and _next_dates(index[-3], frequency, None, 2).tolist() == index[-2:].tolist():
        return frequency
    return None


def _offset(index: Any) -> Any:
    """The steps that pandas does not infer: mid-month dates, and months or weeks with gaps."""
    pandas, local = _pandas(), index.tz_localize(None)
    if (local - local.normalize()).nunique() > 1:
        return None
    months = _step(np.asarray(12 * local.year + local.month), gaps=True)
    if months and local.is_month_end.all():
        return pandas.offsets.MonthEnd(int(months))
    if months and local.day.nunique() == 1 and local.day[0] <= 28:
        return pandas.DateOffset(months=int(months))
    days = _step(local.to_numpy().astype("M8[D]").astype(np.int64), gaps=True)
    # Gaps in daily data are weekends and holidays, whose future dates are unknown.
    return pandas.DateOffset(days=int(days)) if days and days % 7 == 0 else None


def _of_objects(index: Any, kind: str) -> Continuation | None:
    """The continuation of dates stored as Python objects or as text, in the same form."""
    pandas, convert = _pandas(), _as_dates if kind == "date" else _as_objects
    if kind != "string":
        times = pandas.DatetimeIndex(index)
    elif re.fullmatch(r"\d{4}Q[1-4]", index[-1]):
        times, convert = pandas.PeriodIndex(index, freq="Q"), partial(_as_text, "%YQ%q")
    else:
        found = [form for shape, form in _TEXT_FORMATS.items() if re.fullmatch(shape, index[-1])]
        if not found:
            return None
        times, convert = pandas.to_datetime(index, format=found[0]), partial(_as_text, found[0])
    continuation = _regular(times)
    return continuation and partial(_converted, continuation, convert)


def _of_years_and_parts(index: Any) -> Continuation | None:
    """The continuation of an index with the two levels year and quarter, or year and month."""
    names = [str(name).casefold() for name in index.names]
    if len(names) != 2 or names[0] != "year" or names[1] not in _PARTS_OF_A_YEAR:
        return None
    parts = _PARTS_OF_A_YEAR[names[1]]
    year, part = (np.asarray(index.get_level_values(level)) for level in range(2))
    if year.dtype.kind not in "iuf" or not np.isin(part, np.arange(1, parts + 1)).all():
        return None
    ordinals = year.astype(np.int64) * parts + part.astype(np.int64) - 1
    step = _step(ordinals, gaps=True)
    types = year.dtype, part.dtype
    return step and partial(_next_parts, ordinals[-1], step, parts, types, list(index.names))


def _of_period_codes(values: Any, code: PeriodCode, name: Any) -> Continuation | None:
    """The continuation of months such as 202012, or of quarters such as 20204."""
    year, part = np.divmod(values, code.scale)
    ordinals = year * code.periods + part - 1
    step = _step(ordinals, gaps=True)
    return step and partial(_next_codes, ordinals[-1], step, code, name)


def _next_codes(last: int, step: int, code: PeriodCode, name: Any, steps: int) -> Any:
    year, part = np.divmod(last + step * np.arange(1, steps + 1), code.periods)
    return _pandas().Index(year * code.scale + part + 1, name=name)


def _next_in_range(last: int, step: int, name: Any, steps: int) -> Any:
    return _pandas().RangeIndex(last + step, last + (steps + 1) * step, step, name=name)


def _next_numbers(last: Any, step: Any, name: Any, steps: int) -> Any:
    return _pandas().Index(last + step * np.arange(1, steps + 1), name=name)


def _next_periods(last: Any, step: int, name: Any, steps: int) -> Any:
    pandas, ordinals = _pandas(), last.ordinal + step * np.arange(1, steps + 1)
    periods = pandas.arrays.PeriodArray(ordinals, dtype=pandas.PeriodDtype(last.freq))
    return pandas.PeriodIndex(periods, name=name)


def _next_dates(last: Any, offset: Any, name: Any, steps: int) -> Any:
    return _pandas().date_range(last, periods=steps + 1, freq=offset, name=name)[1:]


def _next_parts(last: int, step: int, parts: int, types: Any, names: Any, steps: int) -> Any:
    year, part = np.divmod(last + step * np.arange(1, steps + 1), parts)
    levels = [year.astype(types[0]), (part + 1).astype(types[1])]
    return _pandas().MultiIndex.from_arrays(levels, names=names)


def _converted(continuation: Continuation, convert: Callable[[Any], Any], steps: int) -> Any:
    times = continuation(steps)
    return convert(times).rename(times.name)


def _as_dates(times: Any) -> Any:
    return _pandas().Index(times.date)


def _as_objects(times: Any) -> Any:
    return times.astype(object)


def _as_text(form: str, times: Any) -> Any:
    return times.strftime(form)
