"""Prepares the data of an `IndexModel`: its offset, and the rows that absorbed effects separate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mddfast._common.errors import counted, warn
from mddfast._common.notices import option
from mddfast._common.types import Data, Indices, Mask
from mddfast._data.columns import as_columns, is_dask
from mddfast._data.panel import without_unused_codes
from mddfast._data.regression import RegressionData
from mddfast._data.rows import complete_rows, require_same_index
from mddfast._data.sample import sample_of


def _on_rows(data: RegressionData, chosen: Indices) -> RegressionData:
    """The data on some of the rows that they have."""
    rows = data.rows
    kept = chosen if rows.kept is None else rows.kept[chosen]
    replace(rows, kept=kept).require(3, "this model")
    return replace(
        data,
        y=data.y.take(chosen),
        z=data.z.take(chosen),
        given=None if data.given is None else data.given.take(chosen),
        rows=replace(rows, kept=kept, panel=rows.panel and rows.panel.take(chosen)),
        weights=None if data.weights is None else data.weights[chosen],
        offset=None if data.offset is None else data.offset[chosen],
        absorbed={name: without_unused_codes(one[chosen]) for name, one in data.absorbed.items()},
        source=data.source and replace(data.source, kept=kept),
    )


def with_offset(data: RegressionData, offset: Data, missing: str) -> RegressionData:
    """Adds the offset, which has a value for each row passed or names a column of a formula's."""
    if offset is None:
        return data
    if is_dask(offset) or sample_of(data.y.values).is_lazy:
        raise ValueError(
            option("offset") + " is not available with Dask data. Call .compute() on the data, or "
            "make the offset a regressor, whose coefficient is then estimated."
        )
    rows, name = data.rows, offset if isinstance(offset, str) else None
    if name is not None and data.frame is None:
        raise ValueError(
            option("offset") + f" is the name {name!r}. Pass the column, or use from_formula."
        )
    if name is not None:
        from mddfast._formulas.data import named_column

        offset = named_column(data.frame, name, "offset")
    column = as_columns(offset, "offset", "offset")
    if column.values.shape != (rows.total, 1):
        raise ValueError(
            option("offset") + f" has shape {np.shape(offset)}, but it needs one value for each "
            f"of the {rows.total:,} rows."
        )
    if column.index is not None and rows.full_index is not None:
        require_same_index("the data", rows.full_index, "offset", column.index)
    column = column.take(rows.kept)
    data = replace(data, offset=column.values[:, 0], offset_name=name)
    complete = complete_rows(missing, column).kept
    return data if complete is None else _on_rows(data, complete)


def without_separated(data: RegressionData, separated: Mask) -> RegressionData:
    data = _on_rows(data, np.flatnonzero(~separated))
    count = data.rows.separated + int(separated.sum())
    return replace(data, rows=replace(data.rows, separated=count))


def warn_of_separated(data: RegressionData) -> None:
    if count := data.rows.separated:
        warn(
            f"Dropped {counted(count, 'separated row')}, where the effects or the regressors "
            "predict a y of zero perfectly, as in a level whose y is always zero. Such rows say "
            "nothing of the other coefficients."
        )
