"""The functions that a formula can call, and its evaluation with them."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers import FactorValues, PandasMaterializer
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from mddfast._data.labels import integers_if_whole
from mddfast._data.panel import Panel
from mddfast._limits import check_size
from mddfast._types import Indices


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


def _lag(panel: Panel | None, data: Any, k: int = 1) -> Any:
    if not isinstance(k, Integral):
        raise ValueError("lag takes one whole number. Write a term for each, as in lag(a, 1)")
    if isinstance(data, FactorValues):  # such as C(a), which must stay categories
        return FactorValues(_lag(panel, data.__wrapped__, k), data.__formulaic_metadata__)
    if isinstance(data, pd.Series) and data.dtype.kind == "b":
        data = data.astype(float)  # with a NaN they would become objects, and so categories
    if panel is None:
        return TRANSFORMS["lag"](data, k)
    if isinstance(data, pd.Series):
        return data.reindex(panel.rows_before(k)).set_axis(data.index)
    return pd.api.extensions.take(data, panel.rows_before(k), allow_fill=True)


def _lead(panel: Panel | None, data: Any, k: int = 1) -> Any:
    return _lag(panel, data, -k if isinstance(k, Integral) else k)


def _diff(panel: Panel | None, data: Any, k: int = 1) -> Any:
    return data - _lag(panel, data, k)


def _lag_functions(panel: Panel | None) -> dict[str, Any]:
    return {
        "lag": partial(_lag, panel),
        "lead": partial(_lead, panel),
        "diff": partial(_diff, panel),
    }


def categories(integers: Collection[str], data: Any, *args: Any, **options: Any) -> Any:
    """C(), with whole numbers as the levels of the columns that were integers."""
    if isinstance(data, pd.Series):
        if data.name in integers:
            data = integers_if_whole(data)
        check_size("The table of dummies", len(data), data.nunique())
    return TRANSFORMS["C"](data, *args, **options)


def _gaps(rows: int, compared: Any) -> Any:
    """NaN where a compared column is missing. A constant has no gaps."""
    if np.shape(compared)[:1] != (rows,):
        return np.zeros(rows)
    return np.where(np.asarray(pd.isna(compared)).reshape(rows, -1).any(axis=1), np.nan, 0.0)


# formulaic's own scalings turn a whole column into NaN if one value is, and its exp10 is x¹⁰.
FUNCTIONS = TRANSFORMS | {
    "scale": stateful_transform(_scale),
    "center": stateful_transform(_center),
    "standardize": stateful_transform(_standardize),
    "exp10": lambda x: 10.0**x,
    "sqrt": np.sqrt,
    **_lag_functions(None),
}


def model_matrix(
    spec: Any, columns: Any, context: dict[str, Any], dropped: set[int], panel: Panel | None = None
) -> Any:
    """`dropped` gains the rows that any part lacks. Only a materializer passes it to all parts."""
    names = FUNCTIONS | _lag_functions(panel) | context | {"_gaps": partial(_gaps, len(columns))}
    return PandasMaterializer(columns, names).get_model_matrix(spec, drop_rows=dropped)


def kept_rows(total: int, dropped: set[int]) -> Indices:
    return np.delete(np.arange(total), np.fromiter(dropped, np.intp))
