"""Says when the data cannot support the normal intervals of a smoothed quantile fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mddfast._common.errors import listing
from mddfast._common.numerics import crossprod
from mddfast._common.types import Array, Mask
from mddfast._data.sample import by_row, sample_of, total
from mddfast._data.weights import effective_rows
from mddfast._estimation.single_index.links import normal_density, normal_quantile
from mddfast._estimation.single_index.quantile import QuantileSolution, SmoothedIndicator
from mddfast._estimation.thin_support import effective_rows_by_coefficient

_FEWEST_TAIL_ROWS = 5.0
# Ties are heavy if one value of y has the first share of the rows near the fit, or the second
# share both there and overall.
_HEAVY_TIES_NEAR, _HEAVY_TIES_OVERALL = 0.25, 0.1


def information_share(quantile: float) -> float:
    """φ(Φ⁻¹(τ))² / (τ(1 − τ)): a sample quantile's efficiency relative to the mean, if normal."""
    density = float(normal_density(np.array(normal_quantile(quantile))))
    return density**2 / (quantile * (1 - quantile))


def quantile_cautions(
    solution: QuantileSolution, y: Array, weights: Array | None, bse: Array, names: list[str]
) -> Iterator[str]:
    """Warnings for too few rows in the tail, heavy ties and smoothing bias.

    `y` is the outcome as the user passed it.
    """
    h, n = solution.indicator, len(y)
    tail, side = min(h.quantile, 1 - h.quantile), "below" if h.quantile <= 0.5 else "above"
    beyond = tail * effective_rows(n, weights)

    def named(chosen: Mask) -> str:
        return listing((names[k] for k in np.flatnonzero(chosen)), 5)

    if beyond < (needed := 10 + 3 * len(names)):
        yield (
            f"The quantile {h.quantile:g} is too extreme for this sample: about {beyond:.3g} rows "
            f"lie {side} it, for {len(names)} parameters, and the intervals need at least "
            f"{needed}. Use more rows, fewer regressors"
            f"{' or a quantile nearer to 0.5' * (tail < 0.5)}."
        )
    elif (
        not solution.problems
        and (thin := tail * effective_rows_by_coefficient(solution)[0] < _FEWEST_TAIL_ROWS).any()
    ):
        yield (
            f"The estimates of {named(thin)} rest on too few rows for the quantile {h.quantile:g}, "
            "as with a rare category or a regressor with outliers, so their intervals may miss. "
            "Merge such categories, or transform the regressor."
        )
    value, share = _modal_value_near_fit(solution, y, weights)
    if share > _HEAVY_TIES_NEAR or (
        share > _HEAVY_TIES_OVERALL and total(np.sum, np.equal(y, value)) > _HEAVY_TIES_OVERALL * n
    ):
        yield (
            f"The outcome has heavy ties: y is {value:g} in {share:.0%} of the rows near the "
            f"quantile {h.quantile:g}. The standard errors need an outcome that is continuous "
            "there, and the estimates depend on the bandwidth. For counts, add uniform noise to y "
            "or use IndexModel. For a censored outcome, choose a quantile away from the limit."
        )
    elif not solution.problems and (biased := np.abs(_smoothing_bias(solution)) > bse).any():
        yield (
            f"The bandwidth {h.bandwidth:.3g} moves the estimates of {named(biased)} by more than "
            "a standard error. Pass a smaller bandwidth or, if the spread of y differs greatly "
            "between rows, model its logarithm."
        )


def _near_fit(
    h: SmoothedIndicator, index: Array, y: Array, weights: Array | None
) -> tuple[Array, Array]:
    """The values of y near the fit, and their kernel weights."""
    near = np.flatnonzero(np.abs(index - h.y) < 6 * h.bandwidth)
    kernel = normal_density((index - h.y)[near] / (2 * h.bandwidth))
    return y[near], kernel if weights is None else kernel * weights[near]


def _modal_value_near_fit(
    solution: QuantileSolution, y: Array, weights: Array | None
) -> tuple[float, float]:
    """The tied value of y with the most kernel weight, and its share of that weight."""
    near = sample_of(y).histogram(
        partial(_near_fit, solution.indicator, solution.index, y, weights)
    )
    if not (near.counts >= 10).any():
        return 0.0, 0.0
    shares = near.weights * (near.counts >= 10) / near.weights.sum()
    return float(near.values[shares.argmax()]), float(shares.max())


def _smoothing_bias(solution: QuantileSolution) -> Array:
    """The first-order change in the estimates from a bandwidth a quarter as large."""
    h = solution.indicator
    sharper = by_row(replace(h, bandwidth=h.bandwidth / 4).moment, solution.index)
    return solution.local.transform @ crossprod(solution.weights[:, 0], sharper[:, None])[:, 0]
