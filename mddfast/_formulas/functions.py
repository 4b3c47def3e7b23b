"""The functions that a formula can call, and the few of NumPy and pandas that treat gaps specially.

Those are known by what they are. A function of the user's that has the same name is like any other.
"""

from __future__ import annotations

import ast
import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.materializers import FactorValues
from formulaic.transforms import TRANSFORMS

from mddfast._common.errors import listing
from mddfast._formulas.limits import limited

# These depend on the panel, so `Steps` supplies them.
LAGS = ("lag", "lead", "diff")
# formulaic's own exp10 is x¹⁰.
FUNCTIONS = {name: function for name, function in TRANSFORMS.items() if name not in LAGS}
FUNCTIONS |= {"exp10": lambda x: 10.0**x, "sqrt": np.sqrt}
FUNCTIONS |= {k: limited(FUNCTIONS[k]) for k in ("poly", "bs", "cr", "cs", "cc", "C", "hashed")}

ROW_METHODS = ("shift", "diff", "pct_change", "rolling", "ewm", "cumsum", "cumprod", "roll")
# These exist to find or fill gaps, so they see them.
HANDLES_GAPS = frozenset(
    {"isna", "isnull", "notna", "notnull", "isnan", "isfinite", "isinf", "nan_to_num", "fillna"}
    | {"ffill", "bfill", "interpolate", "combine_first", "replace", "fmax", "fmin"}
    | {"nansum", "nanmean", "nanmedian", "nanmax", "nanmin", "nanprod"}
)
# A gap matters in the condition of these, and in the branch that it selects.
SELECTS = ("where", "mask", "select", "choose")
TAKES_LABELS = ("isin", "eq", "ne", "equal", "not_equal", "map", "astype", "groupby", "replace")


def categories(data: Any, *args: Any, **options: Any) -> Any:
    """formulaic's C(), which refuses a category that is not among its `levels`."""
    marked = FUNCTIONS["C"](data, *args, **options)

    def encoder(values: Any, **settings: Any) -> Any:
        require_known(values, options["levels"], "C()")
        return marked.__formulaic_metadata__.encoder(values, **settings)

    if options.get("levels") is None:
        return marked
    return FactorValues(marked, encoder=encoder, column_names=tuple(options["levels"]))


def require_known(column: Any, levels: Any, term: str) -> None:
    """formulaic would only warn of another category, and code it as the base one."""
    if unknown := set(column.unique().tolist()).difference(levels):
        raise ValueError(
            f"The data have categories that {term!r} was not built with: {listing(unknown)}. "
            "Remove those rows or, if a term cuts a variable into bins, give it the edges."
        )


class Member(NamedTuple):
    """A method or an attribute of a column, such as `str.upper`, as a function of the column."""

    path: str
    is_called: bool

    def __call__(self, owner: Any, /, *args: Any, **options: Any) -> Any:
        member = operator.attrgetter(self.path)(owner)
        return member(*args, **options) if self.is_called else member


def library_name(function: Any) -> str:
    """What NumPy or pandas calls the function, and no text if it is not theirs."""
    if isinstance(function, Member):
        return function.path.rpartition(".")[2]
    name = getattr(function, "__name__", "")
    namesakes = (vars(np).get(name), vars(pd).get(name), getattr(pd.Series, name, None))
    return name if any(function is namesake for namesake in namesakes) else ""


def goes_by_row(function: Any) -> bool:
    return function is abs or (isinstance(function, np.ufunc) and function.signature is None)


def is_stateful(function: Any) -> bool:
    return bool(getattr(function, "__is_stateful_transform__", False))


def resolved(node: ast.AST, names: Mapping[str, Any]) -> Any:
    """What a name such as `np.log` stands for, and None if that depends on the data."""
    if isinstance(node, ast.Attribute):
        return getattr(resolved(node.value, names), node.attr, None)
    return names.get(node.id, FUNCTIONS.get(node.id)) if isinstance(node, ast.Name) else None


def called_name(call: ast.Call, names: Mapping[str, Any]) -> str:
    """The name of a method, a builtin, or a function of NumPy or pandas. Others have no text."""
    if function := resolved(call.func, names):
        return library_name(function)
    return getattr(call.func, "id", None) or getattr(call.func, "attr", "")
