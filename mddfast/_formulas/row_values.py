"""Values with one entry for each row: a series, an array, a frame or a dict of columns.

formulaic may wrap any of these in `FactorValues`, which says how to code and name the columns.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers import FactorValues

from mddfast._common.types import Indices, Mask
from mddfast._data.columns import is_from
from mddfast._formulas.kinds import as_standard_type, at_rows


@dataclass(frozen=True, eq=False)
class PerRow:
    """Marks a value that comes from the data, as against a constant that is equally long."""

    value: Any


def unwrapped(value: Any, convert: Callable[[Any], Any] = lambda value: value) -> Any:
    """Replaces each `PerRow`, in lists, tuples and dicts too, by its converted value."""
    if isinstance(value, PerRow):
        return convert(value.value)
    if type(value) in (list, tuple):
        return type(value)(unwrapped(item, convert) for item in value)
    if type(value) is dict:
        return {key: unwrapped(item, convert) for key, item in value.items()}
    return value


def per_row_in(value: Any) -> list[Any]:
    found: list[Any] = []
    unwrapped(value, found.append)
    return found


def has_rows(value: Any, count: int) -> bool:
    if isinstance(value, dict):
        return bool(value) and all(has_rows(column, count) for column in value.values())
    arrays = (np.ndarray, pd.Series, pd.DataFrame, pd.Index, pd.api.extensions.ExtensionArray)
    is_array = isinstance(value, arrays) or is_from(value, "polars", "Series")
    return is_array and value.shape[:1] == (count,)


def is_column(value: Any) -> bool:
    return len(getattr(value, "shape", ())) == 1


def plain(value: Any) -> Any:
    return value.__wrapped__ if isinstance(value, FactorValues) else value


def wrapped_like(original: Any, value: Any) -> Any:
    if isinstance(original, FactorValues):
        return FactorValues(value, original.__formulaic_metadata__)
    return value


def as_column(value: Any) -> Any:
    """A series of the standard type. pandas may have reordered the rows, and they go back."""
    value = plain(value)
    if isinstance(value, pd.Series) and not value.index.is_monotonic_increasing:
        in_order = value.sort_index()
        value = in_order if in_order.index.equals(pd.RangeIndex(len(value))) else value
    return as_standard_type(value)


def columns_of(value: Any) -> list[Any]:
    value = plain(value)
    if value is None:
        return []
    if isinstance(value, dict | pd.DataFrame):
        return [column for _, part in value.items() for column in columns_of(part)]
    if is_column(value):
        return [as_column(value)]
    return [as_standard_type(part) for part in np.reshape(value, (len(value), -1)).T]


def take(value: Any, rows: Indices) -> Any:
    """The value at these rows, and missing wherever the row is −1."""
    inner = plain(value)
    if inner is None:
        return None
    if isinstance(inner, dict):
        taken: Any = {key: take(column, rows) for key, column in inner.items()}
    elif isinstance(inner, pd.DataFrame):
        taken = inner.reset_index(drop=True).reindex(rows).reset_index(drop=True)
    elif isinstance(inner, np.ndarray) and not (rows < 0).any():
        taken = inner[rows]
    elif type(inner) is np.ndarray and (inner.ndim > 1 or inner.dtype.kind == "f"):
        numbers = inner.astype(float) if inner.dtype.kind == "b" else inner
        taken = pd.api.extensions.take(numbers, rows, allow_fill=True)
    elif type(inner) is pd.Series and inner.dtype == object and inner.index.is_monotonic_increasing:
        taken = at_rows(inner, rows)
    else:
        taken = at_rows(as_column(inner), rows)
    return wrapped_like(value, taken)


def gaps_in(values: list[Any], count: int, *, infinite: bool = True) -> Mask:
    """The rows in which any of the values is missing or, if `infinite`, not finite."""
    gaps = np.zeros(count, dtype=bool)
    for column in (column for value in values for column in columns_of(value)):
        if infinite and column.dtype.kind == "f":
            gaps |= ~np.isfinite(column.to_numpy())
        else:
            gaps |= column.isna().to_numpy()
    return gaps
