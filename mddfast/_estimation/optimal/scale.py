"""From the size of the errors to a weight for each row."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from mddfast._common.numerics import crossprod, root_mean_square, thin_matmul
from mddfast._common.types import Array
from mddfast._data.sample import Sample, by_row
from mddfast._kernels.running_sums import past_means

# The weights are 1/(s² + floor), for a scale s of about one.
_FLOORS = (1.0, 0.2, 0.05, 0.01)
_CAP = 0.995
_DECAYS = (0.0, 0.7, 0.9, 0.97)
# After this many rows, the slowest decay leaves nothing of its start.
_WARM_UP_ROWS = 1200
# The averages start from this share of the root mean square, which is about the mean of |h|.
_MEAN_SIZE = 0.75


def sizes_of(errors: Array) -> Array:
    """√|errors|, capped at their 99.5% quantile and divided by their mean.

    The root evens out the noise, so that small scales, which get the most weight, are learned well.
    """
    sizes, rank = np.sqrt(np.abs(errors)), int(_CAP * (len(errors) - 1))
    sizes = np.minimum(sizes, np.partition(sizes, rank)[rank])
    return sizes / (sizes.mean() or 1.0)


def weights_of(roots: Array, floor: float, power: float = 1.0) -> Array:
    """From the roots of the scales. A mean needs the power 1, and a quantile ½."""
    if floor == math.inf:
        return np.ones_like(roots)
    weights = np.maximum(roots, 0.0)
    weights *= weights
    weights *= weights
    weights += floor
    np.divide(1 + floor, weights, out=weights)
    return weights if power == 1 else weights**power


def _past_sizes(errors: Array, with_earlier: Array, unit: float, gap: int) -> Array:
    sizes = np.abs(with_earlier) / unit - _MEAN_SIZE
    sizes = np.concatenate([np.zeros(gap), sizes])[: len(sizes)]
    means = np.asfortranarray(past_means(sizes, _DECAYS)[-len(errors) :])
    return np.sqrt(np.maximum(means + _MEAN_SIZE, 0.0))


def volatilities(resid: Array, sample: Sample, gap: int) -> Callable[[int], Array]:
    """For each equation, roots of moving averages of its past |h|, without the last `gap` rows."""
    with_earlier = sample.with_earlier_rows(resid, _WARM_UP_ROWS + gap, 1)[0]
    units = root_mean_square(resid)
    return lambda e: by_row(_past_sizes, resid[:, e], with_earlier[:, e], units[e] or 1.0, gap)


def inflated(errors: Array, leverage: Array) -> Array:
    """The errors as fits without their own rows would leave them."""
    return errors / np.maximum(1 - leverage, 0.05)


def log_variance(instruments: Array, jacobian: Array, errors: Array) -> float:
    """The log determinant of the sandwich of Σ_t U_tᵀh_t = 0, with errors inflated by leverage.

    The instruments and the Jacobian are n×l×d.
    """
    equations = range(errors.shape[1])
    curvature = sum(crossprod(instruments[:, e], jacobian[:, e]) for e in equations)
    try:
        inverse = np.linalg.inv(curvature).T
    except np.linalg.LinAlgError:
        return math.inf
    scores: Array | float = 0.0
    for e in equations:
        effects = thin_matmul(instruments[:, e], inverse)
        effects *= inflated(errors[:, e], np.einsum("td,td->t", effects, jacobian[:, e]))[:, None]
        scores = scores + effects if e else effects
    sign, logarithm = np.linalg.slogdet(crossprod(scores, scores))  # type: ignore[arg-type]
    return float(logarithm) if sign > 0 else math.inf


def best_floor(size: Callable[[float], float]) -> float:
    """The floor that gives the smallest `size`, which has one minimum. Infinity is no weights."""
    best, least = math.inf, size(math.inf)
    for floor in _FLOORS:
        if not (trial := size(floor)) < least:
            break
        best, least = floor, trial
    return best


def correlation_inverse(products: Array, n: int) -> Array:
    """The inverse of the errors' correlation matrix, shrunk by its own noise towards I."""
    sizes = np.sqrt(products.diagonal()).clip(1e-150)
    share = len(products) / (len(products) + n)
    correlation = products / sizes / sizes[:, None] * (1 - share)
    np.fill_diagonal(correlation, 1.0)
    return np.asarray(np.linalg.inv(correlation), np.float64)
