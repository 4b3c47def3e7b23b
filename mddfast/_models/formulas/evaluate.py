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
from mddfast._data.panel import without_unused_codes
from mddfast._data.rows import DROP_REMEDY, Rows, require_same_index
from mddfast._data.time_order import (
    warn_if_reversed,
    warn_of_lags_across_units,
    warn_unless_consecutive,
)
from mddfast._models.formulas.data import (
    as_frame,
    borrowed,
    has_a_value_a_row,
    index_of,
    integer_names,
    named_column,
    prepared,
    snapshot,
    times_of,
    with_borrowed_columns,
)
from mddfast._models.formulas.panels import effect_codes, panel_of, refuse_row_methods
from mddfast._models.formulas.predict import FormulaPredictor, probes_of
from mddfast._models.formulas.syntax import (
    as_value_errors,
    effects_of,
    in_order,
    parts_of,
    with_hint_on_names,
)
from mddfast._models.formulas.transforms import categories, kept_rows, model_matrix
from mddfast._models.formulas.uses import Uses, uses_of
from mddfast._options import one_of
from mddfast._portable import Portable
from mddfast._types import Array, Data, Indices


@dataclass(frozen=True)
class Evaluated:
    """A formula's columns, on the rows used.

    The last `endogenous` columns of z come from the square brackets, and `given` then holds just
    the excluded instruments. `absorbed` has each effect's codes 0, ..., k − 1. `data` is a
    snapshot of all the rows passed. `shifts` says whether lags or leads are taken, and
    `lagged_outcome` whether a regressor is a lag of the outcome.
    """

    y: Columns
    z: Columns
    given: Columns
    rows: Rows
    predictor: FormulaPredictor
    data: Any
    endogenous: int
    absorbed: dict[str, Indices]
    weights: Array | None
    shifts: bool
    lagged_outcome: bool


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


def _refuse_gaps(columns: Any, index: Any, kept: Indices, uses: Uses, in_panel: bool) -> None:
    for name, column in columns.items():
        if (gaps := column.isna() | column.isin([np.inf, -np.inf])).any():
            row = int(gaps.argmax())
            raise ValueError(
                f"Column {name!r} has a missing or infinite value in row {row} "
                f"(index {index[row]}). {DROP_REMEDY}"
            )
    if in_panel and uses.shifts:
        return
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


def _weights(weights: Data, frame: Any) -> Array:
    if isinstance(weights, str):
        weights = named_column(frame, weights, "weights")
    found = as_columns(weights, "weights", "weights")
    if found.values.shape != (len(frame), 1):
        raise ValueError(
            f"weights has shape {np.shape(weights)}, but it needs one value for each of the "
            f"{len(frame):,} rows."
        )
    if found.index is not None:
        require_same_index("data", frame.index, "weights", found.index)
    values = found.values[:, 0]
    if (values < 0).any() or np.isinf(values).any() or not (values > 0).any():
        raise ValueError("weights must be finite and not negative, and not all zero.")
    return values


def _last(columns: Columns, count: int) -> Columns:
    first = len(columns.names) - count
    return replace(columns, values=columns.values[:, first:], names=columns.names[first:])


def _width(matrix: Any, terms: Any) -> int:
    return sum(len(part.columns) for part in matrix.model_spec.structure if part.term in terms)


