"""Impulse responses, and their standard errors by the delta method."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mddfast._common.types import Array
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
from mddfast._timeseries.long_form import long_frame, long_rows
from mddfast._timeseries.plots import plot_responses
from mddfast._timeseries.series import SeriesNames
from mddfast._timeseries.var_process import moving_average_matrices, side_by_side

_COLUMNS = ("value", "stderr", "lower", "upper")


def _moves(coefs: Array, changes: Array, rows: slice, lagged: Array) -> Iterator[Array]:
    """dΘ_h = Σ_k A_k·dΘ_(h−k) + dA_k·Θ_(h−k) for each horizon, as (response, change, shock).

    `changes` holds these `rows` of several dA, as (equation, change, slope). `lagged` has the
    responses that those slopes multiply, as (horizon, slope, shock).
    """
    (lags, count, _), (equations, width, slopes) = coefs.shape, changes.shape
    earlier = np.zeros((lags, count, width, lagged.shape[2]))
    stacked = earlier.reshape(lags * count, -1)
    twice = np.tile(side_by_side(coefs[::-1]), 2)
    changes = changes.reshape(equations * width, slopes)
    for horizon, responses in enumerate(lagged):
        # The oldest move gives its place to the newest, so the lag matrices rotate.
        start = -horizon % lags * count
        move = (twice[:, start : start + lags * count] @ stacked).reshape(earlier.shape[1:])
        move[rows] += (changes @ responses).reshape(equations, width, -1)
        earlier[horizon % lags] = move
        yield move


def _slope_variances(coefs: Array, lagged: Array, scaled: Array, units: Array) -> Array:
    """g·V·gᵀ for each response's gradient g in the slopes, at a cost linear in the size of V.

    g·V is the move along the columns of V. They are taken one equation at a time, which fits in
    the cache, and only down to the diagonal.
    """
    lags, count, _ = coefs.shape
    units = units.reshape(count, -1)
    blocks = scaled.reshape(*units.shape, *units.shape)
    variances = np.zeros((len(lagged), count, count))
    for e in range(count):
        columns = blocks[: e + 1, :, e].swapaxes(1, 2) * units[: e + 1, None]
        columns[:e] *= 2
        products = _moves(coefs, columns, slice(e + 1), lagged)
        # The gradient in lag k is that in the first lag, k − 1 horizons earlier.
        gradients: deque[Array] = deque(maxlen=lags)
        first = _moves(coefs, np.eye(count)[None], slice(e, e + 1), lagged[:, :count])
        for variance, product, gradient in zip(variances, products, first, strict=True):
            gradients.appendleft(gradient)
            product *= units[e][:, None]
            for k, earlier in enumerate(gradients):
                variance += np.einsum(
                    "icj,icj->ij", product[:, k * count : (k + 1) * count], earlier
                )
    return variances


def _variances(coefs: Array, values: Array, scaled: Array, units: Array) -> Array:
    """The variances of the responses, or of their sums, which follow the same recursion."""
    (lags, count, _), slopes = coefs.shape, coefs.size
    padded = np.concatenate([np.zeros_like(coefs), values])
    lagged = padded[np.arange(len(values))[:, None] + np.arange(lags)[::-1]]
    lagged = lagged.reshape(len(values), lags * count, count)
    variances = np.zeros_like(values)
    if lags:
        variances += _slope_variances(coefs, lagged, scaled[:slopes, :slopes], units[:slopes])
    shocks = np.tril_indices(count)[1]
    for shock in range(count if len(units) > slopes else 0):
        # If Σ moves by P·W·Pᵀ, then P moves by P times W's lower triangle with a halved diagonal.
        own = slopes + np.flatnonzero(shocks == shock)
        gradients = values[:, :, shock:] * units[own]
        gradients[:, :, 0] /= 2
        products = gradients @ scaled[np.ix_(own, own)]
        if lags:
            columns = (scaled[own, :slopes] * units[:slopes]).reshape(len(own), count, -1)
            moves = _moves(coefs, columns.swapaxes(0, 1), slice(count), lagged[:, :, [shock]])
            products += 2 * np.array([*moves])[..., 0]
        variances[:, :, shock] += np.einsum("hir,hir->hi", gradients, products)
    return variances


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
    with np.errstate(over="ignore", invalid="ignore"):
        values = responses.cumsum(axis=0) if cumulative else responses
        return values, np.sqrt(np.maximum(_variances(coefs, values, scaled_covariance, units), 0.0))


@dataclass(frozen=True, repr=False, eq=False)
class ImpulseResponses(PrintsAsTable):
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
        table = Table(
            title=self._title(),
            facts=self._facts,
            header=[
                "shock",
                "response",
                "horizon",
                "value",
                "std err",
                *interval_headings(self.alpha),
            ],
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
