"""From the factors' values to the columns of a model, through formulaic."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.materializers import FactorValues, PandasMaterializer
from formulaic.parser.types import Factor, Term

from mddfast._common.limits import check_size
from mddfast._common.types import Array, Indices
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
    if _has_categories(wrapped_like(value, column)):
        return wrapped_like(value, column.astype("category"))
    if column.dtype.kind not in "biuf":
        as_columns(column.rename(name), "data", "x")  # refuses dates, and names the remedy
    return wrapped_like(value, as_floats(column))


def _has_categories(value: Any) -> bool:
    is_marked = isinstance(value, FactorValues) and (
        value.__formulaic_metadata__.kind is Factor.Kind.CATEGORICAL
    )
    return is_marked or (is_column(value) and value.dtype.kind == "O")


def _levels_present(name: str, column: Any) -> Any:
    """A Categorical without the levels that only dropped rows have, whose dummies would be zero."""
    if not np.bincount(column.cat.codes, minlength=len(column.cat.categories)).all():
        column = column.cat.remove_unused_categories()
    check_size(f"The table of dummies for {name!r}", len(column), len(column.cat.categories))
    return column


def _materialized(spec: Any, values: Mapping[str, Any], count: int) -> Any:
    materializer = PandasMaterializer(pd.DataFrame(index=pd.RangeIndex(count)), values)
    return materializer.get_model_matrix(spec)


@dataclass(frozen=True)
class Coding:
    """How some terms became columns: formulaic's record, and the levels of each category."""

    spec: Any
    levels: dict[str, Any]

    def width_of(self, terms: Any) -> int:
        return sum(len(part.columns) for part in self.spec.structure if part.term in terms)

    def apply(self, values: Mapping[str, Any], rows: Indices) -> Array:
        """The same columns for new values of the factors, on rows that have no gaps."""
        ready = {}
        for name, value in values.items():
            ready[name] = value = take(value, rows)
            if name in self.levels:
                column = as_levels(as_column(value), self.levels[name])
                ready[name] = wrapped_like(value, column)
            elif _has_categories(value):
                raise ValueError(f"The term {name!r} gives categories, but was fitted on numbers.")
        return np.asarray(_materialized(self.spec, ready, len(rows)).to_numpy(np.float64))


def model_matrix(
    terms: Any, values: Mapping[str, Any], rows: Indices | None, count: int
) -> tuple[Any, Coding]:
    """The terms' columns as a data frame of `count` rows, from those `rows` of the factors."""
    ready, levels = {}, {}
    for name, value in values.items():
        ready[name] = value = value if rows is None else take(value, rows)
        if _has_categories(value):
            column = _levels_present(name, as_column(value))
            ready[name], levels[name] = wrapped_like(value, column), column.cat.categories
    # The values are ready, so formulaic only looks each one up under the factor's text.
    looked_up = in_order(
        Term(Factor(f.expr, eval_method="lookup") if f.expr in ready else f for f in term.factors)
        for term in terms
    )
    spec = formulaic.ModelSpec(formula=looked_up, na_action="ignore")
    matrix = _materialized(spec, ready, count)
    return matrix, Coding(matrix.model_spec, levels)
