"""Evaluates a model's formulas, with y, z, X, the effects and the weights on the same rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import formulaic
import numpy as np

from mddfast._common.options import one_of
from mddfast._common.pickling import MaybePicklable
from mddfast._common.types import Array, Data, Indices
from mddfast._data.columns import Columns, as_columns
from mddfast._data.panel import Panel, without_unused_codes
from mddfast._data.rows import Rows, require_same_index
from mddfast._data.time_order import (
    is_one_series,
    times_of,
    warn_if_reversed,
    warn_of_lags_across_units,
    warn_unless_consecutive,
)
from mddfast._data.weights import require_valid_weights
from mddfast._formulas.data import (
    as_frame,
    columns_and_scope,
    index_of,
    named_column,
    names_in,
    require_rows,
    snapshot,
)
from mddfast._formulas.effects import effect_codes, effects_of
from mddfast._formulas.interpreter import Interpreter, Scope
from mddfast._formulas.matrices import Coding, checked_factor, factors_of, model_matrix
from mddfast._formulas.missing import (
    refuse_gaps,
    refuse_undefined_terms,
    rows_without_labels,
)
from mddfast._formulas.panels import panel_of, refuse_row_methods
from mddfast._formulas.predict import FormulaPredictor
from mddfast._formulas.row_values import gaps_in
from mddfast._formulas.syntax import (
    as_value_errors,
    parts_of,
    variables_of,
    with_hint_on_names,
)
from mddfast._formulas.uses import Uses, uses_of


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
    """`namespace` has the caller's names. `instrumented` takes formulas such as y ~ a + [d ~ w]."""
    drop = one_of(missing, "missing", ("raise", "drop")) == "drop"
    frame = snapshot(as_frame(data))
    require_rows(frame)
    names = list(map(str, frame.columns))
    effects = effects_of(absorb, names_in(frame))
    with with_hint_on_names([formula, given], names):
        written = parts_of(formula, given, names, instrumented=instrumented)
        parts = _terms_to_code(written, absorbs=bool(effects))
        uses = uses_of(parts.values())
        columns, scope = columns_and_scope(frame, uses, namespace, in_panel=panel is not None)
    codes = {
        name: effect_codes([named_column(frame, part, "absorb") for part in labels])
        for name, labels in effects.items()
    }
    layout = None if panel is None else panel_of(frame, panel)
    row_weights = None if weights is None else _weights(weights, frame)
    _check_time_order(frame, uses, layout, absorbs=bool(effects))

    interpreter = Interpreter(columns, len(frame), scope, layout)
    weightless = np.zeros(len(frame), dtype=bool) if row_weights is None else row_weights == 0
    unlabelled = rows_without_labels(codes, layout, row_weights)
    with as_value_errors(formula if given is None else f"{formula}, given {given}"):
        values, sample_dependent = _factor_values(parts, interpreter, len(frame))
        factors = [value for part in values.values() for value in part.values()]
        lost = np.any([weightless, gaps_in(factors, len(frame)), *unlabelled.values()], axis=0)
        found, codings, kept = _code(parts, values, np.flatnonzero(~lost), len(frame))
    if not drop:
        excused = weightless | interpreter.lost_to_lags()
        refuse_gaps(columns, unlabelled, frame.index, weightless)
        refuse_undefined_terms(kept, excused, frame.index, trim=bool(uses.row_methods))
    if categorical := list(codings["y"].levels):
        raise ValueError(f"The outcome {categorical[0]!r} holds categories. Convert it to numbers.")

    z = _last_columns(found["z"], len(found["z"].names) - bool(effects))
    if instrumented:
        found["given"] = _last_columns(found["given"], codings["given"].width_of(written["given"]))
    z_uses = uses_of([parts["z"]])
    labels = dict(zip(names, frame.columns, strict=True))
    outcomes = found["y"].names
    return Evaluated(
        y=replace(found["y"], flat=len(outcomes) == 1, labels=[labels.get(y, y) for y in outcomes]),
        z=z,
        given=found.get("given", z),
        rows=Rows(
            len(frame),
            None if len(kept) == len(frame) else kept,
            None if index_of(data) is None else frame.index,
            zero_weight=int(weightless.sum()),
            panel=None if layout is None else layout.take(kept),
        ),
        predictor=FormulaPredictor(
            formula,
            factors_of(parts["z"]),
            [name for name in variables_of(parts["z"]) if name in z_uses.variables & set(columns)],
            MaybePicklable((_needed_by(z_uses, scope), codings["z"])),
            len(z.names),
            z_uses.shifts,
            None if panel is None else tuple(panel),
            sample_dependent,
        ),
        data=frame,
        endogenous=codings["z"].width_of(written.get("endogenous", [])),
        absorbed={name: without_unused_codes(effect[kept]) for name, effect in codes.items()},
        weights=None if row_weights is None else row_weights[kept],
        shifts=uses.shifts,
        lagged_outcome=bool(z_uses.lagged.intersection(variables_of(parts["y"])) & set(columns)),
    )


