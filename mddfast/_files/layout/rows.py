"""The first and last rows of a text file or a sheet, and what an observation looks like there."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from mddfast._common.notices import option
from mddfast._common.types import Note
from mddfast._files.grid import excerpt, places
from mddfast._files.layout.names import is_label, is_unit
from mddfast._files.values.cells import Kind, decimal_marks, kind_of, tidy
from mddfast._time.names import is_time_name, keyword
from mddfast._time.spellings import DATE_CODE, looks_like_date

_RULE = re.compile(r"[-=_~*+|:–—─ ]*[-=_~–—─][-=_~*+|:–—─ ]*")
_WHOLE = re.compile(r"-?\d+")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    is_names: bool = False  # known to hold names, even if they look like values

    @cached_property
    def kinds(self) -> list[Kind]:
        kinds = [kind_of(cell) for cell in self.cells]
        return ["word" if kind == "value" else kind for kind in kinds] if self.is_names else kinds

    @cached_property
    def filled(self) -> dict[int, str]:
        """The cells that are not blank, by position."""
        return {at: cell for at, cell in enumerate(map(tidy, self.cells)) if cell}

    @property
    def has_value(self) -> bool:
        return not self.is_names and any(kind_of(cell) == "value" for cell in self.cells)

    @property
    def is_rule(self) -> bool:
        """Whether the row only draws a line, as with dashes."""
        return all(map(_RULE.fullmatch, self.filled.values()))

    def count(self, kind: Kind, columns: set[int]) -> int:
        return sum(found == kind and at in columns for at, found in enumerate(self.kinds))


class DataPattern:
    """What the rows of data among a file's first rows have in common.

    Attributes:
        width: The usual number of cells.
        data: The rows of that width that hold a number or a date.
        used: The columns in which those have anything.
        values: The columns that hold mostly numbers or dates.
    """

    def __init__(self, rows: list[Row]) -> None:
        self.width = usual_width(rows)
        self.data = [row for row in rows if len(row.cells) == self.width and "value" in row.kinds]
        self.used = {at for row in self.data for at in row.filled}
        self.values = {at for at in self.used if self._holds_values(at)}

    def _holds_values(self, column: int) -> bool:
        kinds = Counter(row.kinds[column] for row in self.data)
        return kinds["value"] >= max(1, kinds["word"])

    def _later_cells(self, column: int) -> list[str]:
        """Values from the second half of `data`, which is clear of the header."""
        later = self.data[len(self.data) // 2 :]
        return [row.filled[column] for row in later if row.kinds[column] == "value"]

    @cached_property
    def key(self) -> int | None:
        """The column that identifies an observation: times, or a running number at the left."""
        for column in sorted(self.values):
            cells = self._later_cells(column)
            is_full = 4 * len(cells) > len(self.data)
            if is_full and all(map(is_period, cells)):
                return column
            if is_full and column == min(self.used) and _runs_one_way(cells):
                return column
        return None

    def precedes_data(self, row: Row) -> bool:
        """Whether a row under the names is no observation yet: a rule, units, codes or metadata."""
        if row.is_rule or self.continues_header(row) or self._is_marked_as_metadata(row):
            return True
        if not row.has_value and (self.key is not None or len(row.cells) != self.width):
            return bool(self.values)
        if self.key is None:
            return self._lacks_its_label(row) and self._holds_codes(row)
        if self.key >= len(row.cells):
            return False
        cell = row.filled.get(self.key, "")
        if row.kinds[self.key] == "word" and not re.search(r"\d", cell):
            return True
        # Other keys may be mistyped or absent dates, which must be reported rather than skipped.
        is_numbered = not is_period(self._later_cells(self.key)[0])
        fits = row.kinds[self.key] == "value" if is_numbered else is_period(cell)
        return not fits and self._holds_codes(row)

    def _is_marked_as_metadata(self, row: Row) -> bool:
        """Whether the row starts with a label such as "Transform:", or numbers the columns."""
        column, lead = next(iter(row.filled.items()))
        numbering = [f"({k + 1})" for k in range(len(row.filled))]
        if len(numbering) > 1 and list(row.filled.values()) == numbering:
            return True
        is_first_word = row.kinds[column] == "word" and column == min(self.used, default=0)
        return is_first_word and (lead.endswith(":") or (column in self.values and is_label(lead)))

    def _lacks_its_label(self, row: Row) -> bool:
        """Whether a first column of names, such as countries, has none in this row."""
        column = min(self.used, default=0)
        lead = row.filled.get(column, "")
        is_name = lead and not is_label(lead) and not keyword(lead).endswith(("code", "codes"))
        return column not in self.values and not is_name

    def continues_header(self, row: Row) -> bool:
        """Whether the row has only words above the values. A single word must be a known one."""
        words = row.count("word", self.values)
        if not words or row.count("value", self.values):
            return False
        return words > 1 or any(is_unit(c) or is_time_name(c) for c in row.filled.values())

    def _holds_codes(self, row: Row) -> bool:
        """Whether the row's numbers are all whole, above columns of fractions."""
        numbers = {at: cell for at, cell in row.filled.items() if row.kinds[at] == "value"}
        numbers.pop(-1 if self.key is None else self.key, None)
        if len(row.cells) != self.width or not all(map(_WHOLE.fullmatch, numbers.values())):
            return False
        later = [cell for at in numbers for cell in self._later_cells(at)]
        return 2 * sum(not _WHOLE.fullmatch(cell) for cell in later) > len(later)


def usual_width(rows: list[Row]) -> int:
    """The commonest number of cells, among rows with values if there are any."""
    votes: Counter[int] = Counter()
    for row in rows:
        if row.filled:
            votes[len(row.cells)] += 100 if row.has_value else 1
    return max(votes, key=lambda width: (votes[width], width), default=0)


def is_period(cell: str) -> bool:
    """Whether the cell is a year, a date, or a date written as a number such as 202401."""
    if decimal_marks(cell):
        return bool(re.fullmatch(r"(1[5-9]|2[01])\d\d(\.0)?", cell) or DATE_CODE.fullmatch(cell))
    return looks_like_date(cell)


def _runs_one_way(cells: list[str]) -> bool:
    """Whether whole numbers, or years with fractions, only rise or only fall."""
    if len(cells) < 4 or not all(re.fullmatch(r"\d+|[12]\d{3}[.,]\d+", cell) for cell in cells):
        return False
    numbers = [float(cell.replace(",", ".")) for cell in cells]
    return {(b > a) - (b < a) for a, b in pairwise(numbers)} in ({1}, {-1})


def skip(rows: list[Row], where: str, unit: str, note: Note) -> list[str]:
    """Say that the rows are skipped, and return their text with tabs between the cells."""
    if skipped := [row for row in rows if row.filled]:
        lines = places(unit, [row.line for row in skipped])
        note(f"Skipped {lines} {where}: {excerpt(' '.join(skipped[0].filled.values()))}.")
    return ["\t".join(row.filled.values()) for row in skipped]


def ragged_row(line: int, found: int, expected: int) -> ValueError:
    return ValueError(
        f"Line {line} has {found} cell{'s' * (found != 1)} where {expected} "
        f"{'is' if expected == 1 else 'are'} expected. Mend the line, put quotes around cells "
        "that hold the separator, or give " + option("sep=") + " or " + option("header_line=") + "."
    )
