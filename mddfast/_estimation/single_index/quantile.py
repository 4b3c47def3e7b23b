"""Smoothed quantile regression: h = Φ((zᵀβ − y)/b) − τ, with bandwidth b.

At a very wide bandwidth h is linear in β, so the linear estimate is a start. Each solution then
starts the next at a smaller bandwidth, which is numerical continuation. No step needs a product
with K, as the instruments are fixed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from mddfast._common.numerics import EPSILON
from mddfast._common.types import Array, Indices
from mddfast._data.sample import sample_of, total
from mddfast._data.weights import effective_rows
from mddfast._estimation.single_index.equations import EstimatingEquations, IndexSolution
from mddfast._estimation.single_index.links import normal_cdf, normal_density, normal_quantile

# Beyond this, Φ is 0 or 1 to within rounding.
_NORMAL_TAIL_CUTOFF = 8.5
# Each stage of the continuation divides the bandwidth by at most this.
_SHRINKAGE = 4.0
_MOST_STAGES = 1200
_STAGE_TOLERANCE = 0.05  # in standard errors


@dataclass(frozen=True)
class SmoothedIndicator:
    """h = Φ((index − y)/bandwidth) − quantile."""

    y: Array
    quantile: float
    bandwidth: float

    def moment(self, index: Array) -> Array:
        scaled, near = self._scaled(index)
        h: Array = np.subtract(scaled > 0, self.quantile)
        h[near] = normal_cdf(scaled[near]) - self.quantile
        return h

    def slope(self, index: Array) -> Array:
        scaled, near = self._scaled(index)
        slopes = np.zeros(len(index))
        slopes[near] = normal_density(scaled[near]) / self.bandwidth
        return slopes

    def _scaled(self, index: Array) -> tuple[Array, Indices]:
        """(index − y)/b, and the rows in which Φ of that is not 0 or 1, which are often few."""
        scaled = index - self.y
        scaled /= self.bandwidth
        return scaled, np.flatnonzero(np.abs(scaled) < _NORMAL_TAIL_CUTOFF)


@dataclass(frozen=True, kw_only=True)
class QuantileSolution(IndexSolution):
    """A quantile fit. `index` is the fitted quantile, shifted as `indicator.y` is."""

    indicator: SmoothedIndicator
    index: Array


def local_scale(resid: Array, quantile: float, weights: Array | None) -> float:
    """A robust σ: the residuals' range between τ ± min(τ, 1 − τ)/2, over a standard normal's.

    At the median it is the interquartile range over 1.349. A skewed outcome can be many times more
    or less spread out in a tail, so there it uses a range in that tail.
    """
    reach = min(quantile, 1 - quantile) / 2
    low, high = sample_of(resid).quantiles(resid, [quantile - reach, quantile + reach], weights)
    normal_range = normal_quantile(quantile + reach) - normal_quantile(quantile - reach)
    return float(high - low) / normal_range


def _least_scale(y: Array) -> float:
    """A floor for σ: the median gap between values of y, times the share of repeats.

    A fit can pass through many tied rows. Without a floor, the residuals' scale and the bandwidth
    would then shrink each other to zero.
    """
    values, _, counts, exact = sample_of(y).histogram(partial(_unweighted, y))
    if exact:
        return float(np.median(np.diff(values))) * (1 - len(values) / len(y))
    return float(np.median(np.diff(values) / counts[1:]) * counts.max()) / len(y)


def _unweighted(values: Array) -> tuple[Array, None]:
    return values, None


def _median(values: Array) -> float:
    return float(sample_of(values).quantiles(values, [0.5], None)[0])


def _largest(values: Array) -> float:
    return float(total(np.max, np.abs(values), merge=max))


def solve_quantile(
    equations: EstimatingEquations,
    y: Array,
    quantile: float,
    bandwidth: float | None,
) -> QuantileSolution:
    """Solves the smoothed equations. The default bandwidth is `local_scale`·n^(−1/3)."""
    weights, constant = equations.projection.weights, equations.has_constant
    rate = effective_rows(len(y), weights) ** (-1 / 3)
    # Taking out the level keeps a large offset from costing digits.
    level = _median(y) if constant else 0.0
    rounding = 1e3 * EPSILON * (_median(np.abs(y)) or _largest(y))
    y, least_scale = y - level, _least_scale(y)
    coefficients = equations.linear_estimate(y)
    resid = y - equations.index(coefficients)
    current = max(_largest(resid) / 2, bandwidth or 0.0)
    if constant:
        coefficients[0] += current * normal_quantile(quantile)
    for _ in range(_MOST_STAGES):
        if not current > rounding:
            raise ValueError(
                "The regressors fit y exactly in the rows near the quantile, or the bandwidth is "
                "below the rounding error of y. Check that y is not a function of z."
            )
        h = SmoothedIndicator(y, quantile, current)
        coefficients, _ = equations.solve(h, coefficients, _STAGE_TOLERANCE)
        resid = y - equations.index(coefficients)
        scale = max(local_scale(resid, quantile, weights), least_scale)
        wanted = bandwidth or scale * rate
        following = max(wanted, current / _SHRINKAGE)
        if constant:  # with normal errors, smoothing adds its variance to theirs
            change = math.hypot(following, scale) - math.hypot(current, scale)
            coefficients[0] += change * normal_quantile(quantile)
        current = following
        if current == wanted > rounding:
            break
    h = SmoothedIndicator(y, quantile, current)
    coefficients, converged = equations.solve(h, coefficients)
    shift = level * equations.transform[:, 0]
    solution = equations.solution(h, coefficients, converged, shift)
    return QuantileSolution(**vars(solution), indicator=h, index=equations.index(coefficients))
