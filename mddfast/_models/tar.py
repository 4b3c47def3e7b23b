"""Threshold autoregressions with two regimes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from mddfast._common.limits import MOST_LAGS
from mddfast._common.notices import option
from mddfast._common.numerics import safe_divisor
from mddfast._common.options import one_or_several, whole_number
from mddfast._common.refusals import DASK, refuse_combinations
from mddfast._common.types import Array, Data
from mddfast._common.whitening import ColumnMoments
from mddfast._data.columns import Columns, as_columns, is_dask
from mddfast._data.lags import lagged, rows_to_predict, rows_with_lags, shifted
from mddfast._data.rows import Rows
from mddfast._estimation.basis import Basis, centred_basis
from mddfast._models.cautions import Caution
from mddfast._models.regression import Autoregression
from mddfast._results.fit import Fit
from mddfast._results.tar import RegimeSwitch, TARResults
from mddfast._timeseries.series import History
from mddfast._timeseries.threshold_search import ThresholdSearch
from mddfast._timeseries.var_process import unit_root_warning


def _one_series(y: Data, role: str) -> Columns:
    series = as_columns(y, role, "y")
    if len(series.names) != 1:
        raise ValueError(f"{role} has {len(series.names)} columns. A TAR takes one series.")
    return series


@dataclass(frozen=True)
class _Regimes:
    """Builds the regressors of a series: a constant and the lags, times each regime's indicator."""

    lags: int
    delay: int
    threshold: float

    def regressors(self, series: Columns, rows: Rows) -> Columns:
        # Exactly 1 at or below the threshold, 0 above it, and NaN where the lag is missing.
        low = np.heaviside(self.threshold - shifted(series, self.delay, rows).values[:, 0], 1.0)
        columns = np.empty((2, 1 + self.lags, rows.count))
        columns[0, 0], columns[1, 0] = low, 1.0 - low
        for lag in range(1, 1 + self.lags):
            np.multiply(columns[:, 0], shifted(series, lag, rows).values.T, out=columns[:, lag])
        terms = ["const", *(f"lag{k + 1}" for k in range(self.lags))]
        names = [f"{regime}:{term}" for regime in ("low", "high") for term in terms]
        return Columns("y", columns.reshape(len(names), rows.count).T, names)

    def __call__(self, data: Data) -> tuple[Array, Any]:
        series = _one_series(data, "The new series")
        rows = rows_to_predict(series, max(self.lags, self.delay))
        return self.regressors(series, rows).values, rows.index


def _least_squares_ar(search: ThresholdSearch) -> Array:
    """The slopes of an AR with one regime and at least one lag, of shape (lags, 1, 1)."""
    lags = range(search.lags + 1) if search.lags else (0, search.delays[0])
    table = np.array([shifted(search.series, lag, search.rows).values[:, 0] for lag in lags]).T
    moments = ColumnMoments(table)
    correlation = moments.correlation()
    slopes = np.linalg.lstsq(correlation[1:, 1:], correlation[1:, 0], rcond=None)[0]
    return (slopes * moments.spreads[0] / safe_divisor(moments.spreads[1:])).reshape(-1, 1, 1)


def _delays(delay: int | Sequence[int]) -> list[int]:
    delays = sorted({whole_number(one, "delay", 1, MOST_LAGS) for one in one_or_several(delay)})
    if not delays:
        raise ValueError(
            option("delay") + " is empty. Pass a lag, or a list of lags to choose from."
        )
    return delays


def _known_threshold(threshold: float | str) -> float | None:
    if isinstance(threshold, str) and threshold.casefold() == "estimate":
        return None
    if not isinstance(threshold, Real) or not math.isfinite(threshold):
        raise ValueError(
            option("threshold") + f' must be a finite number or "estimate", not {threshold!r}.'
        )
    return float(threshold)


