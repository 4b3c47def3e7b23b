"""The decomposition of a VAR's forecast error variance among its orthogonal shocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mddfast._common.types import Array
from mddfast._report.summary import PrintsAsTable, Summary
from mddfast._report.table import Cell, Dataset, Number, Table, fixed
from mddfast._timeseries.long_form import long_frame, long_rows
from mddfast._timeseries.plots import plot_shares
from mddfast._timeseries.series import SeriesNames
from mddfast._timeseries.var_process import moving_average_matrices

_TITLE = "Forecast error variance decomposition"


def variance_shares(coefs: Array, factor: Array, periods: int) -> Array:
    """Σ_(h<s) Θ_h[i, j]² as a share of its sum over the shocks j, for s from 1 to `periods`."""
    responses = moving_average_matrices(coefs, factor, periods)
    with np.errstate(over="ignore", invalid="ignore"):
        parts = np.square(responses).cumsum(axis=0)
        return parts / parts.sum(axis=2, keepdims=True)


@dataclass(frozen=True, repr=False, eq=False)
class VarianceDecomposition(PrintsAsTable):
    """Each shock's share in the variance of each series' forecast error. It prints as a table.

    Attributes:
        values: Of shape (periods, series, shock). `values[h, i, j]` is the share of shock j in
            the error of the forecast of series i for h + 1 periods ahead.
    """

    values: Array
    _series: SeriesNames
    _facts: Sequence[tuple[str, str]]

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    def _axes(self, series: Sequence[Any]) -> dict[str, Sequence[Any]]:
        return {"horizon": range(1, len(self.values) + 1), "series": series, "shock": series}

    def _note(self) -> str:
        return f"The shocks are in the Cholesky order {self._series.listed()}."

    def to_frame(self) -> Any:
        """Returns a pandas DataFrame with one row for each horizon, series and shock.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> mf.VAR(y, 1).fit().fevd(4).to_frame().shape
            (16, 1)
        """
        return long_frame(self._axes(self._series.labels), {"share": self.values})

    def summary(self) -> Summary:
        """Returns the table, to print or export.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> mf.VAR(y, 1).fit().fevd(4).summary().as_csv().splitlines()[0]
            'horizon,series,shock,share'
        """
        names, periods = self._series.names, len(self.values)
        rows: list[list[Cell]] = [
            [name * (horizon == 1), Number(str(horizon)), *(Number(fixed(s, 4)) for s in shares)]
            for k, name in enumerate(names)
            for horizon, shares in enumerate(self.values[:, k].tolist(), start=1)
        ]
        table = Table(
            title=_TITLE,
            facts=self._facts,
            header=["series", "horizon", *names],
            rows=rows,
            rules=frozenset(range(periods, len(rows), periods)),
            notes=[f"Each column is the share of one shock. {self._note()}"],
        )
        axes = self._axes(names)
        return Summary(table, Dataset([*axes, "share"], long_rows(axes, {"share": self.values}), 3))

    def plot(self, *, series: Any = None) -> Any:
        """Returns a Matplotlib figure of the stacked shares, with a panel for each series.

        Args:
            series: The name or position of a series to show, or a list of them. The default is
                all of them.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> len(mf.VAR(y, 1).fit().fevd(8).plot().axes)
            2
        """
        shown = self._series.to_plot(series, "series")
        return plot_shares(
            title=_TITLE,
            caption=self._note(),
            series=[self._series.names[k] for k in shown],
            shocks=self._series.names,
            shares=self.values[:, shown],
        )
