"""Sampling weights."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mddfast._common.lazy import Lazy
from mddfast._common.notices import option
from mddfast._common.numerics import root_mean_square
from mddfast._common.types import Array, Data
from mddfast._data.columns import Columns, as_columns
from mddfast._data.rows import Rows, complete_rows

NO_WEIGHT = option("weights") + " is zero or missing in every row. Give some rows a weight."


def require_valid_weights(values: Array, *, whole: bool = True) -> None:
    """Refuses negative and infinite weights, and those of a `whole` sample that are all zero.

    NaN is left to the `missing` option.
    """
    for wrong, what in ((values < 0, "negative"), (np.isinf(values), "infinite")):
        if wrong.any():
            row = int(wrong.argmax())
            raise ValueError(
                option("weights")
                + f" is {what} in row {row} ({values[row]:g}), and {int(wrong.sum()):,} of "
                f"{len(values):,} rows are so. Weights must be finite and at least zero."
            )
    if whole and not (values > 0).any():
        raise ValueError(NO_WEIGHT)


def weight_column(weights: Data, *, whole: bool = True) -> Columns:
    if isinstance(weights, str):
        raise ValueError(
            option("weights") + f" is the name {weights!r}. Pass the column, or use from_formula."
        )
    columns = as_columns(weights, "weights", "weights", copy=whole or not hasattr(weights, "iloc"))
    if len(columns.names) != 1:
        raise ValueError(
            option("weights") + f" has {len(columns.names)} columns. Pass one weight per row."
        )
    require_valid_weights(columns.values[:, 0], whole=whole)
    return columns


def weighted_rows(missing: str, weights: Data, *arguments: Columns) -> tuple[Rows, Array | None]:
    """The `complete_rows` that have a weight above zero, and their weights."""
    if weights is None:
        return complete_rows(missing, *arguments), None
    column = weight_column(weights)
    rows = complete_rows(missing, *arguments, column)
    if not (values := column.take(rows.kept).values[:, 0]).all():
        kept = np.flatnonzero(values) if rows.kept is None else rows.kept[values > 0]
        rows = replace(rows, kept=kept, zero_weight=len(values) - len(kept))
        values = values[values > 0]
    return rows, values


def with_mean_one(weights: Array | None) -> Array | None:
    """Positive weights rescaled to a mean of one, or None if they are all equal."""
    if weights is None or isinstance(weights, Lazy):  # a lazy sample has rescaled its own
        return weights
    if weights.min() == weights.max():
        return None
    scaled = weights / weights.max()
    return scaled / scaled.mean()


def effective_rows(count: int, weights: Array | None) -> float:
    """Kish's effective sample size, for weights of mean one."""
    return count if weights is None else count / float(root_mean_square(weights)) ** 2
