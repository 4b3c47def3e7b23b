"""CSV and its kin. The two ends are examined row by row, and Arrow parses what lies between."""

from __future__ import annotations

import re

import numpy as np

from mddfast._common.notices import option
from mddfast._common.types import Note
from mddfast._files.grid import Grid
from mddfast._files.layout.arrow_csv import Body, read_body
from mddfast._files.layout.footer import FOOTER_ROWS, footer_length
from mddfast._files.layout.header import SAMPLE_ROWS, find_header
from mddfast._files.layout.rows import Row, skip
from mddfast._files.layout.separators import ONE_COLUMN, find_separator, single_spaced, split_rows
from mddfast._files.options import ReadOptions
from mddfast._files.source import limits
from mddfast._files.source.decoding import to_utf8
from mddfast._files.values.cells import MISSING, PLAIN, shown_decimal_marks

_HEAD_BYTES = 2**18
_TITLE = re.compile(rb"\n[ ,;\t]*(\n.*){1,3}\Z")
_QUOTED_THOUSANDS = re.compile(r'"-?[1-9]\d{0,2}\.\d{3}"')


def read_delimited(data: bytes, options: ReadOptions, note: Note) -> Grid:
    data = to_utf8(data, options.encoding, note)
    if options.last_line:
        data = data[: _line_start(data, options.last_line + 1)]
    rows_wanted = SAMPLE_ROWS + (options.header_line or 0)
    head = data[: _head_length(data, options.header_line or 0)].decode()
    declared = re.match(r'(?i)"?sep=([ -/:-@|\t])"?[,;\t]*\n', head)
    if declared:
        head = head[declared.end() - 1 :]
    sep = options.sep or (declared[1] if declared else find_separator(head, rows_wanted))
    if sep == " ":
        data, head = single_spaced(data), single_spaced(head.encode()).decode()
    rows = split_rows(head, sep, rows_wanted)
    header = find_header(rows, options.header_line, "line", note, sep)
    if header.line > 1 or options.header_line:  # a file of several tables has titles
        data = _one_table(data, header.line, options, note)
    width = len(header.names)
    sample = rows[header.start :]
    if not sample:
        return Grid.empty(header.names)

    if sep != " " and f'{sep} "' in head:
        data = _close_up_quotes(data, sep)
    start = _line_start(data, sample[0].line)
    line_count = _line_ends(data, start) + (not data.endswith(b"\n"))
    limits.check_shape(line_count, width)
    tail, offsets = _last_rows(data, start, sep, sample[0].line + line_count - 1)
    footer = footer_length(tail, sample, width)
    remarks = header.remarks + skip(tail[len(tail) - footer :], "below the data", "line", note)
    end = offsets[len(tail) - footer]
    line_count -= footer
    sample = [row for row in sample if row.line < sample[0].line + line_count]
    if not sample:
        return Grid.empty(header.names)

    full = [row for row in sample if len(row.cells) == width]
    shown = shown_decimal_marks(cell for row in full for cell in row.cells)
    decimal = options.decimal or (min(shown) if len(shown) == 1 else None)
    # A file with commas between its cells seldom has decimal commas, unless it quotes numbers.
    points = sep in (",", ONE_COLUMN) and not shown and not _QUOTED_THOUSANDS.search(head)
    plain_mark = decimal or ("." if points else None)
    body = Body(data, start, end, sep, width, sample[0].line, line_count)
    cells, lines = read_body(body, _plain_columns(full, plain_mark), plain_mark or ".", note)
    grid = Grid(header.names, cells, lines, "line", decimal, points, remarks)
    return body.without_empty_lines(grid, note)


def _one_table(data: bytes, header_line: int, options: ReadOptions, note: Note) -> bytes:
    """The data up to any second table, known by a blank line, a title and the same header."""
    start, end = _line_start(data, header_line), _line_start(data, header_line + 1)
    again = data.find(b"\n" + data[start:end], end)
    title = _TITLE.search(data, max(end, again - 300), again) if again > 0 else None
    if title is None:
        return data
    line = data.count(b"\n", 0, again) + 2
    if options.header_line is None:
        raise ValueError(
            f"Another table starts on line {line}. Give "
            + option("header_line", header_line)
            + " for the first table, or "
            + option("header_line", line)
            + " for that one."
        )
    note(f"Read only as far as the next table, which starts on line {line}.")
    return data[: title.start() + 1]


def _head_length(data: bytes, header_line: int) -> int:
    """How many bytes to examine: whole lines, and at least 20 of them below the header."""
    end = max(_line_start(data, header_line + 20), _HEAD_BYTES)
    return data.find(b"\n", end) + 1 or len(data)


def _line_ends(data: bytes, start: int) -> int:
    """The number of line ends from `start` on, several times as fast as bytes.count."""
    text, step = np.frombuffer(data, np.uint8), 2**18
    parts = (text[at : at + step] for at in range(start, len(text), step))
    return sum(int(np.count_nonzero(part == ord("\n"))) for part in parts)


def _line_start(data: bytes, line: int) -> int:
    start = 0
    for _ in range(line - 1):
        start = data.find(b"\n", start) + 1
        if not start:
            return len(data)
    return start


def _close_up_quotes(data: bytes, sep: str) -> bytes:
    """Drop the spaces before opening quotes, which Arrow would take for text."""
    quoted_cell = rb"(?m)(^|" + re.escape(sep.encode()) + rb') *("[^"]*(?:""[^"]*)*")'
    return re.sub(quoted_cell, rb"\1\2", data)


def _last_rows(data: bytes, start: int, sep: str, last_line: int) -> tuple[list[Row], list[int]]:
    """The last lines as rows, and the offsets at which they start and the last one ends."""
    rows: list[Row] = []
    offsets = [len(data)]
    filled = 0
    while offsets[-1] > start and filled < FOOTER_ROWS:
        offset = max(start, data.rfind(b"\n", start, offsets[-1] - 1) + 1)
        text = data[offset : offsets[-1]].decode()
        line = last_line - len(rows)
        row = split_rows(text, sep, 1, line)[0] if text.strip("\0") else Row(line, [])
        if text.count('"') % 2:  # part of a cell of several lines, which only Arrow can place
            break
        rows.append(row)
        offsets.append(offset)
        filled += bool(row.filled)
    return rows[::-1], offsets[::-1]


def _plain_columns(sample: list[Row], mark: str | None) -> set[int]:
    """The columns that start with bare numbers, and are worth parsing as such at once."""
    if mark is None:
        return set()
    # A float would round a long label.
    is_plain = re.compile(r"(?!-?\d{16,}$)" + PLAIN[mark]).match
    columns = zip(*(row.cells for row in sample), strict=True)
    return {
        at
        for at, cells in enumerate(columns)
        if any(map(is_plain, cells)) and all(cell in MISSING or is_plain(cell) for cell in cells)
    }
