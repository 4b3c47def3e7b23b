"""The columns and functions that a formula is evaluated with."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from mddfast._data.columns import as_columns, is_from
from mddfast._data.labels import require_distinct
from mddfast._data.rows import require_same_index
from mddfast._errors import suggestion
from mddfast._limits import check_size
from mddfast._models.formula_syntax import Uses
from mddfast._types import Data


def _scale(
    data: Any, center: Any = True, scale: Any = True, ddof: float = 1, _state: Any = None
) -> Any:
    values = np.asarray(data, dtype=float)
    if not _state:
        present = values[np.isfinite(values)]
        _state["center"] = present.mean() if center is True else float(center)
        squares = np.square(present - _state["center"]).sum()
        _state["scale"] = np.sqrt(squares / (len(present) - ddof)) if scale is True else scale or 1
    return (values - _state["center"]) / _state["scale"]


def _center(data: Any, _state: Any = None) -> Any:
    return _scale(data, scale=False, _state=_state)


def _standardize(
    data: Any, center: bool = True, rescale: bool = True, ddof: float = 0, _state: Any = None
) -> Any:
    return _scale(data, center, rescale, ddof, _state)


# formulaic's own scalings turn a whole column into NaN if one value is, and its exp10 is x¹⁰.
OUR_TRANSFORMS = {
    "scale": stateful_transform(_scale),
    "center": stateful_transform(_center),
    "standardize": stateful_transform(_standardize),
    "exp10": lambda x: 10.0**x,
    "_gaps": lambda x: np.where(pd.isna(x), np.nan, 0.0) if np.ndim(x) else 0.0,
}


def as_frame(data: Data) -> Any:
    if is_from(data, "polars", "DataFrame"):
        return data.to_pandas()
    if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
        return pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        raise ValueError(f"data must be a data frame or a dict, not {type(data).__name__}.")
    return data


def borrowed(namespace: Mapping[str, Any], frame: Any, uses: Uses) -> dict[str, Any]:
    """The caller's functions and variables that the formula needs."""
    names = (uses.variables - set(map(str, frame.columns))) | uses.functions
    found = {name: namespace[name] for name in names if name in namespace}
    for name, value in list(found.items()):
        if name in TRANSFORMS and name in uses.functions:
            del found[name]
        elif isinstance(value, pd.Series) and len(value) == len(frame):
            require_same_index("data", frame.index, name, value.index)
            found[name] = value.reset_index(drop=True)
    return found


def prepared(frame: Any, uses: Uses, context: Mapping[str, Any]) -> Any:
    """The columns in use, by position. Numbers become floats, which neither wrap nor hold NA."""
    known = [str(name) for name in frame.columns]
    require_distinct([name for name in known if name in uses.variables], "columns")
    for name in sorted(uses.variables - {*known, *context}):
        raise ValueError(f"The data have no column {name!r}. {suggestion(name, known)}")
    check_size("data", len(frame), 1)
    if len(frame) == 0:
        raise ValueError("data has no rows. Pass at least a few observations.")
    columns = {}
    for name in sorted(uses.variables & set(known)):
        column = frame.iloc[:, known.index(name)].reset_index(drop=True).infer_objects()
        kind, plain = column.dtype.kind, isinstance(column.dtype, np.dtype)
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.remove_unused_categories()
        elif (kind in "iuf" and name not in uses.labels) or (kind == "b" and not plain):
            column = pd.Series(column.to_numpy(np.float64, na_value=np.nan))
        elif kind in "cmM" and name in uses.bare:
            as_columns(column.rename(name), "data", "x")  # refuses it, and names the remedy
        elif kind in "OU":
            column = column.astype(object).where(column.notna(), None)
            if name in uses.bare:
                _refuse_numbers_as_text(column, name)
        if name in uses.labels or (name in uses.bare and column.dtype.kind == "O"):
            check_size(f"The table of dummies for {name!r}", len(column), _levels(column))
        columns[name] = column
    return pd.DataFrame(columns, pd.RangeIndex(len(frame)))


def _levels(column: Any) -> int:
    # A float inside C() is usually on its way into a comparison or a binning.
    return 1 if column.dtype.kind == "f" else int(column.nunique())


def _refuse_numbers_as_text(column: Any, name: str) -> None:
    levels = pd.Series(column.dropna().unique())
    numeric = pd.to_numeric(levels.astype(str), errors="coerce").notna()
    if numeric.mean() > 0.5:
        example = "" if numeric.all() else f" and words such as {levels[~numeric].iloc[0]!r}"
        raise ValueError(
            f"Column {name!r} holds numbers stored as text{example}. Convert it with "
            f"pandas.to_numeric, or write C({name}) to make them categories."
        )
