"""Calls any function on columns so that a gap in an argument costs its own row, and no other."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from mddfast._common.types import Indices, Mask
from mddfast._formulas.functions import (
    HANDLES_GAPS,
    ROW_METHODS,
    SELECTS,
    TAKES_LABELS,
    Member,
    goes_by_row,
    library_name,
)
from mddfast._formulas.kinds import (
    as_floats,
    has_long_integers,
    is_categorical,
    without_categories,
)
from mddfast._formulas.row_values import (
    PerRow,
    as_column,
    columns_of,
    gaps_in,
    has_rows,
    per_row_in,
    take,
    unwrapped,
)

_WINDOW_ROWS = 16
_MOST_PROBED_COLUMNS = 4


@dataclass(frozen=True)
class Call:
    """`function(*args, **options)` on `count` rows. A method has its owner as `args[0]`.

    A stateful transform also gets `state`. `exact` passes long integers as they are, not as floats.
    """

    function: Callable[..., Any]
    args: list[Any]
    options: dict[str, Any]
    count: int
    state: dict[str, Any] = field(default_factory=dict)
    is_operator: bool = False
    exact: bool = False

    @property
    def name(self) -> str:
        return library_name(self.function)

    @property
    def by_row(self) -> bool:
        """Whether each row's result is sure to come from that row alone."""
        is_clip = self.name == "clip" and len(per_row_in([self.args, self.options])) == 1
        return self.is_operator or is_clip or goes_by_row(self.function)

    @property
    def is_replayable(self) -> bool:
        """Whether it is sure to give a row the same value in new data as in the fit."""
        return self.by_row or bool(self.state) or self.name in SELECTS

    def result(self) -> Any:
        if self.name in HANDLES_GAPS or self.name in ROW_METHODS:
            return self._on_all_rows()
        gaps = self._gaps()
        # In X[:, 0], a gap in another column of X does not matter.
        picks = self.name == "__getitem__" and isinstance(self.args[0], PerRow) and not gaps.all()
        if picks or not gaps.any():
            return self._on_all_rows()
        return self._on_complete_rows(gaps) if self.is_replayable else self._of_any_function(gaps)

    def depends_on_other_rows(self, result: Any, *, strict: bool) -> bool:
        """Whether the call gives other values on a part of the rows, as a mean or a rank does.

        The parts are single rows and short runs around the extremes of the inputs and the result.
        """
        if self.is_replayable or not per_row_in([self.args, self.options]):
            return False
        if not has_rows(result, self.count):
            return self.name not in ("rolling", "groupby")
        try:
            return any(
                _differ(self._restricted_to(rows).result(), take(result, rows), strict=strict)
                for rows in self._probe_rows(result)
            )
        except Exception:  # it works on the whole sample only
            return True

    def _gaps(self) -> Mask:
        inputs: Any = [self.args, self.options]
        if self.name in SELECTS:
            place = int(isinstance(self.function, Member) and self.name != "choose")
            conditions = [self.options.get(name) for name in ("cond", "condition", "condlist")]
            inputs = [self.args[place : place + 1], conditions]
        # A function that is given a whole frame may use just some of its columns.
        values = [value for value in per_row_in(inputs) if not isinstance(value, pd.DataFrame)]
        # Row by row, a computed infinity may have a limit, as in np.maximum(log(0), -5).
        return gaps_in(values, self.count, infinite=not self.by_row)

    def _restricted_to(self, rows: Indices) -> Call:
        args, options = unwrapped([self.args, self.options], lambda v: PerRow(take(v, rows)))
        return replace(self, args=args, options=options, count=len(rows))

    def _on_all_rows(self) -> Any:
        args, options = unwrapped([self.args, self.options], self._argument)
        if self.name == "fillna" and getattr(args[0], "dtype", None) == np.float64:
            args = [float(value) if isinstance(value, bool) else value for value in args]
        result = self.function(*args, **options, **self.state)
        # Numbers stay numbers, as they do from text, though pandas makes them a category's levels.
        if self.name in ("map", "apply", "replace") and is_categorical(result):
            return (
                without_categories(result) if result.cat.categories.dtype.kind in "biuf" else result
            )
        return result

    def _argument(self, value: Any) -> Any:
        """Truth values and integers as floats, where NumPy's arithmetic on them would mislead."""
        if type(value) is not pd.Series or value.dtype.kind not in "biu":
            return value
        column = as_column(value)
        if column.dtype.kind != "b":
            is_exact = self.exact or self.name in TAKES_LABELS
            is_safe = is_exact or not (column.hasnans or has_long_integers(column))
            return column if is_safe else as_floats(column)
        is_ufunc = isinstance(self.function, np.ufunc)
        counts = is_ufunc and not self.name.startswith(("logical", "bitwise", "invert"))
        if counts or self.state or self.name in ROW_METHODS or column.hasnans:
            return as_floats(column)
        return column

    def _on_complete_rows(self, gaps: Mask) -> Any:
        if gaps.all():
            return pd.Series(np.full(self.count, np.nan))
        complete = np.flatnonzero(~gaps)
        result = self._restricted_to(complete)._on_all_rows()
        places = np.where(gaps, -1, np.cumsum(~gaps) - 1)

        def spread(part: Any) -> Any:
            if type(part) is list and len(part) == len(complete):
                part = pd.Series(part)
            return take(part, places) if has_rows(part, len(complete)) else part

        return tuple(map(spread, result)) if type(result) is tuple else spread(result)

    def _of_any_function(self, gaps: Mask) -> Any:
        """Uses the complete rows, unless the function moves the gaps, as a lag does."""
        try:
            on_all = self._on_all_rows()
        except Exception:  # many functions refuse NaN
            return self._on_complete_rows(gaps)
        if type(on_all) is list and len(on_all) == self.count:
            on_all = pd.Series(on_all)
        if not has_rows(on_all, self.count):
            return self._on_complete_rows(gaps) if _has_non_finite_value(on_all) else on_all
        with suppress(Exception):  # another argument may be tied to the number of rows
            on_complete = self._on_complete_rows(gaps)
            if has_rows(on_complete, self.count):
                lost = gaps_in([on_all], self.count)
                moved = lost & ~gaps_in([on_complete], self.count)
                return on_all if moved.any() and not lost.all() else on_complete
        return take(on_all, np.where(gaps, -1, np.arange(self.count)))

    def _probe_rows(self, result: Any) -> list[Indices]:
        centres = {self.count // 2, self.count - 1}
        values = [result, *per_row_in([self.args, self.options])]
        columns = [column for value in values for column in columns_of(value)]
        for column in columns[:_MOST_PROBED_COLUMNS]:
            centres.add(int(column.isna().argmax()))
            if column.dtype.kind in "biuf" and column.notna().any():
                numbers = as_floats(column).to_numpy()
                centres |= {int(np.nanargmin(numbers)), int(np.nanargmax(numbers))}
        return [
            np.arange(max(centre - reach, 0), min(centre + reach + 1, self.count))
            for reach in (_WINDOW_ROWS // 2, 0)
            for centre in sorted(centres)
        ]


def _has_non_finite_value(statistic: Any) -> bool:
    """Whether a gap has got into a statistic, such as a median or some quantiles."""
    if isinstance(statistic, tuple | list):
        return any(map(_has_non_finite_value, statistic))
    if not isinstance(statistic, Number | np.ndarray | pd.Series):
        return False
    values = np.asarray(statistic)
    return values.dtype.kind == "f" and not np.isfinite(values).all()


def _differ(found: Any, expected: Any, *, strict: bool) -> bool:
    """Compares the rows that both have, since a lag lacks the first rows of any part."""
    left, right = columns_of(found), columns_of(expected)
    count = len(right[0])
    rows = ~gaps_in([found, expected], count)
    if strict and (gaps_in([found], count) != gaps_in([expected], count)).any():
        return True
    if not rows.any():
        return False
    for one, other in zip(left, right, strict=True):
        if one.dtype.kind == other.dtype.kind == "f":
            tolerance = 1e-9 * other[rows].abs().max()
            if ((one[rows] - other[rows]).abs() > tolerance).any():
                return True
        elif one[rows].tolist() != other[rows].tolist():
            return True
    return False
