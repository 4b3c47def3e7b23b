"""Codes for the absorbed effects, and for the units and periods of a panel."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from mddfast._data.gaps import find_gaps, local_or_utc
from mddfast._data.panel import Panel
from mddfast._errors import warn
from mddfast._models.formulas.data import named_column
from mddfast._types import Indices


def _codes(labels: Any) -> Indices:
    return np.asarray(pd.factorize(labels)[0], dtype=np.intp)


def effect_codes(frame: Any, names: list[str]) -> Indices:
    """One code for each combination of the columns' labels, and −1 where a label is missing."""
    codes, *others = (_codes(named_column(frame, name, "absorb")) for name in names)
    for other in others:
        complete = (codes >= 0) & (other >= 0)
        codes = np.where(complete, _codes(codes * (other.max() + 1) + other), -1)
    return codes


def panel_of(frame: Any, names: Any) -> Panel:
    if not isinstance(names, list | tuple) or len(names) != 2 or any(map(np.ndim, names)):
        raise ValueError('panel takes two names, the unit and the time, as in ("firm", "year").')
    unit, time = (named_column(frame, name, "panel") for name in names)
    units, periods = _codes(unit), _periods(time)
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
    ranks = times.codes if isinstance(times, pd.CategoricalIndex) and times.ordered else None
    times = pd.Index(times.tolist())
    if isinstance(times, pd.PeriodIndex):
        return times.asi8
    if times.dtype.kind == "m":
        return times.to_numpy().astype(np.int64)
    if times.dtype.kind in "iub":
        return times.to_numpy(np.int64)
    if times.inferred_type in ("floating", "decimal"):
        values = times.to_numpy(np.float64)
        if not np.isfinite(values).all():
            raise ValueError(f"The times in {name!r} are not all finite. Remove those rows.")
        return values.astype(np.int64) if (values % 1 == 0).all() else values
    if times.inferred_type == "string" and times.str.fullmatch(r"-?\d{1,18}").all():
        return np.array([int(text) for text in times])
    try:
        if times.inferred_type == "string" and times.str.fullmatch(r"\d{4}-?[Qq][1-4]").all():
            return pd.PeriodIndex(times, freq="Q").asi8
        stamps = pd.to_datetime(times, format="ISO8601")
    except (TypeError, ValueError):
        if ranks is not None:
            return ranks.astype(np.int64)
        raise ValueError(
            f"The time {name!r} of panel has values such as {times[0]!r}, which have no order in "
            "time. Convert them to numbers, dates or periods."
        ) from None
    utc = stamps.to_numpy("M8[us]")
    if stamps.tz is None:
        return utc
    order = np.argsort(utc)
    local = stamps.tz_localize(None).to_numpy("M8[us]")
    return local_or_utc(local[order], utc[order])[np.argsort(order)]


def refuse_row_methods(names: Collection[str]) -> None:
    if names:
        raise ValueError(
            f"{min(names)}() goes by row, from one unit of the panel into the next. Use lag(a), "
            "lead(a) and diff(a), or make the term a column first."
        )
