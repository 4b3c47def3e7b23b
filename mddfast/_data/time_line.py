"""Places the labels of a pandas index on a line of time, however they are spelt."""

from __future__ import annotations

import re
import sys
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mddfast._common.types import Times
from mddfast._data.gaps import local_or_utc

_YEAR_AND_PERIOD = r"(\d{4})[-: ]?([QqMm])(\d\d?)"
_ISO_DATE = re.compile(r"\d{4}[-/]\d\d")
_FORMATS = (
    *("%b %Y", "%B %Y", "%b-%Y", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d%b%Y", "%b %d, %Y"),
    *("%B %d, %Y", "%m/%Y", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%d-%m-%Y"),
)


def are_years(numbers: Any) -> bool:
    return bool(numbers.min() >= 1500 and numbers.max() < 2300)


class PeriodCode(NamedTuple):
    """Times written as year·scale + period, with this many periods in a year."""

    scale: int
    periods: int


def period_code(whole: Times) -> PeriodCode | None:
    """The code of integers that are all months, like 202012, or all quarters, like 20204."""
    for code in (PeriodCode(100, 12), PeriodCode(10, 4)):
        years, parts = np.divmod(whole, code.scale)
        if are_years(years) and parts.min() >= 1 and parts.max() <= code.periods:
            return code
    return None


def time_line(index: Any) -> Times | None:
    """Integers, floats or NumPy dates that sort as the times do, or None if they are no times.

    The index has one level and no missing labels. Codes such as 202012 become counts of periods.
    """
    pandas = sys.modules["pandas"]
    if index.dtype.name == "category":
        index = index.categories.take(index.codes)
    if not isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufmM":
        index = index if isinstance(index, pandas.DatetimeIndex) else pandas.Index(index.tolist())
    if isinstance(index, pandas.PeriodIndex):
        is_calendar = index.freqstr.lstrip("0123456789")[0] in "AYQMW"
        return np.asarray(index.asi8) if is_calendar else _from_dates(index.to_timestamp())
    kind = index.inferred_type
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return _from_numbers(index.to_numpy(np.int64 if kind == "integer" else np.float64))
    if kind.startswith("timedelta"):
        return np.asarray(pandas.to_timedelta(index).to_numpy().astype(np.int64))
    with suppress(ValueError, OverflowError):
        if kind in ("datetime64", "datetime", "date"):
            return _from_dates(pandas.to_datetime(index))
        if kind == "string":
            return _from_text(index)
    return None


def _from_dates(dates: Any) -> Times:
    utc: Times = dates.to_numpy("M8[us]")
    if dates.tz is None:
        return utc
    order = np.argsort(utc, kind="stable")
    local = dates.tz_localize(None).to_numpy("M8[us]")
    return local_or_utc(local[order], utc[order])[np.argsort(order)]


def _from_numbers(numbers: Any) -> Times | None:
    if not np.isfinite(numbers).all():
        return None
    if (numbers % 1).any():
        return np.asarray(numbers)
    whole: Times = numbers.astype(np.int64)
    if code := period_code(whole):
        years, parts = np.divmod(whole, code.scale)
        return np.asarray(years * code.periods + parts)
    if are_years(whole // 10_000):
        with suppress(ValueError):
            return _from_dates(
                sys.modules["pandas"].to_datetime(whole.astype(str), format="%Y%m%d")
            )
    return whole


def _from_text(texts: Any) -> Times | None:
    pandas, first = sys.modules["pandas"], texts[0]
    if re.fullmatch(r"-?\d{1,18}", first):
        return _from_numbers(np.array([int(text) for text in texts]))
    if found := re.fullmatch(_YEAR_AND_PERIOD, first):
        parts = texts.str.extract(f"^{_YEAR_AND_PERIOD}$")
        periods = 4 if found[2] in "Qq" else 12
        return np.asarray(parts[0].astype(np.int64) * periods + parts[2].astype(np.int64))
    if _ISO_DATE.match(first):
        return _from_dates(pandas.to_datetime(texts, format="ISO8601"))
    readings = []
    for pattern in _FORMATS if re.search(r"\d{4}$", first) else ():
        with suppress(ValueError):
            readings.append(_from_dates(pandas.to_datetime(texts, format=pattern)))
    # If day and month can be swapped, take the reading whose steps are the most even.
    return min(readings, key=_unevenness, default=None)


def _unevenness(dates: Times) -> float:
    steps = np.diff(np.unique(dates)).astype(float)
    return float(steps.max() / steps.min()) if len(steps) else 1.0
