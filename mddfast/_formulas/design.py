"""A model's formulas, and what their fit learns so that it can be repeated on other rows."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from formulaic import Formula, ModelSpec, SimpleFormula

from mddfast._common.numerics import all_finite
from mddfast._common.types import Array, Indices, Mask
from mddfast._data.columns import Columns
from mddfast._data.panel import WholePanel
from mddfast._formulas.column_types import ColumnType
from mddfast._formulas.common_mistakes import warn_of_endogenous_outside
from mddfast._formulas.data import named_column, variables_and_functions
from mddfast._formulas.effects import effects_of
from mddfast._formulas.errors import as_value_errors
from mddfast._formulas.expressions import VARIABLE, factors_of, tree_of, variables_in
from mddfast._formulas.materializer import Materializer, has_categories
from mddfast._formulas.syntax import has_brackets, parts_of, with_hint_on_names
from mddfast._formulas.uses import Uses, uses_of


@dataclass(frozen=True)
class FormulaDesign:
    """The terms of y, z and any given, with formulaic's `specs` of how each part is coded.

    `written` has the terms as `parts_of` found them. A spec may start with further terms, such as
    the controls before the instruments, so that its own categories drop the right levels.
    `variables` are the columns needed, and `names` has the caller's own functions and constants.
    """

    text: str
    specs: dict[str, Any]
    written: dict[str, list[Any]]
    uses: Uses
    variables: list[str]
    types: Mapping[str, ColumnType]
    names: Mapping[str, Any]

    @property
    def endogenous(self) -> int:
        terms = self.written.get("endogenous", [])
        return sum(len(part.columns) for part in self.specs["z"].structure if part.term in terms)

    def column_names(self, role: str) -> list[str]:
        own = {*self.written[role], *self.written.get("endogenous", [])}
        parts = (part for part in self.specs[role].structure if part.term in own)
        return list(dict.fromkeys(name for part in parts for name in part.columns))

    def outcome_labels(self, frame: Any) -> list[Any]:
        """The outcomes' names, or the frame's own labels for them, which need not be text."""
        own = dict(zip(map(str, frame.columns), frame.columns, strict=True))
        return [own.get(name, name) for name in self.column_names("y")]

    def only(self, role: str) -> FormulaDesign:
        """One part, without the caller's other names, which might be large or not pickle."""
        terms = self.specs[role].formula
        uses = uses_of([terms], self.names)
        in_order = (name for factor in factors_of(terms) for name in variables_in(tree_of(factor)))
        used = uses.functions | {VARIABLE + name for name in uses.variables}
        return replace(
            self,
            specs={role: self.specs[role]},
            uses=uses,
            variables=[name for name in dict.fromkeys(in_order) if name in self.variables],
            types={name: kind for name, kind in self.types.items() if name in uses.variables},
            names={name: value for name, value in self.names.items() if name in used},
        )

    def columns_in(self, frame: Any) -> dict[str, Any]:
        """The variables in other data, converted to the kinds that they had in the fit."""
        columns = {name: named_column(frame, name) for name in self.variables}
        for name in columns.keys() & self.types.keys():
            columns[name] = self.types[name].convert(columns[name], name)
        return columns

    def evaluate(
        self,
        columns: Mapping[str, Any],
        count: int,
        panel: WholePanel | None = None,
        probed: Collection[str] = (),
    ) -> Materializer:
        """Computes the factors. Those of the `probed` parts are tested for use of other rows."""
        factors = Materializer(columns, count, self.types, self.names, panel)
        with as_value_errors(self.text):
            for role in sorted(self.specs, key=lambda role: role not in probed):
                probe, strict = role in probed, "y" in probed
                factors.run(self.specs[role], is_outcome=role == "y", probe=probe, strict=strict)
        return factors

    def coded(self, factors: Materializer) -> tuple[FormulaDesign, dict[str, Array]]:
        """The design with each part's coding, which is learned if it is new, and their columns."""
        specs, found = {}, {}
        with as_value_errors(self.text):
            for role, spec in self.specs.items():
                fresh = spec.update(encoder_state=dict(spec.encoder_state))
                found[role], specs[role] = factors.matrix(role, fresh)
        design = replace(self, specs=specs)
        return design, {
            role: values[:, values.shape[1] - len(design.column_names(role)) :]
            for role, values in found.items()
        }

    def fit(
        self, factors: Materializer, lost: Mask
    ) -> tuple[FormulaDesign, dict[str, Columns], Indices]:
        """The fitted design, each part's columns, and the rows left once none overflows."""
        kept = np.arange(len(lost))
        while len(kept := kept[~lost]):
            factors.keep(lost)
            for factor in factors_of(self.written["y"]):
                if has_categories(factors.by_name[factor.expr]):
                    raise ValueError(
                        f"The outcome {factor.expr!r} holds categories. Convert it to numbers."
                    )
            design, found = self.coded(factors)
            if not (lost := self._overflows(found)).any():
                parts = {k: Columns(k, found[k], design.column_names(k)) for k in found}
                return design, parts, kept
        raise ValueError(
            "No rows are left after lags and missing values. Check for a column that is all "
            "missing, or a transform that is undefined everywhere."
        )

    def replay(self, factors: Materializer, lost: Mask) -> tuple[dict[str, Array], Mask]:
        """The fitted columns on every row, and the rows that are lost, which hold NaN."""
        if lost.all():
            shapes = {role: (len(lost), len(self.column_names(role))) for role in self.specs}
            return {role: np.full(shapes[role], np.nan, order="F") for role in shapes}, lost
        for spec in self.specs.values():
            factors.recode(spec, lost)
        found = self.coded(factors)[1]
        lost = lost | self._overflows(found)
        for values in found.values():
            values[np.flatnonzero(lost)] = np.nan
        return found, lost

    def _overflows(self, found: Mapping[str, Array]) -> Mask:
        """The factors are finite, but their products may not be."""
        lost = np.zeros(len(found["z"]), dtype=bool)
        for role, spec in self.specs.items():
            if any(len(term.factors) > 1 for term in spec.formula) and not all_finite(found[role]):
                lost |= ~np.isfinite(found[role]).all(axis=1)
        return lost


