"""Arrays with labelled axes as tables with one row for each entry."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

from mddfast._common.errors import import_extra
from mddfast._common.types import Array


def long_rows(axes: dict[str, Sequence[Any]], columns: dict[str, Array]) -> list[list[Any]]:
    entries = zip(*(array.ravel().tolist() for array in columns.values()), strict=True)
    return [[*key, *entry] for key, entry in zip(product(*axes.values()), entries, strict=True)]


def long_frame(axes: dict[str, Sequence[Any]], columns: dict[str, Array]) -> Any:
    pandas = import_extra("pandas", "data", "to_frame")
    # Levels in the series' own order keep that order when the frame is unstacked or sliced.
    levels = [
        labels if isinstance(labels, pandas.Index) else pandas.Index(labels, tupleize_cols=False)
        for labels in axes.values()
    ]
    codes = pandas.MultiIndex.from_product([range(len(level)) for level in levels]).codes
    index = pandas.MultiIndex([level.to_flat_index() for level in levels], codes, names=list(axes))
    return pandas.DataFrame({name: array.flatten() for name, array in columns.items()}, index)
