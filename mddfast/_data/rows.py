"""Which of the user's rows a model uses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mddfast._common.notices import option
from mddfast._common.options import one_of
from mddfast._common.types import Indices
from mddfast._data.columns import Columns
from mddfast._data.panel import Panel

DROP_REMEDY = "Fill them, or pass " + option("missing", "drop") + " to leave those rows out."


@dataclass(frozen=True)
class Rows:
    """The estimation sample, as a subset of the rows that the user passed.

    Attributes:
        total: The number of rows passed.
        kept: The positions of the rows used, or None if all are.
        full_index: The pandas index of all the rows, if there was one.
        lost_to_lags: The number of first rows that serve only as lags. They are not `dropped`.
        zero_weight: The number of rows of zero weight, which are among the `dropped`.
        separated: The number of rows whose zeros are predicted perfectly, also `dropped`.
        panel: The unit and the period of each row used.
        used: The number of rows used, if their positions are not in memory.
    """

    total: int
    kept: Indices | None = None
    full_index: Any = None
    lost_to_lags: int = 0
    zero_weight: int = 0
    panel: Panel | None = None
    used: int | None = None
    separated: int = 0

    @property
    def count(self) -> int:
        if self.used is not None:
            return self.used
        return self.total if self.kept is None else len(self.kept)

    @property
    def dropped(self) -> int:
        return self.total - self.count - self.lost_to_lags

    @property
    def index(self) -> Any:
        if self.full_index is None or self.kept is None:
            return self.full_index
        if self.count and self.kept[-1] - self.kept[0] + 1 == self.count:
            return self.full_index[self.kept[0] : self.kept[-1] + 1]  # a slice keeps the frequency
        return self.full_index[self.kept]

    def require(self, needed: int, purpose: str) -> None:
        if self.count < needed:
            lost = f" after lags and missing values, out of {self.total:,}"
            raise ValueError(
                f"Too few rows: {purpose} needs at least {needed:,}, and there are {self.count:,}"
                f"{lost if self.count < self.total else ''}. Use more data or a smaller model."
            )


def shared_index(*arguments: Columns) -> Any:
    """Checks that the arguments describe the same rows, and returns their pandas index if any."""
    first = arguments[0]
    for other in arguments[1:]:
        if len(other.values) != len(first.values):
            raise ValueError(
                f"{first.role} has {len(first.values):,} rows and {other.role} has "
                f"{len(other.values):,}. Pass the same rows, one per observation, to both."
            )
    labelled = [argument for argument in arguments if argument.index is not None]
    for other in labelled[1:]:
        require_same_index(labelled[0].role, labelled[0].index, other.role, other.index)
    return labelled[0].index if labelled else None


def require_same_index(role: str, index: Any, other_role: str, other: Any) -> None:
    if index.equals(other):
        return
    row = next((k for k, (a, b) in enumerate(zip(index, other, strict=True)) if a != b), 0)
    raise ValueError(
        f"The pandas indexes of {role} and {other_role} differ, first at row {row} "
        f"({index[row]} and {other[row]}). Align them, or pass arrays to match rows by position."
    )


def complete_rows(missing: str, *arguments: Columns) -> Rows:
    """The rows that are finite in every argument. `missing` says whether to refuse the rest."""
    drop = one_of(missing, "missing", ("raise", "drop")) == "drop"
    index = shared_index(*arguments)
    incomplete = None
    for argument in arguments:
        if not drop:
            argument.require_finite(DROP_REMEDY)
        elif (rows := argument.incomplete_rows()) is not None:
            incomplete = rows if incomplete is None else incomplete | rows
    kept = None if incomplete is None else np.flatnonzero(~incomplete)
    return Rows(len(arguments[0].values), kept, index)
