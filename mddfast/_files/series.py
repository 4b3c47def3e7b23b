"""One column's cells as a pandas series of numbers, categories or dates, in the rows' order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mddfast._common.errors import listing
from mddfast._common.limits import EXACT_INTEGERS
from mddfast._common.notices import option
from mddfast._common.types import Array, Integers, Mask, Note
from mddfast._files.grid import Column, distinct_cells, to_numpy
from mddfast._files.layout.names import lookalikes
from mddfast._files.options import ReadOptions
from mddfast._files.times.parts import read_dates
from mddfast._files.times.timeline import Timeline
from mddfast._files.values.cells import MISSING_TEXT
from mddfast._files.values.missing import distinct_labels, missing_cells


@dataclass(frozen=True)
class SeriesBuilder:
    """`on_missing` is told which cells of each column are missing."""

    timeline: Timeline
    options: ReadOptions
    note: Note
    on_missing: Callable[[Column, Mask], None]

    def numbers(self, column: Column, values: Array) -> Any:
        self.on_missing(column, np.isnan(values))
        return self._series(column, self.timeline.arrange(values, np.nan))

    def long_integers(self, column: Column) -> Any:
        """Whole numbers that a float would round, as 64-bit integers or failing that as text."""
        missing = missing_cells(column)
        try:
            digits = pc.if_else(missing, "0", column.trimmed()).cast(pa.int64())
        except pa.ArrowInvalid:
            return self.text(column)
        self.on_missing(column, missing)
        arranged = self.timeline.arrange(to_numpy(digits), 0), self.timeline.arrange(missing, True)
        return self._series(column, pd.arrays.IntegerArray(*arranged, copy=True))

    def dates(self, column: Column) -> Any:
        """Dates that do not order the rows, and so may be missing."""
        if column.is_timestamps:
            stamps = to_numpy(column.cells)
        else:
            present = ~missing_cells(column)
            cells = column.cells.filter(pa.array(present))
            filled = replace(column, cells=cells, lines=column.lines[present])
            stamps = np.full(len(present), "NaT", "M8[us]")
            stamps[present] = read_dates(filled, self.options.date_order, self.note)
        return self._series(column, self.timeline.arrange(stamps, "NaT"))

    def text(self, column: Column) -> Any:
        cells = column.cells.cast(pa.string()).fill_null("")
        return self.categories(replace(column, cells=cells)).astype(object)

    def categories(self, column: Column) -> Any:
        labels, rows = distinct_labels(column, self.options)
        if kept := sorted(MISSING_TEXT.intersection(labels)):
            self.note(
                f"Column {column.name!r} has the label {kept[0]!r}, which is a category. If it "
                "is a missing value, list it in " + option("missing=") + "."
            )
        return self._categorical(column, labels, rows)

    def labelled(self, column: Column, labels: dict[int, str]) -> Any:
        """Stata's value labels as categories. Models find the codes in `attrs`."""
        codes, rows = distinct_cells(column.cells)
        series = self._categorical(column, [labels.get(code) for code in codes], rows)
        series.attrs["codes"] = {column.name: {label: code for code, label in labels.items()}}
        return series

    def _categorical(self, column: Column, labels: list[str | None], rows: Integers) -> Any:
        """Categories in the file's order or else the alphabet's. Row k is `labels[rows[k]]`."""
        distinct = pd.Categorical(labels, dtype=column.declared)
        codes = distinct.codes[rows]
        self.on_missing(column, codes < 0)
        if alike := lookalikes(map(str, distinct.categories)):
            self.note(
                f"Column {column.name!r} has the labels {listing(alike)}, which are kept apart. "
                "If they are the same, spell them alike in the file."
            )
        arranged = self.timeline.arrange(codes, -1)
        return self._series(column, pd.Categorical.from_codes(arranged, dtype=distinct.dtype))

    def _series(self, column: Column, values: Any) -> Any:
        # Arrow's own memory is read-only, and the user may edit the frame.
        is_borrowed = isinstance(values, np.ndarray) and not values.flags.writeable
        return pd.Series(values, self.timeline.index, name=column.name, copy=is_borrowed)


def as_integers(series: Any) -> Any:
    """Whole numbers without gaps become integers, as pandas would read them."""
    if series.dtype.kind != "f":
        return series
    values = series.to_numpy()
    if (values[:100] % 1 != 0).any() or not max(-values.min(), values.max()) < EXACT_INTEGERS:
        return series
    integers = values.astype(np.int64)
    return pd.Series(integers, series.index, copy=False) if (integers == values).all() else series


def assemble(columns: list[tuple[str, Any]], index: Any) -> Any:
    """The columns as a frame, with the codes of labelled columns in its `attrs`."""
    frame = pd.DataFrame({at: s.array for at, (_, s) in enumerate(columns)}, index, copy=False)
    frame.columns = [name for name, _ in columns]  # names may repeat
    if codes := {name: s.attrs["codes"][s.name] for name, s in columns if s.attrs}:
        frame.attrs["codes"] = codes
    return frame
