"""A VAR's lags and exogenous regressors: in the fit, for a new series, and in future periods."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mddfast._common.errors import counted, listing
from mddfast._common.notices import option
from mddfast._common.numerics import side_by_side
from mddfast._common.types import Array, Data
from mddfast._data.columns import Columns, matching_columns
from mddfast._data.lags import lagged, rows_to_predict, shifted
from mddfast._data.rows import Rows, shared_index
from mddfast._data.time_order import is_time_index
from mddfast._time.future import period_names, same_times
from mddfast._timeseries.series import History


def lags_and_exog(series: Columns, lags: int, exog: Columns | None, rows: Rows) -> Columns:
    past = lagged(series, lags, rows)
    if exog is None:
        return past
    values = side_by_side([past.values, shifted(exog, 0, rows).values])
    return Columns(series.role, values, past.names + exog.names)


@dataclass(frozen=True)
class VARPredictor:
    """Called with a new series and its exog, it returns their regressors and index.

    Columns are matched by name if the fit had a data frame, and the new data are one too.
    """

    names: list[str]
    by_name: bool
    lags: int
    exog_names: list[str]
    exog_by_name: bool

    def __call__(self, data: tuple[Data, Data]) -> tuple[Array, Any]:
        series = matching_columns(data[0], "The new series", self.names, self.by_name)
        if (exog := self._exog(data[1], "their values for the same rows")) is not None:
            series = replace(series, index=shared_index(series, exog))
        rows = rows_to_predict(series, self.lags)
        return lags_and_exog(series, self.lags, exog, rows).values, rows.index

    def future_exog(self, exog: Data, steps: int, history: History) -> Array:
        """The exogenous regressors of the periods after the `history`, with a row for each."""
        needed = f"their values for the next {counted(steps, 'period')}"
        if (columns := self._exog([exog] if np.isscalar(exog) else exog, needed)) is None:
            return np.empty((steps, 0))
        if len(columns.values) != steps:
            raise ValueError(
                option("exog") + f" has {counted(len(columns.values), 'row')} for a forecast of "
                f"{counted(steps, 'step')}. Pass one row for each future period, and no others."
            )
        columns.require_finite("A forecast needs every future value.")
        if is_time_index(columns.index) and is_time_index(future := history.future_index(steps)):
            given, wanted = period_names(columns.index, steps), period_names(future, steps)
            if given != wanted and not same_times(columns.index, future):
                raise ValueError(
                    option("exog") + f" runs from {given[0]} to {given[-1]}, but the forecast is "
                    f"for {wanted[0]} to {wanted[-1]}. Pass those periods, or an array to go by "
                    "position."
                )
        return columns.values

    def _exog(self, exog: Data, needed: str) -> Columns | None:
        """New exog, which must be passed if and only if the fit had some."""
        names = self.exog_names
        if exog is not None and not names:
            raise ValueError(
                "The model has no exogenous regressors. Leave " + option("exog") + " out."
            )
        if exog is None and names:
            raise ValueError(
                f"The model has the exogenous regressors {listing(names)}. "
                f"Pass {needed} as " + option("exog") + "."
            )
        return matching_columns(exog, "exog", names, self.exog_by_name) if names else None
