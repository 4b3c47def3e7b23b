"""Reads the unit and the period of each row from the two columns that `panel` names."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from mddfast._common.notices import option
from mddfast._data.panel import PanelSource, WholePanel, read_panel
from mddfast._formulas.data import named_column


def panel_of(frame: Any, panel: Any) -> WholePanel:
    """`panel` is the two names, or the `source` of a fit's panel, whose step then holds."""
    fitted = panel if isinstance(panel, PanelSource) else None
    names = panel if fitted is None else fitted.names
    if not isinstance(names, list | tuple) or len(names) != 2 or any(map(np.ndim, names)):
        raise ValueError(
            option("panel") + ' takes two names, unit and time, as in ("firm", "year").'
        )
    unit, time = (named_column(frame, name, "panel") for name in names)
    return read_panel(tuple(names), unit, time, fitted)


def refuse_row_methods(names: Collection[str]) -> None:
    if names:
        raise ValueError(
            f"{min(names)}() goes by row, from one unit of the panel into the next. Use lag(a), "
            "lead(a) and diff(a), or make the term a column first."
        )
