"""Fetching a file's bytes, and choosing its reader by what they are rather than by its name."""

from __future__ import annotations

import os
import re
import sys
from typing import BinaryIO

from mddfast._errors import suggestion
from mddfast._files.grid import Grid
from mddfast._files.layout.delimited import read_delimited
from mddfast._files.layout.typed import read_parquet, read_stata
from mddfast._files.layout.workbooks import read_workbook
from mddfast._files.options import ReadOptions
from mddfast._files.source import limits
from mddfast._types import Note

_READERS = (
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", read_workbook),
    (rb"PAR1[\x00-\x08\x15]", read_parquet),
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", read_stata),
)
_REFUSALS = (
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf", "is compressed. Unpack it first."),
    (rb"%PDF-", "is a PDF. Save the table as CSV."),
    (
        rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)",
        "is a web page or XML. If a download failed, repeat it; otherwise save the table as CSV.",
    ),
    (rb'\s*(\[\s*)?\{\s*"', "is JSON. Save the table as CSV."),
)


def read_grid(source: str, options: ReadOptions, note: Note) -> Grid:
    label = "Standard input" if source == "-" else repr(source)
    data = _fetch(source, label)
    if not data:
        raise ValueError(f"{label} is empty. Save or download the data again.")
    for signature, complaint in _REFUSALS:
        if re.match(signature, data[:1024]):
            raise ValueError(f"{label} {complaint}")
    reader = next((read for start, read in _READERS if re.match(start, data)), read_delimited)
    if options.sheet is not None and reader is not read_workbook:
        raise ValueError(f"--sheet is for an Excel workbook, and {label} is not one. Leave it out.")
    return reader(data, options, note)


def _fetch(source: str, label: str) -> bytes:
    try:
        if source == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise ValueError("Nothing is piped to standard input. Pipe a CSV, or name a file.")
            return _read_within_limit(sys.stdin.buffer)
        path = os.path.expanduser(source)
        if os.path.isdir(path):
            raise ValueError(f"{label} is a folder. Name a data file in it.")
        with open(path, "rb") as file:
            limits.check_bytes(os.fstat(file.fileno()).st_size)
            return file.read() if os.path.isfile(path) else _read_within_limit(file)
    except FileNotFoundError:
        raise ValueError(f"There is no file {label}. {_near_files(source)}") from None
    except OSError as error:
        raise ValueError(f"{label} cannot be read: {error.strerror or error}.") from error


def _read_within_limit(stream: BinaryIO) -> bytes:
    blocks, size = [], 0
    while block := stream.read(2**22):
        blocks.append(block)
        size += len(block)
        limits.check_bytes(size)
    return b"".join(blocks)


def _near_files(source: str) -> str:
    folder, name = os.path.split(source)
    try:
        hint = suggestion(name, os.listdir(folder or "."))
    except OSError:
        hint = ""
    return hint if hint.endswith("?") else "Check the path."
