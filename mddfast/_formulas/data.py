"""Finds the columns, and the caller's own names, that a formula is evaluated with."""

from __future__ import annotations

import builtins
import copy
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from mddfast._common.errors import suggestion, warn
from mddfast._common.limits import check_size
from mddfast._common.notices import option
from mddfast._common.types import Array, Data
from mddfast._data.columns import as_columns, is_from, refuse_dask
from mddfast._data.labels import require_distinct
from mddfast._data.panel import PanelSource, WholePanel, read_panel
from mddfast._data.rows import require_same_index
from mddfast._data.weights import require_valid_weights
from mddfast._formulas.column_types import ColumnType, column_and_type
from mddfast._formulas.expressions import VARIABLE
from mddfast._formulas.functions import FUNCTIONS, LAGS
from mddfast._formulas.kinds import is_categorical, with_sorted_levels
from mddfast._formulas.row_values import has_rows, is_column
from mddfast._formulas.uses import Uses

# Text such as "12 kg", "1.4M" or "<0.5". A few such labels may be bands, like "18-24".
_STARTS_AS_NUMBER = r"[<>≤≥~≈$€£(+-]* ?\d"
_MOST_BANDS = 12


def as_frame(data: Data) -> Any:
    refuse_dask(data, "data")
    if is_from(data, "polars", "DataFrame"):
        return pd.DataFrame({part.name: _from_polars(part) for part in data.get_columns()})
    if isinstance(data, Mapping):
        for name, values in data.items():
            refuse_dask(values, f"Column {name!r}")
        if not any(map(np.ndim, data.values())):
            data = {name: [value] for name, value in data.items()}
        return pd.DataFrame({name: _from_any(values) for name, values in data.items()})
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data, copy=True)
    if not isinstance(data, pd.DataFrame):
        raise ValueError(f"data must be a data frame or a dict, not {type(data).__name__}.")
    return data


def _from_any(values: Any) -> Any:
    if is_from(values, "polars", "Series"):
        return _from_polars(values).array
    # pandas would make floats of a list of long integers with a gap.
    if isinstance(values, list | tuple) and pd.api.types.infer_dtype(values) == "integer":
        return np.array(values, dtype=object)
    return values


def _from_polars(column: Any) -> Any:
    """Polars' own conversion makes floats of integers with a null, which merges long labels."""
    if column.dtype.is_integer() and column.null_count():
        values, missing = column.fill_null(0).to_numpy(), column.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(values, missing))
    converted = column.to_pandas()
    return with_sorted_levels(converted) if is_categorical(converted) else converted


def snapshot(frame: Any) -> Any:
    """A copy that later edits of `frame` do not reach. Under copy-on-write it shares the data."""
    copies_on_write = int(pd.__version__.split(".")[0]) >= 3 or pd.options.mode.copy_on_write
    return frame.copy(deep=copies_on_write is not True)


def index_of(data: Data) -> Any:
    return data.index if isinstance(data, pd.DataFrame) else None


def names_in(frame: Any) -> list[str]:
    """The names of the columns, then those of the levels of the index."""
    return [
        *map(str, frame.columns),
        *(str(name) for name in frame.index.names if name is not None),
    ]


def named_column(frame: Any, name: Any, role: str | None = None) -> Any:
    """The column, or else the level of the index, that has this name. `role` asked for it."""
    columns, known = list(map(str, frame.columns)), names_in(frame)
    require_distinct([found for found in columns if found == str(name)], "columns")
    if str(name) in columns:
        return frame.iloc[:, columns.index(str(name))]
    if str(name) in known:
        level = list(map(str, frame.index.names)).index(str(name))
        return pd.Series(frame.index.get_level_values(level), frame.index, name=name)
    problem = (
        option(role) + f" is {name!r}, not a column"
        if role
        else f"The data have no column {name!r}"
    )
    raise ValueError(problem + f". {suggestion(str(name), known)}")


def require_rows(frame: Any) -> None:
    check_size("data", len(frame), 1)
    if len(frame) == 0:
        raise ValueError("data has no rows. Pass at least a few observations.")


def weights_in(frame: Any, weights: Data, *, whole: bool = True) -> Array | None:
    """Any weights, from a column's name or from values. A partition's may all be zero."""
    if weights is None:
        return None
    if isinstance(weights, str):
        weights = named_column(frame, weights, "weights")
    found = as_columns(weights, "weights", "weights")
    if found.values.shape != (len(frame), 1):
        raise ValueError(
            option("weights") + f" has shape {np.shape(weights)}, but it needs one value for each "
            f"of the {len(frame):,} rows."
        )
    if found.index is not None:
        require_same_index("data", frame.index, "weights", found.index)
    require_valid_weights(found.values[:, 0], whole=whole)
    return found.values[:, 0]


