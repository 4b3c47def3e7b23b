"""Threshold autoregressions with two regimes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from mddfast._data.columns import Columns, as_columns
from mddfast._data.lags import lagged, rows_to_predict, rows_with_lags, shifted
from mddfast._data.rows import Rows
from mddfast._limits import MOST_LAGS
from mddfast._models.regression import Regression
from mddfast._options import whole_number
from mddfast._results.fit import Fit
from mddfast._results.linear import LinearResults
from mddfast._types import Array, Data


def _one_series(y: Data, role: str) -> Columns:
    series = as_columns(y, role, "y")
    if len(series.names) != 1:
        raise ValueError(f"{role} has {len(series.names)} columns. A TAR takes one series.")
    return series


@dataclass(frozen=True)
class _Regimes:
    lags: int
    delay: int
    threshold: float

    def regressors(self, series: Columns, rows: Rows) -> Columns:
        terms = np.column_stack([np.ones(rows.count), lagged(series, self.lags, rows).values])
        # Exactly 1 at or below the threshold, 0 above it, and NaN where the lag is missing.
        low = np.heaviside(self.threshold - shifted(series, self.delay, rows).values, 1.0)
        names = ["const", *(f"lag{k + 1}" for k in range(self.lags))]
        return Columns(
            "y",
            np.asfortranarray(np.hstack([low * terms, (1.0 - low) * terms])),
            [f"{regime}:{name}" for regime in ("low", "high") for name in names],
        )

    def __call__(self, data: Data) -> tuple[Array, Any]:
        series = _one_series(data, "The new series")
        rows = rows_to_predict(series, max(self.lags, self.delay))
        return self.regressors(series, rows).values, rows.index


class TAR(Regression[LinearResults]):
    """An autoregression with one set of coefficients for each side of a known threshold.

    The low regime holds when y_(t−delay) ≤ threshold. Each regime has its own constant.

    Args:
        y: One series, oldest row first.
        lags: The order in each regime.
        delay: The lag that picks the regime.
        threshold: The top of the low regime.
        given_lags: How many lags to condition on. The default is the larger of `lags` and `delay`.
        standardize: Whether to scale each conditioning variable to unit variance.
        missing: `"raise"`, or `"drop"` to leave out every row whose value or lags are missing.

    Raises:
        ValueError: If the data are not numeric and complete, or a regime has too few rows.
    """

    def __init__(
        self,
        y: Data,
        lags: int,
        *,
        delay: int = 1,
        threshold: float = 0.0,
        given_lags: int | None = None,
        standardize: bool = False,
        missing: str = "raise",
    ) -> None:
        lags = whole_number(lags, "lags", 0, MOST_LAGS)
        delay = whole_number(delay, "delay", 1, MOST_LAGS)
        used = max(lags, delay)
        given_lags = whole_number(
            used if given_lags is None else given_lags, "given_lags", 1, MOST_LAGS
        )
        if not isinstance(threshold, Real) or not math.isfinite(threshold):
            raise ValueError(f"threshold must be a finite number, not {threshold!r}.")
        series = _one_series(y, "y")
        rows = rows_with_lags(series, {delay, *range(max(lags, given_lags) + 1)}, missing)
        rows.require(2 * (lags + 2), "this model")
        regimes = _Regimes(lags, delay, float(threshold))
        z = regimes.regressors(series, rows)
        in_low = int(z.values[:, 0].sum())
        for regime, count in (("low", in_low), ("high", rows.count - in_low)):
            if count < lags + 2:
                values = shifted(series, delay, rows).values
                found = f"has only {count} rows and needs {lags + 2}" if count else "is empty"
                raise ValueError(
                    f"The {regime} regime {found}. Lag {delay} runs from {values.min():.4g} to "
                    f"{values.max():.4g}; move the threshold, now {threshold:g}, towards its "
                    f"median of {np.median(values):.4g}."
                )
        self._set_up(
            f"TAR({lags}) with delay {delay} and threshold {threshold:g}",
            shifted(series, 0, rows),
            z,
            lagged(series, given_lags, rows),
            rows,
            regimes,
            intercept=False,
            standardize=standardize,
            exogenous=given_lags >= used,
        )

    def _results(self, fit: Fit) -> LinearResults:
        return LinearResults(fit, self._design)