def _terms_to_code(written: Mapping[str, Any], *, absorbs: bool) -> dict[str, list[Any]]:
    """Categories lose a level for the intercept, which absorbed effects always span.

    Instruments are coded after the exogenous terms, so that the two together have full rank.
    """
    exogenous = list(written["z"])
    if absorbs:
        exogenous = [*formulaic.Formula("1"), *(term for term in exogenous if term.degree)]
    parts = {"y": list(written["y"]), "z": [*exogenous, *written.get("endogenous", [])]}
    if "given" in written:
        parts["given"] = [*(exogenous if "endogenous" in written else []), *written["given"]]
    return parts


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
    require_valid_weights(found.values[:, 0])
    return found.values[:, 0]


def _check_time_order(frame: Any, uses: Uses, panel: Panel | None, *, absorbs: bool) -> None:
    if panel is not None:
        refuse_row_methods(uses.row_methods)
    elif not uses.shifts:
        warn_if_reversed(frame.index)
    elif absorbs and not is_one_series(times_of(frame)):
        warn_of_lags_across_units("absorb")
    else:
        warn_unless_consecutive(times_of(frame))


def _factor_values(
    parts: Mapping[str, list[Any]], interpreter: Interpreter, count: int
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Each part's factors by their text, and those of z that predict could not replay."""
    computed, sample_dependent = {}, []
    values: dict[str, dict[str, Any]] = {}
    for role in sorted(parts, key=lambda role: role != "z"):
        values[role] = {}
        for factor in factors_of(parts[role]):
            text = factor.expr
            if text not in computed:
                computed[text], dependent = interpreter.value_of(factor, probe=role == "z")
                sample_dependent += [text] * dependent
            value = interpreter.with_codes(computed[text]) if role == "y" else computed[text]
            values[role][text] = checked_factor(text, value, count)
    return values, sample_dependent


def _code(
    parts: Mapping[str, list[Any]], values: Mapping[str, Any], kept: Indices, total: int
) -> tuple[dict[str, Columns], dict[str, Coding], Indices]:
    """Each part's columns and coding, and the rows left once no interaction overflows."""
    if not len(kept):
        raise ValueError(
            "No rows are left after lags and missing values. Check for a column that is all "
            "missing, or a transform that is undefined everywhere."
        )
    found, codings = {}, {}
    for role, terms in parts.items():
        rows = None if len(kept) == total else kept
        matrix, codings[role] = model_matrix(terms, values[role], rows, len(kept))
        found[role] = replace(as_columns(matrix, role, "x"), index=None, labels=None)
        if (infinite := found[role].incomplete_rows()) is not None:
            return _code(parts, values, kept[~infinite], total)
    return found, codings, kept


def _last_columns(columns: Columns, count: int) -> Columns:
    first = len(columns.names) - count
    return replace(columns, values=columns.values[:, first:], names=columns.names[first:])


def _needed_by(uses: Uses, scope: Scope) -> Scope:
    """Leaves out the caller's other names, which might be large or impossible to pickle."""
    return replace(
        scope,
        types={name: found for name, found in scope.types.items() if name in uses.variables},
        names={name: found for name, found in scope.names.items() if name in uses.variables},
        functions={name: f for name, f in scope.functions.items() if name in uses.functions},
    )
