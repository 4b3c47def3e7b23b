"""Data files as people really save them, read into named columns in time order.

A file passes through four stages, each a package: `source` (bytes), `layout` (a `Grid` of cells
that remember their lines), `values` (numbers) and `times` (the order of the rows). A
`FileTable` holds the result, and makes a column into pandas `series` only when asked for it, so the
command line is not stopped by columns that its model does not use. `read_data` asks for them all.
`formats` chooses the layout reader, and `reading` has the entry points.

pandas and Arrow are imported on first use, so `import mddfast` and `--help` start without them.
"""

from mddfast._files.options import ReadOptions
from mddfast._files.reading import read_data, read_table

__all__ = ["ReadOptions", "read_data", "read_table"]
