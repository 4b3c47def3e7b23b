"""Signs that rows are not consecutive periods, oldest first."""

from __future__ import annotations

import re
import sys
from typing import Any

import numpy as np

from mddfast._data.gaps import find_gaps, local_or_utc
from mddfast._errors import counted, warn

# Every warning here starts so.
OPENING = "The time index"
_ISO_DATE = re.compile(r"\d{4}-\d\d")
_CALENDAR_PARTS = ("year", "quarter", "month", "week", "day", "date", "hour", "minute", "time")
_PANEL_REMEDY = "In a panel, use a formula with panel=(unit, time), and cluster by unit"


def is_time_index(index: Any) -> bool:
    if index is None or len(index) == 0:
        return False
    kind = index.inferred_type
    iso_text = kind == "string" and _ISO_DATE.match(str(index[0])) is not None
    return iso_text or kind in ("datetime64", "datetime", "date", "period")


def warn_if_reversed(index: Any) -> None:
    """Without lags the order is harmless, but a full reversal hints at lags made by hand."""
    if is_time_index(index) and index.is_monotonic_decreasing and index[0] != index[-1]:
        warn_unless_consecutive(index)


def warn_unless_consecutive(index: Any) -> None:
    if index is not None and (found := _fault(index)):
        warn(f"{OPENING} {found[0]}, so lags taken by row are not lags in time. {found[1]}.")


def warn_of_lags_across_units(argument: str) -> None:
    """`argument` names the option that shows the data to be a panel."""
    warn(
        f"{argument} suggests a panel, but lags are taken by row, so they run from one unit into "
        "the next. Pass panel=(unit, time) to take them within units."
    )


def _fault(index: Any) -> tuple[str, str] | None:
    """What is wrong with the index, and the remedy."""
    in_a_panel = _PANEL_REMEDY
    if index.nlevels > 1:
        if not all(str(name).casefold() in _CALENDAR_PARTS for name in index.names):
            return "has several levels", f"{in_a_panel}. For one series, use reset_index()"
    elif not is_time_index(index):
        return None
    elif index.hasnans:
        return "has missing dates", "Fill them in"
    if not index.is_unique:
        return f"repeats {index[index.duplicated().argmax()]}", f"Remove the repeats. {in_a_panel}"
    if not index.is_monotonic_increasing:
        where = "" if index.is_monotonic_decreasing else " in places"
        return f"runs backwards{where}", "Sort the rows by date, oldest first"
    if len(gaps := _rows_before_gaps(index)):
        return (
            f"has {counted(len(gaps), 'gap')}, the first after {index[gaps[0]]}",
            'Give each absent period a row of NaN, as reindex() does, and pass missing="drop"',
        )
    return None


def _rows_before_gaps(index: Any) -> Any:
    try:
        stamps = index.to_timestamp() if index.inferred_type == "period" else index
        stamps = sys.modules["pandas"].to_datetime(stamps, format="ISO8601")
    except (TypeError, ValueError):  # calendar parts, or text that is not all dates
        return []
    times = stamps.to_numpy("M8[us]")
    if stamps.tz is not None:
        times = local_or_utc(stamps.tz_localize(None).to_numpy("M8[us]"), times)
    return np.flatnonzero(find_gaps(times, lambda _: None).absent)
