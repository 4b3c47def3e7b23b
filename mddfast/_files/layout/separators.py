"""Finding the mark between the cells of a text file."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter

from mddfast._common.notices import option
from mddfast._files.layout.rows import Row, usual_width
from mddfast._files.values.cells import kind_of

# The comma is last because it also turns up inside the numbers of files that use the others.
_SEPARATORS = "\t;|,"
ONE_COLUMN = "\x1f"  # a separator that no text holds


def split_rows(text: str, sep: str, most: int, first_line: int = 1) -> list[Row]:
    reader = csv.reader(io.StringIO(text.replace("\0", "")), delimiter=sep, skipinitialspace=True)
    rows: list[Row] = []
    line = first_line
    try:
        for cells in reader:
            rows.append(Row(line, cells))
            line = first_line + reader.line_num
            if len(rows) == most:
                break
    except csv.Error:
        raise ValueError(
            f"Line {line} starts a cell of over {csv.field_size_limit():,} characters. Look for "
            "a quotation mark that is never closed, or give " + option("sep=") + "."
        ) from None
    return rows


def single_spaced(data: bytes) -> bytes:
    """Aligned columns have runs of spaces and tabs between them and at the ends of their lines."""
    return re.sub(rb"(?m)^ | $", b"", re.sub(rb"  +", b" ", data.replace(b"\t", b" ")))


def find_separator(head: str, most: int) -> str:
    """The separator in the first `most` lines. A space stands for any run of spaces and tabs."""
    sep = _likeliest_separator(head, most)
    return " " if sep == "\t" and _mixes_spaces_with_tabs(head, most) else sep


def _mixes_spaces_with_tabs(head: str, most: int) -> bool:
    """Whether the names and the data line up when split at all white space, but not at tabs."""
    try:
        spaced = split_rows(single_spaced(head.encode()).decode(), " ", most)
        tabbed = {row.line: row for row in split_rows(head, "\t", most)}
    except ValueError:
        return False
    spaced, width = [row for row in spaced if row.filled], usual_width(spaced)
    data = [at for at, row in enumerate(spaced) if len(row.cells) == width and row.has_value]
    if not data or any(len(row.cells) != width for row in spaced[data[0] : data[-1]]):
        return False
    names = [row for row in spaced[: data[0]] if len(row.cells) in (width, width - 1)]
    if data[0] and not names:
        return False
    rows = [tabbed.get(row.line, row) for row in (spaced[at] for at in data)]
    widths = {len(row.cells) for row in rows}
    if names and len(names[-1].cells) == width:
        widths.add(len(tabbed.get(names[-1].line, names[-1]).cells))
    cells = (cell for row in rows[1:20] for cell in row.cells if kind_of(cell) == "word")
    return len(widths) > 1 or any(set(map(kind_of, cell.split())) == {"value"} for cell in cells)


def _likeliest_separator(head: str, most: int) -> str:
    """The mark that splits the most rows with values into the same number of cells."""
    scores = {}
    for sep in _SEPARATORS:
        try:
            rows = split_rows(head, sep, most) if sep in head else []
        except ValueError:  # under the wrong separator a whole line is one cell
            continue
        rows = [row for row in rows if row.filled]
        widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1 and row.has_value)
        scores[sep] = max(widths.values(), default=0)
    best = max(scores.values(), default=0)
    if not best:
        return _separator_of_words(head)
    sep = next(sep for sep, score in scores.items() if 2 * score > best)
    return ONE_COLUMN if _is_one_column(head.split("\n")[:most], sep) else sep


def _separator_of_words(head: str) -> str:
    lines = [line for line in head.split("\n") if line.strip()]
    common = (sep for sep in _SEPARATORS if 2 * sum(sep in line for line in lines) > len(lines))
    # Whole lines that are values, such as 1 234, are one column.
    spaced = sum(kind_of(line) == "word" and Row(0, line.split()).has_value for line in lines)
    return next(common, " " if 2 * spaced > len(lines) else ONE_COLUMN)


def _is_one_column(lines: list[str], sep: str) -> bool:
    """Whether whole lines are values, such as 12,5, under a name without the separator."""
    lines = [line for line in lines if line.strip()]
    if all(sep in line for line in lines):
        return False
    kinds = [kind_of(line.strip('"')) for line in lines]
    if sep == "\t" or kinds.count("value") < kinds.count("word") or "value" not in kinds:
        return False
    above = lines[: kinds.index("value")]
    # A line such as "1,NA" or "-1,-2" is no value either, so the name is the last line of words.
    names = [line for line in above if not Row(0, line.split(sep)).has_value]
    names = [line for line in names if "word" in map(kind_of, line.split(sep))]
    return bool(names) and sep not in names[-1]
