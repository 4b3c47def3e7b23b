"""What an .xlsx archive holds that the workbook library does not report.

The library sets aside memory for every cell up to a sheet's last value, so the extent must be
known before it reads. It also drops number formats, and with them the percent signs.
"""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from typing import Any
from xml.etree import ElementTree

from mddfast._files.source import limits

_HEAD_BYTES = 2**18
_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
# The opening tag of a cell with contents. An empty cell closes itself, or is closed at once.
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_STYLE = re.compile(rb' s="(\d+)"')
_BUILT_IN_PERCENT_FORMATS = ("9", "10")


class Archive:
    def __init__(self, data: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(data))
        self.is_workbook = "xl/workbook.xml" in self._zip.namelist()
        self.unpacked_size = sum(member.file_size for member in self._zip.infolist())

    def extent(self, sheet: str) -> tuple[int, int]:
        """Bounds on the rows and columns with contents, which are exact where limits are near."""
        if declared := _DIMENSION.search(self._read(sheet, _HEAD_BYTES)):
            rows, columns = int(declared[2]), _column_number(declared[1])
            if columns <= limits.MOST_COLUMNS and rows * columns <= limits.MOST_CELLS:
                return rows, columns
        # The declared extent includes empty cells that are only formatted.
        rows, letters = 0, set()
        for cell in _FILLED_CELL.finditer(self._read(sheet)):
            letters.add(cell[1])
            rows = max(rows, int(cell[2]))
        return rows, max(map(_column_number, letters), default=0)

    def percent_columns(self, sheet: str) -> set[int]:
        """The positions of the columns in which one of the first cells is shown in percent."""
        if "xl/styles.xml" not in self._zip.namelist():
            return set()
        styles = self._xml("xl/styles.xml")
        formats = {*_BUILT_IN_PERCENT_FORMATS} | {
            custom.get("numFmtId")
            for custom in styles.iterfind("{*}numFmts/{*}numFmt")
            if "%" in re.sub(r'".*?"|[\\_].', "", custom.get("formatCode", ""))
        }
        cell_styles = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        percent = {at for at, style in cell_styles if style.get("numFmtId") in formats}
        return {
            _column_number(cell[1]) - 1
            for cell in _FILLED_CELL.finditer(self._read(sheet, _HEAD_BYTES) if percent else b"")
            if (style := _STYLE.search(cell[0])) and int(style[1]) in percent
            if not re.search(rb' t="(s|str|inlineStr)"', cell[0])
        }

    def _read(self, sheet: str, size: int = -1) -> bytes:
        sheets = self._xml("xl/workbook.xml").iterfind("{*}sheets/{*}sheet")
        attributes = next(entry.attrib for entry in sheets if entry.get("name") == sheet)
        link = next(value for name, value in attributes.items() if name.endswith("}id"))
        links = self._xml("xl/_rels/workbook.xml.rels")
        target = next(entry.get("Target") for entry in links if entry.get("Id") == link)
        with self._zip.open(posixpath.normpath(posixpath.join("/xl", target))[1:]) as part:
            return part.read(size)

    def _xml(self, name: str) -> Any:
        return ElementTree.fromstring(self._zip.read(name))


def _column_number(letters: bytes) -> int:
    """1 for A, and 27 for AA."""
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
