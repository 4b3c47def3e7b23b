"""From arrays or a formula to the columns of a regression, on the rows that it uses."""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mddfast._common.errors import import_extra, warn
from mddfast._common.notices import option
from mddfast._common.numerics import side_by_side
from mddfast._common.refusals import DASK, refuse_combinations
from mddfast._common.types import Array, Data
from mddfast._dask.partitions import Partitions, Pieces
from mddfast._dask.reading import Reader
from mddfast._dask.sample import DaskSample
from mddfast._data.columns import (
    PREFIXES,
    Columns,
    as_columns,
    is_dask,
    is_frame,
    is_from,
    matching_columns,
)
from mddfast._data.groups import factorize, label_columns
from mddfast._data.panel import without_unused_codes
from mddfast._data.regression import RegressionData
from mddfast._data.time_order import warn_if_reversed
from mddfast._data.weights import weight_column, weighted_rows

# Nickell's bias is about (1 + ρ)/T, and below this many periods it is rarely negligible.
_SHORT_PANEL = 30


@dataclass(frozen=True)
class ArrayPredictor:
    """Takes new regressors like the fitted ones, by name if both are data frames."""

    names: list[str]
    by_name: bool

    def __call__(self, data: Data) -> tuple[Array, Any]:
        columns = matching_columns(data, "The new data", self.names, self.by_name)
        return columns.values, columns.index


def from_arrays(
    y: Data,
    regressors: dict[str, Data],
    given: Data,
    missing: str,
    *,
    absorb: Data = None,
    weights: Data = None,
) -> RegressionData:
    """Selects the complete rows of nonzero weight. The `regressors`, by role, are joined to make z.

    A formula's data are already prepared, and come as `y`.
    """
    if isinstance(y, RegressionData):
        return y
    given_role = "instruments" if "endog" in regressors else "given"
    arguments = {"y": y, **regressors} | ({} if given is None else {given_role: given})
    by_name = all(
        is_frame(z) or hasattr(z, "columns") or ("endog" in regressors and _has_name(z))
        for z in regressors.values()
    )
    factors: list[Columns] = []
    if any(map(is_dask, [*arguments.values(), weights])):
        refuse_combinations(DASK, *["absorb"] * (absorb is not None))
        sample = _lazy_sample(arguments, list(arguments), missing, weights)
        found = {role: sample.columns(role, [(role, 0)]) for role in arguments}
        rows, weights = sample.rows, sample.weights
    else:
        found = {role: as_columns(data, role, PREFIXES[role]) for role, data in arguments.items()}
        factors = [] if absorb is None else _factors(absorb, len(found["y"].values))
        rows, weights = weighted_rows(missing, weights, *found.values(), *factors)
        warn_if_reversed(rows.full_index)
        rows.require(3, "this model")
        found = {role: columns.take(rows.kept) for role, columns in found.items()}
    z, *others = parts = [found[role] for role in regressors]
    if others:
        names = [name for part in parts for name in part.names]
        z = Columns(z.role, side_by_side([part.values for part in parts]), names)
    return RegressionData(
        found["y"],
        z,
        found.get(given_role),
        rows,
        ArrayPredictor(z.names, by_name),
        weights,
        {
            factor.names[0]: without_unused_codes(
                factor.take(rows.kept).values[:, 0].astype(np.intp)
            )
            for factor in factors
        },
        len(found["endog"].names) if "endog" in found else 0,
    )


def _has_name(data: Data) -> bool:
    return hasattr(data, "to_frame") and data.name not in (None, "")


def _lazy_sample(
    arguments: dict[str, Data],
    roles: list[str],
    missing: str,
    weights: Data,
    formula: Any = None,
) -> DaskSample:
    if isinstance(weights, str):
        weight_column(weights)
    if weights is not None:
        arguments, roles = arguments | {"weights": weights}, [*roles, "weights"]
    sample = DaskSample(Reader([(role, 0) for role in roles], formula), arguments, missing)
    sample.warn_if_reversed()
    return sample


def _answer_in_list(function: Callable[[Any], Any], pieces: Pieces, _: None) -> list[Any]:
    return [function(pieces["data"])]


def _from_lazy_formula(
    formula: str,
    data: Data,
    given: str | None,
    missing: str,
    namespace: Mapping[str, Any],
    instrumented: bool,
    weights: Data,
    **refused: Any,
) -> RegressionData:
    from mddfast._formulas.partitions import by_partition

    refuse_combinations(DASK, *(name for name, value in refused.items() if value is not None))
    if not is_from(data, "dask.dataframe", "DataFrame"):
        raise ValueError(
            f"data is a lazy {type(data).__name__}. A formula needs a Dask data frame."
        )

    def each(function: Callable[[Any], Any], columns: list[Any]) -> list[Any]:
        return Partitions({"data": data[columns]}).each(partial(_answer_in_list, function))

    name = weights if isinstance(weights, str) else None
    made = by_partition(
        formula,
        given,
        data._meta,
        missing,
        namespace,
        each,
        instrumented=instrumented,
        weights=name,
    )
    weights = weights if name is None else data[name]
    sample = _lazy_sample({"data": data[made.columns]}, list(made.names), missing, weights, made)
    found = {role: sample.columns(role, [(role, 0)]) for role in made.names}
    y = replace(found["y"], flat=len(made.y_labels) == 1, labels=made.y_labels)
    return RegressionData(
        y,
        found["z"],
        found.get("given"),
        sample.rows,
        made.predictor,
        sample.weights,
        {},
        made.endogenous,
        data,
    )


def _factors(absorb: Data, rows: int) -> list[Columns]:
    """Each factor's codes as a column with NaN for missing, so that it is checked like the rest."""
    names = [absorb] if isinstance(absorb, str) else absorb
    if (
        isinstance(names, list | tuple)
        and len(names) != rows
        and names
        and isinstance(names[0], str)
    ):
        raise ValueError(
            option("absorb") + f" is {absorb!r:.60}. Pass the columns, or use from_formula."
        )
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
    namespace = ChainMap(caller.f_locals, caller.f_globals)
    if is_dask(data):
        return _from_lazy_formula(
            formula,
            data,
            given,
            missing,
            namespace,
            instrumented,
            weights,
            absorb=absorb,
            panel=panel,
        )
    found = evaluate(
        formula,
        given,
        data,
        missing,
        namespace,
        instrumented=instrumented,
        absorb=absorb,
        weights=weights,
        panel=panel,
    )
    if found.lagged_outcome:
        _warn_of_nickell_bias(found)
    return found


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
            "roughly 1/periods or more, however many units there are (Nickell, 1981). In a linear "
            "model, take differences and instrument the lagged difference with an earlier level, "
            "as in IV.from_formula('diff(y) ~ diff(x) + [lag(diff(y)) ~ lag(y, 2)]', ...)."
        )
