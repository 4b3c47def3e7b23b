"""Evaluates a model's formulas, with y, z, X, the effects and the weights on the same rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mddfast._common.options import one_of
from mddfast._common.types import Data
from mddfast._data.panel import WholePanel, without_unused_codes
from mddfast._data.regression import RegressionData
from mddfast._data.rows import Rows
from mddfast._data.time_order import (
    is_one_series,
    times_of,
    warn_if_reversed,
    warn_of_lags_across_units,
    warn_unless_consecutive,
)
from mddfast._formulas.data import (
    as_frame,
    index_of,
    named_column,
    names_in,
    panel_of,
    require_rows,
    snapshot,
    weights_in,
)
from mddfast._formulas.design import design_of
from mddfast._formulas.effects import effect_codes, effects_of
from mddfast._formulas.fitted_rows import FittedRows
from mddfast._formulas.missing import Exclusions
from mddfast._formulas.predict import FormulaPredictor
from mddfast._formulas.uses import Uses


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
) -> RegressionData:
    """`namespace` has the caller's names. `instrumented` takes formulas such as y ~ a + [d ~ w]."""
    drop = one_of(missing, "missing", ("raise", "drop")) == "drop"
    frame = snapshot(as_frame(data))
    require_rows(frame)
    effects = effects_of(absorb, names_in(frame))
    design, columns = design_of(
        formula,
        given,
        frame,
        namespace,
        instrumented=instrumented,
        absorbs=bool(effects),
        in_panel=panel is not None,
    )
    uses = design.uses
    labels = {
        name: {part: named_column(frame, part, "absorb") for part in parts}
        for name, parts in effects.items()
    }
    codes = {name: effect_codes(list(parts.values())) for name, parts in labels.items()}
    layout = None if panel is None else panel_of(frame, panel)
    weights = weights_in(frame, weights)
    _check_time_order(frame, uses, layout, absorbs=bool(effects))

    excluded = Exclusions(len(frame), weights, codes, layout)
    factors = design.evaluate(columns, len(frame), layout, probed=["z"])
    if layout is not None:
        layout.warn_of_lost_lags(factors.lagged)
    design, found, kept = design.fit(factors, excluded.rows | factors.gaps)
    if not drop:
        undefined = ~factors.lagged
        undefined[kept] = False
        if uses.row_methods:  # pandas' shift, say, loses the first or the last rows
            undefined[: kept[0]] = undefined[kept[-1] + 1 :] = False
        excluded.refuse_gaps(columns, frame.index, undefined)

    outcomes = design.outcome_labels(frame)
    predictor = FormulaPredictor.of(
        formula,
        design,
        panel=None if layout is None else layout.source,
        sample_dependent=factors.sample_dependent,
    )
    variables = {name: columns[name] for name in predictor.variables}
    return RegressionData(
        y=replace(found["y"], flat=len(outcomes) == 1, labels=outcomes),
        z=found["z"],
        given=found.get("given"),
        rows=Rows(
            len(frame),
            None if len(kept) == len(frame) else kept,
            None if index_of(data) is None else frame.index,
            zero_weight=int(excluded.zero_weight.sum()),
            panel=None if layout is None else layout.take(kept),
        ),
        predictor=predictor,
        frame=frame,
        endogenous=design.endogenous,
        absorbed={name: without_unused_codes(effect[kept]) for name, effect in codes.items()},
        weights=None if weights is None else weights[kept],
        shifts=uses.shifts,
        lagged_outcome=uses.shifts
        and bool(design.only("z").uses.lagged & set(design.only("y").variables)),
        source=FittedRows(predictor, variables, len(frame), layout, kept, labels),
    )


def _check_time_order(frame: Any, uses: Uses, panel: WholePanel | None, *, absorbs: bool) -> None:
    if panel is not None:
        if uses.row_methods:
            raise ValueError(
                f"{min(uses.row_methods)}() goes by row, from one unit of the panel into the next. "
                "Use lag(a), lead(a) and diff(a), or make the term a column first."
            )
    elif not uses.shifts:
        warn_if_reversed(frame.index)
    elif absorbs and not is_one_series(times_of(frame)):
        warn_of_lags_across_units("absorb")
    else:
        warn_unless_consecutive(times_of(frame))
