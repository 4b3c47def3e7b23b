"""Converts one argument, whether an array, a list or a data frame, to named float64 columns."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mddfast._common.errors import listing, suggestion
from mddfast._common.limits import MOST_COLUMNS, check_size
from mddfast._common.notices import option
from mddfast._common.numerics import all_finite, shifted_copy
from mddfast._common.types import Array, Data, Indices, Mask
from mddfast._data.labels import value_codes

# What the unnamed columns of each argument of a regression are called.
PREFIXES = {"y": "y", "z": "x", "exog": "x", "given": "w", "endog": "d", "instruments": "z"}
_NUMERIC_KINDS = "biuf"
_REMEDIES = {
    "c": ("complex numbers", "Pass the real and imaginary parts as separate columns"),
    "M": ("dates", "Make them the index, or convert them to numbers"),
    "m": ("durations", "Convert them to numbers"),
}
_TEXT = ("text", "Convert it to numbers, or use a formula to make dummies of categories")


class NonFinite(NamedTuple):
    """The first value of an argument that is not finite."""

    role: str
    column: str
    value: float
    row: int
    label: str = ""

    def refusal(self, count: int, total: int, remedy: str) -> ValueError:
        what = "NaN (a missing value)" if np.isnan(self.value) else "an infinity"
        return ValueError(
            f"{self.role} has {what} in column {self.column!r}, row {self.row}{self.label}; "
            f"{count:,} of {total:,} rows are not finite. " + remedy
        )


@dataclass(frozen=True)
class Columns:
    """One argument as an n×k array, with what is needed to name it in messages and results.

    Attributes:
        role: The argument's name in messages, such as "given".
        values: The numbers, with NaN where one is missing.
        names: The columns' names, as text.
        index: The pandas index, if there was one.
        flat: Whether the argument had one dimension.
        labels: The columns' own pandas labels, if any, which need not be text.
    """

    role: str
    values: Array
    names: list[str]
    index: Any = None
    flat: bool = False
    labels: Any = None

    def take(self, rows: Indices | None) -> Columns:
        if rows is None:
            return self
        index = None if self.index is None else self.index[rows]
        return replace(self, values=self.values.T.take(rows, axis=1).T, index=index)

    def incomplete_rows(self) -> Mask | None:
        if all_finite(self.values):
            return None
        return np.asarray(~np.isfinite(self.values).all(axis=1))

    def require_finite(self, remedy: str) -> None:
        incomplete = self.incomplete_rows()
        if incomplete is None:
            return
        row = int(incomplete.argmax())
        column = int(np.isfinite(self.values[row]).argmin())
        label = "" if self.index is None else f" (index {self.index[row]})"
        first = NonFinite(self.role, self.names[column], self.values[row, column], row, label)
        raise first.refusal(int(incomplete.sum()), len(incomplete), remedy)


def is_from(data: object, library: str, *classes: str) -> bool:
    """`isinstance` for the classes of an optional library, which it never imports."""
    module = sys.modules.get(library)
    return module is not None and isinstance(data, tuple(getattr(module, c) for c in classes))


def is_frame(data: object) -> bool:
    return is_from(data, "pandas", "DataFrame") or is_from(data, "polars", "DataFrame")


def is_dask(data: Data) -> bool:
    """Whether these are lazy rows: a Dask collection, or an xarray object that holds one."""
    if is_from(data, "xarray", "DataArray", "Dataset"):
        return bool(data.chunks)
    return hasattr(type(data), "__dask_graph__")


def refuse_dask(data: Data, role: str) -> None:
    if is_dask(data) or (isinstance(data, list | tuple) and data and is_dask(data[0])):
        raise ValueError(
            f"{role} is Dask data, which is never loaded for you, and this needs all the rows at "
            "once. Call .compute() on the data if it fits in memory, or else on a sample of its "
            "rows."
        )


def _refusal(role: str, name: str, kind: str, example: str = "") -> ValueError:
    what, remedy = _REMEDIES.get(kind, _TEXT)
    return ValueError(option(role) + f" has {what} in column {name!r}{example}. {remedy}.")


def _from_objects(column: Any, role: str, name: str) -> Array:
    absent = getattr(sys.modules.get("pandas"), "NA", None)
    values = np.empty(len(column))
    for row, item in enumerate(column):
        if item is None or item is absent or item is np.ma.masked:
            values[row] = np.nan
            continue
        try:
            if isinstance(item, str | bytes | complex | np.complexfloating | np.datetime64):
                raise TypeError
            values[row] = float(item)
        except OverflowError:
            values[row] = np.inf
        except (TypeError, ValueError):
            kind = "M" if hasattr(item, "year") else np.asarray(item).dtype.kind
            raise _refusal(role, name, kind, f", row {row} ({item!r:.40})") from None
    return values


def _numbers(column: Any, role: str, name: str) -> Any:
    """A one-dimensional array or series as something that casts safely to float64."""
    if is_from(column, "polars", "Series"):
        column = column.to_numpy()
    elif not isinstance(column, np.ndarray):
        if (codes := value_codes(column)) is not None:
            return column.map(codes).to_numpy(dtype=np.float64, na_value=np.nan)
        plain = isinstance(column.dtype, np.dtype)
        if not plain and column.dtype.kind in _NUMERIC_KINDS:
            return column.to_numpy(dtype=np.float64, na_value=np.nan)
        column = column.to_numpy()
    kind = column.dtype.kind
    if kind in _NUMERIC_KINDS:
        return column
    if kind in _REMEDIES:
        raise _refusal(role, name, kind)
    return _from_objects(column, role, name)


def _as_array(data: Data, role: str) -> Any:
    refuse_dask(data, role)
    if hasattr(data, "toarray"):
        raise ValueError(f"{role} is a sparse matrix. Pass {role}.toarray().")
    if isinstance(data, list | tuple | range):
        check_size(role, len(data), 1)
    try:
        if isinstance(data, list | tuple) and data and np.ma.isMaskedArray(data[0]):
            return np.ma.array(data)
        array = data if np.ma.isMaskedArray(data) else np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{role} has rows of unequal length. Make it rectangular.") from error
    # One word in a list turns all its numbers into text, which would hide the word.
    mixed = array.dtype.kind in "US" and isinstance(data, list | tuple)
    return np.array(data, dtype=object) if mixed else array


def _default_names(prefix: str, count: int, flat: bool) -> list[str]:
    return [prefix] if flat and prefix == "y" else [f"{prefix}{k + 1}" for k in range(count)]


def _labels_of(data: Any) -> Any:
    if data.ndim == 2:
        return data.columns.copy()
    return None if data.name is None else [data.name]


def as_columns(
    data: Data, role: str, prefix: str, *, copy: bool = True, most_columns: int = MOST_COLUMNS
) -> Columns:
    """Checks and converts `data`. Unnamed columns are called `prefix` and a number.

    With `copy`, the values are column-major and share no memory with `data`.
    """
    foreign = type(data) is not np.ndarray
    is_table = foreign and is_frame(data)
    is_series = foreign and any(is_from(data, owner, "Series") for owner in ("pandas", "polars"))
    if foreign and not is_table and not is_series:
        data = _as_array(data, role)
    if len(data.shape) not in (1, 2):
        found = f"shape {data.shape}" if data.shape else f"the single value {data.item()!r:.40}"
        raise ValueError(
            f"{role} must have one row per observation and one column per variable, but it has "
            f"{found}. Pass an array of shape (n,) or (n, k), a series or a data frame."
        )
    flat = len(data.shape) == 1
    rows, count = data.shape[0], 1 if flat else data.shape[1]
    check_size(role, rows, count, most_columns)
    if rows == 0:
        raise ValueError(f"{role} has no rows. Pass at least a few observations.")

    names = _default_names(prefix, count, flat)
    index = data.index if foreign and is_from(data, "pandas", "DataFrame", "Series") else None
    if is_table:
        names = [str(name) for name in data.columns]
        parts = data.get_columns() if index is None else [part for _, part in data.items()]
    elif is_series:
        names, parts = names if data.name in (None, "") else [str(data.name)], [data]
    else:
        masked = foreign and np.ma.is_masked(data)
        mask = np.ma.getmaskarray(data).reshape(rows, count) if masked else None
        table = np.asarray(data).reshape(rows, count)
        if table.dtype.kind in _NUMERIC_KINDS and mask is None:
            if table.dtype != np.float64 or not table.flags.aligned:
                table = np.array(table, dtype=np.float64, order="F")
            elif copy:
                table = shifted_copy(table, None)
            return Columns(role, table, names, None, flat)
        if mask is not None and table.dtype.kind not in _REMEDIES:
            table = np.where(mask, np.nan if table.dtype.kind != "O" else np.array(None), table)
        parts = list(table.T)

    if not copy and index is not None and all(part.dtype == np.float64 for part in parts):
        values = np.require(data.to_numpy().reshape(rows, count), requirements=["F", "A"])
    else:
        values = np.empty((rows, count), order="F")
        for k, part in enumerate(parts):
            values[:, k] = _numbers(part, role, names[k])
    return Columns(role, values, names, index, flat, None if index is None else _labels_of(data))


def finite_columns(data: Data, role: str, prefix: str, **options: Any) -> Columns:
    """`as_columns`, but it refuses NaN and infinity, for functions with no `missing` option."""
    columns = as_columns(data, role, prefix, **options)
    if not columns.names:
        raise ValueError(f"{role} has no columns. Pass at least one.")
    columns.require_finite("Remove or fill those rows first.")
    return columns


def _as_one_row(data: Data, names: list[str], by_name: bool) -> Data:
    """Turns a series or a flat array that holds one value for each name into a table of one row."""
    if is_from(data, "pandas", "Series"):
        has_names = set(names) <= set(map(str, data.index))
        if len(names) == 1 and not (by_name and has_names and data.index.dtype.kind == "O"):
            return data
        if by_name and (has_names or data.index.inferred_type == "string"):
            return data.to_frame().T
        return data.set_axis(names).to_frame().T if len(data) == len(names) else data
    is_flat = isinstance(data, list | tuple) or len(getattr(data, "shape", ())) == 1
    if is_flat and len(data) == len(names) > 1:
        return _as_array(data, "The new data").reshape(1, -1) if not np.ndim(data[0]) else data
    return data


def matching_columns(data: Data, role: str, names: list[str], by_name: bool) -> Columns:
    """New data with the columns of the fit: by name if both are frames, or else by position.

    A series or a flat array is one row, unless the fit had just one column.
    """
    refuse_dask(data, role)
    data = _as_one_row(data, names, by_name)
    if by_name and is_frame(data):
        found = {str(column): column for column in data.columns}
        for name in names:
            if name not in found:
                raise ValueError(f"{role} has no column {name!r}. {suggestion(name, found)}")
        data = data[[found[name] for name in names]]
    columns = as_columns(data, role, "x")
    if len(columns.names) != len(names):
        raise ValueError(
            f"{role} has shape {np.shape(data)}, but the fit had {len(names)} columns: "
            f"{listing(names)}. Pass those, one row per observation, and no added constant."
        )
    return columns
