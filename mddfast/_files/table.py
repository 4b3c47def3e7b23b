"""A file's columns in time order, each interpreted only when it is asked for."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mddfast._common.errors import counted, listing
from mddfast._common.limits import EXACT_INTEGERS
from mddfast._common.notices import option
from mddfast._common.types import Array, Mask, Note
from mddfast._data.labels import integers_if_whole
from mddfast._files.grid import Ambiguity, Column, Grid, first, places, to_numpy
from mddfast._files.layout.names import find_column
from mddfast._files.options import ReadOptions
from mddfast._files.series import SeriesBuilder, as_integers, assemble
from mddfast._files.times.detection import holds_dates, other_dates_of
from mddfast._files.times.ordering import Ordering
from mddfast._files.times.parts import holds_year_labels
from mddfast._files.values.cells import decimal_marks
from mddfast._files.values.missing import missing_cells, missing_option, without_marks
from mddfast._files.values.missing_codes import MissingCodes
from mddfast._files.values.numbers import Numerals, finite, holds_only_words


class FileTable:
    """A file that has been laid out and ordered. Its methods return pandas objects on `index`.

    Attributes:
        names: The names of the columns.
        index: The rising times of a series, with its gaps. Otherwise it counts the rows.
        time: The name of the times, or None if nothing orders the rows.
        panel: For a panel, the names that its units and its times have in a frame.
    """

    def __init__(self, grid: Grid, options: ReadOptions, lagged: bool | None, note: Note) -> None:
        self._options = options
        self._noted: set[str] = set()
        self._listener = note
        # While a whole frame is read, its notes on missing values are gathered here, by column.
        self._missing_notes: list[tuple[str, str]] | None = None
        self._codes = MissingCodes(grid.remarks, options, self._note)
        blank = grid.blank_rows()
        if blank.all():
            raise ValueError(
                "The file has no rows of data under its header. Save or download it again, or "
                "give " + option("header_line=") + " if the header was mistaken."
            )
        self._grid = grid = _with_every_column_named(grid)
        self._ordered = Ordering(options, lagged, self._floats, self._note).apply(grid, blank)
        self._grid, self._timeline = self._ordered.grid, self._ordered.timeline
        self._build = SeriesBuilder(self._timeline, options, self._note, self._note_missing)
        self.names: list[str] = grid.names
        self.naming_sheet = grid.naming_sheet
        self.index: Any = self._timeline.index
        self.time: str | None = self._ordered.time_name
        self.panel: tuple[str, str] | None = None
        if self._ordered.unit is not None and self.time is not None:
            self.panel = self.names[self._ordered.unit], self.time

    def resolve(self, name: str) -> str:
        """The column that `name` means, exactly or apart from letter case and spaces."""
        return name if self._is_joined_time(name) else self.names[self._position(name)]

    def numbers(self, name: str) -> Any:
        """Floats. A Stata column with value labels gives its codes."""
        column = self._column(self._position(name))
        return self._build.numbers(column, self._floats_without_codes(column))

    def values(self, name: str) -> Any:
        """Numbers, or categories if the column is text or labelled, or dates."""
        if self._is_joined_time(name):
            return self._times()
        position = self._position(name)
        return self._values(position, self._column(position))

    def levels(self, name: str) -> Any:
        """Values that will be made categories, such as 1, 2 and "3+". Whole numbers stay whole."""
        if self._is_joined_time(name):
            return self._times()
        position = self._position(name)
        column = self._column(position)
        if (
            column.declared is None
            and column.is_text
            and not holds_dates(column)
            and not self._holds_times(position)
        ):
            numerals = Numerals(column)
            if numerals.has_long_integers:
                return self._build.long_integers(column)
            if numerals.unreadable.any():
                return self._build.categories(column)
        return integers_if_whole(self._values(position, column, ask=False))

    def labels(self, name: str) -> Any:
        """Names of groups, among which a word is as good as a number."""
        if self._is_joined_time(name):
            return self._times()
        return self._labels(self._position(name))

    def log_returns(self, name: str) -> Any:
        """Differences of log prices. None spans a missing price."""
        if self.panel:
            raise ValueError(
                "Returns would run from one unit of the panel into the next. Fit a formula with "
                "diff(log(price)) instead."
            )
        column = self._column(self._position(name))
        values = self._floats_without_codes(column)
        if (unfit := values <= 0).any():
            raise ValueError(
                f"{column.quote(first(unfit))}, and a log return needs positive prices. Correct "
                "it, or leave out the transform if the column already holds returns."
            )
        return np.log(self._build.numbers(column, values)).diff()

    def frame(self, names: Iterable[str], categories: Collection[str] = ()) -> Any:
        """The data frame for a formula, with the columns named as the formula spells them.

        `categories` are read by `levels`, and the other `names` by `values`. A panel's units and
        times are always included.
        """
        columns = {}
        for name in sorted(names):
            columns[name] = self.levels(name) if name in categories else self.values(name)
        return assemble([*(self._panel_columns() | columns).items()], self.index)

    def whole_frame(self, names: Iterable[str] | None = None) -> Any:
        """The frame of `read_data`: all columns, or those named, without knowing their use."""
        everything = range(len(self.names))
        positions = everything if names is None else dict.fromkeys(map(self._position, names))
        self._missing_notes = []
        keys = self._panel_columns()
        columns = [
            (
                self.names[at],
                keys.pop(self.names[at]) if self.names[at] in keys else self._of_inferred_kind(at),
            )
            for at in positions
            if self.panel or not self._holds_times(at)
        ]
        notes, self._missing_notes = self._missing_notes, None
        if len(notes) > 1:
            self._note(f"The columns {listing(name for name, _ in notes)} have missing values.")
        elif notes:
            self._note(notes[0][1])
        return assemble([*keys.items(), *columns], self.index)

    def _panel_columns(self) -> dict[str, Any]:
        if self.panel is None or self._ordered.unit is None:
            return {}
        units = as_integers(self._labels(self._ordered.unit))
        return {self.panel[0]: units, self.panel[1]: self._times()}

    def _position(self, name: str) -> int:
        return find_column(name, self.names, self._grid.remarks)

    def _holds_times(self, position: int) -> bool:
        """Whether this column alone gives the times."""
        times = self._ordered.times
        return times is not None and position == self._ordered.time and not times.parts

    def _is_joined_time(self, name: str) -> bool:
        return name == self.time and name not in self.names

    def _times(self) -> Any:
        if self.panel is None or self._ordered.times is None:
            return self.index.to_series()
        times = self._ordered.times.times[self._timeline.rows]
        return pd.Series(times, self.index, name=self.time, copy=True)

    def _column(self, position: int) -> Column:
        """The cells of a column that is about to be used, without the user's missing marks."""
        time = self._ordered.time
        found = None if time is None or self.panel else other_dates_of(self._grid, position, time)
        if found:
            if self._options.time is None:
                raise Ambiguity(
                    f"{found} If the series have their own dates, merge them by date first. If "
                    "each row does belong together, name its times with " + option("time=") + "."
                )
            self._note(f"{found} Each row is taken to belong together.")
        if note := self._grid.column_notes.get(self.names[position]):
            self._note(note)
        column = self._grid.column(position)
        return column if position == time else without_marks(column, self._marks_of(column.name))

    def _marks_of(self, name: str) -> list[str]:
        """The user's missing marks, and the codes of the column's value labels among them."""
        partial = self._grid.partial_labels.get(name, {})
        labels, marks = partial or self._grid.value_labels.get(name, {}), self._options.marks
        marks += [str(code) for code, label in labels.items() if label in marks]
        if unmarked := [code for code in partial if str(code) not in marks]:
            label = partial[unmarked[0]]
            self._note(
                f"Column {name!r} has labels for only some values, such as {label!r} for "
                f"{unmarked[0]}, so it is read as numbers. If that label marks a missing value, "
                "give " + missing_option(self._options, label) + "."
            )
        return marks

    def _values(
        self, position: int, column: Column, ask: bool = True, numerals: Numerals | None = None
    ) -> Any:
        """With `ask`, a number that looks like a code for a missing value is refused.

        It is False for categories, among which such a code is one more level.
        """
        if self._holds_times(position) and (
            self.panel or self.index.dtype.kind == "M" or holds_year_labels(column)
        ):
            return self._times()
        if column.is_timestamps:
            return self._build.dates(column)
        if labels := self._grid.value_labels.get(column.name):
            return self._build.labelled(column, labels)
        if column.declared is not None and not self._holds_times(position):
            if column.declared.categories is None and column.mostly(decimal_marks):
                self._note(
                    f"The file stores {column.name!r} as text, so it is read as categories. To "
                    "read such text as numbers, give " + option("decimal=") + "."
                )
            return self._build.categories(column)
        if numerals is None and holds_only_words(column):
            return self._build.categories(column)
        numerals = numerals or (Numerals(column) if column.is_text else None)
        if numerals and numerals.are_labels and not holds_dates(column):
            numerals.note_if_numbered(self._note)
            return self._build.categories(column)
        ask = ask and position != self._ordered.time
        return self._build.numbers(column, self._floats_without_codes(column, numerals, ask))

    def _labels(self, position: int) -> Any:
        column = self._column(position)
        if column.is_timestamps or (self.panel and self._holds_times(position)):
            return self._values(position, column)
        if column.is_text:
            return self._build.categories(column)
        if (rounded := abs(to_numpy(column.cells)) >= EXACT_INTEGERS).any():
            raise ValueError(
                f"{column.quote(first(rounded))}, which has too many digits to tell from its "
                "neighbours. Put a letter before each label."
            )
        return self._values(position, column, ask=False)

    def _of_inferred_kind(self, position: int) -> Any:
        """A column of the kind that its cells show. One that shows no kind stays text."""
        column = self._grid.column(position)
        try:
            column = self._column(position)
            if column.declared is not None:
                return self._values(position, column)
            if not column.first_cells() and missing_cells(column).all():
                return self._build.numbers(column, np.full(len(column.cells), np.nan))
            if holds_dates(column):
                return self._build.dates(column)
            if holds_only_words(column):
                return self._build.categories(column)
            numerals = Numerals(column) if column.is_text else None
            if numerals and numerals.has_long_integers:
                return self._build.long_integers(column)
            return as_integers(self._values(position, column, numerals=numerals))
        except Ambiguity as error:
            way_out = " To do without the column, list the others in " + option("columns=") + "."
            raise ValueError(error.args[0] + way_out) from None
        except ValueError as error:
            self._note(error.args[0] + " Meanwhile the column is kept as text.")
            return self._build.text(column)

    def _note(self, message: str) -> None:
        if message not in self._noted:
            self._noted.add(message)
            self._listener(message)

    def _floats_without_codes(
        self, column: Column, numerals: Numerals | None = None, ask: bool = True
    ) -> Array:
        values = self._floats(column, numerals)
        is_labelled = column.name in self._grid.value_labels
        return values if is_labelled else self._codes.remove(column, values, ask)

    def _floats(self, column: Column, numerals: Numerals | None = None) -> Array:
        if holds_dates(column):
            raise ValueError(f"Column {column.name!r} holds dates, and numbers are needed here.")
        if column.is_text:
            return (numerals or Numerals(column)).floats(self._grid, self._options, self._note)
        return finite(column, to_numpy(column.cells))

    def _note_missing(self, column: Column, missing: Mask) -> None:
        if not missing.any():
            return
        if missing.all() and self._missing_notes is None:
            raise ValueError(
                f"Column {column.name!r} has no values. If it holds a spreadsheet's formulas, "
                "open the file there and save it again."
            )
        count = counted(int(missing.sum()), "missing value")
        note = (
            f"Column {column.name!r} has {count}, on {places(column.unit, column.lines[missing])}."
        )
        if self._missing_notes is None:
            self._note(note)
        else:
            self._missing_notes.append((column.name, note))


def _with_every_column_named(grid: Grid) -> Grid:
    """Drop the columns with neither a name nor a value, and number other unnamed ones."""
    kept = [at for at, name in enumerate(grid.names) if name or not grid.column(at).blank().all()]
    names = [grid.names[at] or f"column{number}" for number, at in enumerate(kept, start=1)]
    return replace(grid, names=names, cells=[grid.cells[at] for at in kept])
