"""The times of the labels of a pandas index, whatever their type."""

from __future__ import annotations

import re
import sys
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from mddfast._common.types import Note, Times
from mddfast._time.codes import read_numbers
from mddfast._time.names import MONTH_NAMES, QUARTER_NAMES, YEAR_NAMES, keyword
from mddfast._time.spellings import CLOCK, NUMBER, are_year_labels, looks_like_date
from mddfast._time.text import MOST_EVEN, dates_of, local_or_utc, read_text, read_years

DATE_TYPES = ("datetime64", "datetime", "date")  # as pandas infers them
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T][\d:.]+Z?)?")


@dataclass(frozen=True)
class _Column:
    """An index as the parser sees it. Its errors are not shown, so they need no details."""

    name: str

    def text(self, row: int) -> str:
        return ""

    place = quote = text


def ignore(note: str) -> None:
    """A `Note` for callers that have nobody to tell."""


def uncategorised(index: Any) -> Any:
    if index.dtype.name != "category":
        return index
    return index.categories.take(index.codes).rename(index.name)


def read_labels(index: Any, note: Note = ignore) -> Times | None:
    """NumPy dates or numbers, or None if the labels are no times. None may be missing."""
    if index.nlevels > 1:
        return _from_year_and_part(index)
    pandas, index = sys.modules["pandas"], uncategorised(index)
    column = _Column(str(index.name))
    if not isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufmM":
        index = index if isinstance(index, pandas.DatetimeIndex) else pandas.Index(index.tolist())
    kind = index.inferred_type
    with suppress(ValueError, OverflowError):
        if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
            numbers = index.to_numpy(np.int64 if kind == "integer" else np.float64)
            return _from_numbers(column, numbers, note)
        if kind in DATE_TYPES:
            return _from_dates(pandas.DatetimeIndex(index))
        if kind == "period":
            starts = pandas.PeriodIndex(index).asfreq(pandas.offsets.Micro(), "start")
            return np.asarray(starts.asi8.view("M8[us]"))
        if kind.startswith("timedelta"):
            return np.asarray(pandas.to_timedelta(index).to_numpy("m8[ns]").view(np.int64))
        if kind == "string":
            return _from_text(column, index, note)
    return None


def months_in_part(index: Any) -> int | None:
    """The months in a period, if the two levels are a year and its quarter or its month."""
    year, *parts = (keyword(str(name)) for name in index.names)
    if len(parts) != 1 or year not in YEAR_NAMES:
        return None
    return 3 if parts[0] in QUARTER_NAMES else 1 if parts[0] in MONTH_NAMES else None


def _from_year_and_part(index: Any) -> Times | None:
    if (months := months_in_part(index)) is None:
        return None
    year, part = (np.asarray(index.get_level_values(level)) for level in range(2))
    if year.dtype.kind not in "iuf" or not np.isin(part, np.arange(1, 12 // months + 1)).all():
        return None
    days = np.column_stack([year, months * (part.astype(int) - 1) + 1, np.ones(len(year))])
    return dates_of(days.astype(np.int64)) if (np.abs(year) < 10_000).all() else None


def _from_dates(dates: Any) -> Times:
    utc: Times = dates.to_numpy("M8[us]")
    return (
        utc if dates.tz is None else local_or_utc(dates.tz_localize(None).to_numpy("M8[us]"), utc)
    )


def _from_numbers(column: _Column, numbers: Times, note: Note) -> Times | None:
    if not np.isfinite(numbers).all():
        return None
    try:
        return read_numbers(column, numbers, MOST_EVEN, note)
    except ValueError:  # most are date codes, but not all
        return numbers


def _from_text(column: _Column, index: Any, note: Note) -> Times | None:
    first = index[0].strip()
    if NUMBER.fullmatch(first):
        numbers = sys.modules["pandas"].to_numeric(index)
        return _from_numbers(column, np.asarray(numbers.tolist()), note)
    if _ISO_DATE.fullmatch(first):  # only for speed
        with suppress(ValueError):
            return _from_dates(sys.modules["pandas"].to_datetime(index, format="ISO8601"))
    are_years, is_clock = are_year_labels(index[:100].tolist()), re.fullmatch(CLOCK, first)
    if not (are_years or is_clock or looks_like_date(first)):
        return None
    labels = [label.strip() for label in index.tolist()]
    if are_years:
        return read_years(column, (labels, np.arange(len(labels))), note)
    labels = [f"1970-01-01 {label}" for label in labels] if is_clock else labels
    return read_text(column, labels, MOST_EVEN, note)
