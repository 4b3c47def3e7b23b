"""Signs that rows are not consecutive periods, oldest first."""

from __future__ import annotations

import re
from typing import Any

from mddfast._errors import warn

_ISO_DATE = re.compile(r"\d{4}-\d\d")


def is_time_index(index: Any) -> bool:
    if index is None:
        return False
    kind = index.inferred_type
    iso_text = kind == "string" and _ISO_DATE.match(str(index[0])) is not None
    return iso_text or kind in ("datetime64", "datetime", "date", "period")


def warn_if_time_runs_backwards(index: Any, *, lagged: bool) -> None:
    """Without lags the order is harmless, so only a full reversal is worth a warning."""
    if not is_time_index(index) or index.is_monotonic_increasing:
        return
    if lagged or index.is_monotonic_decreasing:
        where = "" if index.is_monotonic_decreasing else " in places"
        warn(
            f"The time index runs backwards{where}, so lags taken by row are not lags in time. "
            "Put the oldest row first with sort_index()."
        )
