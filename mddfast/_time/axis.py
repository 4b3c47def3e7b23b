"""The times of one series or of a panel, and the periods that they stand for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mddfast._common.errors import counted
from mddfast._common.types import Array, Indices, Integers, Mask, Note, Times
from mddfast._time.calendar import NEIGHBOURS, Calendar, Pairs, calendar_of, whole_periods
from mddfast._time.labels import ignore


@dataclass(frozen=True)
class TimeAxis:
    """Distinct times in ascending order, and the calendar that they follow.

    A panel's rows come sorted by unit and time, as the `places` of their times among these.
    `is_first` marks each unit's first row.
    """

    times: Times
    calendar: Calendar

    @classmethod
    def of_series(cls, times: Times, note: Note = ignore) -> TimeAxis:
        return cls(times, calendar_of(times, NEIGHBOURS, note))

    @classmethod
    def of_panel(cls, times: Times, places: Indices, is_first: Mask) -> TimeAxis:
        """The step is taken from within units, since their years may end on different days.

        Holidays and irregular waves are another matter. They are dates that all the units lack.
        """
        calendar = calendar_of(times, _within_units(places, is_first)[0], ignore, exact=True)
        if not calendar.is_even:
            calendar = calendar_of(times, NEIGHBOURS, ignore, exact=True)
        return cls(times, calendar)

    def step(self) -> str:
        """The length of a period, in words."""
        unit, step = self.calendar.unit, self.calendar.step
        if unit == "tick":
            return f"{step / 1e6:g} seconds" if self.times.dtype.kind == "M" else f"{step:g}"
        return counted(round(step), unit)

    def absent(self) -> Integers:
        """How many periods are absent after each time but the last."""
        return whole_periods(self.calendar.distances(self.times)) - 1

    def periods(self, places: Indices, is_first: Mask) -> tuple[Array, Mask]:
        """Each row's period, and whether it starts a spell of rows that are whole periods apart.

        A spell starts with each unit, and where a unit falls out of step, as in a short year.
        """
        calendar, starts = self.calendar, is_first.copy()
        if not calendar.is_even:
            return np.cumsum(np.append(0.0, self.absent() + 1))[places], starts
        pairs, by_row = _within_units(places, is_first)
        distances = calendar.distances(self.times, pairs)
        steps, whole = np.zeros(len(places)), whole_periods(distances)
        steps[~is_first] = whole[by_row]
        starts[~is_first] = (np.abs(distances - whole) >= calendar.tolerance)[by_row]
        firsts, elapsed = places[is_first], np.cumsum(steps)
        offsets = calendar.distances(self.times, (np.zeros_like(firsts), firsts))
        shifts = np.floor(offsets + calendar.tolerance) - elapsed[is_first]
        return elapsed + shifts[np.cumsum(is_first) - 1], starts

    def is_regular(self) -> bool:
        """Whether the calendar gives every time from the one before, and so can give the next."""
        times, calendar = self.times, self.calendar
        if len(times) < 2 or calendar.unit == "row":
            return False
        expected = calendar.after(times[:-1], self.absent() + 1)
        if times.dtype.kind == "f":
            return bool(np.abs(expected - times[1:]).max() < 5e-3 * calendar.step)
        return bool((expected == times[1:]).all())


def _within_units(places: Indices, is_first: Mask) -> tuple[Pairs, Indices | slice]:
    """The pairs of times that follow one another in a unit, and the pair of each later row."""
    follows = ~is_first[1:]
    earlier, later = places[:-1][follows], places[1:][follows]
    if (later - earlier > 1).any():
        return (earlier, later), slice(None)
    is_used = np.bincount(earlier) > 0  # the units share their times, so each pair serves many
    return (np.flatnonzero(is_used), np.flatnonzero(is_used) + 1), np.cumsum(is_used)[earlier] - 1
