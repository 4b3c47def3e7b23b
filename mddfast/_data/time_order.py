"""Warns when rows are not consecutive periods, oldest first, though lags take them to be."""

from __future__ import annotations

import re
import sys
import warnings
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from mddfast._common.errors import counted, warn
from mddfast._data.gaps import find_gaps
from mddfast._data.time_line import are_years, time_line

# Every warning about an index starts so.
OPENING = "The time index"
_ISO_DATE = re.compile(r"\d{4}-\d\d")
_YEAR_IN_TEXT = r"(?<!\d)(1[5-9]\d\d|2[01]\d\d)(?!\d)"
_LABELS_EXAMINED = 50
_YEARS = ("year", "yr", "fyear")
_PARTS_OF_YEARS = ("quarter", "qtr", "month", "week", "day", "date", "hour", "minute", "time")
_TIME_NAMES = frozenset([*_YEARS, *_PARTS_OF_YEARS, "t", "period", "wave", "timestamp", "yyyymm"])
_PANEL_REMEDY = "In a panel, use a formula with panel=(unit, time), and cluster by unit"


def is_time_index(index: Any) -> bool:
    """Whether the labels are dates or periods, as objects or as ISO text."""
    if index is None or len(index) == 0:
        return False
    kind = index.inferred_type
    iso_text = kind == "string" and _ISO_DATE.match(str(index[0])) is not None
    return iso_text or kind in ("datetime64", "datetime", "date", "period")


def _has_time_name(name: Any) -> bool:
    words = re.findall("[a-z]+", str(name).casefold())
    return any(word in _TIME_NAMES or word.removesuffix("s") in _TIME_NAMES for word in words)


def _tells_time(index: Any) -> bool:
    """Numbers may just count rows, so they tell time only by their name, or as falling years."""
    if is_time_index(index):
        return True
    if index.nlevels > 1:
        return all(map(_has_time_name, index.names))
    some = index[:50].dropna()
    if not len(some) or time_line(some) is None:
        return False
    labels = some.categories if some.dtype.name == "category" else some
    if _has_time_name(index.name):
        return True
    if labels.dtype.kind not in "iuf" and not str(labels[0]).isdigit():
        return True
    ends = np.array([index[0], index[-1]], dtype=float) if index.is_monotonic_decreasing else None
    return ends is not None and any(are_years(ends / scale) for scale in (1, 100, 10_000))


def times_of(frame: Any) -> Any:
    """The index if it tells the time, or else a column of dates or years. A rising one is best."""
    if frame.index.nlevels > 1 or _tells_time(frame.index):
        return frame.index
    pandas = sys.modules["pandas"]
    dates = [
        pandas.Index(column)
        for _, column in frame.items()
        if column.dtype.kind in "MO" and _are_dates(pandas.Index(column.iloc[:1]))
    ]
    best = max(dates, key=lambda times: times.is_monotonic_increasing, default=None)
    best = _years_of(frame) if best is None else best
    return _falling_times_of(frame) if best is None else best


def _falling_times_of(frame: Any) -> Any:
    """The index, or a column with a name such as t, if it is no known time but plainly falls."""
    if _labels_fall(frame.index):
        return frame.index
    for name, column in frame.items():
        if _has_time_name(name):
            times = sys.modules["pandas"].Index(column)
            counts_down = times.dtype.kind in "iuf" and _falls(times) and times.is_unique
            if counts_down or _labels_fall(times):
                return times
    return None


