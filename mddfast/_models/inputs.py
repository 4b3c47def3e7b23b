"""From arrays or a formula to the columns of a regression, on the rows that it uses."""

from __future__ import annotations

import sys
from collections import ChainMap
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mddfast._common.errors import import_extra, warn
from mddfast._common.types import Array, Data, Indices
from mddfast._data.columns import Columns, as_columns, is_frame, is_from, matching_columns
from mddfast._data.groups import factorize, label_columns
from mddfast._data.panel import without_unused_codes
from mddfast._data.rows import Rows, complete_rows
from mddfast._data.time_order import warn_if_reversed
from mddfast._data.weights import require_valid_weights
from mddfast._results.linear import Predictor

# Nickell's bias is about (1 + ρ)/T, and below this many periods it is rarely negligible.
_SHORT_PANEL = 30


@dataclass(frozen=True)
class RegressionData:
    """The columns of a regression on the rows that it uses, from either arrays or a formula.

    Attributes:
        given: The conditioning variables, or None if they are the regressors.
        predictor: Builds the regressors of new data.
        weights: The sampling weights, on the user's scale.
        absorbed: The codes of each factor whose fixed effects are to be absorbed.
        endogenous: How many of the last columns of z are instrumented.
        frame: All the rows that were passed with a formula.
        shifts: Whether the formula takes lags or leads.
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


@dataclass(frozen=True)
class ArrayPredictor:
    """Takes new regressors like the fitted ones, by name if both are data frames."""

    names: list[str]
    by_name: bool

    def __call__(self, data: Data) -> tuple[Array, Any]:
        columns = matching_columns(data, "The new data", self.names, self.by_name)
        return columns.values, columns.index


def from_arrays(
    y: Data, z: Data, given: Data, missing: str, *, absorb: Data = None, weights: Data = None
) -> RegressionData:
    return from_columns(
        as_columns(y, "y", "y"),
        [as_columns(z, "z", "x")],
        None if given is None else as_columns(given, "given", "w"),
        missing,
        by_name=is_frame(z),
        absorb=absorb,
        weights=weights,
    )


def from_columns(
    y: Columns,
    regressors: list[Columns],
    given: Columns | None,
    missing: str,
    *,
    by_name: bool,
    absorb: Data,
    weights: Data,
) -> RegressionData:
    """Selects the complete rows of nonzero weight. `regressors` are joined to make z."""
    factors = [] if absorb is None else _factors(absorb, len(y.values))
    weight = None if weights is None else _weights(weights)
    parts = [y, *regressors, *factors, *(part for part in (given, weight) if part is not None)]
    rows = complete_rows(missing, *parts)
    warn_if_reversed(rows.full_index)
    if weight is not None and not (values := weight.take(rows.kept).values[:, 0]).all():
        kept = np.flatnonzero(values) if rows.kept is None else rows.kept[values > 0]
        rows = replace(rows, kept=kept, zero_weight=len(values) - len(kept))
    rows.require(3, "this model")
    z = regressors[0]
    if len(regressors) > 1:
        stacked = np.concatenate([part.values.T for part in regressors]).T
        z = Columns(z.role, stacked, [name for part in regressors for name in part.names])
    return RegressionData(
        y.take(rows.kept),
        z.take(rows.kept),
        None if given is None else given.take(rows.kept),
        rows,
        ArrayPredictor(z.names, by_name),
        None if weight is None else weight.take(rows.kept).values[:, 0],
        {
            factor.names[0]: without_unused_codes(
                factor.take(rows.kept).values[:, 0].astype(np.intp)
            )
            for factor in factors
        },
    )


def _weights(weights: Data) -> Columns:
    if isinstance(weights, str):
        raise ValueError(f"weights is the name {weights!r}. Pass the column, or use from_formula.")
    columns = as_columns(weights, "weights", "weights")
    if len(columns.names) != 1:
        raise ValueError(f"weights has {len(columns.names)} columns. Pass one weight per row.")
    require_valid_weights(columns.values[:, 0])
    return columns


def _factors(absorb: Data, rows: int) -> list[Columns]:
    """Each factor's codes as a column with NaN for missing, so that it is checked like the rest."""
    names = [absorb] if isinstance(absorb, str) else absorb
    if (
        isinstance(names, list | tuple)
        and len(names) != rows
        and names
        and isinstance(names[0], str)
    ):
        raise ValueError(f"absorb is {absorb!r:.60}. Pass the columns, or use from_formula.")
    factors = []
    for name, labels in label_columns(absorb, "absorb").items():
        codes = factorize(labels, "absorb", (rows,))
        index = labels.index if is_from(labels, "pandas", "Series") else None
        factors.append(
            Columns("absorb", np.where(codes < 0, np.nan, codes)[:, None], [name], index)
        )
    return factors


def from_formula(
    formula: str,
    data: Data,
    given: str | None,
    missing: str,
    *,
    instrumented: bool = False,
    absorb: Any = None,
    weights: Data = None,
    panel: Any = None,
) -> RegressionData:
    """Evaluates a formula on the data.

    A formula may use its author's variables, which are found two stack frames up. So a public
    method must call this directly.
    """
    for module in ("pandas", "formulaic"):
        import_extra(module, "data", "A formula")
    from mddfast._formulas.evaluate import evaluate

    caller = sys._getframe(2)
    found = evaluate(
        formula,
        given,
        data,
        missing,
        ChainMap(caller.f_locals, caller.f_globals),
        instrumented=instrumented,
        absorb=absorb,
        weights=weights,
        panel=panel,
    )
    result = RegressionData(
        found.y,
        found.z,
        found.given if instrumented or given is not None else None,
        found.rows,
        found.predictor,
        found.weights,
        found.absorbed,
        found.endogenous,
        found.data,
        found.shifts,
    )
    if found.lagged_outcome:
        _warn_of_nickell_bias(result)
    return result


def _warn_of_nickell_bias(data: RegressionData) -> None:
    if data.rows.panel is None:
        return
    units = data.rows.panel.units
    count = int(units.max()) + 1
    has_unit_effects = len(data.z.names) >= count > 2 or any(
        codes.max() + 1 >= count and len(np.unique(codes * count + units)) == codes.max() + 1
        for codes in data.absorbed.values()
    )
    if has_unit_effects and (periods := len(units) / count) < _SHORT_PANEL:
        warn(
            "The model has a lag of the outcome and unit effects, with only "
            f"{periods:.3g} periods a unit. That biases the lag's coefficient downwards by "
            "roughly 1/periods or more, however many units there are (Nickell, 1981). Take "
            "differences instead, and instrument the lagged difference with an earlier level, as "
            "in IV.from_formula('diff(y) ~ diff(x) + [lag(diff(y)) ~ lag(y, 2)]', ...)."
        )
