"""Coefficients and their intervals, one to a row."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mddfast._common.types import Array
from mddfast._report.figures import label
from mddfast._report.table import confidence_level

MOST_NAMED_ROWS = 60
_DECADES_THAT_SHARE_AN_AXIS = 1.3
_DECADES_WITH_PLAIN_TICKS = 4


def draw_coefficients(
    axes: Any, names: list[str], params: Array, intervals: Array, alpha: float
) -> None:
    values = np.column_stack([params, intervals])
    values[~np.isfinite(values)] = np.nan
    powers = _powers_of_ten(np.nan_to_num(np.abs(values)).max(axis=1))
    estimate, low, high = values.T / 10.0**powers
    rows = np.arange(len(names))
    step = math.ceil(len(names) / MOST_NAMED_ROWS)
    has_interval = ~np.isnan(low + high)

    axes.axvline(0.0, color="0.6", linewidth=0.8)
    axes.hlines(
        *(part[has_interval] for part in (rows, low, high)),
        color="C0",
        linewidth=max(0.9, 1.8 / step),
    )
    dots = {"color": "C0", "markersize": max(1.5, 4.5 / math.sqrt(step))}
    axes.plot(estimate[has_interval], rows[has_interval], "o", **dots)
    axes.plot(estimate[~has_interval], rows[~has_interval], "o", markerfacecolor="white", **dots)
    ticks = [label(names[k]) + (f" / 1e{powers[k]}" if powers[k] else "") for k in rows[::step]]
    axes.set_yticks(rows[::step], ticks)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.locator_params(axis="x", nbins=4)
    axes.grid(axis="y", color="0.92")
    axes.set_axisbelow(True)
    axes.set_title(f"Coefficients, {confidence_level(alpha)} intervals", fontsize="medium")
    remarks = {
        "Rows of unlike size are divided by a power of ten.": powers.any(),
        "A hollow point has no interval.": not has_interval.all(),
        f"One row in {step} is named.": step > 1,
    }
    axes.set_xlabel("\n".join(text for text, holds in remarks.items() if holds), fontsize="small")


def _powers_of_ten(extents: Array) -> Any:
    """A power of ten to divide each row by, so that very unequal rows can share one axis."""
    powers = np.zeros(len(extents), dtype=int)
    drawn = extents > 0
    if drawn.any():
        decades = np.log10(extents[drawn])
        typical = np.sort(decades)[len(decades) // 2]
        apart = np.abs(decades - typical) > _DECADES_THAT_SHARE_AN_AXIS
        if apart.any() and abs(typical) > _DECADES_WITH_PLAIN_TICKS:
            # At this size Matplotlib would add a second multiplier to the axis.
            powers[drawn] = np.round(decades)
        else:
            powers[drawn] = np.round(decades - typical) * apart
    return np.clip(powers, -307, 308)
