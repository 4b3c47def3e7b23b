"""Lags of a time series, and the rows that have them all."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from mddfast._common.errors import counted
from mddfast._common.limits import check_size
from mddfast._data.columns import Columns
from mddfast._data.rows import Rows, complete_rows
from mddfast._data.time_order import warn_unless_consecutive

_VALUES_WORTH_SHARING = 1 << 20


def rows_with_lags(series: Columns, lags: set[int], missing: str) -> Rows:
    """The rows that have all these lags, where lag 0 is the row itself. No lag spans a gap."""
    complete = complete_rows(missing, series)
    warn_unless_consecutive(series.index)
    total, longest = complete.total, min(max(lags), complete.total)
    kept = np.arange(longest, total)
    if complete.kept is not None:
        present = np.zeros(total, dtype=bool)
        present[complete.kept] = True
        for lag in lags:
            kept = kept[present[kept - lag]]
    return Rows(total, kept, series.index, lost_to_lags=longest)


def rows_to_predict(series: Columns, longest: int) -> Rows:
    warn_unless_consecutive(series.index)
    total = len(series.values)
    if total <= longest:
        raise ValueError(
            f"{series.role} has {counted(total, 'row')}, and the lags use them all. "
            f"Pass at least {longest + 1}."
        )
    return Rows(total, np.arange(longest, total), series.index, lost_to_lags=longest)


def compacted(series: Columns, rows: Rows) -> tuple[Columns, Rows]:
    """Stores a long series without gaps in reverse, so that `lagged` can return a view of it."""
    if series.values.size < _VALUES_WORTH_SHARING or rows.dropped or rows.kept is None:
        return series, rows
    positions: Any = rows.kept.astype(np.int32)  # half the memory, and enough for any series
    values = np.ascontiguousarray(series.values[::-1])[::-1]
    return replace(series, values=values), replace(rows, kept=positions)


def lagged(series: Columns, lags: int, rows: Rows) -> Columns:
    """Lag 1 of every series, then lag 2 and so on."""
    count = len(series.names)
    check_size("The table of lags", rows.count, lags * count)
    if lags and not rows.dropped and series.values.strides == (-8 * count, 8):
        # Stored newest first, a row's lags follow one another in memory.
        first_lag = shifted(series, 1, rows).values
        values = as_strided(first_lag, (rows.count, lags * count), (-8 * count, 8), writeable=False)
    else:
        values = np.empty((rows.count, lags * count), order="F")
        for k in range(lags):
            values[:, k * count : (k + 1) * count] = shifted(series, k + 1, rows).values
    names = [f"{name}.lag{k + 1}" for k in range(lags) for name in series.names]
    return Columns(series.role, values, names)


def shifted(series: Columns, lag: int, rows: Rows) -> Columns:
    """The series at one lag, on the rows used."""
    if rows.dropped and rows.kept is not None:
        values = series.values.T.take(rows.kept - lag, axis=1).T
    else:
        values = series.values[rows.lost_to_lags - lag : rows.total - lag]
    return Columns(series.role, values, series.names, flat=series.flat, labels=series.labels)
