"""Reads the unit and the period of each row from the two columns that `panel` names."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from mddfast._common.errors import warn
from mddfast._common.types import Indices
from mddfast._data.gaps import find_gaps
from mddfast._data.labels import value_codes
from mddfast._data.panel import Panel
from mddfast._data.time_line import time_line
from mddfast._formulas.data import named_column


def panel_of(frame: Any, names: Any) -> Panel:
    if not isinstance(names, list | tuple) or len(names) != 2 or any(map(np.ndim, names)):
        raise ValueError('panel takes two names, the unit and the time, as in ("firm", "year").')
    unit, time = (named_column(frame, name, "panel") for name in names)
    units, periods = pd.factorize(unit)[0], _periods(time)
    complete = (units >= 0) & (periods >= 0)
    panel = Panel(np.where(complete, units, -1), np.where(complete, periods, -1))
    if (row := panel.first_repeat()) is not None:
        raise ValueError(
            f"Several rows have {unit.name} {unit.iloc[row]} and {time.name} {time.iloc[row]}. "
            "A panel has one row for each unit and time, so remove or combine the repeats."
        )
    return panel


def _periods(time: Any) -> Indices:
    """The number of steps from the first time to each row's, and −1 where the time is missing."""
    if (numbers := value_codes(time)) is not None:
        time = time.map(numbers).astype(float)
    codes, distinct = pd.factorize(time)
    if not len(distinct):
        return np.asarray(codes, dtype=np.intp)
    times, place = np.unique(_on_a_line(distinct, time.name), return_inverse=True)
    if times.dtype.kind == "i":
        steps = np.diff(times) // max(np.gcd.reduce(np.diff(times)), 1)
    else:
        steps = find_gaps(times, lambda note: _warn_if_uneven(note, time.name)).absent + 1
    if steps.sum(dtype=float) * len(time) >= 2.0**62:
        raise ValueError(f"The times in {time.name!r} have no common step. Round them to periods.")
    periods = np.concatenate([[0], np.cumsum(steps)])[place]
    return np.append(periods, -1).astype(np.intp)[codes]


def _warn_if_uneven(note: str, name: Any) -> None:
    if "not evenly spaced" in note:
        warn(
            f"The times in {name!r} are not evenly spaced, so each is taken to follow the one "
            "before. To say otherwise, number the periods yourself."
        )


def _on_a_line(times: Any, name: Any) -> Any:
    """Distinct times as whole numbers, floats or NumPy dates."""
    line = time_line(times)
    if line is None and isinstance(times, pd.CategoricalIndex) and times.ordered:
        return times.codes.astype(np.int64)
    if line is None and times.dtype.kind == "b":  # before and after
        return times.to_numpy(np.int64)
    if line is None:
        raise ValueError(
            f"The time {name!r} of panel has values such as {times[0]!r}, which cannot all be put "
            "in order. Convert them to finite numbers, dates or periods."
        )
    if line.dtype.kind == "M":
        dates = pd.DatetimeIndex(line)
        monthly = dates.is_month_end.all() or dates.day.nunique() == 1
        if monthly and dates.normalize().is_unique:
            return line.astype("M8[M]").astype(np.int64)
    return line


def refuse_row_methods(names: Collection[str]) -> None:
    if names:
        raise ValueError(
            f"{min(names)}() goes by row, from one unit of the panel into the next. Use lag(a), "
            "lead(a) and diff(a), or make the term a column first."
        )
