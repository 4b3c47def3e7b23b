"""Vector autoregressions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from mddfast._data.columns import as_columns, is_frame, matching_columns
from mddfast._data.lags import lagged, rows_to_predict, rows_with_lags, shifted
from mddfast._limits import MOST_LAGS, check_parameters
from mddfast._models.regression import Regression
from mddfast._options import whole_number
from mddfast._results.fit import Fit
from mddfast._results.var import VARResults
from mddfast._types import Array, Data


@dataclass(frozen=True)
class _Lags:
    names: list[str]
    by_name: bool
    lags: int

    def __call__(self, data: Data) -> tuple[Array, Any]:
        series = matching_columns(data, "The new series", self.names, self.by_name)
        rows = rows_to_predict(series, self.lags)
        return lagged(series, self.lags, rows).values, rows.index


class VAR(Regression[VARResults]):
    """y_t = c + A_1·y_(t−1) + … + A_p·y_(t−p) + e_t, where past values do not predict e_t.

    Args:
        y: The series, oldest row first, of shape (n, l). Shape (n,) makes it an AR model.
        lags: The order p.
        given_lags: How many lags of every series to condition on. The default is `lags`.
        intercept: Whether each equation has a constant.
        standardize: Whether to scale each conditioning variable to unit variance.
        missing: `"raise"`, or `"drop"` to leave out every row whose value or lags are missing.

    Raises:
        ValueError: If the data are not numeric and complete, or too short for the lags.
    """

    def __init__(
        self,
        y: Data,
        lags: int,
        *,
        given_lags: int | None = None,
        intercept: bool = True,
        standardize: bool = False,
        missing: str = "raise",
    ) -> None:
        self._lags = lags = whole_number(lags, "lags", 0, MOST_LAGS)
        if lags == 0 and given_lags is None:
            raise ValueError("With no lags there is nothing to condition on. Pass given_lags.")
        given_lags = whole_number(
            lags if given_lags is None else given_lags, "given_lags", 1, MOST_LAGS
        )
        self._series = series = as_columns(y, "y", "y")
        count = len(series.names)
        check_parameters(count * count * lags)
        rows = rows_with_lags(series, set(range(max(lags, given_lags) + 1)), missing)
        z = lagged(series, lags, rows)
        self._set_up(
            f"{'VAR' if count > 1 else 'AR'}({lags})",
            shifted(series, 0, rows),
            z,
            z if given_lags == lags else lagged(series, given_lags, rows),
            rows,
            _Lags(series.names, is_frame(y), lags),
            intercept=intercept,
            standardize=standardize,
            exogenous=given_lags >= lags,
        )

    def _results(self, fit: Fit) -> VARResults:
        return VARResults(fit, self._design, self._series, self._lags)