def evaluate(
    formula: str,
    given: str | None,
    data: Data,
    missing: str,
    namespace: Mapping[str, Any],
    *,
    instrumented: bool = False,
    absorb: Any = None,
    weights: Data = None,
    panel: Any = None,
) -> Evaluated:
    drop = one_of(missing, "missing", ("raise", "drop")) == "drop"
    frame = snapshot(as_frame(data))
    names = list(map(str, frame.columns))
    effects = effects_of(absorb, [*names, *map(str, frame.index.names)])
    with with_hint_on_names([formula, given], names):
        written = parts_of(formula, given, names, instrumented=instrumented)
        exogenous = list(written["z"])
        if effects:
            exogenous = [*formulaic.Formula("1"), *(term for term in exogenous if term.degree)]
        parts = {"y": written["y"], "z": in_order([*exogenous, *written.get("endogenous", [])])}
        if "given" in written:
            parts["given"] = in_order([*exogenous * instrumented, *written["given"]])
        uses, z_uses = uses_of(parts.values()), uses_of([parts["z"]])
        context = borrowed(namespace, frame, uses)
        extended = with_borrowed_columns(frame, context)
        columns = prepared(extended, uses, context)
    if "C" in uses.functions:
        context["C"] = partial(categories, integer_names(extended))
    codes = {name: effect_codes(frame, labels) for name, labels in effects.items()}
    lacking = {f"The effect {name!r}": found < 0 for name, found in codes.items()}
    layout = None if panel is None else panel_of(frame, panel)
    if layout is not None:
        lacking["The unit or the time of panel"] = layout.units < 0
        refuse_row_methods(uses.row_methods)
    elif uses.shifts and effects:
        warn_of_lags_across_units("absorb")
    elif uses.shifts:
        warn_unless_consecutive(times_of(frame))
    else:
        warn_if_reversed(frame.index)
    row_weights = None if weights is None else _weights(weights, frame)
    weightless = np.zeros(len(frame), dtype=bool) if row_weights is None else row_weights == 0
    if row_weights is not None:
        lacking["weights"] = np.isnan(row_weights)
    dropped: set[int] = set(np.flatnonzero(weightless).tolist())
    for what, rows in lacking.items():
        if rows.any() and not drop:
            raise ValueError(f"{what} is missing in row {rows.argmax()}. {DROP_REMEDY}")
        dropped.update(np.flatnonzero(rows).tolist())
    whole = formulaic.Formula(
        **parts, gaps=uses.gaps_in_comparisons(), z_gaps=z_uses.gaps_in_comparisons()
    )
    usable = columns.copy(deep=False)
    while True:
        with as_value_errors(formula if given is None else f"{formula}, given {given}"):
            matrices = model_matrix(whole, usable, context, dropped, layout)
        found = {role: _columns(matrices[role], role) for role in parts}
        kept = kept_rows(len(frame), dropped)
        infinite = [rows for part in found.values() if (rows := part.incomplete_rows()) is not None]
        if infinite:
            dropped.update(kept[np.any(infinite, axis=0)].tolist())
        elif not _forget_lost_categories(usable, kept):
            break
    if not drop:
        excused = np.union1d(kept, np.flatnonzero(weightless))
        _refuse_gaps(columns, frame.index, excused, uses, layout is not None)
    _require_numeric_outcomes(matrices["y"].model_spec)

    specs = [matrices[role].model_spec for role in ("z_gaps", "z")]
    # The caller's columns belong to these rows, so predict looks for them in its own data.
    needed = {
        name: value
        for name, value in context.items()
        if name in z_uses.variables | z_uses.functions and not has_a_value_a_row(value, frame)
    }
    z = _last(found["z"], len(found["z"].names) - bool(effects))
    if instrumented:
        found["given"] = _last(found["given"], _width(matrices["given"], written["given"]))
    probed = z_uses.computes and not (z_uses.shifts and layout is not None)
    probes = probes_of(usable, kept, z.values) if probed else []
    return Evaluated(
        replace(found["y"], flat=len(found["y"].names) == 1),
        z,
        found.get("given", z),
        Rows(
            len(frame),
            kept if dropped else None,
            None if index_of(data) is None else frame.index,
            zero_weight=int(weightless.sum()),
            panel=None if layout is None else layout.take(kept),
        ),
        FormulaPredictor(
            formula, z_uses, z.names, Portable((specs, needed)), probes, panel, int(bool(effects))
        ),
        frame,
        _width(matrices["z"], written.get("endogenous", [])),
        {name: without_unused_codes(found[kept]) for name, found in codes.items()},
        None if row_weights is None else row_weights[kept],
        uses.shifts,
        bool(z_uses.lagged & uses_of([parts["y"]]).variables),
    )
