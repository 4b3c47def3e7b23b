"""formulaic's materializer, with factors that `Steps` runs and columns in one array of floats."""

from __future__ import annotations

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor

from mddfast._common.types import Array, Indices, Mask
from mddfast._data.columns import as_columns
from mddfast._data.panel import WholePanel
from mddfast._formulas.column_types import ColumnType, as_levels, with_codes
from mddfast._formulas.errors import as_value_errors, quoted
from mddfast._formulas.expressions import VARIABLE, factors_of, tree_of
from mddfast._formulas.functions import require_known
from mddfast._formulas.kinds import as_floats
from mddfast._formulas.limits import check_columns, check_levels
from mddfast._formulas.row_values import (
    PerRow,
    as_column,
    gaps_in,
    has_rows,
    is_column,
    plain,
    take,
    wrapped_like,
)
from mddfast._formulas.steps import Steps


def has_categories(value: Any) -> bool:
    kind = getattr(getattr(value, "__formulaic_metadata__", None), "kind", None)
    return kind is Factor.Kind.CATEGORICAL or (is_column(value) and value.dtype.kind == "O")


def _width(value: Any) -> int:
    """The number of columns of a factor, with every level of a category."""
    if has_categories(value):
        listed = getattr(getattr(value, "__formulaic_metadata__", None), "column_names", None)
        return len(listed or value.dtype.categories)
    return len(value) if isinstance(value, dict) else prod(getattr(value, "shape", ())[1:])


