"""Warns when rows are not consecutive periods, oldest first, though lags take them to be."""

from __future__ import annotations

import re
import sys
from typing import Any

import numpy as np

from mddfast._common.errors import counted, warn
from mddfast._common.notices import Notice, option
from mddfast._time.axis import TimeAxis
from mddfast._time.labels import DATE_TYPES, read_labels
from mddfast._time.names import mentions_time
from mddfast._time.spellings import NUMBER, rises_and_falls

_ISO_DATE = re.compile(r"\d{4}-\d\d")
_LABELS_EXAMINED = 50
_YEARS = ("year", "yr", "fyear")
_PARTS_OF_YEARS = ("quarter", "qtr", "month", "week", "day", "date", "hour", "minute", "time")
_PANEL = option("panel=(unit, time)")
_PANEL_REMEDY = "In a panel, use a formula with " + _PANEL + ", and cluster by unit"


class OrderNotice(Notice):
    """A warning about an index. The command line leaves these to its reader, which has the file."""


def is_time_index(index: Any) -> bool:
    """Whether the labels are dates or periods, as objects or as ISO text."""
    if index is None or len(index) == 0:
        return False
    kind = index.inferred_type
    iso_text = kind == "string" and _ISO_DATE.match(str(index[0])) is not None
    return iso_text or kind in (*DATE_TYPES, "period")


def _tells_time(index: Any) -> bool:
    """Numbers may just count rows, so they tell time only by their name, or as falling years."""
    if is_time_index(index):
        return True
    if index.nlevels > 1:
        return all(map(mentions_time, index.names))
    if index.dtype.kind not in "iuf":
        some = index[:_LABELS_EXAMINED].dropna()
        if not len(some) or read_labels(some) is None:
            return False
        if not NUMBER.fullmatch(str(some[0])):
            return True
    if mentions_time(index.name):
        return True
    if not len(index) or not index.is_monotonic_decreasing:
        return False
    ends = np.array([index[0], index[-1]], dtype=float)
    return any(((ends >= 1500 * k) & (ends < 2300 * k)).all() for k in (1, 100, 10_000))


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
        if mentions_time(name):
            times = sys.modules["pandas"].Index(column)
            counts_down = times.dtype.kind in "iuf" and _falls(times) and times.is_unique
            if counts_down or _labels_fall(times):
                return times
    return None


def _labels_fall(index: Any) -> bool:
    """Whether text that is not read as times, such as "2019 fall", is newest first by its years."""
    if index.nlevels > 1 or index.dtype.kind != "O" or len(index) < 3:
        return False
    labels = index[:_LABELS_EXAMINED].tolist()
    if not all(isinstance(label, str) for label in labels) or NUMBER.fullmatch(labels[0]):
        return False
    rises, falls = rises_and_falls(labels)
    return falls > 0 and not rises


def _are_dates(start: Any) -> bool:
    named = mentions_time(start.name) and not str(start[0]).isdigit()
    return is_time_index(start) or (named and _tells_time(start))


def _years_of(frame: Any) -> Any:
    """A column of years, unless its repeats look like the quarters or the months of one series."""
    places = {str(name).casefold(): place for place, name in enumerate(frame.columns)}
    found = [places[name] for name in _YEARS if name in places]
    if not found:
        return None
    years = sys.modules["pandas"].Index(frame.iloc[:, found[0]])
    complete = years.dropna()
    line = read_labels(complete) if len(complete) else None
    if line is None:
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


def is_in_time_order(index: Any, frame: Any) -> bool:
    """Whether the index, or a column of the frame if there is one, shows one series in order."""
    times = index if frame is None else times_of(frame)
    if not is_one_series(times):
        return False
    ordered = _in_time_order(times)
    return bool(ordered.is_monotonic_increasing or ordered.is_monotonic_decreasing)


def warn_if_reversed(index: Any) -> None:
    """Without lags the order is harmless, but a full reversal hints at lags made by hand."""
    if index is None or len(index) < 2 or (index.dtype.kind != "O" and not _falls(index)):
        return
    parts = index[:_LABELS_EXAMINED], index
    if _tells_time(index) and all(_falls(_in_time_order(part)) for part in parts):
        warn_unless_consecutive(index)


def warn_unless_consecutive(index: Any) -> None:
    if message := time_order_warning(index):
        warn(message)


def time_order_warning(index: Any) -> str | None:
    if index is None or not len(index) or (found := _fault(index)) is None:
        return None
    fault, remedy = found
    return OrderNotice(
        f"The time index {fault}, so lags taken by row are not lags in time. ", remedy, "."
    )


def warn_of_lags_across_units(argument: str) -> None:
    """`argument` names the option that shows the data to be a panel."""
    warn(
        option(argument) + " suggests a panel, but lags are taken by row, so they run from one "
        "unit into the next. Pass " + _PANEL + " to take them within units."
    )


def _falls(index: Any) -> bool:
    return bool(index.is_monotonic_decreasing and index[0] != index[-1])


def _in_time_order(index: Any) -> Any:
    """An index whose labels sort as their times do, which text such as "Jan 2020" does not."""
    times = None if index.nlevels == 1 and index.hasnans else read_labels(index)
    return index if times is None else sys.modules["pandas"].Index(times, copy=False)


def _fault(index: Any) -> tuple[str, str] | None:
    """What is wrong with the index, and the remedy."""
    sort = "Sort the rows by date, oldest first"
    if not _tells_time(index):
        if _labels_fall(index):
            return "runs backwards", sort
        remedy = _PANEL_REMEDY + ". For one series, use reset_index()"
        return ("has several levels", remedy) if index.nlevels > 1 else None
    if index.nlevels == 1 and index.hasnans:
        return "has missing dates", "Fill them in"
    ordered = _in_time_order(index)
    if _falls(ordered):
        return "runs backwards", sort + ("" if index.is_unique else ". " + _PANEL_REMEDY)
    if not ordered.is_unique:
        repeated = index[ordered.duplicated().argmax()]
        return f"repeats {repeated}", "Remove the repeats. " + _PANEL_REMEDY
    if not ordered.is_monotonic_increasing:
        return "runs backwards in places", sort
    if ordered is index or ((steps := np.diff(ordered.values)) == steps[:1]).all():
        return None
    if len(gaps := TimeAxis.of_series(ordered.values).absent().nonzero()[0]):
        return (
            f"has {counted(len(gaps), 'gap')}, the first after {index[gaps[0]]}",
            "Give each absent period a row of NaN, as reindex() does, and pass "
            + option("missing", "drop"),
        )
    return None
