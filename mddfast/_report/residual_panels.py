"""Residuals against time or a conditioning variable, at any number of rows."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from mddfast._common.errors import import_extra
from mddfast._common.types import Array, Indices
from mddfast._report.figures import label

MOST_DOTS = 5_000
_CELLS_ACROSS, _CELLS_UP = 120, 60
_MOST_GROUPS, _LEAST_ROWS_IN_A_GROUP = 20, 15
_ROWS_FOR_QUANTILES = 20_000


class Variable:
    """One axis of a panel. Its binning is shared by all the panels that use it."""

    def __init__(self, values: Array) -> None:
        self.values = np.ascontiguousarray(values, dtype=np.float64)

    @cached_property
    def span(self) -> tuple[float, float]:
        low, high = float(self.values.min()), float(self.values.max())
        margin = (high - low) / 50 or abs(low) / 50 or 1.0
        return low - margin, high + margin

    def cells(self, count: int) -> Indices:
        """Each value's bin, among `count` of equal width."""
        low, high = self.span
        return np.minimum(((self.values - low) / (high - low) * count).astype(np.intp), count - 1)

    @cached_property
    def groups(self) -> Indices:
        """Each value's quantile bin, for the line of means. Tied values share a bin."""
        n = len(self.values)
        count = max(1, min(_MOST_GROUPS, n // _LEAST_ROWS_IN_A_GROUP))
        sample = self.values[:: max(1, n // _ROWS_FOR_QUANTILES)]
        edges = np.quantile(sample, np.arange(1, count + 1) / count, method="lower")
        distinct = np.unique(sample)
        return np.searchsorted((distinct if len(distinct) <= count else edges)[:-1], self.values)

    def group_means(self, values: Array) -> Array:
        sizes = np.bincount(self.groups)
        return np.bincount(self.groups, values)[sizes > 0] / sizes[sizes > 0]


def draw_residuals(axes: Any, x: Variable, resid: Variable) -> None:
    n = len(resid.values)
    if n <= MOST_DOTS:
        size = 4.0 if n <= 500 else 2.5
        axes.plot(x.values, resid.values, "o", markersize=size, markeredgewidth=0, alpha=0.5)
    else:
        _draw_density(axes, x, resid)
    axes.axhline(0.0, color="0.3", linewidth=0.6)
    means = x.group_means(x.values), x.group_means(resid.values)
    axes.plot(*means, ".-", color="C1", linewidth=1.2, markersize=3)
    axes.set_xlim(x.span)


def _draw_density(axes: Any, x: Variable, resid: Variable) -> None:
    cells = resid.cells(_CELLS_UP) * _CELLS_ACROSS + x.cells(_CELLS_ACROSS)
    counts = np.bincount(cells, minlength=_CELLS_UP * _CELLS_ACROSS).reshape(_CELLS_UP, -1)
    shades = np.ma.log(np.ma.masked_equal(counts, 0))
    darkest = max(1.0, shades.max())
    # The scale starts below one row a cell, so that a lone outlier can be seen.
    axes.pcolormesh(
        np.linspace(*x.span, _CELLS_ACROSS + 1),
        np.linspace(*resid.span, _CELLS_UP + 1),
        shades,
        cmap="Blues",
        vmin=-0.6 * darkest,
        vmax=darkest,
        rasterized=True,
    )


class TimeScale:
    """The time axis of a residual plot.

    Dates and increasing numbers are drawn to scale. Any other index only labels the rows.
    """

    def __init__(self, index: Any) -> None:
        self._index = index
        self._dates = import_extra("matplotlib.dates", "plot", "Plotting")
        kind = index.dtype.kind
        complete = kind in "Miuf" and not getattr(index, "hasnans", False)
        self._is_dates = complete and kind == "M"
        self._is_labels = False
        if self._is_dates:
            local = index.tz_localize(None) if getattr(index, "tz", None) else index
            self.variable = Variable(self._dates.date2num(np.asarray(local)))
        elif complete and _rises(np.asarray(index, dtype=np.float64)):
            self.variable = Variable(index)
        else:
            self._is_labels = True
            self.variable = Variable(np.arange(len(index), dtype=np.float64))

    def mark(self, axes: Any) -> None:
        if self._is_dates:
            locator = self._dates.AutoDateLocator(minticks=3, maxticks=7)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(self._dates.ConciseDateFormatter(locator))
        elif self._is_labels:
            rows = np.unique((np.array([0.15, 0.5, 0.85]) * len(self._index)).astype(int))
            axes.set_xticks(rows, [label(_spelt(self._index[row]), 14) for row in rows])
        unnamed = "row" if isinstance(self._index, np.ndarray) else "index"
        name = getattr(self._index, "name", None)
        axes.set_xlabel(label(name or ("date" if self._is_dates else unnamed)))


def _rises(values: Array) -> bool:
    return bool(np.isfinite(values).all() and (values[1:] >= values[:-1]).all())


def _spelt(entry: object) -> str:
    parts = entry if isinstance(entry, tuple) else (entry,)
    return ", ".join(str(part).removesuffix(" 00:00:00") for part in parts)
