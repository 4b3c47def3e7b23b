"""What results keep of the series themselves: their names, and how they end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mddfast._common.errors import counted, warn
from mddfast._common.notices import option
from mddfast._common.options import one_or_several
from mddfast._common.types import Array
from mddfast._data.labels import position_of
from mddfast._time.future import Continuation, continuation_of

_MOST_PLOTTED = 12
_MOST_LISTED = 6


@dataclass(frozen=True)
class SeriesNames:
    """The series' names as text, and their `labels` as the user gave them."""

    names: list[str]
    labels: Sequence[Any]

    def listed(self) -> str:
        names = self.names
        return ", ".join(names if len(names) <= _MOST_LISTED else [*names[:2], "…", names[-1]])

    def chosen(self, positions: list[int]) -> SeriesNames:
        return SeriesNames([self.names[k] for k in positions], [self.labels[k] for k in positions])

    def positions(self, chosen: Any, role: str) -> list[int]:
        """The positions of the chosen series, each once."""
        several = [chosen] if self._labelled(chosen) is not None else one_or_several(chosen)
        return list(dict.fromkeys(self._position(one, role) for one in several))

    def _labelled(self, one: Any) -> int | None:
        try:
            return {label: at for at, label in enumerate(self.labels)}.get(one)
        except TypeError:  # a list is no label
            return None

    def _position(self, one: Any, role: str) -> int:
        """A whole number is a position if it can be one, and otherwise a label."""
        labelled = self._labelled(one)
        is_position = isinstance(one, int | np.integer) and 0 <= one < len(self.names)
        if labelled is not None and not is_position:
            return labelled
        position = position_of(one, self.names, role)
        if labelled not in (None, position):
            warn(
                f"{one} in {role} is both the label of one series and the position of another. It "
                f"is taken as the position, of the series {self.names[position]!r}. To choose by "
                f"label, write it as text: {self.names[labelled or 0]!r}."
            )
        return position

    def to_plot(self, chosen: Any, role: str) -> list[int]:
        shown = list(range(len(self.names))) if chosen is None else self.positions(chosen, role)
        if not 0 < len(shown) <= _MOST_PLOTTED:
            raise ValueError(
                f"A figure shows from 1 to {_MOST_PLOTTED} series, not {len(shown)}. "
                "Choose them with " + option(f"{role}=[...]") + "."
            )
        return shown


@dataclass(frozen=True)
class History:
    """The series that a forecast continues, oldest row first. It needs the last `needed` rows."""

    values: Array
    index: Any
    needed: int
    continuation: Continuation | None = None

    def latest(self) -> Array:
        latest = self.values[len(self.values) - self.needed :]
        if not np.isfinite(latest).all():
            raise ValueError(
                f"A forecast needs the last {counted(self.needed, 'row')} of y, and some of those "
                "values are missing. Fill them, or end the series earlier."
            )
        return latest

    def future_index(self, steps: int) -> Any:
        if self.continuation is None and self.index is None:
            return None
        return (self.continuation or continuation_of(self.index))(steps)

    def shortened(self) -> History:
        """A copy with only the last rows and the index's step, which is all that forecasts need."""
        values = self.values[len(self.values) - self.needed :].copy()
        if self.index is None:
            return replace(self, values=values)
        return History(values, None, self.needed, continuation_of(self.index))
