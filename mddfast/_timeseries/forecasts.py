"""Forecasts with their intervals, as a tuple and as a table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mddfast._common.types import Array, Labelled
from mddfast._report.summary import PrintsAsTable, Summary
from mddfast._report.table import (
    Cell,
    Dataset,
    Number,
    Table,
    confidence_level,
    interval_headings,
    readable,
)
from mddfast._time.future import period_names
from mddfast._timeseries.long_form import long_frame, long_rows
from mddfast._timeseries.series import SeriesNames

_COLUMNS = ("forecast", "lower", "upper")


class ForecastInterval(PrintsAsTable, tuple[Labelled, Labelled, Labelled]):
    """The tuple (point, lower, upper), each shaped like `y`. It prints as a table."""

    _series: SeriesNames
    _alpha: float
    _facts: Sequence[tuple[str, str]]
    _note: str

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
        table = Table(
            title=f"Forecasts, with {confidence_level(self._alpha)} intervals",
            facts=self._facts,
            header=["series", "period", "forecast", *interval_headings(self._alpha)],
            rows=rows,
            label_columns=2,
            rules=frozenset(range(len(periods), len(rows), len(periods))),
            notes=[self._note],
        )
        axes: dict[str, Sequence[Any]] = {"period": periods, "series": names}
        return Summary(table, Dataset([*axes, *_COLUMNS], long_rows(axes, arrays), 2))
