"""What the results of a VAR and of a TAR share: labelled forecasts, and their fan chart."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from mddfast._common.limits import MOST_ROWS
from mddfast._common.options import whole_number
from mddfast._common.types import Array, Labelled
from mddfast._results.fit import Fit
from mddfast._results.linear import Design, LinearResults
from mddfast._timeseries.forecasts import ForecastInterval
from mddfast._timeseries.plots import plot_fan
from mddfast._timeseries.series import History, SeriesNames


class AutoregressionResults(LinearResults):
    """The base of `VARResults` and `TARResults`."""

    __slots__ = ("_history", "_lags")

    def __init__(self, fit: Fit, design: Design, history: History, lags: int) -> None:
        super().__init__(fit, design)
        self._history, self._lags = history, lags

    def _before_removing_data(self) -> None:
        super()._before_removing_data()
        if not self._fit.is_lazy:  # which holds only the last rows anyway
            self._history = self._history.shortened()

    @property
    def _series(self) -> SeriesNames:
        return SeriesNames(self._fit.layout.equations, self._outcome_labels)

    def _model_facts(self) -> list[tuple[str, str]]:
        return [("Model", self._fit.title())]

    def _by_future_period(self, *tables: Array) -> list[Labelled]:
        future = self._history.future_index(len(tables[0]))
        return [self._by_row(table, future) for table in tables]

    def _forecast_interval(
        self, parts: Sequence[Array], alpha: float, note: str
    ) -> ForecastInterval:
        interval = ForecastInterval(self._by_future_period(*parts))
        interval._series, interval._alpha = self._series, alpha
        interval._facts, interval._note = self._model_facts(), note
        return interval

    def _fan_chart(
        self,
        point: Array,
        bands: Sequence[tuple[Array, Array]],
        history: int | None,
        series: Any,
        note: str,
    ) -> Any:
        if not self._fit.is_lazy:
            self._require_data("plot_forecast()")
        default = max(24, 4 * len(point))
        return plot_fan(
            title=f"Forecasts from the {self._fit.layout.title}",
            caption=note,
            names=self._series.names,
            columns=self._series.to_plot(series, "series"),
            history=self._history,
            shown=whole_number(default if history is None else history, "history", 1, MOST_ROWS),
            point=point,
            bands=bands,
        )
