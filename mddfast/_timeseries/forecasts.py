"""Forecasts with their intervals, and the future regressors that they may need."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mddfast._common.errors import counted, listing
from mddfast._common.notices import option
from mddfast._common.types import Array, Data, Labelled
from mddfast._data.columns import matching_columns
from mddfast._data.time_order import is_time_index
from mddfast._report.summary import Summary
from mddfast._report.table import Cell, Dataset, Number, Table, confidence_level, readable
from mddfast._time.future import period_names, same_times
from mddfast._timeseries.long_form import long_frame, long_rows
from mddfast._timeseries.series import SeriesNames

_COLUMNS = ("forecast", "lower", "upper")


class ForecastInterval(tuple[Labelled, Labelled, Labelled]):
    """The tuple (point, lower, upper), each shaped like `y`. It prints as a table."""

    _series: SeriesNames
    _alpha: float
    _facts: Sequence[tuple[str, str]]
    _note: str

    @classmethod
    def _of(
        cls,
        parts: Sequence[Labelled],
        series: SeriesNames,
        alpha: float,
        facts: Sequence[tuple[str, str]],
        note: str,
    ) -> ForecastInterval:
        point, lower, upper = parts
        interval = cls((point, lower, upper))
        interval._series, interval._alpha = series, alpha
        interval._facts, interval._note = facts, note
        return interval

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _arrays(self) -> dict[str, Array]:
        arrays = (np.asarray(part).reshape(len(part), -1) for part in self)
        return dict(zip(_COLUMNS, arrays, strict=True))

    def _periods(self) -> list[str]:
        return period_names(getattr(self[0], "index", None), len(self[0]))

    def to_frame(self) -> Any:
        """Returns a pandas DataFrame with one row for each period and series.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> mf.VAR(y, 1).fit().forecast_interval(4).to_frame().columns.tolist()
            ['forecast', 'lower', 'upper']
        """
        periods = getattr(self[0], "index", range(1, len(self[0]) + 1))
        return long_frame({"period": periods, "series": self._series.labels}, self._arrays())

    def summary(self) -> Summary:
        """Returns the table, to print or export.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> mf.VAR(y, 1).fit().forecast_interval(4).summary().as_csv().splitlines()[0]
            'period,series,forecast,lower,upper'
        """
        periods, names, arrays = self._periods(), self._series.names, self._arrays()
        by_series = np.stack(list(arrays.values()), axis=-1).transpose(1, 0, 2).tolist()
        rows: list[list[Cell]] = [
            [
                name * (step == 0),
                periods[step],
                *(Number(readable(value, 4, error=numbers[2] - numbers[1])) for value in numbers),
            ]
            for name, path in zip(names, by_series, strict=True)
            for step, numbers in enumerate(path)
        ]
        ends = f"[{self._alpha / 2:.10g}", f"{1 - self._alpha / 2:.10g}]"
        table = Table(
            title=f"Forecasts, with {confidence_level(self._alpha)} intervals",
            facts=self._facts,
            header=["series", "period", "forecast", *ends],
            rows=rows,
            label_columns=2,
            rules=frozenset(range(len(periods), len(rows), len(periods))),
            notes=[self._note],
        )
        axes: dict[str, Sequence[Any]] = {"period": periods, "series": names}
        return Summary(table, Dataset([*axes, *_COLUMNS], long_rows(axes, arrays), 2))


def require_exog_as_in_fit(exog: Data, names: list[str], needed: str) -> None:
    if exog is not None and not names:
        raise ValueError("The model has no exogenous regressors. Leave " + option("exog") + " out.")
    if exog is None and names:
        raise ValueError(
            f"The model has the exogenous regressors {listing(names)}. "
            f"Pass {needed} as " + option("exog") + "."
        )


def future_exog(exog: Data, names: list[str], by_name: bool, steps: int, future: Any) -> Array:
    """The exogenous regressors of the periods `future`, of shape (steps, len(names))."""
    require_exog_as_in_fit(exog, names, f"their values for the next {counted(steps, 'period')}")
    if exog is None:
        return np.empty((steps, 0))
    columns = matching_columns([exog] if np.isscalar(exog) else exog, "exog", names, by_name)
    if len(columns.values) != steps:
        raise ValueError(
            option("exog") + f" has {counted(len(columns.values), 'row')} for a forecast of "
            f"{counted(steps, 'step')}. Pass one row for each future period, and no others."
        )
    columns.require_finite("A forecast needs every future value.")
    if is_time_index(columns.index) and is_time_index(future):
        given, wanted = period_names(columns.index, steps), period_names(future, steps)
        if given != wanted and not same_times(columns.index, future):
            raise ValueError(
                option("exog") + f" runs from {given[0]} to {given[-1]}, but the forecast is for "
                f"{wanted[0]} to {wanted[-1]}. Pass those periods, or an array to go by position."
            )
    return columns.values
