"""Data files as people really save them, read into named columns in time order.

A reader (`delimited`, `workbooks`, `frames`) turns a file into a `Grid` of cells that remembers
its lines. `ordering` puts the rows in order and `Table` interprets a column when it is asked
for. Only `options` is imported up front, so that `--help` starts without pandas.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from mddfast._errors import import_extra
from mddfast._files.options import ReadOptions, add_reading_flags

if TYPE_CHECKING:
    from mddfast._files.table import Table

__all__ = ["ReadOptions", "add_reading_flags", "read_table"]


def read_table(
    source: str, options: ReadOptions, note: Callable[[str], None], *, lagged: bool = True
) -> Table:
    """Read a path, or standard input for "-". `note` hears of all that is assumed or changed.

    `lagged` says that the model looks from a row to its neighbours, so that gaps matter.
    """
    for module in ("pandas", "pyarrow"):
        import_extra(module, "data", "Reading a data file")
    from mddfast._files.source.fetch import read_grid
    from mddfast._files.table import Table

    return Table(read_grid(source, options, note), options, lagged, note)
