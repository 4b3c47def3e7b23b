"""The rows that lack something, and the errors that `missing="raise"` gives for them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from mddfast._common.types import Array, Indices, Mask
from mddfast._data.panel import Panel
from mddfast._data.rows import DROP_REMEDY
from mddfast._formulas.row_values import gaps_in, is_column


def rows_without_labels(
    effects: Mapping[str, Indices], panel: Panel | None, weights: Array | None
) -> dict[str, Mask]:
    lacking = {f"The effect {name!r}": codes < 0 for name, codes in effects.items()}
    if panel is not None:
        lacking["The unit or the time of panel"] = panel.units < 0
    if weights is not None:
        lacking["weights"] = np.isnan(weights)
    return lacking


def refuse_gaps(
    columns: Mapping[str, Any], unlabelled: Mapping[str, Mask], index: Any, weightless: Mask
) -> None:
    gaps = {
        f"Column {name!r} has a missing or infinite value": gaps_in([column], len(index))
        for name, column in columns.items()
        if is_column(column)
    }
    gaps |= {f"{what} is missing": rows for what, rows in unlabelled.items()}
    for problem, rows in gaps.items():
        if len(found := np.flatnonzero(rows & ~weightless)):
            raise ValueError(
                f"{problem} in row {found[0]} (index {index[found[0]]}). {DROP_REMEDY}"
            )


def refuse_undefined_terms(lost: Mask, excused: Mask, index: Any, *, trim: bool) -> None:
    """With `trim`, the first and last rows may be lost, as they are to pandas' `shift`."""
    first, last = (lost.argmin(), len(lost) - lost[::-1].argmin()) if trim else (0, len(lost))
    lost = lost & ~excused
    lost[:first] = lost[last:] = False
    if lost.any():
        row = int(lost.argmax())
        raise ValueError(
            f"A term of the formula is not finite in row {row} (index {index[row]}), "
            f"and {int(lost.sum()):,} rows are so. {DROP_REMEDY}"
        )
