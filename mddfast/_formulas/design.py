"""A model's formulas, and what their fit learns so that it can be repeated on other rows."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import formulaic
import numpy as np

from mddfast._common.types import Array, Indices, Mask
from mddfast._data.columns import Columns
from mddfast._data.panel import WholePanel
from mddfast._formulas.data import columns_and_scope, named_column
from mddfast._formulas.interpreter import Interpreter, Scope
from mddfast._formulas.matrices import Coding, checked_factor, factors_of, model_matrix
from mddfast._formulas.row_values import gaps_in
from mddfast._formulas.syntax import as_value_errors, parts_of, variables_of, with_hint_on_names
from mddfast._formulas.uses import Uses, uses_of


class Factors(NamedTuple):
    """Each part's factors by their text, on all the rows.

    `gaps` marks the rows that lack a factor, and `lagged` those for which a lag finds no row.
    `sample_dependent` names the probed factors whose values depend on the other rows.
    """

    values: dict[str, dict[str, Any]]
    gaps: Mask
    lagged: Mask
    sample_dependent: list[str]


@dataclass(frozen=True)
class Design:
    """The terms of each part, which is y, z or given. `fit` fills in the `codings`.

    `written` has the terms as `parts_of` found them, and `variables` the columns that they need.
    """

    text: str
    parts: dict[str, list[Any]]
    written: dict[str, Any]
    uses: Uses
    scope: Scope
    variables: list[str]
    codings: dict[str, Coding] = field(default_factory=dict)

    @property
    def endogenous(self) -> int:
        return self.codings["z"].width_of(self.written.get("endogenous", []))

    def only(self, role: str) -> Design:
        """One part, without the caller's other names, which might be large or not pickle."""
        terms = self.parts[role]
        uses = uses_of([terms])
        scope = replace(
            self.scope,
            types={name: t for name, t in self.scope.types.items() if name in uses.variables},
            names={name: v for name, v in self.scope.names.items() if name in uses.variables},
            functions={k: f for k, f in self.scope.functions.items() if k in uses.functions},
        )
        variables = [name for name in variables_of(terms) if name in uses.variables]
        variables = [name for name in variables if name in self.variables]
        return Design(
            self.text, {role: terms}, {}, uses, scope, variables, {role: self.codings[role]}
        )

    def columns_in(self, frame: Any) -> dict[str, Any]:
        """The variables in other data, converted to the kinds that they had in the fit."""
        columns = {name: named_column(frame, name) for name in self.variables}
        for name in columns.keys() & self.scope.types.keys():
            columns[name] = self.scope.types[name].convert(columns[name], name)
        return columns

    def factors(
        self,
        columns: Mapping[str, Any],
        count: int,
        panel: WholePanel | None = None,
        probed: Collection[str] = (),
    ) -> Factors:
        """Computes each factor once. Those of the `probed` parts are also tried on a few rows."""
        interpreter = Interpreter(columns, count, self.scope, panel, "y" in probed)
        computed, sample_dependent = {}, []
        values: dict[str, dict[str, Any]] = {}
        with as_value_errors(self.text):
            for role in sorted(self.parts, key=lambda role: role not in probed):
                values[role] = {}
                for factor in factors_of(self.parts[role]):
                    text = factor.expr
                    if text not in computed:
                        computed[text], depends = interpreter.value_of(factor, probe=role in probed)
                        sample_dependent += [text] * depends
                    value = computed[text]
                    value = interpreter.with_codes(value) if role == "y" else value
                    values[role][text] = checked_factor(text, value, count)
        distinct = {text: value for part in values.values() for text, value in part.items()}
        gaps = gaps_in(list(distinct.values()), count)
        return Factors(values, gaps, interpreter.lost_to_lags(), sample_dependent)

    def fit(self, factors: Factors, lost: Mask) -> tuple[dict[str, Columns], Indices]:
        """Each part's columns, and the rows left once no interaction overflows."""
        kept = np.flatnonzero(~lost)
        if not len(kept):
            raise ValueError(
                "No rows are left after lags and missing values. Check for a column that is all "
                "missing, or a transform that is undefined everywhere."
            )
        found = {}
        for role, terms in self.parts.items():
            with as_value_errors(self.text):
                values, coding = model_matrix(
                    role, terms, factors.values[role], kept if lost.any() else None, len(kept)
                )
            if (overflows := Columns(role, values, []).incomplete_rows()) is not None:
                lost = lost.copy()
                lost[kept[overflows]] = True
                return self.fit(factors, lost)
            own = [*self.written[role], *self.written.get("endogenous", [])]
            self.codings[role] = coding = coding.without([t for t in terms if t not in own])
            found[role] = Columns(role, values[:, coding.first :], coding.names)
        if categorical := list(self.codings["y"].levels):
            raise ValueError(
                f"The outcome {categorical[0]!r} holds categories. Convert it to numbers."
            )
        return found, kept

    def replay(self, factors: Factors, lost: Mask) -> tuple[dict[str, Array], Mask]:
        """The fitted columns on every row, and the rows that are lost, which hold NaN."""
        with as_value_errors(self.text):
            found = {
                role: coding.apply(factors.values[role], lost)
                for role, coding in self.codings.items()
            }
        for role, values in found.items():
            if self.codings[role].may_overflow:
                lost = lost | ~np.isfinite(values).all(axis=1)
        if len(rows := np.flatnonzero(lost)):
            for values in found.values():
                values[rows] = np.nan
        return found, lost


def design_of(
    formula: str,
    given: str | None,
    frame: Any,
    namespace: Mapping[str, Any],
    *,
    instrumented: bool,
    absorbs: bool = False,
    in_panel: bool = False,
) -> tuple[Design, dict[str, Any]]:
    """Parses the formulas, and finds their variables in the frame and the caller's `namespace`.

    Categories lose a level for the intercept, which absorbed effects always span. Instruments are
    coded after the exogenous terms, so that the two together have full rank.
    """
    names = list(map(str, frame.columns))
    with with_hint_on_names([formula, given], names):
        written = parts_of(formula, given, names, instrumented=instrumented)
        exogenous = list(written["z"])
        if absorbs:
            written["z"] = [term for term in exogenous if term.degree]
            exogenous = [*formulaic.Formula("1"), *written["z"]]
        parts = {"y": list(written["y"]), "z": [*exogenous, *written.get("endogenous", [])]}
        if "given" in written:
            parts["given"] = [*(exogenous if instrumented else []), *written["given"]]
        uses = uses_of(parts.values())
        columns, scope = columns_and_scope(frame, uses, namespace, in_panel=in_panel)
    text = formula if given is None else f"{formula}, given {given}"
    return Design(text, parts, written, uses, scope, list(columns)), columns
