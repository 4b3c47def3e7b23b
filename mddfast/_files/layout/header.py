"""Finding the column names among the first rows, and the first observation below them.

Names are words above columns of values, or a run of years. A title may stand above them, and
units, codes, metadata or rules may stand between them and the data.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise, takewhile

from mddfast._common.notices import option
from mddfast._common.types import Note
from mddfast._files.grid import places
from mddfast._files.layout.names import is_label, is_unit, merge_names
from mddfast._files.layout.rows import DataPattern, Row, is_period, ragged_row, skip, usual_width
from mddfast._files.source import limits
from mddfast._files.values.cells import decimal_marks, shown_decimal_marks
from mddfast._time.labels import ignore
from mddfast._time.names import is_time_name, keyword

SAMPLE_ROWS = 300


@dataclass(frozen=True)
class Header:
    names: list[str]  # one for each cell of a data row; blank where the file gives none
    start: int  # the position of the first data row
    line: int = 0  # of the names, or 0 if there are none
    remarks: list[str] = field(default_factory=list)  # the text of the rows that were skipped


def find_header(
    rows: list[Row], header_line: int | None, unit: str, note: Note, sep: str | None = None
) -> Header:
    """`unit` is "line" or "row", and `sep` is a text file's separator."""
    limits.check_shape(0, max((len(row.cells) for row in rows), default=0))
    if not any(row.filled for row in rows):
        raise ValueError("The file is empty apart from blanks. Save or download the data again.")
    pattern = DataPattern(rows)
    if header_line == 0:
        start = _first_observation(rows, 0, pattern)
        remarks = skip(rows[:start], "above the data", unit, note)
        return Header([""] * pattern.width, start, 0, remarks)
    if header_line is None:
        rows = _with_periods_as_names(rows, pattern)
        main, block = _header_rows(rows, pattern, unit)
    else:
        found = [at for at, row in enumerate(rows) if row.line == header_line and row.filled]
        if not found:
            raise ValueError(
                option("header_line", header_line) + f" points at no {unit} with names."
            )
        main, block = found[0], found[:1]

    start = _first_observation(rows, block[-1] + 1, pattern)
    width, shift = _width_and_shift(rows[main], rows[start:], sep)
    levels = [[rows[at].filled.get(k - shift, "") for k in range(width)] for at in block]
    names = merge_names(levels, block.index(main))
    if names == levels[block.index(main)]:
        block = [main]
    # The user who names the line knows what stands above it.
    remarks = skip(rows[: block[0]], "above the header", unit, ignore if header_line else note)
    if len(block) > 1:
        lines = places(unit, [rows[at].line for at in block])
        note(f"Read {lines} as one header. If that is wrong, give " + option("header_line=") + ".")
    if shift == 1:
        note("The header is one cell short, so the first column is taken to have no name.")
    remarks += skip(rows[block[-1] + 1 : start], "under the header", unit, note)
    return Header(names, start, rows[main].line, remarks)


def _first_observation(rows: list[Row], below: int, pattern: DataPattern) -> int:
    start = below
    for at in range(below, len(rows)):
        if rows[at].filled:
            if not pattern.precedes_data(rows[at]):
                break
            start = at + 1
    return start


def _with_periods_as_names(rows: list[Row], pattern: DataPattern) -> list[Row]:
    """Mark a row such as "Country,2000,2001" as names, if it comes where the data would start."""
    filled = [at for at, row in enumerate(rows) if row.filled]
    for k, at in enumerate(filled[:-1]):
        row, above = rows[at], rows[filled[k - 1]] if k else None
        count = row.count("value", pattern.values)
        if 2 * count > len(pattern.values) and (count > 2 or rows[filled[k + 1]].has_value):
            if _names_periods(row, above, pattern):
                return [*rows[:at], replace(row, is_names=True), *rows[at + 1 :]]
            break
    return rows


