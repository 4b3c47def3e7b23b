"""Choosing a file's reader by its first bytes, whatever the file is called."""

from __future__ import annotations

import re

from mddfast._common.notices import option
from mddfast._common.types import Note
from mddfast._files.grid import Grid
from mddfast._files.layout.delimited import read_delimited
from mddfast._files.layout.typed import read_parquet, read_stata
from mddfast._files.layout.workbooks import read_workbook
from mddfast._files.options import ReadOptions, Source
from mddfast._files.source.fetch import describe, fetch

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


def read_grid(source: Source, options: ReadOptions, note: Note) -> Grid:
    data, label = fetch(source), describe(source)
    for signature, complaint in _REFUSALS:
        if re.match(signature, data[:1024]):
            raise ValueError(f"{label} {complaint}")
    reader = next((read for start, read in _READERS if re.match(start, data)), read_delimited)
    if options.sheet is not None and reader is not read_workbook:
        raise ValueError(option("sheet") + f" needs a workbook. {label} is none, so leave it out.")
    return reader(data, options, note)
