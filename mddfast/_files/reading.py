"""The two ways into the reader: `read_data` for Python, and `read_table` for the command line."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mddfast._common.errors import import_extra, warn
from mddfast._common.options import one_or_several
from mddfast._common.types import Note
from mddfast._files.options import ReadOptions, Source

if TYPE_CHECKING:
    from mddfast._files.table import FileTable


def read_table(
    source: Source, options: ReadOptions, note: Note, *, lagged: bool | None = True
) -> FileTable:
    """Read a file, and tell `note` of all that is assumed or changed.

    `lagged` says whether the model treats neighbouring rows as neighbouring periods, so that gaps
    matter. It is None if the model is not known yet.
    """
    for module in ("pandas", "pyarrow"):
        import_extra(module, "data", "Reading a data file")
    from mddfast._files.formats import read_grid
    from mddfast._files.table import FileTable

    grid = read_grid(source, options, note)
    with grid.naming_sheet():
        return FileTable(grid, options, lagged, note)


def read_data(
    path: Source,
    *,
    time: str | None = None,
    panel: tuple[str, str] | None = None,
    columns: str | Sequence[str] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    header_line: int | None = None,
    last_line: int | None = None,
    sheet: str | int | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    holidays: bool = False,
    gaps: bool = True,
) -> Any:
    """Read a CSV, TSV, Excel, Parquet or Stata file into a pandas data frame.

    The file is read as the `mddfast` command reads it, so a fit on the frame equals the command's
    fit. The rows are in time order with the times as the index, and each absent period has a row
    of missing values, so that no lag spans a gap. Most files need none of the keywords. Whatever
    is assumed or changed is reported as a `DataWarning`. An ambiguous file raises a `ValueError`
    that names the keyword to give.

    Args:
        path: A path or an open file. The format is told from the contents, not the name.
        time: The column that orders the rows, or "none" to keep the order of the file.
        panel: The columns of units and of times. Both stay columns, times may repeat across
            units, and no rows are inserted. Pass the same pair to `from_formula`.
        columns: The columns to read, by default all.
        sep: The mark between cells, such as ";", "tab" or "space".
        decimal: The decimal mark, "." or ",".
        encoding: The text encoding, such as "cp1251".
        date_order: How to read a date like 01/02/03: "dmy", "mdy" or "ymd".
        header_line: The line with the column names, counted from 1, or 0 if there is none.
        last_line: The line with which the table ends. Nothing below it is read.
        sheet: The sheet of a workbook, by name or by its number from 1.
        missing: One or more marks for a missing value, such as -99.99 or "C". Include "none" to
            say that no other number is such a mark.
        holidays: Whether dates without values are holidays rather than gaps.
        gaps: False takes each row to follow the one before, whatever periods lie between them.

    Examples:
        >>> import io
        >>> import mddfast as mf
        >>> text = "Date;Price\\n13.01.2020;1.234,5\\n14.01.2020;1.240,25\\n"
        >>> prices = mf.read_data(io.StringIO(text))
        >>> prices["Price"].tolist()
        [1234.5, 1240.25]
        >>> str(prices.index[0].date())
        '2020-01-13'
    """
    options = ReadOptions.among(locals())
    names = None if columns is None else [str(name) for name in one_or_several(columns)]
    if names == []:
        raise ValueError("columns must be one or more names. Leave it out to read all columns.")
    notes: list[str] = []
    table = read_table(path, options, notes.append, lagged=None)
    with table.naming_sheet():
        frame = table.whole_frame(names)
    for note in notes:
        warn(note)
    return frame