class Materializer(PandasMaterializer):  # type: ignore[misc]
    """Runs the factors of all a model's parts once, on all the rows, and then codes the kept ones.

    `by_name` holds their values. `gaps` marks the rows that lack a factor, and `lagged` those for
    which a lag finds no row. `sample_dependent` names the probed factors whose values depend on the
    other rows.
    """

    INTERFACE_EXPLICIT_OVERRIDES = False

    def __init__(
        self,
        columns: Mapping[str, Any],
        count: int,
        types: Mapping[str, ColumnType],
        names: Mapping[str, Any],
        panel: WholePanel | None,
    ) -> None:
        super().__init__(pd.DataFrame(index=pd.RangeIndex(count)), names)
        self.columns = {VARIABLE + name: PerRow(column) for name, column in columns.items()}
        self.types, self.panel = types, panel
        self.gaps, self.lagged = np.zeros((2, count), dtype=bool)
        self.by_name: dict[str, Any] = {}
        self.sample_dependent: list[str] = []

    def run(self, spec: Any, *, is_outcome: bool, probe: bool, strict: bool) -> None:
        least_width = 1
        for factor in factors_of(spec.formula):
            if (text := factor.expr) in self.by_name:
                continue
            state = spec.transform_state.setdefault(text, {})
            steps = Steps(
                self.columns, self.nrows, self.types, self._rows_before, state, probe, strict
            )
            with as_value_errors(text, is_term=True):
                value = steps.run(tree_of(factor), self.context)
            value = with_codes(value, self.types) if is_outcome else value
            self.by_name[text] = value = _checked(text, value, self.nrows)
            least_width += 0 if has_categories(value) else _width(value) - 1
            check_columns("The formula", self.nrows, least_width)
            self.gaps |= gaps_in([value], self.nrows)
            self.sample_dependent += [text] * (probe and steps.dependent)
            for periods in set(steps.lags):
                self.lagged |= self._rows_before(periods) < 0

    def keep(self, lost: Mask) -> None:
        """Leaves out these rows, and the levels that only they have."""
        rows = np.flatnonzero(~lost)
        self.data = pd.DataFrame(index=pd.RangeIndex(len(rows)))
        for name, value in self.by_name.items():
            self.by_name[name] = value = take(value, rows) if lost.any() else value
            if has_categories(value):
                column = as_column(value)
                if not np.bincount(column.cat.codes, minlength=len(column.cat.categories)).all():
                    column = column.cat.remove_unused_categories()
                check_levels(name, len(rows), len(column.cat.categories))
                self.by_name[name] = wrapped_like(value, column)

    def recode(self, spec: Any, lost: Mask) -> None:
        """Gives each category its fitted levels. What the `lost` rows then hold means nothing."""
        for name, (kind, state) in spec.encoder_state.items():
            if kind is Factor.Kind.CATEGORICAL:
                column = as_column(self.by_name[name])
                if lost.any():  # formulaic would take a gap for a new level
                    column = column.mask(lost, column.iloc[lost.argmin()])
                if "categories" in state:
                    column = as_levels(column, pd.Index(state["categories"], tupleize_cols=False))
                    require_known(column, state["categories"], name)
                self.by_name[name] = wrapped_like(self.by_name[name], column)
            elif has_categories(self.by_name[name]):
                raise ValueError(
                    f"The term {quoted(name)} gives categories, but was fitted on numbers."
                )

    def matrix(self, role: str, spec: Any) -> tuple[Array, Any]:
        """The part's columns, and its spec with what formulaic learned of their coding."""
        self.role = role
        self.factor_cache.clear()
        self.encoded_cache.clear()
        matrix = self.get_model_matrix(spec)
        return matrix.__wrapped__, matrix.model_spec

    def _rows_before(self, periods: int) -> Indices:
        if self.panel is not None:
            return self.panel.rows_before(periods)
        rows = np.arange(self.nrows) - max(-self.nrows, min(periods, self.nrows))
        return np.where((rows >= 0) & (rows < self.nrows), rows, -1)

    # formulaic calls the rest.

    def _evaluate(self, expr: str, metadata: Any, spec: Any) -> tuple[Any, None]:
        return self._lookup(expr)

    def _lookup(self, name: str) -> tuple[Any, None]:
        return self.by_name[name], None

    def _get_scoped_terms(self, terms: Any, ensure_full_rank: bool = True) -> Any:
        """Counts the columns, which formulaic builds once it knows which levels each term keeps."""
        widths = {name: _width(value) for name, value in self.by_name.items()}
        for term in terms:
            # formulaic's search doubles with each category, even one with a single level.
            sizes = (
                max(widths[f.expr], 2 * has_categories(self.by_name[f.expr]))
                for f in factors_of([term])
            )
            check_columns(f"The term {quoted(str(term))}", self.nrows, prod(sizes))
        found, count = [], 0
        for term, parts in super()._get_scoped_terms(terms, ensure_full_rank):
            count += sum(prod(widths[f.factor.expr] - f.reduced for f in p.factors) for p in parts)
            found.append((term, parts))
        check_columns("The formula", self.nrows, count)
        return found

    def _encode_evaled_factor(
        self, factor: Any, spec: Any, drop_rows: Any, reduced_rank: bool = False
    ) -> Any:
        with as_value_errors(factor.expr, is_term=True):
            return super()._encode_evaled_factor(factor, spec, drop_rows, reduced_rank)

    def _get_columns_for_term(self, factors: list[Any], spec: Any, scale: float = 1) -> Any:
        if len(factors) == 1 and scale == 1:  # spares a copy
            return factors[0]
        return super()._get_columns_for_term(factors, spec, scale)

    def _combine_columns(self, cols: Any, spec: Any, drop_rows: Any) -> Array:
        columns = dict(cols)
        check_columns("The formula", self.nrows, len(columns))
        values = np.empty((self.nrows, len(columns)), order="F")
        for k, (name, column) in enumerate(columns.items()):
            column = np.asarray(plain(column))
            if column.dtype.kind not in "biuf":
                column = as_columns(pd.Series(column, name=name), self.role, "x").values[:, 0]
            values[:, k] = column
        return values


def _checked(name: str, value: Any, count: int) -> Any:
    """A factor's value as columns of `count` rows: floats, or one column of categories."""
    inner = plain(value)
    if inner is None:  # formulaic leaves such a factor out
        return None
    if isinstance(inner, int | float | np.number):
        inner = np.full(count, float(inner))
    elif isinstance(inner, list | tuple | range):
        inner = np.array(inner) if len(inner) and np.ndim(inner[0]) else pd.Series(inner)
    if not has_rows(inner, count):
        raise ValueError(
            f"The term {quoted(name)} must have a value for each of the {count:,} rows, but it is "
            + (f"of shape {inner.shape}." if hasattr(inner, "shape") else f"{inner!r:.60}.")
        )
    if not is_column(inner):
        return wrapped_like(value, inner)
    column = as_column(inner)
    if has_categories(wrapped_like(value, column)):
        return wrapped_like(value, column.astype("category"))
    if column.dtype.kind not in "biuf":
        as_columns(column.rename(name), "data", "x")  # refuses dates, and names the remedy
    return wrapped_like(value, as_floats(column))
