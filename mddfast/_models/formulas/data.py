"""The columns and the caller's names that a formula is evaluated with."""

from __future__ import annotations

import builtins
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from mddfast._data.columns import as_columns, is_from
from mddfast._data.labels import require_distinct
from mddfast._data.rows import require_same_index
from mddfast._data.time_order import is_time_index
from mddfast._errors import suggestion
from mddfast._limits import EXACT_INTEGERS, check_size
from mddfast._models.formulas.transforms import FUNCTIONS
from mddfast._models.formulas.uses import Uses
from mddfast._types import Data


def as_frame(data: Data) -> Any:
    if is_from(data, "polars", "DataFrame"):
        return _from_polars(data)
    if isinstance(data, Mapping) and not any(map(np.ndim, data.values())):
        return pd.DataFrame([data])
    if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
        return pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        raise ValueError(f"data must be a data frame or a dict, not {type(data).__name__}.")
    return data


def _from_polars(data: Any) -> Any:
    """Polars turns integers with a null into floats, which would merge long labels."""
    frame = data.to_pandas()
    for column in data.get_columns():
        if column.dtype.is_integer() and column.null_count():
            values, missing = column.fill_null(0).to_numpy(), column.is_null().to_numpy()
            frame[column.name] = pd.arrays.IntegerArray(values, missing)
    return frame


def snapshot(frame: Any) -> Any:
    """A copy that later edits of `frame` do not reach. Under copy-on-write it shares the data."""
    copies_on_write = int(pd.__version__.split(".")[0]) >= 3 or pd.options.mode.copy_on_write
    return frame.copy(deep=copies_on_write is not True)


def named_column(frame: Any, name: Any, role: str) -> Any:
    """The column, or else the level of the index, that has this name."""
    columns, levels = list(map(str, frame.columns)), list(map(str, frame.index.names))
    require_distinct([found for found in columns if found == str(name)], "columns")
    if str(name) in columns:
        return frame.iloc[:, columns.index(str(name))]
    if name is not None and str(name) in levels:
        values = frame.index.set_names(levels).get_level_values(str(name))
        return pd.Series(values, frame.index, name=name)
    known = columns + [str(level) for level in frame.index.names if level is not None]
    raise ValueError(f"{role} names {name!r}, not a column. {suggestion(str(name), known)}")


def index_of(data: Data) -> Any:
    return data.index if isinstance(data, pd.DataFrame) else None


def times_of(frame: Any) -> Any:
    """The index if it tells the time, or else a column of dates: one that rises, if any does."""
    if frame.index.nlevels > 1 or is_time_index(frame.index):
        return frame.index
    starts = (pd.Index(column.iloc[:1]) for _, column in frame.items())
    dates = [pd.Index(frame.iloc[:, k]) for k, start in enumerate(starts) if is_time_index(start)]
    return max(dates, key=lambda times: times.is_monotonic_increasing, default=None)


def borrowed(namespace: Mapping[str, Any], frame: Any, uses: Uses) -> dict[str, Any]:
    """The caller's functions and variables that the formula needs."""
    variables = uses.variables - set(map(str, frame.columns))
    found = {name: namespace[name] for name in variables if name in namespace}
    for name in sorted(uses.functions):
        if name in uses.variables - variables:
            raise ValueError(f"The column {name!r} hides the function {name}(). Rename it.")
        if name not in TRANSFORMS and callable(namespace.get(name)):
            found[name] = namespace[name]
        elif name not in FUNCTIONS and not hasattr(builtins, name):
            raise ValueError(
                f"The formula calls {name}(), and there is no such function. The usual ones are "
                "log, exp, sqrt, abs, lag, diff, center, scale, poly, C for categories and I for "
                "arithmetic."
            )
    return found


def has_a_value_a_row(value: Any, frame: Any) -> bool:
    is_array = isinstance(value, np.ndarray | pd.Series | pd.DataFrame)
    return is_array and value.shape[:1] == (len(frame),)


def with_borrowed_columns(frame: Any, context: dict[str, Any]) -> Any:
    """Moves the caller's own columns from `context` into a copy of the frame."""
    extra = {}
    for name, value in list(context.items()):
        if has_a_value_a_row(value, frame):
            if not isinstance(value, np.ndarray):
                require_same_index("data", frame.index, name, value.index)
                context[name] = value = value.reset_index(drop=True)
            if value.ndim == 1:
                extra[name] = pd.Series(context.pop(name)).array
    return frame.assign(**extra) if extra else frame


def prepared(frame: Any, uses: Uses, context: Mapping[str, Any]) -> Any:
    """The columns in use, by position. Numbers become floats, which neither wrap nor hold NA."""
    known = [str(name) for name in frame.columns]
    require_distinct([name for name in known if name in uses.variables], "columns")
    if absent := sorted(uses.variables - {*known, *context}):
        raise ValueError(f"The data have no column {absent[0]!r}. {suggestion(absent[0], known)}")
    check_size("data", len(frame), 1)
    if len(frame) == 0:
        raise ValueError("data has no rows. Pass at least a few observations.")
    columns = {}
    for name in sorted(uses.variables & set(known)):
        column = frame.iloc[:, known.index(name)].reset_index(drop=True).infer_objects()
        kind = column.dtype.kind
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.remove_unused_categories()
        elif _becomes_floats(column, is_label=name in uses.labels):
            column = pd.Series(column.to_numpy(np.float64, na_value=np.nan))
        elif kind in "cmM" and name in uses.bare:
            as_columns(column.rename(name), "data", "x")  # refuses it, and names the remedy
        elif kind in "OU":
            column = column.astype(object).where(column.notna(), None)
            if name in uses.bare:
                _refuse_numbers_as_text(column, name)
        if name in uses.bare and column.dtype.kind == "O":
            check_size(f"The table of dummies for {name!r}", len(column), column.nunique())
        columns[name] = column
    truths = {name for name, column in columns.items() if column.dtype.kind == "b"}
    if any(names <= truths for names in uses.sums):
        raise ValueError(
            "The formula adds true-or-false values, and NumPy makes True + True equal True. "
            "Write I(1*a + b) to count them, or I(a | b) for either."
        )
    return pd.DataFrame(columns, pd.RangeIndex(len(frame)))


def _becomes_floats(column: Any, *, is_label: bool) -> bool:
    """As doubles, long integer labels would merge and single-precision ones gain digits."""
    match column.dtype.kind:
        case "f":
            return not is_label
        case "i" | "u":
            return not (is_label and (column.astype(float).abs() >= EXACT_INTEGERS).any())
        case "b":
            return not isinstance(column.dtype, np.dtype)  # it may hold NA
        case "O":
            return pd.api.types.infer_dtype(column) == "decimal"
    return False


def integer_names(frame: Any) -> set[str]:
    return {str(name) for name, dtype in frame.dtypes.items() if dtype.kind in "iu"}


def _refuse_numbers_as_text(column: Any, name: str) -> None:
    levels = pd.Series(column.dropna().unique())
    numeric = pd.to_numeric(levels.astype(str), errors="coerce").notna()
    if numeric.mean() > 0.5:
        example = "" if numeric.all() else f" and words such as {levels[~numeric].iloc[0]!r}"
        raise ValueError(
            f"Column {name!r} holds numbers stored as text{example}. Convert it with "
            f"pandas.to_numeric, or write C({name}) to make them categories."
        )
