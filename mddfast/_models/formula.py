"""Evaluates formulas through formulaic, with y, z and X kept on the same rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.materializers import PandasMaterializer

from mddfast._data.columns import Columns, as_columns
from mddfast._data.rows import DROP_REMEDY, Rows
from mddfast._data.time_order import warn_if_time_runs_backwards
from mddfast._models.formula_data import OUR_TRANSFORMS, as_frame, borrowed, prepared
from mddfast._models.formula_syntax import Uses, as_value_errors, parts_of, uses_of
from mddfast._options import (
    one_of,
)
from mddfast._portable import Portable
from mddfast._types import Array, Data, Indices


def _matrix(spec: Any, columns: Any, context: dict[str, Any], dropped: set[int]) -> Any:
    """`dropped` gains the rows that any part lacks. Only a materializer passes it to all parts."""
    materializer = PandasMaterializer(columns, OUR_TRANSFORMS | context)
    return materializer.get_model_matrix(spec, drop_rows=dropped)


def _kept(total: int, dropped: set[int]) -> Indices:
    return np.delete(np.arange(total), np.fromiter(dropped, np.intp))


def _index(data: Data) -> Any:
    return data.index if isinstance(data, pd.DataFrame) else None


@dataclass(frozen=True)
class _Predictor:
    text: str
    uses: Uses
    specs_and_context: Portable[tuple[Any, dict[str, Any]]]

    def __call__(self, data: Data) -> tuple[Array, Any]:
        specs, context = self.specs_and_context.get("predict()")
        frame, dropped = as_frame(data), set[int]()
        if self.uses.shifts:
            warn_if_time_runs_backwards(frame.index, lagged=True)
        columns = prepared(frame, self.uses, context)
        with as_value_errors(self.text):
            for spec in specs:  # the gaps first, so that the regressors lose their rows too
                matrix = _matrix(spec, columns, context, dropped)
        z = np.full((len(frame), matrix.shape[1]), np.nan)
        z[_kept(len(frame), dropped)] = matrix.to_numpy(np.float64)
        return z, _index(data)


@dataclass(frozen=True)
class Evaluated:
    y: Columns
    z: Columns
    given: Columns
    rows: Rows
    predictor: _Predictor
    data: Any


def _columns(matrix: Any, role: str) -> Columns:
    if len(matrix) == 0:
        raise ValueError(
            "No rows are left after lags and missing values. Check for a column that is all "
            "missing, or a transform that is undefined everywhere."
        )
    return replace(as_columns(matrix, role, "x"), index=None)


def _forget_lost_categories(columns: Any, kept: Indices) -> bool:
    """A category that only dropped rows have would get a dummy of zeros."""
    changed = False
    for name, column in columns.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            left = column.iloc[kept].cat.remove_unused_categories().cat.categories
            if len(left) < len(column.cat.categories):
                columns[name], changed = column.cat.set_categories(left), True
    return changed


def _refuse_gaps(columns: Any, index: Any, kept: Indices, uses: Uses) -> None:
    for name, column in columns.items():
        if (gaps := column.isna() | column.isin([np.inf, -np.inf])).any():
            row = int(gaps.argmax())
            raise ValueError(
                f"Column {name!r} has a missing or infinite value in row {row} "
                f"(index {index[row]}). {DROP_REMEDY}"
            )
    first, last = (kept[0], kept[-1] + 1) if uses.shifts else (0, len(columns))
    if len(lost := np.setdiff1d(np.arange(first, last), kept)):
        raise ValueError(
            f"A term of the formula is not finite in row {lost[0]} (index {index[lost[0]]}), "
            f"and {len(lost):,} rows are so. {DROP_REMEDY}"
        )


def _require_numeric_outcomes(spec: Any) -> None:
    for factor, (kind, _) in spec.encoder_state.items():
        if kind.value == "categorical" and any(factor == str(term) for term in spec.formula):
            raise ValueError(f"The outcome {factor!r} holds categories. Convert it to numbers.")


def evaluate(
    formula: str, given: str | None, data: Data, missing: str, namespace: Mapping[str, Any]
) -> Evaluated:
    drop = one_of(missing, "missing", ("raise", "drop")) == "drop"
    frame = as_frame(data)
    parts = parts_of(formula, given, list(map(str, frame.columns)))
    uses, z_uses = uses_of(parts.values()), uses_of([parts["z"]])
    context = borrowed(namespace, frame, uses)
    columns = prepared(frame, uses, context)
    warn_if_time_runs_backwards(frame.index, lagged=uses.shifts)
    whole = formulaic.Formula(
        **parts, gaps=uses.gaps_in_comparisons(), z_gaps=z_uses.gaps_in_comparisons()
    )
    dropped: set[int] = set()
    usable = columns.copy(deep=False)
    while True:
        with as_value_errors(formula if given is None else f"{formula}, given {given}"):
            matrices = _matrix(whole, usable, context, dropped)
        found = {role: _columns(matrices[role], role) for role in parts}
        kept = _kept(len(frame), dropped)
        infinite = [rows for part in found.values() if (rows := part.incomplete_rows()) is not None]
        if infinite:
            dropped.update(kept[np.any(infinite, axis=0)].tolist())
        elif not _forget_lost_categories(usable, kept):
            break
    if not drop:
        _refuse_gaps(columns, frame.index, kept, uses)
    _require_numeric_outcomes(matrices["y"].model_spec)

    specs = [matrices[role].model_spec for role in ("z_gaps", "z")]
    needed = {name: context[name] for name in (z_uses.variables | z_uses.functions) & set(context)}
    return Evaluated(
        replace(found["y"], flat=len(found["y"].names) == 1),
        found["z"],
        found.get("given", found["z"]),
        Rows(len(frame), kept if dropped else None, _index(data)),
        _Predictor(formula, z_uses, Portable((specs, needed))),
        frame,
    )