def _labels_fall(index: Any) -> bool:
    """Whether text that `time_line` cannot place, such as "Q4 2009" or "Apr-03", is newest first.

    The direction alone is needed, so a lenient reading of some labels serves.
    """
    if index.nlevels > 1 or index.dtype.kind != "O" or len(index) < 3:
        return False
    labels = index[:_LABELS_EXAMINED].astype(object)
    if labels.inferred_type != "string" or labels.hasnans:
        return False
    years = labels.str.extract(_YEAR_IN_TEXT, expand=False).astype(float)
    if not years.hasnans and years[0] != years[-1]:
        return _falls(years)
    if not years.hasnans and labels[0][:4].isdigit():  # as in 2020-W40
        return _falls(labels)
    labels = labels.str.replace(r"^([A-Za-z]+[- ])(\d\d)$", r"\g<1>20\2", regex=True)  # Apr-03
    for day_first in (False, True):
        with suppress(ValueError, OverflowError, TypeError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            dates = [sys.modules["pandas"].to_datetime(x, dayfirst=day_first) for x in labels]
            if np.mean([later < earlier for earlier, later in pairwise(dates)]) > 0.75:
                return True
    return False


def _are_dates(start: Any) -> bool:
    named = _has_time_name(start.name) and not str(start[0]).isdigit()
    return is_time_index(start) or (named and _tells_time(start))


def _years_of(frame: Any) -> Any:
    """A column of years, unless its repeats look like the quarters or the months of one series."""
    places = {str(name).casefold(): place for place, name in enumerate(frame.columns)}
    found = [places[name] for name in _YEARS if name in places]
    if not found:
        return None
    years = sys.modules["pandas"].Index(frame.iloc[:, found[0]])
    complete = years.dropna()
    line = time_line(complete) if len(complete) else None
    if line is None or line.dtype.kind == "M":
        return None
    if (line[1:] >= line[:-1]).all():
        parts = [places[name] for name in _PARTS_OF_YEARS if name in places]
        if complete.is_unique:
            return None if years.hasnans else complete
        if parts and not frame.iloc[:, [found[0], *parts]].dropna().duplicated().any():
            return None
        if not parts and complete.value_counts().max() in (4, 12):
            return None
    return complete


def is_one_series(times: Any) -> bool:
    """Whether the result of `times_of` shows that no time repeats, as it would in a panel."""
    return times is not None and _tells_time(times) and bool(times.is_unique)


def warn_if_reversed(index: Any) -> None:
    """Without lags the order is harmless, but a full reversal hints at lags made by hand."""
    if index is None or len(index) < 2 or (index.dtype.kind != "O" and not _falls(index)):
        return
    if _tells_time(index) and _falls(_in_time_order(index[:50])) and _falls(_in_time_order(index)):
        warn_unless_consecutive(index)


def warn_unless_consecutive(index: Any) -> None:
    if message := time_order_warning(index):
        warn(message)


def time_order_warning(index: Any) -> str | None:
    if index is None or not len(index) or (found := _fault(index)) is None:
        return None
    return f"{OPENING} {found[0]}, so lags taken by row are not lags in time. {found[1]}."


def warn_of_lags_across_units(argument: str) -> None:
    """`argument` names the option that shows the data to be a panel."""
    warn(
        f"{argument} suggests a panel, but lags are taken by row, so they run from one unit into "
        "the next. Pass panel=(unit, time) to take them within units."
    )


def _falls(index: Any) -> bool:
    return bool(index.is_monotonic_decreasing and index[0] != index[-1])


def _in_time_order(index: Any) -> Any:
    """An index whose labels sort as their times do, which text such as "Jan 2020" does not."""
    if index.nlevels > 1 or index.dtype.kind != "O" or index.hasnans:
        return index
    line = time_line(index)
    return index if line is None else sys.modules["pandas"].Index(line)


def _fault(index: Any) -> tuple[str, str] | None:
    """What is wrong with the index, and the remedy."""
    sort = "Sort the rows by date, oldest first"
    if not _tells_time(index):
        if _labels_fall(index):
            return "runs backwards", sort
        remedy = f"{_PANEL_REMEDY}. For one series, use reset_index()"
        return ("has several levels", remedy) if index.nlevels > 1 else None
    if index.nlevels == 1 and index.hasnans:
        return "has missing dates", "Fill them in"
    ordered = _in_time_order(index)
    if _falls(ordered):
        return "runs backwards", sort + ("" if index.is_unique else f". {_PANEL_REMEDY}")
    if not index.is_unique:
        repeated = index[index.duplicated().argmax()]
        return f"repeats {repeated}", f"Remove the repeats. {_PANEL_REMEDY}"
    if not ordered.is_monotonic_increasing:
        return "runs backwards in places", sort
    if index.nlevels == 1 and len(gaps := _rows_before_gaps(index)):
        return (
            f"has {counted(len(gaps), 'gap')}, the first after {index[gaps[0]]}",
            'Give each absent period a row of NaN, as reindex() does, and pass missing="drop"',
        )
    return None


def _rows_before_gaps(index: Any) -> Any:
    times = time_line(index)
    return [] if times is None else np.flatnonzero(find_gaps(times, lambda _: None).absent)
