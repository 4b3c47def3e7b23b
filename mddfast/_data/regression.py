"""The data of a regression, as arrays and formulas both provide them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from mddfast._common.types import Array, Data, Indices
from mddfast._data.columns import Columns
from mddfast._data.rows import Rows

# From new data to its regressors, without an added constant, and their pandas index.
Predictor: TypeAlias = Callable[[Data], tuple[Array, Any]]


@dataclass(frozen=True)
class RegressionData:
    """The columns of a regression on the rows that it uses, from either arrays or a formula.

    Attributes:
        given: The conditioning variables, or None if they are the regressors.
        predictor: Builds the regressors of new data.
        weights: The sampling weights, on the user's scale.
        absorbed: The codes of each factor whose fixed effects are to be absorbed.
        endogenous: How many of the last columns of z are instrumented. `given` then holds just
            the excluded instruments.
        frame: All the rows that were passed with a formula.
        shifts: Whether the formula takes lags or leads.
        lagged_outcome: Whether a regressor is then a lag of the outcome.
        source: The `FittedRows` of a formula.
        offset: A known part of an index, from the column `offset_name` if that is not None.
    """

    y: Columns
    z: Columns
    given: Columns | None
    rows: Rows
    predictor: Predictor
    weights: Array | None = None
    absorbed: dict[str, Indices] = field(default_factory=dict)
    endogenous: int = 0
    frame: Any = None
    shifts: bool = False
    lagged_outcome: bool = False
    source: Any = None
    offset: Array | None = None
    offset_name: str | None = None
