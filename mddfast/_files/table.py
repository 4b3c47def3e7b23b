"""A file's columns in time order, each interpreted only when it is asked for."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mddfast._data.labels import integers_if_whole
from mddfast._errors import counted, listing
from mddfast._files.grid import Column, Grid, first, places, to_numpy
from mddfast._files.layout.names import fill_blanks, lookalikes, position_of
from mddfast._files.options import ReadOptions
from mddfast._files.times.detection import holds_dates, other_dates_of
from mddfast._files.times.ordering import Ordering
from mddfast._files.values.cells import MISSING_TEXT, tidy
from mddfast._files.values.missing import without_codes, without_marks
from mddfast._files.values.numbers import DecimalHints, Numerals, finite
from mddfast._limits import EXACT_INTEGERS
from mddfast._types import Array, Mask, Note


class Table:
    """`names` are the columns. `index` ascends through the column `time`, or counts the rows."""

    def __init__(self, grid: Grid, options: ReadOptions, lagged: bool, note: Note) -> None:
        self._options = options
        self._noted: set[str] = set()
        self._listener = note
        self._hints = DecimalHints(options.decimal, grid.decimal, grid.likely_points)
        blank = grid.blank_rows()
        if blank.all():
            raise ValueError(
                "The file has no rows of data under its header. Save or download it again, or "
                "give --header-line if the header was mistaken."
            )
        grid = _with_every_column_named(grid)
        self.names: list[str] = grid.names
        ordered = Ordering(options, lagged, self._floats, self._note).apply(grid, blank)
        self._grid, self._time, self._timeline = ordered.grid, ordered.time, ordered.timeline
        self.index: Any = self._timeline.index
        self.time: str | None = self.index.name

    def resolve(self, name: str) -> str:
        """The column that `name` means, exactly or apart from letter case and spaces."""
        return self.names[position_of(name, self.names)]

    def numbers(self, name: str) -> Any:
        column = self._column(name)
        return self._series(column, self._measurements(column))

    def values(self, name: str) -> Any:
        """Numbers, or categories if the column is text, or the dates of the time column."""
        column = self._column(name)
        if position_of(name, self.names) == self._time and self.index.dtype.kind == "M":
            return self.index.to_series()
        if column.is_timestamps:
            stamps = self._timeline.arrange(to_numpy(column.cells), "NaT")
            return pd.Series(stamps, self.index, name=column.name)
        numerals = Numerals(column) if column.is_text else None
        if numerals and numerals.mostly_words:
            return self._categories(column)
        return self._series(column, self._measurements(column, numerals))

    def levels(self, name: str) -> Any:
        """Values that will be made categories, such as 1, 2 and "3+". Whole numbers stay whole."""
        column = self._column(name)
        if column.is_text and not holds_dates(column) and Numerals(column).words.any():
            return self._categories(column)
        return integers_if_whole(self.values(name))

    def labels(self, name: str) -> Any:
        """Names of groups, among which a word is as good as a number."""
        column = self._column(name)
        if column.is_text:
            return self._categories(column)
        if column.is_timestamps:
            return self.values(name)
        if (rounded := abs(to_numpy(column.cells)) >= EXACT_INTEGERS).any():
            raise ValueError(
                f"{column.quote(first(rounded))}, which has too many digits to tell from its "
                "neighbours. Put a letter before each label."
            )
        return self._series(column, self._floats(column))

    def log_returns(self, name: str) -> Any:
        """Differences of log prices. None spans a missing price."""
        column = self._column(name)
        values = self._measurements(column)
        if (unfit := values <= 0).any():
            raise ValueError(
                f"{column.quote(first(unfit))}, and a log return needs positive prices. Correct "
                "it, or leave out the transform if the column already holds returns."
            )
        return np.log(self._series(column, values)).diff()

    def _column(self, name: str) -> Column:
        position = position_of(name, self.names)
        if self._time is not None and (found := other_dates_of(self._grid, position, self._time)):
            if self._options.time is None:
                raise ValueError(
                    f"{found} If the series have their own dates, merge them by date first. If "
                    "each row does belong together, name its time column with --time, or give "
                    "--time none."
                )
            self._note(f"{found} Each row is taken to belong together.")
        return without_marks(self._grid.column(position), self._options.missing)

    def _note(self, message: str) -> None:
        if message not in self._noted:
            self._noted.add(message)
            self._listener(message)

    def _measurements(self, column: Column, numerals: Numerals | None = None) -> Array:
        values = numerals.floats(self._hints, self._note) if numerals else self._floats(column)
        return without_codes(column, values, self._options.missing)

    def _floats(self, column: Column) -> Array:
        if holds_dates(column):
            raise ValueError(f"Column {column.name!r} holds dates, and numbers are needed here.")
        if column.is_text:
            return Numerals(column).floats(self._hints, self._note)
        return finite(column, to_numpy(column.cells))

    def _series(self, column: Column, values: Array) -> Any:
        self._note_missing(column, np.isnan(values))
        arranged = self._timeline.arrange(values, np.nan)
        return pd.Series(arranged, self.index, name=column.name, copy=False)

    def _categories(self, column: Column) -> Any:
        spellings = pc.unique(column.cells)
        labels = [tidy(spelling) for spelling in spellings.to_pylist()]
        marks = MISSING_TEXT if self._options.missing is None else {""}
        distinct = pd.Categorical([None if label in marks else label for label in labels])
        codes = distinct.codes[to_numpy(pc.index_in(column.cells, spellings))]
        self._note_missing(column, codes < 0)
        if alike := lookalikes(distinct.categories):
            self._note(
                f"Column {column.name!r} has the labels {listing(alike)}, which are kept apart. "
                "If they are the same, spell them alike in the file."
            )
        arranged = pd.Categorical.from_codes(self._timeline.arrange(codes, -1), distinct.categories)
        return pd.Series(arranged, self.index, name=column.name)

    def _note_missing(self, column: Column, missing: Mask) -> None:
        if missing.all():
            raise ValueError(
                f"Column {column.name!r} has no values. If it holds a spreadsheet's formulas, "
                "open the file there and save it again."
            )
        if missing.any():
            count = counted(int(missing.sum()), "missing value")
            lines = places(column.unit, column.lines[missing])
            self._note(f"Column {column.name!r} has {count}, on {lines}.")


def _with_every_column_named(grid: Grid) -> Grid:
    """Drop the columns with neither a name nor a value, and number other unnamed ones."""
    kept = [at for at, name in enumerate(grid.names) if name or not _is_blank(grid.column(at))]
    names = fill_blanks([grid.names[at] for at in kept])
    return replace(grid, names=names, cells=[grid.cells[at] for at in kept])


def _is_blank(column: Column) -> bool:
    if column.is_text:
        return pc.all(pc.equal(column.trimmed(), pa.scalar(""))).as_py()
    return column.cells.null_count == len(column.cells)
