"""The functions that a formula can call: formulaic's own, and a few more."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
from formulaic.errors import DataMismatchWarning
from formulaic.materializers import FactorValues
from formulaic.transforms import TRANSFORMS

from mddfast._data.labels import integers_if_whole
from mddfast._formulas.expressions import LAG_FUNCTIONS
from mddfast._formulas.row_values import as_column, is_column


def _exp10(x: Any) -> Any:
    """formulaic's own is x¹⁰."""
    return 10.0**x


FUNCTIONS: dict[str, Any] = TRANSFORMS | {"exp10": _exp10, "sqrt": np.sqrt}
# The interpreter computes the lags itself, since they depend on the panel.
BUILT_IN = frozenset([*FUNCTIONS, *LAG_FUNCTIONS])


def categories(whole: Collection[str], data: Any, *args: Any, **options: Any) -> Any:
    """C(), with integers as the levels of the `whole` columns, which are floats in arithmetic."""
    if is_column(data):
        data = as_column(data)
        data = integers_if_whole(data) if data.name in whole else data
    marked = TRANSFORMS["C"](data, *args, **options)
    if options.get("levels") is None:
        return marked

    def encoder(values: Any, **settings: Any) -> Any:
        require_known(as_column(values), options["levels"])
        return marked.__formulaic_metadata__.encoder(values, **settings)

    return FactorValues(marked, encoder=encoder)


def require_known(column: Any, levels: Any) -> None:
    """formulaic would only warn of another category, and code it as the base one."""
    if unknown := set(column.unique().tolist()).difference(levels):
        raise DataMismatchWarning(unknown)
