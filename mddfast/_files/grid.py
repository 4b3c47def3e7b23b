"""What every reader hands on: named columns of cells that remember where they stood."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mddfast._common.types import Array, Integers, Mask
from mddfast._files.values.cells import MISSING, PADDING


class Ambiguity(ValueError):
    """A column can be read in more than one way, and the message names the option that decides."""


@dataclass(frozen=True)
class Column:
    """One column's cells, with the line or row on which each stands in the file."""

    name: str
    cells: Any  # an Arrow array of text, of float64 or of timestamps
    lines: Integers
    unit: str  # what `lines` counts: "line" or "row"
    declared: Any = None  # a CategoricalDtype, if the file types the column as text or categories

    @property
    def is_text(self) -> bool:
        return pa.types.is_string(self.cells.type)

    @property
    def is_timestamps(self) -> bool:
        return pa.types.is_timestamp(self.cells.type)

    def trimmed(self) -> Any:
        return pc.utf8_trim(self.cells, PADDING)

    def blank(self) -> Mask:
        return to_numpy(pc.equal(self.trimmed(), "") if self.is_text else self.cells.is_null())

    def first_cells(self) -> list[str]:
        """Those of the first hundred cells that are not missing, as text."""
        cells = (str(cell).strip() for cell in self.cells[:100].drop_null().to_pylist())
        return [cell.removesuffix(".0") for cell in cells if cell not in MISSING]

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Whether most of the first cells pass the test, leaving missing ones aside."""
        cells = self.first_cells()
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def text(self, row: int) -> str:
        cell = self.cells[int(row)].as_py()
        return f"{cell:.15g}" if isinstance(cell, float) else str(cell or "").strip(PADDING)

    def quote(self, row: int) -> str:
        """The start of a message about one cell."""
        return f"Column {self.name!r} has {excerpt(self.text(row))} on {self.place(row)}"


ReadNumbers = Callable[[Column], Array]


@dataclass(frozen=True)
class Grid:
    """A file's table, in the order of the file and not yet interpreted."""

    names: list[str]
    cells: list[Any]
    lines: Integers
    unit: str = "line"
    decimal: str | None = None  # the decimal mark that the file as a whole shows
    likely_points: bool = False  # whether the separator alone hints at decimal points
    remarks: Sequence[str] = ()  # the lines around the table, such as its title and footnotes
    # By the name of a column: the labels of its codes if they make it a category, the labels of
    # a column that stays numbers, and what to say when it is used.
    value_labels: dict[str, dict[int, str]] = field(default_factory=dict)
    partial_labels: dict[str, dict[int, str]] = field(default_factory=dict)
    column_notes: dict[str, str] = field(default_factory=dict)
    declared: dict[str, Any] = field(default_factory=dict)  # by name, as in a `Column`
    origin: str = ""  # a sentence that says which sheet of a workbook this is

    @classmethod
    def empty(cls, names: list[str]) -> Grid:
        return cls(names, [], np.empty(0, dtype=np.int64))

    def column(self, position: int) -> Column:
        name = self.names[position]
        return Column(name, self.cells[position], self.lines, self.unit, self.declared.get(name))

    @contextmanager
    def naming_sheet(self) -> Iterator[None]:
        """Ends any error with the `origin`, since the wrong sheet is a likely cause."""
        try:
            yield
        except ValueError as error:
            if self.origin and error.args and isinstance(error.args[0], str):
                error.args = (error.args[0] + " " + self.origin,)
            raise

    def blank_rows(self) -> Mask:
        blank = np.ones(len(self.lines), dtype=bool)
        for position in sorted(range(len(self.cells)), key=lambda at: self.column(at).is_text):
            blank &= self.column(position).blank()
            if not blank.any():
                break
        return blank

    def without(self, rows: Mask) -> Grid:
        keep = pa.array(~rows)
        cells = [column.filter(keep) for column in self.cells]
        return replace(self, cells=cells, lines=self.lines[~rows])


def to_numpy(array: Any) -> NDArray[Any]:
    return array.to_numpy(zero_copy_only=False)


def distinct_cells(cells: Any) -> tuple[list[Any], Integers]:
    """The distinct cells in order of appearance, and each row's position among them."""
    encoded = pc.dictionary_encode(cells, null_encoding="encode")
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.combine_chunks()
    return encoded.dictionary.to_pylist(), to_numpy(encoded.indices)


def first(mask: Mask) -> int:
    """The position of the first true entry."""
    return int(mask.argmax())


def excerpt(text: str) -> str:
    return repr(text if len(text) <= 50 else text[:47] + "...")


def places(unit: str, lines: Sequence[int] | Integers) -> str:
    """For example "line 3" or "lines 3, 4, 8 and 20 more"."""
    shown = [str(line) for line in lines[:4]]
    if len(lines) == 1:
        return f"{unit} {shown[0]}"
    last = shown.pop() if len(lines) <= 4 else f"{len(lines) - 4:,} more"
    return f"{unit}s {', '.join(shown)} and {last}"
