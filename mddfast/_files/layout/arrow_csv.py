"""Parsing the data lines of a text file with Arrow, whose floats are correctly rounded."""

from __future__ import annotations

import csv
import io
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from mddfast._common.notices import option
from mddfast._common.types import Integers, Note
from mddfast._files.grid import Grid, places
from mddfast._files.layout.rows import ragged_row
from mddfast._files.values.cells import MISSING, PADDING

_BYTES_FOR_THREADS = 2**23


@dataclass(frozen=True)
class Body:
    """The data lines of a text file: bytes `start` to `end`, with `width` cells a line."""

    data: bytes
    start: int
    end: int
    sep: str
    width: int
    first_line: int
    line_count: int

    def without_empty_lines(self, grid: Grid, note: Note) -> Grid:
        """Drop lines with nothing on them. In a single column such a line is a blank cell."""
        if self.width == 1:
            return grid
        empty = grid.blank_rows()
        if empty.any():
            text = np.frombuffer(self.data, np.uint8)[self.start : self.end]
            starts = np.append(0, np.flatnonzero(text == ord("\n")) + 1)
            empty[empty] = text[starts[grid.lines[empty] - self.first_line]] == ord("\n")
        if not empty.any():
            return grid
        note(f"Skipped empty {places('line', grid.lines[empty])}.")
        return grid.without(empty)


def read_body(body: Body, plain: set[int], decimal: str, note: Note) -> tuple[list[Any], Integers]:
    """The columns and each row's line. Those in `plain` are floats if they hold nothing else."""
    try:
        table, odd_rows = _parse_quickly(body, plain, decimal)
    except pa.ArrowInvalid:
        try:
            table, odd_rows = _parse(body, set(), decimal)
        except pa.ArrowInvalid as error:
            _record_lines(body, note)  # names the line if the cause is an open quote
            raise ValueError(
                f"The file is not CSV: {error}. Check " + option("sep=") + "."
            ) from error
    if table.num_rows + len(odd_rows) == body.line_count:
        lines = np.arange(body.first_line, body.first_line + body.line_count, dtype=np.int64)
    else:
        lines = _record_lines(body, note)
    for row in odd_rows:
        if row.text.strip(PADDING + body.sep):
            raise ragged_row(lines[row.number - 1], row.actual_columns, body.width)
    if odd_rows:
        blank = [row.number - 1 for row in odd_rows]
        note(f"Skipped blank {places('line', lines[blank])}.")
        lines = np.delete(lines, blank)
    return table.columns, lines


def _parse_quickly(body: Body, floats: set[int], decimal: str) -> tuple[Any, list[Any]]:
    if body.end - body.start > _BYTES_FOR_THREADS:
        with suppress(pa.ArrowInvalid):
            return _parse(body, floats, decimal, threads=True)
    return _parse(body, floats, decimal)


def _parse(
    body: Body, floats: set[int], decimal: str, threads: bool = False
) -> tuple[Any, list[Any]]:
    """Arrow numbers odd rows only on one thread, so with `threads` any such row is an error."""
    odd_rows = []

    def set_aside(row: Any) -> str:
        odd_rows.append(row)
        return "skip"

    types = {str(at): pa.float64() if at in floats else pa.string() for at in range(body.width)}
    table = arrow_csv.read_csv(
        pa.BufferReader(pa.py_buffer(body.data)[body.start : body.end]),
        arrow_csv.ReadOptions(column_names=list(types), use_threads=threads, block_size=2**21),
        arrow_csv.ParseOptions(
            delimiter=body.sep,
            newlines_in_values=body.data.find(b'"', body.start, body.end) >= 0,
            ignore_empty_lines=False,
            invalid_row_handler=None if threads else set_aside,
        ),
        arrow_csv.ConvertOptions(
            column_types=types, null_values=list(MISSING), decimal_point=decimal, check_utf8=False
        ),
    )
    return table, odd_rows


def _record_lines(body: Body, note: Note) -> Integers:
    """The line on which each row starts, when quoted cells hold line breaks."""
    text = body.data[body.start : body.end].decode().replace("\0", " ")
    reader = csv.reader(io.StringIO(text), delimiter=body.sep, strict=True)
    lines = [body.first_line]
    try:
        for _ in reader:
            lines.append(body.first_line + reader.line_num)
    except csv.Error:
        raise ValueError(
            f"Line {lines[-1]} has a quotation mark that is not closed at the end of its cell. "
            "Close it or remove it."
        ) from None
    starts = np.array(lines[:-1], dtype=np.int64)
    # Two stray quotes also look like this, and swallow the rows between them.
    if len(long := starts[np.diff(lines) > 1]):
        note(f"A quoted cell runs over several lines from {places('line', long)}.")
    return starts
