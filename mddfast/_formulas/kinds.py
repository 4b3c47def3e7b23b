"""The kind of a column, and the one type that stands for each kind.

| Kind        | Type                                                           |
| ----------- | -------------------------------------------------------------- |
| number      | float64, or 64-bit integers                                    |
| truth value | bool                                                           |
| category    | pandas' Categorical, or objects such as text                   |
| time        | pandas' dates, durations or periods                            |

Integers and truth values with gaps have pandas' nullable types.
"""

from __future__ import annotations

from contextlib import suppress
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mddfast._common.limits import EXACT_INTEGERS
from mddfast._common.types import Indices

_WIDEST = {"b": bool, "u": np.uint64, "i": np.int64}


class Kind(Enum):
    NUMBER = "numbers"
    TRUTH = "truth values"
    CATEGORY = "categories"
    TIME = "times"


def kind_of(column: Any) -> Kind:
    """The kind of a series that has a standard type."""
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return Kind.TIME
    return {"b": Kind.TRUTH, "O": Kind.CATEGORY}.get(column.dtype.kind, Kind.NUMBER)


def is_categorical(value: Any) -> bool:
    return isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)


def as_standard_type(values: Any) -> Any:
    """Any one-dimensional values as a series of the standard type, indexed by position."""
    column = values if isinstance(values, pd.Series) else pd.Series(values, copy=False)
    if not column.index.equals(positions := pd.RangeIndex(len(column))):
        column = column.set_axis(positions)
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    elif isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind not in "biuf":
        column = _from_arrow(column)
    if is_categorical(column) or isinstance(column.dtype, pd.PeriodDtype):
        return column
    if column.dtype.kind in "OUS":
        return _from_objects(column)
    if column.dtype.kind == "f":
        return column if column.dtype == np.dtype(np.float64) else as_floats(column)
    if column.dtype.kind not in "biu":
        return column
    missing = column.isna().to_numpy()
    present = column[~missing] if missing.any() else column
    return _with_gaps(present.to_numpy(_WIDEST[column.dtype.kind]), missing, column.name)


def as_floats(column: Any) -> Any:
    values = column.to_numpy(np.float64, na_value=np.nan)
    return pd.Series(values, column.index, name=column.name, copy=False)


def has_long_integers(column: Any) -> bool:
    """Whether it has integers that would merge with their neighbours as floats."""
    return column.dtype.kind in "iu" and bool((as_floats(column).abs() >= EXACT_INTEGERS).any())


def without_categories(column: Any) -> Any:
    """A Categorical's values, as the kind that its levels have."""
    levels = as_standard_type(column.cat.categories.to_series())
    return at_rows(levels, column.cat.codes.to_numpy(np.intp)).rename(column.name)


def at_rows(column: Any, rows: Indices) -> Any:
    """A series' values at these positions, and a missing value wherever the position is −1."""
    if column.dtype.kind in "biu":
        missing = (rows < 0) | column.isna().to_numpy()[rows]
        present = column.iloc[rows[~missing]].to_numpy(_WIDEST[column.dtype.kind])
        return _with_gaps(present, missing, column.name)
    values = column.array.take(rows, allow_fill=True)
    return pd.Series(values, dtype=column.dtype, name=column.name, copy=False)


def _with_gaps(present: Any, missing: Any, name: Any) -> Any:
    """Integers or truth values, spread over the rows that are not `missing`."""
    if not missing.any():
        return pd.Series(present, name=name, copy=False)
    values = np.zeros(len(missing), present.dtype)
    values[~missing] = present
    nullable = pd.arrays.BooleanArray if present.dtype.kind == "b" else pd.arrays.IntegerArray
    return pd.Series(nullable(values, missing.copy()), name=name)


def _from_arrow(column: Any) -> Any:
    converted = column.array.__arrow_array__().to_pandas(date_as_object=False).rename(column.name)
    return with_sorted_levels(converted) if is_categorical(converted) else converted


def with_sorted_levels(column: Any) -> Any:
    """Arrow and Polars list levels as they first appear, so the first row would set the base."""
    if column.cat.ordered:
        return column
    return column.cat.reorder_categories(column.cat.categories.sort_values())


def _from_objects(column: Any) -> Any:
    if column.dtype == object and pd.api.types.infer_dtype(column) == "string":
        return column
    missing = column.isna().to_numpy()
    objects = column.to_numpy(dtype=object, copy=True)
    objects[missing] = None
    present = objects[~missing]
    result = pd.Series(objects, dtype=object, name=column.name, copy=False)
    inferred = pd.api.types.infer_dtype(present)
    if inferred == "boolean":
        return _with_gaps(present.astype(bool), missing, column.name)
    if inferred == "integer" or (inferred == "decimal" and _are_long_and_whole(present)):
        integers = [int(value) for value in present]
        with suppress(OverflowError):  # integers beyond 64 bits can only be labels
            signed = max(integers) < 2**63 or min(integers) < 0
            wide = np.array(integers, np.int64 if signed else np.uint64)
            return _with_gaps(wide, missing, column.name)
    elif all(isinstance(value, Real | Decimal | np.bool_) for value in present):
        return as_floats(result)
    elif inferred in ("date", "datetime", "datetime64"):
        with suppress(ValueError):  # dates out of range, or in several time zones
            return pd.to_datetime(result)
    elif inferred in ("timedelta", "timedelta64", "period", "complex"):
        return result.infer_objects()
    return result


def _are_long_and_whole(decimals: Any) -> bool:
    whole = all(value.is_finite() and value == int(value) for value in decimals)
    return whole and max(map(abs, decimals)) >= EXACT_INTEGERS
