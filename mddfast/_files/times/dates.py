"""Arrow columns of dates, with or without a time of day, as the parser needs them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mddfast._common.types import Note, Times
from mddfast._files.grid import Column, distinct_cells, to_numpy
from mddfast._time.spellings import DAY_AND_CLOCK, are_year_labels
from mddfast._time.text import local_or_utc, read_days, refuse_rows, with_clocks


def holds_year_labels(column: Column) -> bool:
    return column.is_text and are_year_labels(column.first_cells())


def read_dates(column: Column, order: str | None, note: Note) -> Times:
    if column.is_timestamps:
        return _from_timestamps(column)
    try:
        return _as_stamps(column.cells.cast(pa.timestamp("us")))
    except pa.ArrowInvalid:  # not all ISO 8601 without a zone
        text = column.trimmed()
    if not pc.any(pc.match_substring(text, ":")).as_py():
        return read_days(column, distinct_cells(text), order, note)
    parts = pc.extract_regex(text, DAY_AND_CLOCK)
    day, clock, zone = (pc.struct_field(parts, [at]) for at in range(3))
    days = read_days(column, distinct_cells(pc.coalesce(day, text)), order, note)
    clocks, zones = distinct_cells(clock.fill_null("0:00")), distinct_cells(zone.fill_null(""))
    return with_clocks(column, days, clocks, zones)


def _as_stamps(array: Any) -> Times:
    return to_numpy(array).astype("M8[us]", copy=False)


def _from_timestamps(column: Column) -> Times:
    stamps = _as_stamps(column.cells)
    refuse_rows(column, np.isnat(stamps))
    if column.cells.type.tz is None:
        return stamps
    local = column.cells.to_pandas().dt.tz_localize(None).to_numpy("M8[us]")
    return local_or_utc(local, stamps)
