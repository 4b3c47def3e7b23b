"""Excel workbooks. A sheet is laid out as freely as a text file, so it is read as one."""

from __future__ import annotations

import datetime
import io
import math
import warnings
import zipfile
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mddfast._errors import import_extra, listing, suggestion
from mddfast._files.grid import Grid
from mddfast._files.layout.footer import FOOTER_ROWS, footer_length
from mddfast._files.layout.header import SAMPLE_ROWS, Row, find_header
from mddfast._files.layout.names import folded
from mddfast._files.layout.typed import damaged_as
from mddfast._files.options import ReadOptions
from mddfast._files.source import limits
from mddfast._files.values.cells import shown_decimal_marks
from mddfast._types import Note


def read_workbook(data: bytes, options: ReadOptions, note: Note) -> Grid:
    sheet = _read_sheet(data, options.sheet, note)
    head = _rows(sheet, 0, SAMPLE_ROWS + (options.header_line or 0))
    header = find_header(head, options.header_line, "row", note)
    tail = _rows(sheet, max(header.start, len(sheet) - FOOTER_ROWS), len(sheet))
    end = len(sheet) - footer_length(tail, head[header.start :], len(header.names), "row", note)
    body = sheet[header.start : end]
    shown = shown_decimal_marks(cell for cell in body[:SAMPLE_ROWS].flat if isinstance(cell, str))
    return Grid(
        header.names,
        [_column(cells) for cells in body.T],
        np.arange(header.start + 1, end + 1, dtype=np.int64),
        "row",
        options.decimal or (min(shown) if len(shown) == 1 else None),
    )


def _read_sheet(data: bytes, wanted: str | None, note: Note) -> Any:
    engine = "openpyxl" if data.startswith(b"PK") else "xlrd"
    import_extra(engine, "data", "Reading an Excel workbook")
    if engine == "openpyxl":
        _check_archive(data)
    quiet = {"logfile": io.StringIO()} if engine == "xlrd" else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        with damaged_as("an Excel workbook"):
            book = pd.ExcelFile(io.BytesIO(data), engine=engine, engine_kwargs=quiet)
        with book:
            names = book.sheet_names
            found = None
            for name in names if wanted is None else [_sheet_name(wanted, names)]:
                sheet = _cells(book, name)
                has_data = sum(row.has_value for row in _rows(sheet, 0, SAMPLE_ROWS)) > 1
                if has_data or (found is None and sheet.size):  # a cover sheet is the last resort
                    found = name, sheet
                if has_data:
                    break
    if found:
        if wanted is None and len(names) > 1:
            note(f"Read sheet {found[0]!r} of {listing(names)}. For another, give sheet=.")
        return found[1]
    empty = "Every sheet" if wanted is None else f"Sheet {wanted!r}"
    raise ValueError(f"{empty} of the workbook is empty. Its sheets are {listing(names)}.")


def _cells(book: Any, name: str) -> Any:
    if book.engine == "openpyxl":
        extent = book.book[name]
        limits.check_shape(extent.max_row or 0, extent.max_column or 0)
    with damaged_as("an Excel workbook"):
        return book.parse(name, header=None, dtype=object, na_filter=False).to_numpy()


def _check_archive(data: bytes) -> None:
    with damaged_as("an Excel workbook"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
    if not any(m.filename.startswith("xl/") and m.filename.endswith(".xml") for m in members):
        raise ValueError(
            "The file is a zip archive but not an .xlsx workbook. Unpack it or, if it is "
            "another kind of spreadsheet, save it as .xlsx or CSV."
        )
    limits.check_bytes(sum(member.file_size for member in members))


def _sheet_name(wanted: str, names: list[str]) -> str:
    for name in names:
        if folded(name) == folded(wanted):
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise ValueError(f"sheet={wanted!r} is not in the workbook. {suggestion(wanted, names)}")


def _rows(sheet: Any, start: int, end: int) -> list[Row]:
    numbered = enumerate(sheet[start:end], start=start + 1)
    return [Row(line, [_text(cell) for cell in cells]) for line, cells in numbered]


def _text(cell: Any) -> str:
    if isinstance(cell, float) and math.isnan(cell):  # how pandas hands over an error cell
        return "#N/A"
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return str(cell)


def _column(cells: Any) -> Any:
    if all(cell == "" or type(cell) in (int, float) for cell in cells):
        return pa.array([None if cell == "" else float(cell) for cell in cells], pa.float64())
    return pa.array([_without_decimal_mark(cell) for cell in cells], pa.string())


def _without_decimal_mark(cell: Any) -> str:
    """Spell 1.234 as 1234e-3, which is the same whichever mark the text cells near it use."""
    if not isinstance(cell, float) or not math.isfinite(cell):
        return _text(cell)
    sign, digits, exponent = Decimal(str(cell)).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
