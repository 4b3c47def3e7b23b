"""Impulse responses, and their standard errors by the delta method."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mddfast._common.types import Array
from mddfast._report.summary import Summary
from mddfast._report.table import Cell, Dataset, Number, Table, confidence_level, readable
from mddfast._timeseries.long_form import long_frame, long_rows
from mddfast._timeseries.plots import plot_responses
from mddfast._timeseries.series import SeriesNames
from mddfast._timeseries.var_process import moving_average_matrices

_COLUMNS = ("value", "stderr", "lower", "upper")


def _derivatives(coefs: Array, responses: Array, orthogonal: bool) -> Iterator[Array]:
    """∂Θ_h for each horizon, of shape (l, l, parameters), from Θ_h = Σ_k A_k·Θ_(h−k)."""
    lags, count, _ = coefs.shape
    series, (rows, columns) = np.arange(count), np.tril_indices(count)
    slopes = lags * count * count
    impact = np.zeros((count, count, slopes + orthogonal * len(rows)))
    if orthogonal:
        # If Σ moves by P·W·Pᵀ, then P moves by P times W's lower triangle with a halved diagonal.
        moves = responses[0][:, rows] * np.where(rows == columns, 0.5, 1.0)
        impact[:, columns, slopes + np.arange(len(rows))] = moves
    yield impact
    earlier = deque([impact], maxlen=lags)
    for horizon in range(1, len(responses)):
        derivative = np.zeros_like(impact)
        direct = np.zeros((count, count, count, lags, count))
        for k, past in enumerate(earlier):
            derivative += np.tensordot(coefs[k], past, 1)
            direct[series, :, series, k] = responses[horizon - 1 - k].T
        derivative[:, :, :slopes] += direct.reshape(count, count, slopes)
        earlier.appendleft(derivative)
        yield derivative


def responses_and_errors(
    coefs: Array,
    factor: Array | None,
    scaled_covariance: Array,
    units: Array,
    periods: int,
    cumulative: bool,
) -> tuple[Array, Array]:
    """Θ_h = Φ_h·P for h up to `periods`, and their standard errors. P is I without a `factor`.

    The covariance, in `units`, is that of the slopes, equation by equation and then lag by lag.
    With a `factor`, the lower triangle of W follows them, as in `shock_covariance`.
    """
    impact = np.eye(coefs.shape[1]) if factor is None else factor
    responses = moving_average_matrices(coefs, impact, periods + 1)
    variances, total = np.empty_like(responses), np.zeros(1)
    with np.errstate(over="ignore", invalid="ignore"):
        for horizon, derivative in enumerate(_derivatives(coefs, responses, factor is not None)):
            total = total + derivative if cumulative else derivative
            gradients = total.reshape(impact.size, len(units)) * units
            variances[horizon].flat = np.einsum(
                "ij,ij->i", gradients @ scaled_covariance, gradients
            )
        values = responses.cumsum(axis=0) if cumulative else responses
        return values, np.sqrt(np.maximum(variances, 0.0))


@dataclass(frozen=True, repr=False, eq=False)
class ImpulseResponses:
    """Responses to shocks, from a VAR or local projections, with bands. It prints as a table.

    Each array has the shape (periods + 1, response, shock): `values[h, i, j]` is the response of
    series i to shock j after h periods.

    Attributes:
        values: The responses.
        stderr: Their standard errors.
        lower: The lower ends of the bands.
        upper: The upper ends of the bands.
        orthogonal: Whether the shocks are orthogonalised.
        cumulative: Whether the responses are summed over the horizons.
        alpha: The bands have the level 1 − alpha.
    """

    values: Array
    stderr: Array
    lower: Array
    upper: Array
    orthogonal: bool
    cumulative: bool
    alpha: float
    _series: SeriesNames
    _facts: Sequence[tuple[str, str]]
    # Local projections have one shock, which need not be among the responses.
    _projected: SeriesNames | None = None
    _cautions: Sequence[str] = ()

    def __post_init__(self) -> None:
        for array in self._arrays().values():
            array.flags.writeable = False

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _arrays(self) -> dict[str, Array]:
        return dict(zip(_COLUMNS, (self.values, self.stderr, self.lower, self.upper), strict=True))

    @property
    def _shocks(self) -> SeriesNames:
        return self._projected or self._series

    def _axes(self, responses: Sequence[Any], shocks: Sequence[Any]) -> dict[str, Sequence[Any]]:
        return {"horizon": range(len(self.values)), "response": responses, "shock": shocks}

    def _title(self) -> str:
        kind = "orthogonalised " * self.orthogonal + "impulse responses"
        return ("cumulative " * self.cumulative + kind).capitalize()

    def _note_on_shocks(self) -> str:
        if self._projected:
            return f"The shock is one unit of {self._projected.listed()}, given the lags."
        if not self.orthogonal:
            return "A shock is one unit of a series' residual, with the others held at zero."
        order = f", in the Cholesky order {self._series.listed()}" * (len(self._series.names) > 1)
        return f"A shock is one standard deviation{order}."

    def to_frame(self) -> Any:
        """Returns a pandas DataFrame with one row for each horizon, response and shock.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> mf.VAR(y, 1).fit().irf(4).to_frame().columns.tolist()
            ['value', 'stderr', 'lower', 'upper']
        """
        return long_frame(self._axes(self._series.labels, self._shocks.labels), self._arrays())

    def summary(self) -> Summary:
        """Returns the table, to print or export.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> mf.VAR(y, 1).fit().irf(4).summary().as_csv().splitlines()[0]
            'horizon,response,shock,value,stderr,lower,upper'
        """
        names, shocks, horizons = self._series.names, self._shocks.names, len(self.values)
        by_pair = np.stack(list(self._arrays().values()), axis=-1).transpose(2, 1, 0, 3)
        rows: list[list[Cell]] = [
            [
                *([shocks[shock], names[response]] if horizon == 0 else ["", ""]),
                Number(str(horizon)),
                *(Number(readable(value, 4, error=numbers[1])) for value in numbers),
            ]
            for shock, response in np.ndindex(len(shocks), len(names))
            for horizon, numbers in enumerate(by_pair[shock, response].tolist())
        ]
        ends = f"[{self.alpha / 2:.10g}", f"{1 - self.alpha / 2:.10g}]"
        table = Table(
            title=self._title(),
            facts=self._facts,
            header=["shock", "response", "horizon", "value", "std err", *ends],
            rows=rows,
            label_columns=2,
            rules=frozenset(range(horizons, len(rows), horizons)),
            notes=[self._note_on_shocks(), *self._cautions],
        )
        axes = self._axes(names, shocks)
        return Summary(table, Dataset([*axes, *_COLUMNS], long_rows(axes, self._arrays()), 3))

    def plot(self, *, response: Any = None, shock: Any = None) -> Any:
        """Returns a Matplotlib figure with a row for each response and a column for each shock.

        Args:
            response: The name or position of a series to show, or a list of them. The default is
                all of them.
            shock: Likewise for the shocks.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> len(mf.VAR(y, 1).fit().irf(8).plot(shock=0).axes)
            2
        """
        rows = self._series.to_plot(response, "response")
        columns = self._shocks.to_plot(shock, "shock")
        values, lower, upper = (
            array[:, rows][:, :, columns] for array in (self.values, self.lower, self.upper)
        )
        return plot_responses(
            title=self._title(),
            caption=f"Shaded: {confidence_level(self.alpha)} pointwise bands. "
            + self._note_on_shocks(),
            responses=[self._series.names[k] for k in rows],
            shocks=[self._shocks.names[k] for k in columns],
            values=values,
            lower=lower,
            upper=upper,
        )
