"""The user's own marks for a missing value, and numbers that look like such marks."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mddfast._files.grid import Column, first, to_numpy
from mddfast._files.values.cells import MISSING
from mddfast._types import Array, Mask

Marks: TypeAlias = Sequence[str] | None

_LOW_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99_999, -999_999)
_HIGH_CODES = (999, 9999, 99_999, 999_999, 9_999_999)


def without_marks(column: Column, marks: Marks) -> Column:
    if not marks or column.is_timestamps:
        return column
    if column.is_text:
        marked, blank = pc.is_in(column.trimmed(), pa.array(marks)), pa.scalar("")
    else:
        marked, blank = pa.array(_is_code(to_numpy(column.cells), marks)), pa.scalar(None, "f8")
    return replace(column, cells=pc.if_else(marked, blank, column.cells))


def missing_cells(column: Column, marks: Marks) -> Mask:
    column = without_marks(column, marks)
    if column.is_text:
        return to_numpy(pc.is_in(column.trimmed(), pa.array(list(MISSING))))
    return to_numpy(column.cells.is_null(nan_is_null=True))


def without_codes(column: Column, values: Array, marks: Marks) -> Array:
    """Until marks are given, a row of nines far from all other values is ambiguous."""
    if marks is not None:
        return np.where(_is_code(values, marks), np.nan, values)
    # Skewed data reach far upwards, so a high code must stand further apart.
    for extreme, codes, apart in ((np.fmin, _LOW_CODES, 2), (np.fmax, _HIGH_CODES, 5)):
        code = extreme.reduce(values)
        if (spelt := float(f"{code:.7g}")) in codes:
            others = values[np.isfinite(values) & (values != code)]
            if len(others) and (others / code).max() < 1 / apart:
                raise ValueError(
                    f"{column.quote(first(values == code))}, far from its other values, which "
                    f"looks like a code for a missing value. Give --missing {spelt:.7g} if it "
                    "is, or --missing none if it is a real value."
                )
    return values


def _is_code(values: Array, marks: Sequence[str]) -> Mask:
    found = np.zeros(len(values), dtype=bool)
    for mark in marks:
        with suppress(ValueError):
            code = float(mark.replace(",", "."))
            # Stata and Parquet files often hold single precision.
            found |= (values == code) | (values == float(np.float32(code)))
    return found