def _names_periods(row: Row, above: Row | None, pattern: DataPattern) -> bool:
    """Whether the row's values are periods that name the columns, and not an observation."""
    periods = {at: cell for at, cell in row.filled.items() if row.kinds[at] == "value"}
    cells = list(periods.values())
    if not all(map(is_period, cells)) or len(set(row.filled.values())) < 2:
        return False
    below = [other for other in pattern.data if other.line > row.line][:20]
    under = [r.filled[at] for r in below for at in periods if at in r.filled]
    if not under or 2 * sum(map(is_period, under)) > len(under):
        return False
    named = {above.filled.get(at) for at in periods} - {None} if above else set()
    if len(named) < len(periods) or (above and above.count("value", pattern.values)):
        return True
    # Under a full row of names it is an observation, unless it is nothing like the others.
    lacks_labels = any(at not in row.filled for at in pattern.used - pattern.values)
    is_alike = any(re.match(r"[12]\d{3}\b", cell) for cell in under)
    is_a_run = len(cells) > 1 and len(below) >= 5 and cells == sorted(set(cells))
    return not is_alike and (lacks_labels or (is_a_run and pattern.key is None))


def _header_rows(rows: list[Row], pattern: DataPattern, unit: str) -> tuple[int, list[int]]:
    """The position of the row of names, and those of all the rows that may add to them."""
    if not pattern.values:
        most = max(len(row.filled) for row in rows)
        main = next(at for at, row in enumerate(rows) if len(row.filled) == most)
        return main, [main]
    periods = [at for at, row in enumerate(rows) if row.is_names]
    last = periods[0] if periods else _last_row_of_words(rows, pattern, unit)
    top = _top_of_block(rows, last, pattern)
    main = max(range(top, last + 1), key=lambda at: _likeness_to_names(rows[at], pattern))
    if (higher := _names_above_metadata(rows, main, last, pattern)) is not None:
        main, top = higher, _top_of_block(rows, higher, pattern)
    end = main + 1
    while end < len(rows) and pattern.continues_header(rows[end]):
        end += 1
    fitting = [at for at in range(top, main) if len(rows[at].cells) == len(rows[main].cells)]
    return main, [*fitting, *range(main, end)]


def _last_row_of_words(rows: list[Row], pattern: DataPattern, unit: str) -> int:
    """The last row above the data that has words in the columns of values."""
    used, values = pattern.used, pattern.values
    candidates: list[int] = []
    full_rows_above = 0
    for at, row in enumerate(rows):
        if row.count("word", values):
            # The first name is blank where the first column is a data frame's index.
            if 2 * len(used & {0, *row.filled}) > len(used) and len(row.filled) >= len(used) // 2:
                candidates.append(at)
        elif row.count("value", values):
            if candidates and not _is_lone_title(rows[candidates[-1]], row, used):
                wordy = [at for at in candidates if not rows[at].count("value", values)]
                # Names can be numbers too, as in "Date,1,5,10".
                timed = [at for at in candidates if _names_the_time(rows[at], pattern)]
                return max(wordy + timed, default=candidates[0])
            full_rows_above += row.count("value", values) == len(values)
            if full_rows_above > 2:
                break
    else:
        # Every row of data has a word among its values.
        if wordy := [at for at in candidates if not rows[at].count("value", values)]:
            return wordy[0]
    start = next((row for row in rows if row.count("value", values)), rows[0])
    raise ValueError(
        f"No column names were found above the data on {unit} {start.line}. Give their {unit} with "
        + option("header_line=")
        + ", or "
        + option("header_line", 0)
        + " to call the columns column1, column2 and so on."
    )


def _is_lone_title(names: Row, data: Row, used: set[int]) -> bool:
    """Whether a supposed header and the value under it are a title and its date."""
    return len(used) > 1 and len(names.filled) == 1 == len(data.filled)


def _top_of_block(rows: list[Row], last: int, pattern: DataPattern) -> int:
    """The first of the consecutive rows of words that end at `last`."""
    top = last
    while (
        top and len(rows[top - 1].filled) > 1 and not rows[top - 1].count("value", pattern.values)
    ):
        top -= 1
    if top and len(pattern.used) == 1 and len(rows[top - 1].filled) == 1:
        top -= rows[top - 1].kinds[min(rows[top - 1].filled)] == "word"
    return top


def _names_the_time(row: Row, pattern: DataPattern) -> bool:
    """A name such as Month counts only above the times, since it can also be a frequency."""
    cells = row.filled.values() if pattern.key is None else [row.filled.get(pattern.key, "")]
    return any(map(is_time_name, cells)) or is_time_name(next(iter(row.filled.values()), ""))


