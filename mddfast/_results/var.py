"""The results of a vector autoregression."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from mddfast._common.limits import MOST_STEPS, check_size
from mddfast._common.numerics import crossprod
from mddfast._common.options import true_or_false, whole_number
from mddfast._common.types import Array, Data, Indices, Labelled
from mddfast._data.labels import labelled
from mddfast._inference.distributions import checked_alpha, critical_value
from mddfast._inference.outcome import HypothesisTest
from mddfast._results.autoregression import AutoregressionResults
from mddfast._results.joint_covariance import joint_covariance
from mddfast._timeseries import var_process
from mddfast._timeseries.decomposition import VarianceDecomposition, variance_shares
from mddfast._timeseries.forecasts import ForecastInterval
from mddfast._timeseries.plots import FAN_ALPHAS
from mddfast._timeseries.responses import ImpulseResponses, responses_and_errors
from mddfast._timeseries.var_regressors import VARPredictor

_LARGEST_SHOCK = 1e140
_FORECAST_NOTE = "The intervals assume normal shocks, and take the estimates as known."


class VARResults(AutoregressionResults):
    """The results of a `VAR`: all of `LinearResults`, and the analysis of its dynamics."""

    __slots__ = ()

    @property
    def _series_count(self) -> int:
        return len(self._fit.layout.equations)

    def _slope_positions(self) -> Indices:
        """Where the lags' coefficients are in `params`, of shape (equation, lag, series)."""
        count, first = self._series_count, self._design.added_constant
        table = np.arange(count * len(self._design.terms)).reshape(count, -1)
        return table[:, first : first + self._lags * count].reshape(count, self._lags, count)

    @property
    def coefs(self) -> Array:
        """Shape (lags, l, l). `coefs[k, i, j]` is the effect of lag k + 1 of series j on i."""
        slopes = self._fit.solution.params[self._slope_positions()]
        return labelled(slopes.transpose(1, 0, 2), None)

    @property
    def intercept(self) -> Labelled:
        """The constant added to each equation. It is zero without one, or if `exog` holds it."""
        return labelled(self._coefficients()[0], self._series_index())

    def _series_index(self) -> Any:
        return None if self._fit.layout.rows.full_index is None else self._series.labels

    def _sigma(self) -> Array:
        """`sigma_u`, which may have overflowed."""

        def compute() -> Array:
            # An equation that is an identity has no shock, only rounding errors.
            has_shock = self._residual_sizes() > self._rounding()
            products = crossprod(self._fit.solution.resid, self._fit.solution.resid) / self.nobs
            return np.where(np.outer(has_shock, has_shock), products, 0.0)

        return self._once("sigma", compute)

    def _finite_sigma(self) -> Array:
        sizes = self._residual_sizes()
        if ((sizes > _LARGEST_SHOCK) | ((sizes > 0) & (sizes < 1 / _LARGEST_SHOCK))).any():
            raise ValueError(
                "The series are too large or too small for their variances to be stored. "
                "Change their units, so that their values are nearer to 1."
            )
        return self._sigma()

    def _cholesky_factor(self) -> Array:
        return var_process.cholesky_factor(self._finite_sigma(), self._series.names)

    @property
    def sigma_u(self) -> Labelled:
        """The covariance of the shocks, residᵀ·resid / nobs, with no correction for the fit."""
        return labelled(self._finite_sigma(), self._series_index(), self._series_index())

    @property
    def roots(self) -> NDArray[Any]:
        """The roots of det(I − A_1·z − … − A_p·z^p), largest first. They may be complex."""
        return labelled(var_process.characteristic_roots(self.coefs), None)

    def is_stable(self) -> bool:
        """Returns whether every root is outside the unit circle, so that shocks die out.

        The condition is det(I − A_1·z − … − A_p·z^p) ≠ 0 for |z| ≤ 1 (Lütkepohl, 2005, section
        2.1). It is checked at the estimates, and is not a test.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> mf.VAR(y, 1).fit().is_stable()
            True
        """
        return bool((np.abs(var_process.companion_eigenvalues(self.coefs)) < 1).all())

    def _joint_covariance(self) -> tuple[Array, Array]:
        def compute() -> tuple[Array, Array]:
            factor = self._cholesky_factor()
            self._require_data("An orthogonal impulse response")
            return joint_covariance(self._fit, self._design, factor)

        return self._once("joint", compute)

    def _response_covariance(self, orthogonal: bool) -> tuple[Array, Array]:
        """The scaled covariance and the units that `responses_and_errors` takes."""
        own, first = self._fit.covariance, len(self._fit.layout.names)
        scaled, units = self._joint_covariance() if orthogonal else (own.scaled, own.units)
        used = np.concatenate([self._slope_positions().ravel(), np.arange(first, len(units))])
        return scaled[np.ix_(used, used)], units[used]

    def _before_removing_data(self) -> None:
        self._sigma()
        if not self._fit.is_lazy:  # or it would cost two passes
            with suppress(ValueError):  # singular shocks, which irf() goes on reporting
                self._joint_covariance()
        super()._before_removing_data()

    def irf(
        self,
        periods: int = 10,
        *,
        orthogonal: bool = True,
        cumulative: bool = False,
        alpha: float = 0.05,
    ) -> ImpulseResponses:
        """Returns the impulse responses Θ_h = Φ_h·P, with pointwise bands.

        Φ_h are the moving-average matrices of the VAR, and P is the lower Cholesky factor of
        `sigma_u`. The standard errors are by the delta method (Lütkepohl, 1990), from this fit's
        influence rows and covariance type. They include the error in P and its correlation with
        the slopes, and allow for GARCH shocks.

        Args:
            periods: The last horizon. Horizon 0 is the period of the shock.
            orthogonal: Whether the shocks are uncorrelated and of one standard deviation. A shock
                then has no effect at horizon 0 on the series before it in `y`. If False, P is I.
            cumulative: Whether to sum the responses over the horizons, as for the level of a
                series that is fitted in differences.
            alpha: The bands have the level 1 − alpha.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> mf.VAR(y, 1).fit().irf(8).values.shape
            (9, 2, 2)
        """
        periods = self._checked_horizon(periods, "periods", 0)
        orthogonal = true_or_false(orthogonal, "orthogonal")
        cumulative = true_or_false(cumulative, "cumulative")
        alpha = checked_alpha(alpha)
        self._require_standard_errors("irf")
        factor = self._cholesky_factor() if orthogonal else None
        values, stderr = responses_and_errors(
            self.coefs, factor, *self._response_covariance(orthogonal), periods, cumulative
        )
        var_process.require_no_overflow(values + stderr, "periods")
        reach = critical_value(alpha, self._fit.covariance.df) * stderr
        facts = [*self._model_facts(), ("Covariance", self._fit.covariance.description)]
        bands = values - reach, values + reach
        return ImpulseResponses(
            values, stderr, *bands, orthogonal, cumulative, alpha, self._series, facts
        )

    def fevd(self, periods: int = 10) -> VarianceDecomposition:
        """Returns the share of each orthogonal shock in each series' forecast error variance.

        For s periods ahead, the share of shock j in series i is Σ_(h<s) Θ_h[i, j]², divided by
        its sum over j, where Θ is as in `irf` (Lütkepohl, 2005, section 2.3.3).

        Args:
            periods: The longest horizon. The first is one period ahead.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> mf.VAR(y, 1).fit().fevd(4).values[0, 0].tolist()
            [1.0, 0.0]
        """
        periods = self._checked_horizon(periods, "periods", 1)
        shares = variance_shares(self.coefs, self._cholesky_factor(), periods)
        var_process.require_no_overflow(shares, "periods")
        return VarianceDecomposition(shares, self._series, self._model_facts())

    def _checked_horizon(self, value: int, name: str, least: int) -> int:
        value = whole_number(value, name, least, MOST_STEPS)
        check_size("The table of responses", value, self._series_count**2, self._series_count**2)
        return value

    def _point_forecasts(self, steps: int, exog: Data) -> Array:
        steps = whole_number(steps, "steps", 1, MOST_STEPS)
        constants, slopes = self._coefficients()
        predictor = cast(VARPredictor, self._design.predictor)
        values = predictor.future_exog(exog, steps, self._history)
        inputs = constants + values @ slopes[self._lags * self._series_count :]
        point = var_process.iterate(self.coefs, self._history.latest(), inputs)
        var_process.require_no_overflow(point, "steps")
        return point

    def _forecast_bands(self, point: Array, *alphas: float) -> list[tuple[Array, Array]]:
        steps = self._checked_horizon(len(point), "steps", 1)
        variances = var_process.forecast_variances(self.coefs, self._finite_sigma(), steps)
        var_process.require_no_overflow(variances, "steps")
        errors = np.sqrt(np.maximum(variances, 0.0))
        reaches = [critical_value(alpha, None) * errors for alpha in alphas]
        return [(point - reach, point + reach) for reach in reaches]

    def forecast(self, steps: int = 1, *, exog: Data = None) -> Labelled:
        """Returns the forecasts for the periods after the end of the series, shaped like `y`.

        They follow ŷ_t = c + A_1·ŷ_(t−1) + … + A_p·ŷ_(t−p) + B·x_t, where ŷ is y up to its end
        (Lütkepohl, 2005, section 2.2.2). They continue the index of `y` if it has a regular step,
        and are numbered from 1 if not.

        Args:
            steps: How many periods ahead.
            exog: The exogenous regressors of those periods, if the model has any.

        Raises:
            ValueError: If future values of `exog`, or the last rows of `y`, are missing.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> results = mf.VAR(y[:, 0], 1, exog=y[:, 1]).fit()
            >>> results.forecast(3, exog=[0.5, 0.0, 0.0]).shape
            (3,)
        """
        return self._by_future_period(self._point_forecasts(steps, exog))[0]

    def forecast_interval(
        self, steps: int = 1, alpha: float = 0.05, *, exog: Data = None
    ) -> ForecastInterval:
        """Returns (point, lower, upper): the forecasts and the ends of their 1 − alpha intervals.

        The error s periods ahead is taken as normal, with covariance Σ_(h<s) Φ_h·`sigma_u`·Φ_hᵀ
        (Lütkepohl, 2005, section 2.2.3). This leaves out the error in the estimates.

        Args:
            steps: As in `forecast`.
            alpha: One minus the intervals' level.
            exog: As in `forecast`.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> point, lower, upper = mf.VAR(y, 1).fit().forecast_interval(4)
            >>> lower.shape
            (4, 2)
        """
        alpha, point = checked_alpha(alpha), self._point_forecasts(steps, exog)
        (band,) = self._forecast_bands(point, alpha)
        return self._forecast_interval([point, *band], alpha, _FORECAST_NOTE)

    def plot_forecast(
        self, steps: int = 10, *, exog: Data = None, history: int | None = None, series: Any = None
    ) -> Any:
        """Returns a Matplotlib fan chart of the forecasts, with 50%, 80% and 95% intervals.

        The intervals are those of `forecast_interval`.

        Args:
            steps: As in `forecast`.
            exog: As in `forecast`.
            history: How many past rows to show. The default is four times `steps`, and at least 24.
            series: The name or position of a series to show, or a list of them. The default is
                all of them.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> len(mf.VAR(y, 1).fit().plot_forecast(8).axes)
            2
        """
        point = self._point_forecasts(steps, exog)
        bands = self._forecast_bands(point, *FAN_ALPHAS)
        return self._fan_chart(point, bands, history, series, _FORECAST_NOTE)

    def predict(self, data: Data = None, *, exog: Data = None) -> Labelled:
        """Returns one-step predictions for a new series, with NaN where that has gaps.

        The prediction of row t is c + A_1·y_(t−1) + … + A_p·y_(t−p) + B·x_t.

        Args:
            data: A series like `y`. Each row after its first lags is predicted from the rows
                before it. The default gives `fittedvalues`.
            exog: The exogenous regressors for the rows of `data`, if the model has any.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> mf.VAR(y[:250], 2).fit().predict(y[248:]).shape
            (50, 2)
        """
        return super().predict(_with_exog(data, exog))

    def predict_interval(
        self,
        data: Data = None,
        alpha: float = 0.05,
        *,
        observation: bool = False,
        exog: Data = None,
    ) -> tuple[Labelled, Labelled, Labelled]:
        """Returns `predict`, and the lower and upper ends of its 1 − alpha intervals.

        The intervals are for the conditional mean zᵀβ, whose variance is zᵀ·V·z. For periods after
        the end of the series, use `forecast_interval`.

        Args:
            data: As in `predict`.
            alpha: One minus the confidence level.
            observation: Whether the intervals are for y itself, which adds the shock's variance.
            exog: As in `predict`.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> point, lower, upper = mf.VAR(y[:250], 2).fit().predict_interval(y[248:])
            >>> lower.shape
            (50, 2)
        """
        return super().predict_interval(_with_exog(data, exog), alpha, observation=observation)

    def test_causality(self, caused: Any, causing: Any = None) -> HypothesisTest:
        """Tests for Granger causality: a Wald test that lags of `causing` do not enter `caused`.

        It is `wald_test` of those coefficients, under this fit's `cov_type` (Lütkepohl, 2005,
        section 3.6.1).

        Args:
            caused: The name or position of a series, or a list of them.
            causing: Likewise. The default is every other series.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> y[1:, 0] += 0.5 * y[:-1, 1]
            >>> mf.VAR(y, 1).fit().test_causality(0, causing=1).pvalue < 0.01
            True
        """
        series = self._series
        targets = sorted(series.positions(caused, "caused"))
        others = [k for k in range(self._series_count) if k not in targets]
        sources = others if causing is None else sorted(series.positions(causing, "causing"))
        if not (targets and sources and self._lags):
            raise ValueError("Granger causality needs a lag, a caused and a causing series.")
        chosen = self._slope_positions()[targets][:, :, sources].ravel()
        matrix = np.eye(len(self._fit.layout.names))[chosen]
        cause, effect = (", ".join(series.names[k] for k in part) for part in (sources, targets))
        null = f"Lags of {cause} do not help to predict {effect}."
        return self._wald("Granger causality test", null, matrix, np.zeros(len(chosen)))


def _with_exog(data: Data, exog: Data) -> tuple[Data, Data] | None:
    if data is None and exog is not None:
        raise ValueError("exog goes with a new series. Pass that too, or use forecast().")
    return None if data is None else (data, exog)
