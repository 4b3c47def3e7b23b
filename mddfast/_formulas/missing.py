"""The rows that lack something, and the errors that `missing="raise"` gives for them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from mddfast._common.notices import option
from mddfast._common.types import Array, Indices, Mask
from mddfast._data.panel import Panel
from mddfast._data.rows import DROP_REMEDY
from mddfast._formulas.row_values import gaps_in, is_column


def rows_without_labels(
    effects: Mapping[str, Indices], panel: Panel | None, weights: Array | None
) -> dict[str, Mask]:
    lacking = {f"The effect {name!r}": codes < 0 for name, codes in effects.items()}
    if panel is not None:
        lacking["The unit or the time of " + option("panel")] = panel.units < 0
    if weights is not None:
        lacking[option("weights")] = np.isnan(weights)
    return lacking


def refuse_lost_rows(
    columns: Mapping[str, Any],
    unlabelled: Mapping[str, Mask],
    index: Any,
    lost: Mask,
    weightless: Mask,
    lagged: Mask | bool = False,
) -> None:
    """Names the first gap in the data, or else in a term. Rows lost to lags are excused."""
    gaps = {
        f"Column {name!r} has a missing or infinite value": gaps_in([column], len(index))
        for name, column in columns.items()
        if is_column(column)
    }
    gaps |= {what + " is missing": rows for what, rows in unlabelled.items()}
    gaps["A term of the formula is not finite"] = lost & ~np.asarray(lagged)
    for problem, rows in gaps.items():
        if len(found := np.flatnonzero(rows & ~weightless)):
            others = f" and {len(found) - 1:,} more" if len(found) > 1 else ""
            where = f" in row {found[0]} (index {index[found[0]]}){others}. "
            raise ValueError(problem + where + DROP_REMEDY)
