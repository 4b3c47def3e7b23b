"""Decides a column's kind in the fit, and converts new data to that kind."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mddfast._common.limits import EXACT_INTEGERS
from mddfast._data.labels import integers_if_whole, value_codes
from mddfast._formulas.kinds import (
    Kind,
    as_floats,
    as_standard_type,
    has_long_integers,
    is_categorical,
    kind_of,
    without_categories,
)


def _for_computing(column: Any) -> Any:
    """Integers become floats, which cannot wrap, unless they are long. Infinity is missing."""
    if column.dtype.kind in "iu" and not has_long_integers(column):
        return as_floats(column)
    if column.dtype.kind == "f" and (infinite := np.isinf(column.to_numpy())).any():
        return column.mask(infinite)
    return column


@dataclass(frozen=True)
class ColumnType:
    """What a fit learned about one column, so that new data can be read in the same way.

    `whole` says that the numbers are integers, which C() names 2 and not 2.0. `codes` gives the
    number behind each label of a labelled column, such as Stata's.
    """

    kind: Kind
    dtype: Any
    whole: bool = False
    has_text: bool = False
    codes: Mapping[Any, Any] | None = None

    def convert(self, values: Any, name: str) -> Any:
        """New values of the column, as the fitted kind."""
        column = as_standard_type(values).rename(name)
        if column.isna().all():
            empty = pd.Series([], dtype=self.dtype, name=name).reindex(column.index)
            return empty if self.has_text else as_standard_type(empty)
        if is_categorical(column):
            column = without_categories(column.cat.remove_unused_categories())
        kind = kind_of(column)
        converted = None
        if self.kind is Kind.CATEGORY:
            converted = self._as_categories(column)
        elif self.kind is Kind.TIME:
            converted = None if kind in (Kind.NUMBER, Kind.TRUTH) else self._as_times(column)
        elif column.dtype.kind in "iu" and self.dtype.kind in "iu":
            converted = column
        elif column.dtype.kind in "biuf":
            converted = self._as_numbers(_for_computing(column))
        if converted is None:
            example = column.dropna().tolist()[0]
            held = "text" if self.has_text else self.kind.value
            raise ValueError(
                f"Column {name!r} has values such as {example!r:.40}, but it held {held} in the "
                "fit. Convert it to the type that it had then."
            )
        return converted

    def _as_numbers(self, column: Any) -> Any:
        """A share may stand for a truth value, as in a prediction at the means."""
        if self.kind is Kind.TRUTH and column.dropna().isin([0, 1]).all():
            return as_standard_type(column.astype("boolean"))
        return as_floats(column) if column.dtype.kind == "b" else column

    def _as_categories(self, column: Any) -> Any:
        if self.codes is not None and kind_of(column) is Kind.NUMBER:
            labels = {code: label for label, code in self.codes.items()}
            column = as_standard_type(
                column.map(lambda x: labels.get(x, str(x)), na_action="ignore")
            )
        if self.has_text and not _has_text(column):
            return None
        if not isinstance(self.dtype, pd.CategoricalDtype):
            return column
        if _has_text(column) and self.dtype.categories.dtype.kind != "O":
            return None
        found = as_levels(column, self.dtype.categories)
        return found.cat.as_ordered() if self._keeps_order(found) else found

    def _keeps_order(self, found: Any) -> bool:
        """A level that the fit never saw has no place in the order."""
        return self.dtype.ordered and len(found.cat.categories) == len(self.dtype.categories)

    def _as_times(self, column: Any) -> Any:
        with suppress(TypeError, ValueError):
            if isinstance(self.dtype, pd.PeriodDtype) or self.dtype.kind == "m":
                return column.astype(self.dtype)
            dates = pd.to_datetime(column, format="ISO8601")
            if dates.dt.tz is None and hasattr(self.dtype, "tz"):
                dates = dates.dt.tz_localize(self.dtype.tz)
            return dates.astype(self.dtype)
        return None


def _has_text(column: Any) -> bool:
    labels = column.cat.categories if is_categorical(column) else column
    return labels.dtype.kind == "O" and pd.api.types.infer_dtype(labels) == "string"


def as_levels(column: Any, levels: Any) -> Any:
    """A Categorical with these levels first, then any others. 2 matches 2.0, and True matches 1."""
    codes, distinct = pd.factorize(column)
    places = {level: place for place, level in enumerate(levels)}
    for label in distinct:
        if isinstance(label, float) and abs(label) >= EXACT_INTEGERS and levels.dtype.kind in "iu":
            raise ValueError(
                f"The label {label:.0f} is too long for a float, which cannot tell it from its "
                "neighbours. Pass the column as integers."
            )
        places.setdefault(label, len(places))
    recoded = np.array([*(places[label] for label in distinct), -1])[codes]
    known = levels if len(places) == len(levels) else pd.Index(list(places), tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(recoded, known), name=column.name)


def with_codes(value: Any, types: Mapping[str, ColumnType]) -> Any:
    """The numbers behind a labelled column. Other values stay as they are."""
    is_labelled = type(value) is pd.Series and is_categorical(value) and value.name in types
    if not is_labelled or (codes := types[value.name].codes) is None:
        return value
    if unknown := [label for label in value.dropna().unique() if label not in codes]:
        raise ValueError(f"The label {unknown[0]!r} of {value.name!r} has no code")
    return without_categories(value).map(codes).astype(float)


def column_and_type(values: Any, name: str) -> tuple[Any, ColumnType]:
    """A column as formulas compute with it, and its type. Its kind is decided here, once."""
    column = as_standard_type(values).rename(name)
    codes, whole = value_codes(values), column.dtype.kind in "iu"
    if column.dtype.kind == "f" and column.hasnans:  # NumPy's integers cannot hold a gap
        whole = integers_if_whole(column).dtype.kind == "i"
    if is_categorical(column):
        column = column.cat.remove_unused_categories()
    column = _for_computing(column)
    return column, ColumnType(kind_of(column), column.dtype, whole, _has_text(column), codes)
