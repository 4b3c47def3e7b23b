"""Influence rows for the covariance Σ of a VAR's shocks, valid under volatility clustering.

With orthogonal shocks ε = P⁻¹·e, the error in Σ is P·W·Pᵀ, where W is the mean of the matrices
v_t = ε_t·ε_tᵀ − I. Under GARCH the v_t are serially correlated even though the e_t are not, so the
sum of their squares can miss most of the variance of W (Brüggemann, Jentsch and Trenkler, 2016).

So each element of v is prewhitened and recoloured, as in Andrews and Monahan (1992), with the
filter of a GARCH(1, 1). Let m_t be the exponentially weighted mean of the earlier v, and
E[v_t | past] = ρ·m_t. Then (v_t − ρ·m_t)/(1 − ρ) has the same sum as v_t, apart from the last few
terms, and no serial correlation. Any covariance type then applies to it and to the slopes' rows
together. An element that shows no clustering has ρ = 0, and is left as it is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mddfast._common.numerics import safe_divisor, thin_matmul
from mddfast._common.types import Array
from mddfast._kernels.running_sums import past_means

_DECAYS = (0.0, 0.5, 0.7, 0.8, 0.87, 0.92, 0.95)
FILTER_WARM_UP_ROWS = 720  # rows after which the slowest decay leaves less than rounding
MOST_ROWS_TO_FIT = 20_000
_MOST_PERSISTENCE = 0.98
_SCORING_STEPS = 3
_AKAIKE_PENALTY = 2.0
# 1/(1 − ρ) is convex, and ρ is underestimated in just the calm samples where W is most in error.
_STANDARD_ERRORS_ADDED = 1.5
_MOST_TIMES_MODEL_FREE_ERROR = 1.5


@dataclass(frozen=True)
class _GarchFilter:
    """The prewhitening filter gain·(v_t − persistence·m_t) for one element of v.

    Attributes:
        decay: The weight of the exponentially weighted mean m, or β in a GARCH(1, 1).
        persistence: ρ, which is α/(1 − β) in a GARCH(1, 1).
        gain: The estimate of 1/(1 − ρ).
        evidence: A χ²(1) statistic for ρ = 0. The default is what a filter must beat.
    """

    decay: float = 0.0
    persistence: float = 0.0
    gain: float = 1.0
    evidence: float = _AKAIKE_PENALTY

    def prediction(self, v: Array) -> Array:
        if not self.persistence:
            return np.zeros(1)
        return self.persistence * past_means(v, [self.decay])[:, 0]


def _persistence(v: Array, mean: Array, weights: Array) -> tuple[float, float]:
    """ρ by weighted least squares, and its robust standard error."""
    instrument = weights * mean
    curvature = float(instrument @ mean)
    if not curvature > 0:
        return 0.0, np.inf
    slope = min(max(float(instrument @ v) / curvature, 0.0), _MOST_PERSISTENCE)
    return slope, float(np.linalg.norm(instrument * (v - slope * mean))) / curvature


def _cautious_filter(
    decay: float, persistence: float, error: float, evidence: float, rows: int
) -> _GarchFilter:
    """A filter whose gain is 1/(1 − ρ) with ρ raised by 1.5 standard errors, within limits."""
    remainder = max(1 - persistence - _STANDARD_ERRORS_ADDED * error, (1 - persistence) / 2)
    # No sample can show a dependence that lasts longer than half of it.
    return _GarchFilter(
        decay, persistence, max(1.0, min(1 / remainder, rows * (1 - decay) / 2)), evidence
    )


def _filter_of_square(v: Array, decay: float) -> _GarchFilter:
    """Fits ρ for a squared shock, by Fisher scoring of a unit-variance GARCH(1, 1) likelihood."""
    mean, persistence = past_means(v, [decay])[:, 0], 0.3
    for _ in range(_SCORING_STEPS):
        persistence, error = _persistence(v, mean, 1 / np.square(1 + persistence * mean))
    variance = 1 + persistence * mean
    standardized = (1 + v) / variance
    improvement = float(np.sum(1 + v - standardized - np.log(variance)))
    evidence = 2 * improvement / (float(standardized.var()) or np.inf)
    return _cautious_filter(decay, persistence, error, evidence, len(v))


def _filters_of_product(v: Array, weights: Array) -> list[_GarchFilter]:
    """Fits ρ for the product of two shocks by weighted least squares, at the best decay alone."""
    means, weighted = past_means(v, _DECAYS), weights * v
    scores, curvatures = weighted @ means, weights @ np.square(means)
    slopes = np.clip(scores / safe_divisor(curvatures), 0.0, _MOST_PERSISTENCE)
    explained = slopes * (2 * scores - slopes * curvatures)
    if not explained.any():
        return []
    best = int(explained.argmax())
    evidence = len(v) * explained[best] / (weighted @ v - explained[best] or np.inf)
    fitted = _persistence(v, means[:, best], weights)
    return [_cautious_filter(_DECAYS[best], *fitted, evidence, len(v))]


def _best_filter(v: Array, filters: list[_GarchFilter]) -> _GarchFilter:
    """The filter with the most evidence, with its gain held near a model-free estimate.

    Near an integrated GARCH, 1/(1 − ρ) is wild. The bound is from the mean square of the first
    n^(1/3) cosine transforms of v, which is a steadier but lower estimate of its long-run variance.
    """
    best = max([_GarchFilter(), *filters], key=lambda candidate: candidate.evidence)
    if not best.persistence:
        return best
    from scipy.fft import dct

    transforms = dct(v, norm="ortho")[1 : 1 + round(len(v) ** (1 / 3))]
    long_run = _MOST_TIMES_MODEL_FREE_ERROR**2 * np.square(transforms).mean()
    bound = max(long_run, np.square(v).mean()) / np.square(v - best.prediction(v)).mean()
    return replace(best, gain=min(best.gain, float(np.sqrt(bound))))


def _inverse_transposed(factor: Array) -> Array:
    from scipy.linalg import solve_triangular

    return solve_triangular(factor, np.eye(len(factor)), lower=True).T


class ShockInfluence:
    """The influence of each row on the lower triangle of W, in the order of `np.tril_indices`.

    Args:
        factor: P, the Cholesky factor of Σ.
        resid: Consecutive residuals. The filters are fitted to the last 20,000 of them.
    """

    def __init__(self, factor: Array, resid: Array) -> None:
        self._to_shocks = _inverse_transposed(factor)
        self._pairs = list(zip(*np.tril_indices(len(factor)), strict=True))
        shocks = thin_matmul(resid[-MOST_ROWS_TO_FIT:], self._to_shocks).T
        shocks /= np.maximum(np.sqrt(np.square(shocks).mean(axis=1, keepdims=True)), 1e-100)
        squares = np.square(shocks) - 1
        own = [_best_filter(v, [_filter_of_square(v, decay) for decay in _DECAYS]) for v in squares]
        variances = [1 + fitted.prediction(v) for fitted, v in zip(own, squares, strict=True)]
        self._filters = []
        for i, j in self._pairs:
            if i == j:
                self._filters.append(own[i])
                continue
            v = shocks[i] * shocks[j]
            v -= v.mean()
            weights = np.ones_like(v) / (variances[i] * variances[j])
            self._filters.append(_best_filter(v, _filters_of_product(v, weights)))

    @property
    def count(self) -> int:
        return len(self._pairs)

    def rows(self, resid: Array, wanted: slice) -> Array:
        """The influence terms of the rows `wanted`. The residuals before them start the filters."""
        first, last, _ = wanted.indices(len(resid))
        start = max(0, first - FILTER_WARM_UP_ROWS)
        shocks = thin_matmul(resid[start:last], self._to_shocks).T
        terms = np.empty((last - first, self.count), order="F")
        for column, (i, j), fitted in zip(terms.T, self._pairs, self._filters, strict=True):
            v = shocks[i] * shocks[j] - (i == j)
            if fitted.persistence:
                v = fitted.gain * (v - fitted.prediction(v))
            column[:] = v[first - start :]
        return terms


def slope_effect(factor: Array, moments: Array) -> Array:
    """∂W/∂θ, given the mean of z_t·e_tᵀ over the regressors z. It vanishes if z is exogenous.

    θ runs equation by equation, and W in the order of `ShockInfluence.rows`.
    """
    to_shocks = _inverse_transposed(factor)
    half = np.einsum("ei,zj->ijez", to_shocks, moments @ to_shocks)
    lower = (half + half.transpose(1, 0, 2, 3))[np.tril_indices(len(factor))]
    return -lower.reshape(len(lower), -1)
