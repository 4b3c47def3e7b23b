"""The inverse links g of an index model, whose mean is g(zᵀβ)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mddfast._common.types import Array
from mddfast._data.sample import sample_of, total
from mddfast._kernels.thin_products import exponentials


def normal_cdf(index: Array) -> Array:
    from scipy.special import ndtr

    return np.asarray(ndtr(index))


def normal_density(index: Array) -> Array:
    # The density is zero beyond 39, and the square of a far larger index would overflow.
    return np.exp(-0.5 * np.square(np.clip(index, -40.0, 40.0))) / math.sqrt(2 * math.pi)


def normal_quantile(probability: float) -> float:
    from scipy.special import ndtri

    return float(ndtri(probability))


def _exponential(index: Array) -> Array:
    """It overflows in silence, as solvers back off from a mean that is not finite."""
    return exponentials(np.ravel(index)).reshape(np.shape(index))


def _logistic_cdf(index: Array) -> Array:
    from scipy.special import expit

    return np.asarray(expit(index))


def _logistic_density(index: Array) -> Array:
    tail = np.exp(-np.abs(index))
    return tail / np.square(1 + tail)


def _log_odds(probability: float) -> float:
    return math.log(probability) - math.log1p(-probability)


def _first_outside(parts: list[tuple[int, int, float]]) -> tuple[int, int, float]:
    return sum(part[0] for part in parts), *next((part for part in parts if part[0]), parts[0])[1:]


@dataclass(frozen=True)
class Link:
    """`mean` is g, `slope` is g′ and `index` is g⁻¹. The mean lies between 0 and `upper`."""

    name: str
    mean: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    index: Callable[[float], float]
    upper: float

    def _outside(self, y: Array, first_row: int) -> tuple[int, int, float]:
        """How many values are outside the range, and the row and the value of the first."""
        outside = (y < 0) | (y > self.upper)
        return int(outside.sum()), first_row + int(outside.argmax()), float(y[outside.argmax()])

    def require_in_range(self, y: Array) -> None:
        count, row, value = total(self._outside, y, sample_of(y).first_row, merge=_first_outside)
        if count:
            bounded = math.isfinite(self.upper)
            raise ValueError(
                f"The {self.name} link needs y {'between 0 and 1' if bounded else 'of 0 or more'}, "
                f"but y is {value:g} in row {row} of those used, and {count:,} rows "
                f"are outside that range. {'Divide percentages by 100. ' * bounded}Check for codes "
                "that mean missing. If the values are right, use MomentModel."
            )


LINKS = {
    "log": Link("log", _exponential, _exponential, math.log, math.inf),
    "logit": Link("logit", _logistic_cdf, _logistic_density, _log_odds, 1.0),
    "probit": Link("probit", normal_cdf, normal_density, normal_quantile, 1.0),
}
