"""Linear models of one equation or several."""

from __future__ import annotations

import sys
from collections import ChainMap
from dataclasses import dataclass
from typing import Any

from mddfast._data.columns import as_columns, is_frame, matching_columns
from mddfast._data.rows import complete_rows
from mddfast._data.time_order import warn_if_reversed
from mddfast._errors import import_extra, suggestion
from mddfast._models.regression import Regression
from mddfast._results.fit import Fit
from mddfast._results.linear import LinearResults
from mddfast._types import Array, Data

_TITLE = "Linear model"


@dataclass(frozen=True)
class _Regressors:
    names: list[str]
    by_name: bool

    def __call__(self, data: Data) -> tuple[Array, Any]:
        columns = matching_columns(data, "The new data", self.names, self.by_name)
        return columns.values, columns.index


class LinearModel(Regression[LinearResults]):
    """y = zᵀβ + e with E[e | given] = 0.

    Args:
        y: The outcome, of shape (n,), or (n, l) for l equations with the same regressors.
        z: The regressors, of shape (n,) or (n, p).
        given: The whole conditioning set X: the exogenous regressors and any instruments.
            The default is `z`.
        intercept: Whether to add a constant, unless `z` already spans one.
        standardize: Whether to scale each column of `given` to unit variance.
        missing: `"raise"`, or `"drop"` to leave out the rows that are not finite.

    Raises:
        ValueError: If the data are not numeric, complete and of one length, or the regressors
            are collinear.
    """

    _data: Any = None

    def __init__(
        self,
        y: Data,
        z: Data,
        given: Data = None,
        *,
        intercept: bool = True,
        standardize: bool | str = False,
        missing: str = "raise",
    ) -> None:
        parts = [as_columns(y, "y", "y"), as_columns(z, "z", "x")]
        if given is not None:
            parts.append(as_columns(given, "given", "w"))
        rows = complete_rows(missing, *parts)
        warn_if_reversed(rows.full_index)
        parts = [part.take(rows.kept) for part in parts]
        self._set_up(
            _TITLE,
            parts[0],
            parts[1],
            parts[-1],
            rows,
            _Regressors(parts[1].names, is_frame(z)),
            intercept=intercept,
            standardize=standardize,
            exogenous=given is None,
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        given: str | None = None,
        *,
        standardize: bool | str = False,
        missing: str = "drop",
    ) -> LinearModel:
        """Builds the model from a formula, in the language of formulaic.

        A formula is Python code, so take none from a source that you do not trust.

        Args:
            formula: Such as `"y ~ a + C(region) + lag(b, 1)"`. Several outcomes are
                `"y1 + y2 ~ a"`, and `- 1` removes the intercept.
            data: A pandas or Polars data frame, or a dict of columns, oldest row first.
            given: The terms of the whole conditioning set, such as `"w1 + w2"`. The default is
                the regressors.
            standardize: Whether to scale each column of `given` to unit variance.
            missing: `"drop"` leaves out and counts the rows lost to gaps. `"raise"` refuses
                gaps, and drops only the rows lost to lags.

        Raises:
            ValueError: If the formula cannot be parsed or evaluated on the data.
        """
        for module in ("pandas", "formulaic"):
            import_extra(module, "data", "A formula")
        from mddfast._models.formulas.evaluate import evaluate

        caller = sys._getframe(1)
        found = evaluate(formula, given, data, missing, ChainMap(caller.f_locals, caller.f_globals))
        model = cls.__new__(cls)
        model._data = found.data
        model._set_up(
            _TITLE,
            found.y,
            found.z,
            found.given,
            found.rows,
            found.predictor,
            intercept=False,
            standardize=standardize,
            exogenous=given is None,
        )
        return model

    def _groups(self, groups: Data) -> Data:
        if not isinstance(groups, str) or self._data is None:
            return groups
        if groups in self._data.columns:
            return self._data[groups]
        if groups in self._data.index.names:
            return self._data.index.get_level_values(groups)
        known = map(str, self._data.columns)
        raise ValueError(f"groups is {groups!r}, not a column. {suggestion(groups, known)}")

    def _results(self, fit: Fit) -> LinearResults:
        return LinearResults(fit, self._design)
