"""The results of a vector autoregression."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from mddfast._data.columns import Columns
from mddfast._data.labels import labelled, position_of
from mddfast._inference.outcome import HypothesisTest
from mddfast._limits import MOST_STEPS
from mddfast._options import (
    one_or_several,
    whole_number,
)
from mddfast._results.fit import Fit
from mddfast._results.linear import Design, LinearResults
from mddfast._types import Array, Labelled


def _next_index(index: Any, steps: int) -> Any:
    """The periods after `index` if its spacing is regular, and otherwise the steps from 1."""
    pandas = sys.modules["pandas"]
    if isinstance(index, pandas.RangeIndex):
        first = index[-1] + index.step
        return pandas.RangeIndex(first, first + steps * index.step, index.step, name=index.name)
    if isinstance(index, pandas.PeriodIndex):
        return pandas.period_range(index[-1] + 1, periods=steps, name=index.name)
    if isinstance(index, pandas.DatetimeIndex) and (freq := index.freq or index.inferred_freq):
        return pandas.date_range(index[-1], periods=steps + 1, freq=freq, name=index.name)[1:]
    return pandas.RangeIndex(1, steps + 1, name="step")


class VARResults(LinearResults):
    """The results of a `VAR`: all of `LinearResults`, forecasts and Granger causality."""

    __slots__ = ("_lags", "_latest")

    def __init__(self, fit: Fit, design: Design, series: Columns, lags: int) -> None:
        super().__init__(fit, design)
        self._lags, self._latest = lags, series.values[::-1][:lags].copy()

    @property
    def coefs(self) -> Array:
        """Shape (lags, l, l). `coefs[k, i, j]` is the effect of lag k + 1 of series j on i."""
        count = len(self._fit.layout.equations)
        slopes = self._coefficients()[1].reshape(self._lags, count, count)
        return labelled(slopes.transpose(0, 2, 1), None)

    @property
    def intercept(self) -> Labelled:
        """The constant of each equation, which is zero if the model has none."""
        layout = self._fit.layout
        index = None if layout.rows.full_index is None else layout.equations
        return labelled(self._coefficients()[0], index)

    def forecast(self, steps: int = 1) -> Labelled:
        """Returns the forecasts for the periods after the end of the series, shaped like `y`."""
        steps = whole_number(steps, "steps", 1, MOST_STEPS)
        if not np.isfinite(self._latest).all():
            raise ValueError(
                f"A forecast needs the last {self._lags} rows of y, and some of their values are "
                "missing. Fill them, or end the series earlier."
            )
        constants, slopes = self._coefficients()
        newest_first = np.vstack([np.empty((steps, len(constants))), self._latest])
        for row in reversed(range(steps)):
            past = newest_first[row + 1 : row + 1 + self._lags]
            newest_first[row] = constants + past.ravel() @ slopes
        index = self._fit.layout.rows.full_index
        future = None if index is None else _next_index(index, steps)
        return self._by_row(newest_first[:steps][::-1], future)

    def test_causality(self, caused: Any, causing: Any = None) -> HypothesisTest:
        """Tests for Granger causality: a Wald test that lags of `causing` do not enter `caused`.

        Args:
            caused: The name or position of a series, or a list of them.
            causing: Likewise. The default is every other series.
        """
        names = self._fit.layout.equations
        targets = _positions(caused, names, "caused")
        others = [k for k in range(len(names)) if k not in targets]
        sources = others if causing is None else _positions(causing, names, "causing")
        if not (targets and sources and self._lags):
            raise ValueError("Granger causality needs a lag, a caused and a causing series.")
        terms, first = len(self._design.terms), self._design.added_constant
        chosen = [
            target * terms + first + lag * len(names) + source
            for target in targets
            for lag in range(self._lags)
            for source in sources
        ]
        matrix = np.eye(terms * len(names))[chosen]
        cause, effect = (", ".join(names[k] for k in part) for part in (sources, targets))
        null = f"Lags of {cause} do not help to predict {effect}."
        return self._wald("Granger causality test", null, matrix, np.zeros(len(chosen)))


def _positions(chosen: Any, names: list[str], role: str) -> list[int]:
    return sorted({position_of(one, names, role) for one in one_or_several(chosen)})
