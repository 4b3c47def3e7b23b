"""Excel workbooks, read with calamine. A sheet is laid out as freely as a text file."""

from __future__ import annotations

import datetime
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from mddfast._common.errors import import_extra, listing, suggestion
from mddfast._common.notices import option
from mddfast._common.types import Note
from mddfast._files.grid import Grid
from mddfast._files.layout.footer import FOOTER_ROWS, footer_length
from mddfast._files.layout.header import SAMPLE_ROWS, find_header
from mddfast._files.layout.rows import Row, skip
from mddfast._files.layout.typed import damaged_as
from mddfast._files.layout.xlsx import Archive
from mddfast._files.options import ReadOptions
from mddfast._files.source import limits
from mddfast._files.values.cells import kind_of, shown_decimal_marks
from mddfast._time.names import folded

_FORM = "an Excel workbook"
_CONTENTS = re.compile(
    r"(?i)content|index|cover|read ?me|notes|about|info|inhalt|sommaire|[ií]ndice"
)
_MARK_AND_DIGIT = re.compile(r"[.,]\d")


@dataclass(frozen=True)
class _Sheet:
    name: str
    cells: list[list[Any]]  # from A1 to the last value, by rows, with "" in empty cells

    def rows(self, start: int, end: int) -> list[Row]:
        numbered = enumerate(self.cells[start:end], start=start + 1)
        return [Row(line, [_text(cell) for cell in cells]) for line, cells in numbered]

    @cached_property
    def data(self) -> list[Row]:
        """Those of the first rows that hold values, unless there is only one."""
        rows = [row for row in self.rows(0, SAMPLE_ROWS) if row.has_value]
        return rows if len(rows) > 1 else []

    @property
    def could_be_contents(self) -> bool:
        """A list of contents has words in every row, and only dates and counts beside them."""
        cells = (cell for row in self.data for cell in self.cells[row.line - 1])
        has_fractions = any(isinstance(cell, float) and cell % 1 for cell in cells)
        return not has_fractions and all("word" in row.kinds for row in self.data)

    def only_describes(self, later: _Sheet) -> bool:
        """Whether this sheet is called a list of contents, or lists `later` or its columns."""
        if not self.data or _CONTENTS.search(self.name):
            return not self.data or len(self.cells) < len(later.cells)
        listed = {
            folded(cell) for row in self.data for cell in row.cells if kind_of(cell) == "word"
        }
        names = [cell for row in later.rows(0, later.data[0].line - 1) for cell in row.cells]
        return not listed.isdisjoint(map(folded, [later.name, *names]))


def read_workbook(data: bytes, options: ReadOptions, note: Note) -> Grid:
    archive = _open_archive(data) if data.startswith(b"PK") else None
    sheet, origin = _choose_sheet(data, archive, options.sheet, note)
    sheet = _Sheet(sheet.name, sheet.cells[: options.last_line])
    head = sheet.rows(0, SAMPLE_ROWS + (options.header_line or 0))
    with replace(Grid.empty([]), origin=origin).naming_sheet():
        header = find_header(head, options.header_line, "row", note)
    tail = sheet.rows(max(header.start, len(sheet.cells) - FOOTER_ROWS), len(sheet.cells))
    footer = footer_length(tail, head[header.start :], len(header.names))
    remarks = header.remarks + skip(tail[len(tail) - footer :], "below the data", "row", note)
    body = sheet.cells[header.start : len(sheet.cells) - footer]
    texts = (cell for row in body[:SAMPLE_ROWS] for cell in row if isinstance(cell, str))
    shown = shown_decimal_marks(texts)
    decimal = options.decimal or (min(shown) if len(shown) == 1 else None)
    with damaged_as(_FORM):
        percent = archive.percent_columns(sheet.name) if archive else set()
    return Grid(
        header.names,
        [_column(cells, decimal) for cells in zip(*body, strict=True)],
        np.arange(len(body), dtype=np.int64) + header.start + 1,
        "row",
        decimal,
        remarks=remarks,
        origin=origin,
        column_notes={
            name: f"Column {name!r} is shown in percent but read as stored, so 5% is 0.05."
            for at, name in enumerate(header.names)
            if at in percent
        },
    )