def _likeness_to_names(row: Row, pattern: DataPattern) -> tuple[int, ...]:
    """How much the row looks like the names, as against groups, units or a title."""
    cells = list(row.filled.values())
    is_labelled = is_label(cells[0]) and min(row.filled) == pattern.key
    return (
        not row.is_rule,
        _names_the_time(row, pattern) and len(cells) > 1,
        len(set(cells)) - is_labelled,
        not is_label(cells[0]),
        -sum(map(is_unit, cells)),
        -sum(len(cell.split()) for cell in cells),
    )


def _names_above_metadata(
    rows: list[Row], main: int, last: int, pattern: DataPattern
) -> int | None:
    """A better row of names than `main`, higher up in a block of rows about the series.

    Each row of metadata has its label in the key column, and the names head the block.
    """
    key = pattern.key
    if key is None:
        return None
    corners = [row.filled.get(key, "") for row in rows[: last + 1]]

    def could_be_names(at: int) -> bool:
        row = rows[at]
        is_full = pattern.values - {key} <= row.filled.keys() and len(row.cells) >= pattern.width
        return at >= 0 and is_full and not row.has_value and not row.is_rule

    def rank(at: int) -> tuple[int, ...]:
        cells = [rows[at].filled[k] for k in pattern.used - {key} if k in rows[at].filled]
        if corners[at]:  # it may be a title, unless a whole block of labels follows
            is_over_labels = last - main > 1 and all(corners[main:])
        else:
            is_over_labels = last - at > 1 or is_label(corners[main])
        heads_block = at < main and is_over_labels and not could_be_names(at - 1)
        # A last row such as "Series ID" holds names too, and shorter ones.
        heads_block &= not (main == last and keyword(corners[main]).endswith(("id", "code")))
        return (
            is_time_name(corners[at]),
            len(set(cells)),
            not is_label(corners[at]),
            heads_block,
            -sum(map(is_unit, cells)),
        )

    above = takewhile(lambda at: rows[at].filled, reversed(range(main)))
    best = max([main, *filter(could_be_names, above)], key=rank)
    return None if best == main else best


def _width_and_shift(names: Row, below: list[Row], sep: str | None) -> tuple[int, int]:
    """The width of the data, and the column at which the names start: 0, 1 or -1."""
    below, named = [row for row in below if row.filled], len(names.cells)
    width = usual_width(below) if any(row.has_value for row in below) else named
    full = [row for row in below if len(row.cells) == width]
    # Separators left over at the ends of lines make no difference.
    if width == named or all(max(row.filled) < min(width, named) for row in [names, *full]):
        return width, 0
    if width == named - 1 and names.cells[0] in ("#", "%"):  # the header is written as a comment
        return width, -1
    if width == named + 1 and _starts_with_row_labels(names, full, sep):
        return width, 1
    raise ragged_row(full[0].line, width, named)


def _starts_with_row_labels(names: Row, data: list[Row], sep: str | None) -> bool:
    """Whether the first column labels the rows and has no name, as in the files that R writes."""
    data = [row for row in data if row.has_value]
    labels = [row.filled.get(0, "") for row in data]
    if 0 not in names.filled or len(data) < 2 or "" in labels or len(set(labels)) < len(labels):
        return False
    if any(decimal_marks(label) and not label.isdecimal() for label in labels):
        return False
    are_numbered = labels == [str(k + 1) for k in range(len(labels))]
    first_name = names.filled[0]
    if is_time_name(first_name) or keyword(first_name) in ("id", "obs", "index", "t"):
        # That name belongs to the labels, unless they are row numbers before its own column.
        second = [row.filled.get(1, "") for row in data]
        if any(map(is_period, labels[:1])) or not all(
            c.isdecimal() or is_period(c) for c in second
        ):
            return False
    return sep != "," or not _splits_a_number(data, int(are_numbered))


def _splits_a_number(data: list[Row], start: int) -> bool:
    """Whether two neighbouring cells of every row could be one number, cut at its own comma."""
    marks = shown_decimal_marks(cell for row in data for cell in row.cells) or {".", ","}
    return any(
        all(marks & decimal_marks(f"{row.cells[left]},{row.cells[right]}") for row in data)
        for left, right in pairwise(range(start, len(data[0].cells)))
    )
