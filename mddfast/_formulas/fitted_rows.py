"""The variables behind a fit's regressors, which give them again as they were or after a change."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mddfast._common.errors import listing
from mddfast._common.types import Array, Indices
from mddfast._data.panel import WholePanel
from mddfast._formulas.design import FormulaDesign
from mddfast._formulas.expressions import factors_of, tree_of, variables_in
from mddfast._formulas.functions import called_name
from mddfast._formulas.kinds import Kind, as_floats
from mddfast._formulas.predict import FormulaPredictor
from mddfast._formulas.row_values import is_column
from mddfast._formulas.seen_effects import SeenEffects
from mddfast._inference.marginal_effects import Change, exact_step, is_dummy

# Functions of NumPy and pandas whose values jump, so that their slope says nothing.
_JUMPS = {"astype", "ceil", "cut", "digitize", "floor", "isin", "map", "round", "round_", "around"}
_JUMPS |= {"between", "eq", "ge", "gt", "le", "lt", "ne", "rint", "sign", "trunc"}
# A regressor that a tiny step moves by this share of its range has jumped.
_LEAST_JUMP = 0.01


def _jumps(node: ast.AST, names: Mapping[str, Any]) -> bool:
    if isinstance(node, ast.Call):
        return getattr(node.func, "id", "") == "C" or called_name(node, names) in _JUMPS
    return isinstance(node, ast.Compare | ast.FloorDiv | ast.Mod)


@dataclass(frozen=True)
class FittedRows:
    """`columns` hold the regressors' variables on all the rows passed, of which `kept` were used.

    `effects` has the columns of labels of each absorbed effect, by name.
    """

    predictor: FormulaPredictor
    columns: Mapping[str, Any]
    count: int
    panel: WholePanel | None
    kept: Indices
    effects: Mapping[str, Mapping[str, Any]]

    @property
    def _design(self) -> FormulaDesign:
        return self.predictor.fitted.get("This")

    def regressors(self, changed: Mapping[str, Any] | None = None) -> Array:
        """z on the rows used, with some variables replaced."""
        design, unused = self._design, np.ones(self.count, dtype=bool)
        unused[self.kept] = False
        factors = design.evaluate({**self.columns, **(changed or {})}, self.count, self.panel)
        return design.replay(factors, unused | factors.gaps)[0]["z"][self.kept]

    def seen_effects(self, fitted: Array, slopes: Array) -> SeenEffects:
        """The absorbed effects, which are what the regressors leave of the `fitted` values."""
        return SeenEffects(self.effects, self.kept, fitted - self.regressors() @ slopes)

    def changes(self, name: str) -> Iterator[Change]:
        """From a category's first level to each other, from 0 to 1, or a small or a unit step."""
        if self.predictor.sample_dependent:
            raise ValueError(
                f"The values of {listing(self.predictor.sample_dependent)} depend on the other "
                "rows, as a mean or a rank does, so no row can be changed alone. Use center() or "
                "scale(), write the statistic as a number, or make the term a column."
            )
        design, column = self._design, self.columns[name]
        kind = design.types[name].kind if is_column(column) else None

        def at(value: Any) -> Array:
            return self.regressors({name: column.mask(column.notna(), value)})

        if kind is Kind.TRUTH or (kind is Kind.NUMBER and is_dummy(as_floats(column).dropna())):
            low, high = (False, True) if kind is Kind.TRUTH else (0.0, 1.0)
            yield Change(name, at(low), at(high), 1.0, "from 0 to 1")
        elif kind is Kind.CATEGORY or (kind is not None and name in design.uses.categories):
            first, *others = (
                pd.Categorical(column.iloc[self.kept]).remove_unused_categories().categories
            )
            base, spelling = at(first), "{:.0f}" if design.types[name].whole else "{}"
            for level in others:
                label = f"{name}[{spelling.format(level)} vs {spelling.format(first)}]"
                yield Change(label, base, at(level), 1.0, "")
        elif kind is Kind.NUMBER:
            yield self._slope(name, as_floats(column))
        else:
            raise ValueError(
                f"{name!r} is not one column of numbers or categories, so it has no marginal "
                "effect. Name the others in variables."
            )

    def _slope(self, name: str, column: Any) -> Change:
        names, trees = self._design.names, map(tree_of, factors_of(self._design.specs["z"].formula))
        nodes = (node for tree in trees for node in ast.walk(tree) if _jumps(node, names))
        if not any(name in variables_in(node) for node in nodes):
            step = exact_step(column.dropna().to_numpy())
            try:
                low, high = (self.regressors({name: column + side * step}) for side in (-1, 1))
            except ValueError:  # a spline is defined only within the range of the data
                inner = column.clip(column.min() + 2 * step, column.max() - 2 * step)
                low, high = (self.regressors({name: inner + side * step}) for side in (-1, 1))
            if np.isfinite(low + high).all() and not (names and self._has_step(name, low, high)):
                return Change(name, low, high, 2 * step, "")
        return Change(name, self.regressors(), self.regressors({name: column + 1}), 1.0, "up by 1")

    def _has_step(self, name: str, low: Array, high: Array) -> bool:
        """Whether a regressor is a step function of the variable, as the caller's own may be.

        It then has no slope in any row between `low` and `high`, and yet a unit step moves it.
        """
        moves, ranges = np.abs(high - low), np.ptp(np.vstack([low, high]), axis=0)
        has_no_slope = ((moves == 0) | (moves > _LEAST_JUMP * ranges)).all(axis=0)
        with suppress(ValueError):  # a spline is defined only within the range of the data
            after = self.regressors({name: as_floats(self.columns[name]) + 1})
            return bool((np.abs(after - low) > 0)[:, has_no_slope].any())
        return False