def _open_archive(data: bytes) -> Archive:
    with damaged_as(_FORM):
        archive = Archive(data)
    if not archive.is_workbook:
        raise ValueError(
            "The file is a zip archive but not an .xlsx workbook. Unpack it or, if it is "
            "another kind of spreadsheet, save it as .xlsx or CSV."
        )
    limits.check_bytes(archive.unpacked_size)
    return archive


def _choose_sheet(
    data: bytes, archive: Archive | None, wanted: Any, note: Note
) -> tuple[_Sheet, str]:
    """The sheet, and a sentence that names it.

    It is the one asked for, or the first visible one with data, or failing that with anything.
    """
    calamine = import_extra("python_calamine", "data", "Reading an Excel workbook")
    with damaged_as(_FORM):
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    visible = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
    hidden = [s.name for s in sheets if s.name not in visible]
    found = None
    for name in visible if wanted is None else [_sheet_name(wanted, visible, hidden)]:
        sheet = _read_sheet(book, archive, name)
        if sheet.cells and (found is None or (sheet.data and found.only_describes(sheet))):
            found = sheet
        if found and not found.could_be_contents:
            break
    if found is None:
        empty = "Every visible sheet" if wanted is None else f"Sheet {wanted!r}"
        raise ValueError(
            f"{empty} of the workbook is empty. Its sheets are {listing(visible + hidden)}, and "
            + option("sheet=")
            + " chooses one by name."
        )
    origin = f"Read sheet {found.name!r} of {listing(visible)}."
    if wanted is None and len(visible) > 1:
        note(origin := origin + " For another, give " + option("sheet=") + ".")
    return found, origin


def _read_sheet(book: Any, archive: Archive | None, name: str) -> _Sheet:
    with damaged_as(_FORM):
        extent = archive.extent(name) if archive else (0, 0)
    limits.check_shape(*extent)
    with damaged_as(_FORM):
        sheet = book.get_sheet_by_name(name)
        cells = sheet.to_python(skip_empty_area=False) if sheet.height else []
    while cells and not any(map(str.strip, map(str, cells[-1]))):
        cells.pop()
    limits.check_shape(len(cells), len(cells[0]) if cells else 0)
    return _Sheet(name, cells)


def _sheet_name(wanted: str, visible: list[str], hidden: list[str]) -> str:
    for name in visible + hidden:
        if folded(name) == folded(wanted):
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(visible):
        return visible[int(wanted) - 1]
    hint = suggestion(wanted, visible)
    raise ValueError(option("sheet", wanted) + f" is not in the workbook. {hint}")


def _text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e20:
        return str(int(cell))
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return str(cell)


def _column(cells: Sequence[Any], decimal: str | None) -> Any:
    """Floats, or else text. `decimal` is the decimal mark of the sheet's text cells."""
    if all(type(cell) in (float, int) or cell == "" for cell in cells):
        return pa.array([None if cell == "" else float(cell) for cell in cells], pa.float64())
    texts = (cell for cell in cells if isinstance(cell, str))
    has_own_mark = decimal == "," or any(map(_MARK_AND_DIGIT.search, texts))
    spell = _without_decimal_mark if has_own_mark else _with_decimal_point
    return pa.array([spell(cell) for cell in cells], pa.string())


def _with_decimal_point(cell: Any) -> str:
    """Spell 1.234 as 1.2340, whose point cannot be taken for a thousands separator."""
    text = _text(cell)
    return text + "0" if isinstance(cell, float) and text[-4:-3] == "." else text


def _without_decimal_mark(cell: Any) -> str:
    """Spell 1.234 as 1234e-3, which is the same whichever mark the text cells near it use."""
    if not isinstance(cell, float) or not cell % 1 > 0:
        return _text(cell)
    sign, digits, exponent = Decimal(str(cell)).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
