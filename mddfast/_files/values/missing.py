"""Cells that stand for a missing value: the usual marks, and the user's own."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mddfast._common.notices import option
from mddfast._common.types import Array, Integers, Mask
from mddfast._files.grid import Column, distinct_cells, to_numpy
from mddfast._files.options import ReadOptions
from mddfast._files.values.cells import MISSING, MISSING_TEXT, tidy


def without_marks(column: Column, marks: Sequence[str]) -> Column:
    """The column with an empty cell in place of each of the user's marks."""
    if not marks or column.is_timestamps:
        return column
    if column.is_text:
        marked, blank = pc.is_in(column.trimmed(), pa.array(marks)), pa.scalar("")
    else:
        marked, blank = pa.array(is_marked(to_numpy(column.cells), marks)), pa.scalar(None, "f8")
    return replace(column, cells=pc.if_else(marked, blank, column.cells))


def missing_cells(column: Column) -> Mask:
    if column.is_text:
        return to_numpy(pc.is_in(column.trimmed(), pa.array(list(MISSING))))
    return to_numpy(column.cells.is_null(nan_is_null=True))


def distinct_labels(column: Column, options: ReadOptions) -> tuple[list[Any], Integers]:
    """The distinct cells, with None for missing ones, and each row's position among them.

    "NA" is a label like any other if the file types it as one, or once the user gives marks.
    """
    cells, rows = distinct_cells(column.cells)
    if column.declared is not None or not column.is_text:
        return [cell if str(cell).strip() else None for cell in cells], rows
    absent = MISSING_TEXT if options.missing is None else {""}
    return [None if (label := tidy(cell)) in absent else label for cell in cells], rows


def is_marked(values: Array, marks: Sequence[str]) -> Mask:
    """Where the values equal one of the marks that are numbers."""
    found = np.zeros(len(values), dtype=bool)
    for mark in marks:
        with suppress(ValueError), np.errstate(over="ignore"):
            code = float(mark.replace(",", "."))
            # Stata and Parquet files often hold single precision.
            found |= (values == code) | (values == float(np.float32(code)))
    return found


def missing_option(options: ReadOptions, *marks: str) -> str:
    """The `missing` keyword as it would be typed, with these marks after those already given."""
    items = [_as_literal(mark) for mark in dict.fromkeys([*(options.missing or ()), *marks])]
    return option("missing", "none" if items == ["none"] else items)


def _as_literal(mark: str) -> object:
    for number in (int, float):
        with suppress(ValueError):
            if str(number(mark)) == mark and np.isfinite(float(mark)):
                return number(mark)
    return mark