def panel_of(frame: Any, panel: Any) -> WholePanel:
    """`panel` is the two names, or the `source` of a fit's panel, whose step then holds."""
    fitted = panel if isinstance(panel, PanelSource) else None
    names = panel if fitted is None else fitted.names
    if not isinstance(names, list | tuple) or len(names) != 2 or any(map(np.ndim, names)):
        raise ValueError(
            option("panel") + ' takes two names, unit and time, as in ("firm", "year").'
        )
    unit, time = (named_column(frame, name, "panel") for name in names)
    return read_panel(tuple(names), unit, time, fitted)


def variables_and_functions(
    frame: Any, uses: Uses, namespace: Mapping[str, Any], *, in_panel: bool
) -> tuple[dict[str, Any], dict[str, ColumnType], dict[str, Any]]:
    """The columns, their types, and the caller's functions and constants as a tree names them.

    A variable is looked up among the columns, the caller's names and the index, in that order.
    """
    names = _callers_functions(uses, namespace, in_panel)
    own = set(map(str, frame.columns))
    columns, types = {}, {}
    for name in sorted(uses.variables):
        if name in own:
            values = named_column(frame, name)
        elif name not in namespace:
            values = _index_level(frame, name)
        elif (values := _callers_column(namespace[name], name, frame, uses)) is None:
            names[VARIABLE + name] = _copy_if_mutable(namespace[name])
            continue
        if not is_column(values):
            columns[name] = values
            continue
        columns[name], types[name] = column_and_type(values, name)
        if name in uses.bare and columns[name].dtype == object:
            refuse_numbers_as_text(columns[name].value_counts(), name)
    return columns, types, names


def _index_level(frame: Any, name: str) -> Any:
    """An empty row only marks an absent period, so it must not move the mean of the years."""
    level = named_column(frame, name)
    empty = frame.isna().all(axis=1).to_numpy()
    return level.mask(empty) if empty.any() and len(frame.columns) else level


def _callers_functions(uses: Uses, namespace: Mapping[str, Any], in_panel: bool) -> dict[str, Any]:
    found = {}
    for name in sorted(uses.functions):
        reserved = name in TRANSFORMS or (in_panel and name in LAGS)
        if not reserved and callable(namespace.get(name)):
            found[name] = namespace[name]
        elif reserved and _is_a_users_function(namespace.get(name)):
            warn(
                f"{name}() in a formula is the built-in one, and not your function of that name. "
                "To call yours, give it another name."
            )
        elif name == "lags":
            raise ValueError("lags() gives several terms, so it goes outside: lags(log(a), 1, 4).")
        elif name not in (*FUNCTIONS, *LAGS) and not hasattr(builtins, name):
            raise ValueError(
                f"The formula calls {name}(), and there is no such function. The usual ones are "
                "log, exp, sqrt, abs, lag, lags, lead, diff, center, scale, poly, C for categories "
                "and I for arithmetic."
            )
    return found


def _is_a_users_function(value: Any) -> bool:
    return inspect.isfunction(value) and not (value.__module__ or "").startswith("formulaic")


def _callers_column(value: Any, name: str, frame: Any, uses: Uses) -> Any:
    """The caller's variable if it has a value for each row, and None if it is a constant."""
    refuse_dask(value, name)
    if name in uses.bare | uses.categories and isinstance(value, list | tuple | range):
        value = np.asarray(value) if len(value) and np.ndim(value[0]) else pd.Index(value)
    if isinstance(value, dict) or not has_rows(value, len(frame)):
        return None
    if isinstance(value, pd.Series | pd.DataFrame):
        require_same_index("data", frame.index, name, value.index)
        return value.reset_index(drop=True)
    return _from_any(value)


def _copy_if_mutable(value: Any) -> Any:
    """The caller may later edit a list of knots, say, and predictions must not change."""
    editable = isinstance(value, list | dict | set | np.ndarray | pd.Series | pd.DataFrame)
    return copy.copy(value) if editable else value


def refuse_numbers_as_text(counts: Any, name: str) -> None:
    """`counts` says how often the column has each text."""
    levels = pd.Series(counts.index.astype(str))
    numeric = pd.to_numeric(levels, errors="coerce").notna().to_numpy()
    if numeric.mean() > 0.5 or counts[numeric].sum() > counts.sum() / 2:
        example = "" if numeric.all() else f" and words such as {levels[~numeric].iloc[0]!r}"
    elif len(levels) > _MOST_BANDS and levels.str.match(_STARTS_AS_NUMBER).mean() > 0.5:
        example = f", such as {levels[levels.str.match(_STARTS_AS_NUMBER)].iloc[0]!r}"
    else:
        return
    quoted = name if name.isidentifier() else f"`{name}`"
    raise ValueError(
        f"Column {name!r} holds numbers stored as text{example}. Convert it with "
        f"pandas.to_numeric, or write C({quoted}) to make them categories."
    )
