"""The unit and the period of each row of a panel, and the rows that are its lags."""

from __future__ import annotations

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mddfast._common.errors import counted, warn
from mddfast._common.types import Indices, Mask, Times
from mddfast._data.labels import value_codes
from mddfast._time.axis import TimeAxis
from mddfast._time.labels import read_labels
from mddfast._time.text import Doubt


@dataclass(frozen=True)
class PanelSource:
    """How a fit read its panel, so that new rows can be read alike.

    `labels` has one label for each of the times of `axis`.
    """

    names: tuple[Any, ...]
    labels: Any
    axis: TimeAxis

    def times_of(self, labels: Any) -> Times:
        """A few new labels, such as 201901 and 201902, may need the fit's to be read rightly."""
        known = self.axis.times
        if known.dtype.kind != "M" and labels.dtype.kind in "iuf":
            return np.asarray(labels.tolist())
        if labels.dtype.kind == self.labels.dtype.kind:
            together = self.labels.astype(object).append(labels.astype(object)).rename(labels.name)
            times = read_labels(together)
            if times is not None and np.array_equal(times[: len(known)], known):
                return times[len(known) :]
        times = _times_of(labels, [])
        if (times.dtype.kind == "M") != (known.dtype.kind == "M"):
            raise ValueError(
                f"The time {labels.name!r} has values such as {labels[0]}, but the fit had such as "
                f"{self.labels[0]}. Write the times in the same way."
            )
        return times


@dataclass(frozen=True)
class Panel:
    """Codes from 0, one for each row. Periods count steps of time, so a gap skips a code.

    A row that lacks its unit or its time has −1 for both.
    """

    units: Indices
    periods: Indices

    def take(self, rows: Indices) -> Panel:
        """Some of the complete rows, with units renumbered and periods counted from the first."""
        periods = self.periods[rows]
        return Panel(without_unused_codes(self.units[rows]), periods - periods.min())


@dataclass(frozen=True)
class WholePanel(Panel):
    """All the rows of the data, among which lags are found.

    `order` sorts the complete rows by unit and time. Their `keys` rise by one for each period, and
    by more than `span` from one unit to the next. `taken` gathers the lags asked for.
    """

    source: PanelSource
    order: Indices
    keys: Indices
    span: int
    taken: set[int] = field(default_factory=set)

    def rows_before(self, steps: int) -> Indices:
        """For each row, the row of the same unit `steps` periods earlier, or −1 if it has none."""
        self.taken.add(steps)
        found = np.full(len(self.units), -1, dtype=np.intp)
        if abs(steps) < self.span:
            places = np.searchsorted(self.keys, self.keys - steps).clip(max=len(self.keys) - 1)
            exists = self.keys[places] == self.keys - steps
            found[self.order[exists]] = self.order[places[exists]]
        return found

    def warn_of_lost_lags(self, lost: Mask) -> None:
        """Says if the rows `lost` to the lags taken are more than each unit's first ones."""
        reach = min(max(self.taken | {0}) - min(self.taken | {0}), len(lost))
        expected = np.minimum(np.bincount(self.units[self.order]), reach).sum()
        if (extra := int(lost[self.order].sum() - expected)) > 0:
            warn(
                f"Lags lose {counted(extra, 'row')} of {len(lost):,} besides each unit's first "
                f"ones, because {self.source.names[1]!r} has gaps within units, where a period "
                f"is taken to be {self.source.axis.step()}. If those rows do follow one another, "
                "number the periods yourself."
            )


def read_panel(names: tuple[Any, ...], unit: Any, time: Any, fit: PanelSource | None) -> WholePanel:
    """The panel of two pandas series. With a `fit`, the times are read and stepped as it did."""
    pandas = sys.modules["pandas"]
    numbers = value_codes(time)
    codes, labels = pandas.factorize(time if numbers is None else time.map(numbers).astype(float))
    units, labels = pandas.factorize(unit)[0], labels.rename(time.name)
    rows = np.flatnonzero((units >= 0) & (codes >= 0))
    if not len(rows):
        raise ValueError(f"No row has both a {unit.name!r} and a {time.name!r}. Fill them in.")
    notes: list[str] = []
    times = _times_of(labels, notes) if fit is None else fit.times_of(labels)
    # The fit's times stay on the axis, or the days that the new rows lack would pass for holidays.
    pooled = times if fit is None else np.concatenate([times, fit.axis.times])
    times, first_label, places = np.unique(pooled, return_index=True, return_inverse=True)
    order = rows[np.argsort(units[rows] * len(times) + places[codes[rows]], kind="stable")]
    places, is_first = places[codes[order]], np.diff(units[order], prepend=-1) != 0
    if (repeats := (np.diff(places, prepend=-1) == 0) & ~is_first).any():
        row = order[repeats.argmax()]
        raise ValueError(
            f"Several rows have {unit.name} {unit.iloc[row]} and {time.name} {time.iloc[row]}. "
            "A panel has one row for each unit and time, so remove or combine the repeats."
        )
    if fit is None:
        axis = TimeAxis.of_panel(times, places, is_first)
        fit = PanelSource(names, labels[first_label], axis)
        _warn_of_guesses(time.name, axis, notes)
    periods, starts = TimeAxis(times, fit.axis.calendar).periods(places, is_first)
    span = int(periods.max()) + 1
    if span >= 2**53 or 2 * span * int(starts.sum()) >= 2**62:
        raise ValueError(f"The times in {time.name!r} have no common step. Round them to periods.")
    by_row = np.full((2, len(units)), -1, dtype=np.intp)
    by_row[0, order], by_row[1, order] = units[order], periods
    keys = 2 * span * (np.cumsum(starts) - 1) + periods.astype(np.intp)
    return WholePanel(by_row[0], by_row[1], fit, order, keys, span)


def _times_of(labels: Any, notes: list[str]) -> Times:
    if (times := read_labels(labels, notes.append)) is not None:
        return times
    if getattr(labels, "ordered", False):
        return np.asarray(labels.codes, dtype=np.int64)
    if labels.dtype.kind == "b":  # before and after
        return np.asarray(labels, dtype=np.int64)
    raise ValueError(
        f"The time {labels.name!r} of panel has values such as {labels[0]!r}, which cannot all be "
        "put in order. Convert them to finite numbers, dates or periods."
    )


def _warn_of_guesses(name: Any, axis: TimeAxis, notes: list[str]) -> None:
    for note in notes:
        if isinstance(note, Doubt):
            warn(note)
    if axis.calendar.unit == "row":
        warn(
            f"The times in {name!r} are not evenly spaced, so each is taken to follow the one "
            "before. To say otherwise, number the periods yourself."
        )


def without_unused_codes(codes: Indices) -> Indices:
    """Renumbers codes that are not negative as 0, ..., k − 1, keeping their order."""
    return (np.cumsum(np.bincount(codes) > 0, dtype=np.intp) - 1)[codes]