def formula_uses(formula: str, given: str | None = None, absorb: Any = None) -> Uses:
    """What a model uses, before any data are read. Absorbed effects count as categories."""
    uses = uses_of(parts_of(formula, given, None, {}, instrumented=has_brackets(formula)).values())
    effects = {name for names in effects_of(absorb).values() for name in names}
    uses.categories |= effects - uses.variables
    uses.variables |= effects
    return uses


def design_of(
    formula: str,
    given: str | None,
    frame: Any,
    namespace: Mapping[str, Any],
    *,
    instrumented: bool,
    absorbs: bool = False,
    in_panel: bool = False,
) -> tuple[FormulaDesign, dict[str, Any]]:
    """Parses the formulas, and finds their variables in the frame and the caller's `namespace`.

    Categories lose a level for the intercept, which absorbed effects always span. Instruments are
    coded after the exogenous terms, so that the two together have full rank.
    """
    labels = list(map(str, frame.columns))
    with with_hint_on_names([formula, given], labels):
        written = parts_of(formula, given, labels, namespace, instrumented=instrumented)
        exogenous = written["z"]
        if absorbs:
            written["z"] = [term for term in exogenous if term.degree]
            exogenous = [*Formula("1"), *written["z"]]
        parts = {"y": written["y"], "z": [*exogenous, *written.get("endogenous", [])]}
        if "given" in written:
            parts["given"] = [*(exogenous if instrumented else []), *written["given"]]
        uses = uses_of(parts.values())
        columns, types, names = variables_and_functions(frame, uses, namespace, in_panel=in_panel)
    if instrumented:
        warn_of_endogenous_outside(written, columns)
    specs = {
        role: ModelSpec(SimpleFormula(terms, _ordering="none"), na_action="ignore")
        for role, terms in parts.items()
    }
    text = formula if given is None else f"{formula}, given {given}"
    uses = uses_of(parts.values(), names) if names else uses
    return FormulaDesign(text, specs, written, uses, list(columns), types, names), columns
