"""The rows that a formula cannot use, and the errors that `missing="raise"` gives for them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from mddfast._common.notices import option
from mddfast._common.types import Array, Indices, Mask
from mddfast._data.panel import Panel
from mddfast._data.rows import DROP_REMEDY
from mddfast._formulas.row_values import gaps_in, is_column


class Exclusions:
    """The rows that are left out whatever the terms are.

    `rows` marks them all: those of `zero_weight`, and those that lack a weight, the label of an
    absorbed effect, or their place in the panel.
    """

    def __init__(
        self,
        count: int,
        weights: Array | None,
        effects: Mapping[str, Indices] | None = None,
        panel: Panel | None = None,
    ) -> None:
        self._lacking = {
            f"The effect {name!r}": codes < 0 for name, codes in (effects or {}).items()
        }
        if panel is not None:
            self._lacking["The unit or the time of " + option("panel")] = panel.units < 0
        if weights is not None:
            self._lacking[option("weights")] = np.isnan(weights)
        self.zero_weight: Mask = np.zeros(count, dtype=bool) if weights is None else weights == 0
        self.rows: Mask = reduce(np.logical_or, self._lacking.values(), self.zero_weight)

    def refuse_gaps(self, columns: Mapping[str, Any], index: Any, undefined: Mask) -> None:
        """Names the first gap in the data, or else the first row in which a term is `undefined`."""
        gaps = {
            f"Column {name!r} has a missing or infinite value": gaps_in([column], len(index))
            for name, column in columns.items()
            if is_column(column)
        }
        gaps |= {what + " is missing": rows for what, rows in self._lacking.items()}
        gaps["A term of the formula is not finite"] = undefined
        for problem, rows in gaps.items():
            if len(found := np.flatnonzero(rows & ~self.zero_weight)):
                others = f" and {len(found) - 1:,} more" if len(found) > 1 else ""
                where = f" in row {found[0]} (index {index[found[0]]}){others}. "
                raise ValueError(problem + where + DROP_REMEDY)
