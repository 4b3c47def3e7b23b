"""From the factors' values to the columns of a model, through formulaic."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.materializers import FactorValues, PandasMaterializer
from formulaic.parser.types import Factor, Term
from interface_meta import override

from mddfast._common.limits import check_size
from mddfast._common.types import Array, Indices, Mask
from mddfast._data.columns import as_columns
from mddfast._formulas.column_types import as_levels
from mddfast._formulas.kinds import as_floats
from mddfast._formulas.row_values import (
    as_column,
    has_rows,
    is_column,
    plain,
    take,
    wrapped_like,
)
from mddfast._formulas.syntax import in_order
from mddfast._formulas.transforms import require_known


def factors_of(terms: Iterable[Any]) -> list[Any]:
    """The distinct factors that have values, which leaves out the 1 of the intercept."""
    factors = (factor for term in terms for factor in term.factors)
    return list({f.expr: f for f in factors if f.eval_method.value != "literal"}.values())


def checked_factor(name: str, value: Any, count: int) -> Any:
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
            f"The term {name!r} must have a value for each of the {count:,} rows, but it is "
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


def has_categories(value: Any) -> bool:
    is_marked = isinstance(value, FactorValues) and (
        value.__formulaic_metadata__.kind is Factor.Kind.CATEGORICAL
    )
    return is_marked or (is_column(value) and value.dtype.kind == "O")


def check_levels(name: str, rows: int, levels: int) -> None:
    check_size(f"The table of dummies for {name!r}", rows, levels)


class _Materializer(PandasMaterializer):  # type: ignore[misc]
    """Looks the factors up in its context, and copies each column once, into one array."""

    @override  # type: ignore[untyped-decorator]
    def _get_columns_for_term(self, factors: list[Any], spec: Any, scale: float = 1) -> Any:
        if len(factors) == 1 and scale == 1:
            return factors[0]
        return super()._get_columns_for_term(factors, spec, scale)

    @override  # type: ignore[untyped-decorator]
    def _combine_columns(self, cols: Any, spec: Any, drop_rows: Any) -> Array:
        columns, role = dict(cols), self.params["role"]
        check_size(role, self.nrows, len(columns))
        values = np.empty((self.nrows, len(columns)), order="F")
        for k, (name, column) in enumerate(columns.items()):
            column = np.asarray(plain(column))
            if column.dtype.kind not in "biuf":
                column = as_columns(pd.Series(column, name=name), role, "x").values[:, 0]
            values[:, k] = column
        return values


def _materialized(role: str, spec: Any, values: Mapping[str, Any], count: int) -> Any:
    rows = pd.DataFrame(index=pd.RangeIndex(count))
    return _Materializer(rows, values, role=role).get_model_matrix(spec)


@dataclass(frozen=True)
class Coding:
    """How some terms became columns: formulaic's record, and the levels of each category.

    The columns before the `first` are left out. Their terms only take levels from the later ones.
    """

    role: str
    spec: Any
    levels: dict[str, Any]
    first: int = 0

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.spec.column_names))[self.first :]

    @property
    def may_overflow(self) -> bool:
        return any(len(term.factors) > 1 for term in self.spec.formula)

    def width_of(self, terms: Any) -> int:
        return sum(len(part.columns) for part in self.spec.structure if part.term in terms)

    def without(self, leading_terms: Any) -> Coding:
        return replace(self, first=self.width_of(leading_terms))

    def apply(self, values: Mapping[str, Any], lost: Mask) -> Array:
        """The same columns for new values of the factors. Those of `lost` rows mean nothing."""
        if lost.all():
            return np.empty((len(lost), len(self.names)), order="F")
        ready = dict(values)
        for name, value in values.items():
            if name in self.levels:
                column = as_column(value)
                if lost.any():  # formulaic would take a gap for a new level
                    column = column.mask(lost, column.iloc[lost.argmin()])
                column = as_levels(column, self.levels[name])
                if "categories" in (state := self.spec.encoder_state.get(name, (None, {}))[1]):
                    require_known(column, state["categories"])
                ready[name] = wrapped_like(value, column)
            elif has_categories(value):
                raise ValueError(f"The term {name!r} gives categories, but was fitted on numbers.")
        return _materialized(self.role, self.spec, ready, len(lost)).__wrapped__[:, self.first :]


def model_matrix(
    role: str, terms: Any, values: Mapping[str, Any], rows: Indices | None, count: int
) -> tuple[Array, Coding]:
    """The terms' columns in `count` rows, from those `rows` of the factors."""
    ready, levels = {}, {}
    for name, value in values.items():
        ready[name] = value = value if rows is None else take(value, rows)
        if has_categories(value):
            column = as_column(value)
            # Levels that only dropped rows have would give dummies of zeros.
            if not np.bincount(column.cat.codes, minlength=len(column.cat.categories)).all():
                column = column.cat.remove_unused_categories()
            check_levels(name, count, len(column.cat.categories))
            ready[name], levels[name] = wrapped_like(value, column), column.cat.categories
    # The values are ready, so formulaic only looks each one up under the factor's text.
    looked_up = in_order(
        Term(Factor(f.expr, eval_method="lookup") if f.expr in ready else f for f in term.factors)
        for term in terms
    )
    spec = formulaic.ModelSpec(formula=looked_up, na_action="ignore")
    matrix = _materialized(role, spec, ready, count)
    return matrix.__wrapped__, Coding(role, matrix.model_spec, levels)
