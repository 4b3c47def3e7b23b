"""The results of a threshold autoregression."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mddfast._common.limits import MOST_DRAWS, MOST_SIMULATED, MOST_STEPS
from mddfast._common.notices import option
from mddfast._common.options import random_generator, whole_number
from mddfast._common.progress import Progress
from mddfast._common.types import Array, Labelled, Seed
from mddfast._inference.distributions import checked_alpha
from mddfast._inference.multipliers import checked_draws
from mddfast._inference.outcome import HypothesisTest
from mddfast._results.autoregression import AutoregressionResults
from mddfast._results.fit import Fit
from mddfast._results.linear import Design
from mddfast._timeseries.forecasts import ForecastInterval
from mddfast._timeseries.linearity import sup_lm_test
from mddfast._timeseries.plots import FAN_ALPHAS, plot_profile
from mddfast._timeseries.series import History
from mddfast._timeseries.tar_process import TARProcess, shock_distribution
from mddfast._timeseries.threshold_search import ThresholdProfile, ThresholdSearch
from mddfast._timeseries.var_process import require_no_overflow


@dataclass(frozen=True)
class RegimeSwitch:
    """The threshold and the delay in use. `profile` is None if the threshold was given."""

    threshold: float
    delay: int
    profile: ThresholdProfile | None
    delay_was_chosen: bool

    def notes(self) -> list[str]:
        if self.profile is None:
            return ["The delay was chosen by least squares."] * self.delay_was_chosen
        chosen = "threshold and the delay were" if self.delay_was_chosen else "threshold was"
        low, high = self.profile.interval(0.05)
        return [
            f"The {chosen} chosen by least squares. The threshold's 95% interval runs from "
            f"{low:.4g} to {high:.4g}, and the standard errors take the threshold as known."
        ]


def _simulation_note(paths: int) -> str:
    return f"From {paths:,} simulated paths, which take the estimates as known."


class TARResults(AutoregressionResults):
    """The results of a `TAR`: all of `LinearResults`, the threshold, its test and forecasts."""

    __slots__ = ("_search", "_switch")

    def __init__(
        self,
        fit: Fit,
        design: Design,
        history: History,
        switch: RegimeSwitch,
        search: ThresholdSearch,
    ) -> None:
        super().__init__(fit, design, history, search.lags)
        self._switch, self._search = switch, search

    def _notes(self) -> list[str]:
        return [*super()._notes(), *self._switch.notes()]

    def _before_removing_data(self) -> None:
        self._process()
        super()._before_removing_data()
        if self._switch.profile is not None:
            self._switch = replace(self._switch, profile=self._switch.profile.thinned())
        del self._search

    @property
    def threshold(self) -> float:
        """The top of the low regime. An estimate is the largest value observed in that regime."""
        return self._switch.threshold

    @property
    def delay(self) -> int:
        """The lag that picks the regime."""
        return self._switch.delay

    def _profile(self) -> ThresholdProfile:
        if self._switch.profile is None:
            raise ValueError(
                f"The threshold was fixed at {self.threshold:g}, so it has no interval or profile. "
                "Pass " + option("threshold", "estimate") + " to TAR."
            )
        return self._switch.profile

    def threshold_interval(self, alpha: float = 0.05) -> tuple[float, float]:
        """Returns the ends of the 1 − alpha interval for an estimated threshold (Hansen, 2000).

        It spans every γ with (S(γ) − S(γ̂))/ξ ≤ −2·log(1 − √(1 − alpha)), where S is the sum of
        squares. ξ is the errors' variance near the threshold, which makes the interval robust to
        heteroskedasticity. If it reaches the edge of the search, it runs on to the end of the
        data. It takes the delay as known, and assumes that there is a threshold: see
        `linearity_test`.

        Args:
            alpha: One minus the confidence level.

        Raises:
            ValueError: If the threshold was not estimated.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=500)
            >>> for t in range(1, 500):
            ...     y[t] += 2 - 0.5 * y[t - 1] if y[t - 1] <= 1 else 0.3 * y[t - 1] - 1
            >>> low, high = mf.TAR(y, 1, threshold="estimate").fit().threshold_interval()
            >>> low < 1 < high
            True
        """
        return self._profile().interval(checked_alpha(alpha))

    def plot_threshold(self, alpha: float = 0.05) -> Any:
        """Returns a Matplotlib figure of the likelihood ratio of `threshold_interval`.

        Args:
            alpha: The critical value and the shaded interval have the level 1 − alpha.

        Raises:
            ValueError: If the threshold was not estimated.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=500)
            >>> for t in range(1, 500):
            ...     y[t] += 2 - 0.5 * y[t - 1] if y[t - 1] <= 1 else 0.3 * y[t - 1] - 1
            >>> figure = mf.TAR(y, 1, threshold="estimate").fit().plot_threshold()
            >>> figure.axes[0].get_ylabel()
            'Likelihood ratio'
        """
        self._require_data("plot_threshold()")
        variable = f"{self._series.names[0]}.lag{self.delay}"
        return plot_profile(variable=variable, profile=self._profile(), alpha=checked_alpha(alpha))

    def linearity_test(self, draws: int = 499, seed: Seed = None) -> HypothesisTest:
        """Tests one regime against two, when the threshold is unknown (Hansen, 1996).

        The statistic is the largest heteroskedasticity-robust LM statistic over the thresholds
        that `trim` allows and the delays that the model was given, even if this fit's threshold
        is fixed. Of more than 1,000 thresholds it takes 1,000, evenly spaced in rank. Each draw
        gives the residuals of the linear least-squares fit random signs, and takes the same
        maximum. The test does not depend on the method, engine or covariance of this fit.

        Args:
            draws: The number of bootstrap draws. The p-value is at least 1 / (1 + draws).
            seed: A whole number or a NumPy Generator.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=300)
            >>> mf.TAR(y, 1, threshold="estimate").fit().linearity_test(seed=0).pvalue > 0.05
            True
        """
        draws, generator, title = checked_draws(draws), random_generator(seed), "Linearity test"
        self._require_data("The linearity test")
        with Progress(title, self._fit.computation.progress) as progress:
            statistic, pvalue = sup_lm_test(self._search, draws, generator, progress)
        null = f"There is no threshold: the series follows one linear AR({self._lags})."
        return HypothesisTest(title, null, statistic, pvalue, draws=draws)

    def _process(self) -> TARProcess:
        def fitted() -> TARProcess:
            solution, is_low = self._fit.solution, self._design.z[:, 0] == 1
            low, high = (shock_distribution(solution.resid[rows, 0]) for rows in (is_low, ~is_low))
            return TARProcess(
                solution.params.reshape(2, -1), self.threshold, self.delay, (low, high)
            )

        return self._once("process", fitted)

    def _simulate(
        self, steps: int, paths: int, seed: Seed, *alphas: float
    ) -> tuple[Array, list[tuple[Array, Array]]]:
        """The mean of the paths, and their central band for each alpha, as columns."""
        steps = whole_number(steps, "steps", 1, MOST_STEPS)
        paths = whole_number(paths, "paths", 1, MOST_DRAWS)
        if steps * paths > MOST_SIMULATED:
            raise ValueError(
                f"{steps:,} steps of {paths:,} paths are {steps * paths:,} values to simulate, and "
                f"the limit is {MOST_SIMULATED:,}. Use fewer steps or paths."
            )
        if alphas and paths * min(alphas) < 2:
            raise ValueError(
                f"{paths:,} paths cannot show tails of {min(alphas) / 2:g}. Use more paths or a "
                "larger alpha."
            )
        levels = np.array([[alpha / 2, 1 - alpha / 2] for alpha in alphas]).ravel()
        means, ends = self._process().simulate(
            self._history.latest()[:, 0], steps, paths, random_generator(seed), levels
        )
        require_no_overflow(np.column_stack([means, ends]), "steps")
        return means[:, None], [(ends[:, [k]], ends[:, [k + 1]]) for k in range(0, len(levels), 2)]

    def forecast(self, steps: int = 1, *, paths: int = 2000, seed: Seed = 0) -> Labelled:
        """Returns the mean forecasts for the periods after the end of the series, shaped like `y`.

        Future shocks decide future regimes, so the forecast is the mean of simulated paths. Each
        shock is drawn from the centred residuals of the regime that its path is in, or from their
        means in 1,000 equal groups if there are more. The first step is exact. The index continues
        as for a VAR.

        Args:
            steps: How many periods ahead.
            paths: How many paths to simulate.
            seed: A whole number or a NumPy Generator.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=300)
            >>> mf.TAR(y, 1).fit().forecast(4).shape
            (4,)
        """
        point, _ = self._simulate(steps, paths, seed)
        return self._by_future_period(point)[0]

    def forecast_interval(
        self, steps: int = 1, alpha: float = 0.05, *, paths: int = 2000, seed: Seed = 0
    ) -> ForecastInterval:
        """Returns (point, lower, upper): the forecasts, and the central 1 − alpha of the paths.

        The ends are the alpha/2 and 1 − alpha/2 quantiles of the paths that `forecast` simulates.
        They leave out the error in the estimates.

        Args:
            steps: As in `forecast`.
            alpha: One minus the intervals' level.
            paths: As in `forecast`.
            seed: As in `forecast`.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=300)
            >>> point, lower, upper = mf.TAR(y, 1).fit().forecast_interval(4)
            >>> bool((lower < point).all())
            True
        """
        alpha = checked_alpha(alpha)
        point, (band,) = self._simulate(steps, paths, seed, alpha)
        return self._forecast_interval([point, *band], alpha, _simulation_note(paths))

    def plot_forecast(
        self, steps: int = 10, *, paths: int = 2000, seed: Seed = 0, history: int | None = None
    ) -> Any:
        """Returns a Matplotlib fan chart of the forecasts, with 50%, 80% and 95% intervals.

        The intervals are those of `forecast_interval`.

        Args:
            steps: As in `forecast`.
            paths: As in `forecast`.
            seed: As in `forecast`.
            history: How many past rows to show. The default is four times `steps`, and at least 24.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=300)
            >>> len(mf.TAR(y, 1).fit().plot_forecast(8).axes)
            1
        """
        point, bands = self._simulate(steps, paths, seed, *FAN_ALPHAS)
        return self._fan_chart(point, bands, history, None, _simulation_note(paths))
