"""Evaluates formulas through formulaic, with y, z and X kept on the same rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import formulaic
import numpy as np
import pandas as pd

from mddfast._data.columns import Columns, as_columns
from mddfast._data.rows import DROP_REMEDY, Rows
from mddfast._data.time_order import warn_if_reversed, warn_unless_consecutive
from mddfast._models.formulas.data import (
    as_frame,
    borrowed,
    has_a_value_a_row,
    index_of,
    integer_names,
    prepared,
    times_of,
    with_borrowed_columns,
)
from mddfast._models.formulas.predict import FormulaPredictor, probes_of
from mddfast._models.formulas.syntax import as_value_errors, parts_of, with_hint_on_names
from mddfast._models.formulas.transforms import categories, kept_rows, model_matrix
from mddfast._models.formulas.uses import Uses, uses_of
from mddfast._options import one_of
from mddfast._portable import Portable
from mddfast._types import Data, Indices


@dataclass(frozen=True)
class Evaluated:
    y: Columns
    z: Columns
    given: Columns
    rows: Rows
    predictor: FormulaPredictor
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
    names = list(map(str, frame.columns))
    with with_hint_on_names([formula, given], names):
        parts = parts_of(formula, given, names)
        uses, z_uses = uses_of(parts.values()), uses_of([parts["z"]])
        context = borrowed(namespace, frame, uses)
        extended = with_borrowed_columns(frame, context)
        columns = prepared(extended, uses, context)
    if "C" in uses.functions:
        context["C"] = partial(categories, integer_names(extended))
    if uses.shifts:
        warn_unless_consecutive(times_of(frame))
    else:
        warn_if_reversed(frame.index)
    whole = formulaic.Formula(
        **parts, gaps=uses.gaps_in_comparisons(), z_gaps=z_uses.gaps_in_comparisons()
    )
    dropped: set[int] = set()
    usable = columns.copy(deep=False)
    while True:
        with as_value_errors(formula if given is None else f"{formula}, given {given}"):
            matrices = model_matrix(whole, usable, context, dropped)
        found = {role: _columns(matrices[role], role) for role in parts}
        kept = kept_rows(len(frame), dropped)
        infinite = [rows for part in found.values() if (rows := part.incomplete_rows()) is not None]
        if infinite:
            dropped.update(kept[np.any(infinite, axis=0)].tolist())
        elif not _forget_lost_categories(usable, kept):
            break
    if not drop:
        _refuse_gaps(columns, frame.index, kept, uses)
    _require_numeric_outcomes(matrices["y"].model_spec)

    specs = [matrices[role].model_spec for role in ("z_gaps", "z")]
    # The caller's columns belong to these rows, so predict looks for them in its own data.
    needed = {
        name: value
        for name, value in context.items()
        if name in z_uses.variables | z_uses.functions and not has_a_value_a_row(value, frame)
    }
    z = found["z"]
    probes = probes_of(usable, kept, z.values) if z_uses.computes else []
    return Evaluated(
        replace(found["y"], flat=len(found["y"].names) == 1),
        z,
        found.get("given", z),
        Rows(len(frame), kept if dropped else None, index_of(data)),
        FormulaPredictor(formula, z_uses, z.names, Portable((specs, needed)), probes),
        frame,
    )
