"""The unit and the period of each row of a panel."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mddfast._common.types import Indices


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

    def first_repeat(self) -> int | None:
        """A row with the unit and the period of another, if there is one."""
        order, keys, _ = self._sorted
        repeats = np.flatnonzero(keys[1:] == keys[:-1])
        return int(order[repeats[0] + 1]) if len(repeats) else None

    def rows_before(self, steps: int) -> Indices:
        """For each row, the row of the same unit `steps` periods earlier, or −1 if it has none."""
        found = np.full(len(self.units), -1, dtype=np.intp)
        order, keys, span = self._sorted
        if abs(steps) < span:
            wanted = self.periods[order] - steps
            places = np.searchsorted(keys, keys - steps).clip(max=len(keys) - 1)
            exists = (keys[places] == keys - steps) & (wanted >= 0) & (wanted < span)
            found[order[exists]] = order[places[exists]]
        return found

    @cached_property
    def _sorted(self) -> tuple[Indices, Indices, int]:
        """The complete rows by unit and period, their sort keys, and the number of periods."""
        rows = np.flatnonzero(self.units >= 0)
        span = int(self.periods.max()) + 1
        keys = self.units[rows] * span + self.periods[rows]
        order = np.argsort(keys, kind="stable")
        return rows[order], keys[order], span


def without_unused_codes(codes: Indices) -> Indices:
    """Renumbers codes that are not negative as 0, ..., k − 1, keeping their order."""
    return (np.cumsum(np.bincount(codes) > 0, dtype=np.intp) - 1)[codes]
