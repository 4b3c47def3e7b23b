"""Finding the column names among the first rows, below any title and above the data."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

from mddfast._files.grid import excerpt, places
from mddfast._files.layout.names import is_label, is_time_name, is_unit, merge_names
from mddfast._files.source import limits
from mddfast._files.values.cells import Kind, kind_of, tidy
from mddfast._types import Note

SAMPLE_ROWS = 300


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    @cached_property
    def kinds(self) -> list[Kind]:
        return [kind_of(cell) for cell in self.cells]

    @cached_property
    def filled(self) -> dict[int, str]:
        return {at: cell for at, cell in enumerate(map(tidy, self.cells)) if cell}

    @property
    def has_value(self) -> bool:
        return any(kind_of(cell) == "value" for cell in self.cells)

    def count(self, kind: Kind, columns: set[int]) -> int:
        return sum(found == kind and at in columns for at, found in enumerate(self.kinds))


@dataclass(frozen=True)
class Header:
    names: list[str]  # one for each cell of a data row; blank where the file gives none
    start: int  # the position of the first data row
    line: int = 0  # of the names, or 0 if there are none


def find_header(rows: list[Row], header_line: int | None, unit: str, note: Note) -> Header:
    limits.check_shape(0, max((len(row.cells) for row in rows), default=0))
    if not any(row.filled for row in rows):
        raise ValueError("The file is empty apart from blanks. Save or download the data again.")
    if header_line == 0:
        return Header([""] * _usual_width(rows), 0)
    width = _usual_width(rows)
    data = [row for row in rows if len(row.cells) == width and "value" in row.kinds]
    value_columns = {at for at in range(width) if _holds_values(data, at)}
    if header_line is not None:
        found = [at for at, row in enumerate(rows) if row.line == header_line and row.filled]
        if not found:
            raise ValueError(f"header_line={header_line} points at no {unit} with names.")
        start = _end_of_header(rows, found[0], value_columns)
        _note_skipped(rows[found[0] + 1 : start], "under", unit, note)
        return replace(_header([rows[found[0]], *rows[start:]], [0]), start=start)

    block = _header_rows(rows, data, value_columns, unit)
    _note_skipped(rows[: block[0]], "above", unit, note)
    if len(block) > 1:
        lines = places(unit, [rows[at].line for at in block])
        note(f"Read {lines} as one header. If that is wrong, give header_line=.")
    return _header(rows, block)


def ragged_row(line: int, found: int, expected: int) -> ValueError:
    return ValueError(
        f"Line {line} has {found} cell{'s' * (found != 1)} where {expected} "
        f"{'is' if expected == 1 else 'are'} expected. Mend the line, put quotes around cells "
        "that hold the separator, or give sep= or header_line=."
    )


def _usual_width(rows: list[Row]) -> int:
    votes: Counter[int] = Counter()
    for row in rows:
        if row.filled:
            votes[len(row.cells)] += 100 if row.has_value else 1
    return max(votes, key=lambda width: (votes[width], width), default=0)


def _holds_values(data: list[Row], column: int) -> bool:
    kinds = Counter(row.kinds[column] for row in data)
    return kinds["value"] >= max(1, kinds["word"])


def _header_rows(rows: list[Row], data: list[Row], values: set[int], unit: str) -> list[int]:
    """The positions of the header's rows. It is known by its words above columns of values."""
    if not values:
        most = max(len(row.filled) for row in rows)
        return [next(at for at, row in enumerate(rows) if len(row.filled) == most)]
    used = {at for row in data for at in row.filled}
    last = _last_row_of_names(rows, used, values, unit)
    top = last
    while top and len(rows[top - 1].filled) > 1 and not rows[top - 1].count("value", values):
        top -= 1
    if top and len(used) == 1 and _is_bare_name(rows[top - 1]):
        top -= 1
    main = max(range(top, last + 1), key=lambda at: _merit(rows[at]))
    fitting = [at for at in range(top, main) if len(rows[at].cells) == len(rows[main].cells)]
    return [*fitting, *range(main, _end_of_header(rows, main, values))]


def _end_of_header(rows: list[Row], names: int, values: set[int]) -> int:
    below = range(names + 1, len(rows))
    return next((at for at in below if not _continues_header(rows[at], values)), len(rows))


def _last_row_of_names(rows: list[Row], used: set[int], values: set[int], unit: str) -> int:
    candidates: list[int] = []
    full_rows_above = 0
    for at, row in enumerate(rows):
        if row.count("word", values):
            # The first name is blank where the first column is a data frame's index.
            if 2 * len(used & {0, *row.filled}) > len(used) and len(row.filled) >= len(used) // 2:
                candidates.append(at)
        elif row.count("value", values):
            if candidates and not _is_lone_title(rows, candidates[-1], at, used):
                wordy = [at for at in candidates if not rows[at].count("value", values)]
                # Names can be numbers too, as in "Date,1,5,10".
                timed = [at for at in candidates if any(map(is_time_name, rows[at].cells))]
                return max(wordy + timed, default=candidates[0])
            full_rows_above += row.count("value", values) == len(values)
            if full_rows_above > 2:
                break
    start = next((row for row in rows if row.count("value", values)), rows[0])
    raise ValueError(
        f"No column names were found above the data on {unit} {start.line}. Give their {unit} "
        "with header_line=, or header_line=0 to call the columns column1, column2 and so on."
    )


def _is_lone_title(rows: list[Row], names: int, data: int, used: set[int]) -> bool:
    """Whether a supposed header and the value under it are a title and its date."""
    return len(used) > 1 and len(rows[names].filled) == 1 == len(rows[data].filled)


def _is_bare_name(row: Row) -> bool:
    return len(row.filled) == 1 and row.kinds[min(row.filled)] == "word"


def _merit(row: Row) -> tuple[int, ...]:
    """How much the row looks like the names, as against groups, units or a title."""
    cells = list(row.filled.values())
    return (
        any(map(is_time_name, cells)) and len(cells) > 1,
        len(set(cells)),
        not is_label(cells[0]),
        -sum(map(is_unit, cells)),
        -sum(len(cell.split()) for cell in cells),
    )


def _continues_header(row: Row, values: set[int]) -> bool:
    """One word among the values is a stray word in the data, unless it is a known kind."""
    words = row.count("word", values)
    if not words or row.count("value", values):
        return False
    cells = row.filled.values()
    return words > 1 or any(is_unit(cell) or is_time_name(cell) for cell in cells)


def _header(rows: list[Row], block: list[int]) -> Header:
    start = block[-1] + 1
    main = max(block, key=lambda at: _merit(rows[at]))
    named = len(rows[main].cells)
    below = [row for row in rows[start:] if row.filled]
    width = _usual_width(below) if any(row.has_value for row in below) else named
    if width != named:
        # Only separators left over at the ends of lines may make the difference.
        full = [row for row in below if len(row.cells) == width]
        if any(max(row.filled) >= min(width, named) for row in [rows[main], *full]):
            raise ragged_row(full[0].line, width, named)
    levels = [[rows[at].filled.get(column, "") for column in range(width)] for at in block]
    return Header(merge_names(levels, block.index(main)), start, rows[main].line)


def _note_skipped(rows: list[Row], side: str, unit: str, note: Note) -> None:
    if skipped := [row for row in rows if row.filled]:
        lines = places(unit, [row.line for row in skipped])
        note(f"Skipped {lines} {side} the header: {excerpt(' '.join(skipped[0].filled.values()))}.")