class TAR(Autoregression[TARResults]):
    """A threshold autoregression, with one set of coefficients for each side of a threshold.

    y_t = c + a_1·y_(t−1) + … + a_p·y_(t−p) + e_t, where c and a are those of the low regime if
    y_(t−delay) ≤ threshold, and those of the high regime if not. An unknown threshold or delay is
    chosen by least squares (Hansen, 2000), and `fit` then estimates the regimes by MDD. It warns
    if the series is like a random walk, for which none of the inference holds.

    Args:
        y: One series, oldest row first.
        lags: The order in each regime.
        delay: The lag that picks the regime, or a list of lags to choose from on a common sample.
        threshold: The top of the low regime, or `"estimate"` to try every observed value.
        trim: The least share of the rows that an estimated threshold leaves in each regime.
        given_lags: How many lags to condition on. The default is the larger of `lags` and `delay`.
        standardize: `False` measures distances in the data's units, and `True` scales each lag to
            unit variance. `"whiten"` also removes their correlations. Use it for a persistent
            series, whose lags are nearly collinear.
        missing: `"raise"`, or `"drop"` to leave out every row whose value or lags are missing.

    Raises:
        ValueError: If the data are not numeric and complete, or a regime has too few rows.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> y = np.random.default_rng(0).normal(size=500)
        >>> for t in range(2, 500):
        ...     y[t] += 2 - 0.5 * y[t - 1] if y[t - 2] <= 1 else 0.3 * y[t - 1] - 1
        >>> results = mf.TAR(y, 1, threshold="estimate", delay=[1, 2, 3]).fit()
        >>> results.delay, round(results.threshold, 1)
        (2, 1.0)
    """

    _history: History
    _search: ThresholdSearch
    _switch: RegimeSwitch

    _kinds, _shifts = ("TAR",), True

    def __init__(
        self,
        y: Data,
        lags: int,
        *,
        delay: int | Sequence[int] = 1,
        threshold: float | str = 0.0,
        trim: float = 0.15,
        given_lags: int | None = None,
        standardize: bool | str = False,
        missing: str = "raise",
    ) -> None:
        lags = whole_number(lags, "lags", 0, MOST_LAGS)
        delays, known = _delays(delay), _known_threshold(threshold)
        if given_lags is not None:
            given_lags = whole_number(given_lags, "given_lags", 1, MOST_LAGS)
        if not isinstance(trim, Real) or not 0 < trim < 0.5:
            raise ValueError(f"trim must lie between 0 and 0.5, such as 0.15, not {trim!r}.")
        if is_dask(y):
            refuse_combinations("TAR", DASK)
        series = _one_series(y, "y")

        def rows_for(delays: list[int]) -> Rows:
            longest = max(lags, given_lags or delays[-1])
            rows = rows_with_lags(series, {*delays, *range(longest + 1)}, missing)
            rows.require(2 * (lags + 2), "this model")
            return rows

        search, profile = ThresholdSearch(series, rows_for(delays), lags, delays, float(trim)), None
        if known is None:
            delay, profile = search.estimate()
            threshold = profile.estimate
        else:
            threshold = known
            delay = search.best_delay_at(known) if len(delays) > 1 else delays[0]
        rows = search.rows if len(delays) == 1 else rows_for([delay])
        used = max(lags, delay)
        given_lags = given_lags or used
        self._switch = RegimeSwitch(threshold, delay, profile, len(delays) > 1)
        self._search, self._history = search, History(series.values, series.index, used)
        regimes = _Regimes(lags, delay, threshold)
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

    def _basis_of(self, z: Columns, intercept: bool) -> Basis:
        """The whitened regressors, using the fact that the regimes' constants add up to one.

        The general search for a hidden constant gives an equivalent basis more slowly.
        """
        with suppress(ValueError):  # the general search names the collinear regressors
            basis = centred_basis(z.values[:, 1:], z.names[1:], intercept=True)
            if basis.added_constant:
                basis.transform[z.names.index("high:const")] += basis.transform[0]
                return replace(basis, added_constant=False)
        return centred_basis(z.values, z.names, intercept)

    def _results(self, fit: Fit) -> TARResults:
        return TARResults(fit, self._design, self._history, self._switch, self._search)

    def _cautions(self, results: TARResults) -> Iterator[Caution]:
        """Judges the series by one linear AR, since a regime of a stable TAR may be explosive."""
        search = self._search
        if message := unit_root_warning(_least_squares_ar(search), search.rows.count, "series"):
            yield Caution(message)
