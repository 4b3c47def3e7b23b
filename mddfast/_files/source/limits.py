"""The sizes past which a file is refused."""

from __future__ import annotations

MOST_BYTES = 2**30
MOST_COLUMNS = 10_000
MOST_CELLS = 200_000_000

_REMEDY = "Save only the rows and columns you need, or pass arrays to the Python library."


def check_bytes(size: int) -> None:
    if size > MOST_BYTES:
        raise ValueError(f"The data are larger than the limit of {MOST_BYTES:,} bytes. {_REMEDY}")


def check_shape(rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise ValueError(
            f"The table has {columns:,} columns, and the limit is {MOST_COLUMNS:,}. {_REMEDY}"
        )
    if rows * columns > MOST_CELLS:
        raise ValueError(
            f"The table has {rows:,} rows of {columns:,} cells, and the limit is "
            f"{MOST_CELLS:,} cells. {_REMEDY}"
        )
