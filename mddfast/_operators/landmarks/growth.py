"""Estimates a landmark fit's gap from the exact fit, and adds landmarks until it is small.

Each fit is compared with the fit on the first half of its landmarks. Their difference is one
draw of a random quantity, and may be small by chance. So its standard deviation counts too, which
is the root sum of squared differences between the two fits' influence rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from mddfast._common.errors import ApproximationWarning, warn
from mddfast._common.numerics import root_mean_square, safe_divisor
from mddfast._common.types import Array

if TYPE_CHECKING:
    from mddfast._operators.landmarks.engine import Landmarks

T = TypeVar("T")

CAP = 4096
_FEWEST_LANDMARKS = 128
_LANDMARKS_PER_VARIABLE = 8
# The standard errors must settle too: to 1% at the default tolerance.
_DRIFT_PER_TOLERANCE = 0.1
# A t statistic past this means that an equation fits exactly, up to rounding errors.
_EXACT_FIT = 1e15


@dataclass(frozen=True)
class Trial(Generic[T]):
    """A fit with some number of landmarks.

    `influence` holds ψ_t / n for the probe rows, a Poisson sample, each divided by the square root
    of its sampling probability. Its sums of squares thus estimate those over all the rows.
    `payload` is the caller's own record of the fit, and `exact` says that it needed no
    approximation.
    """

    params: Array
    influence: Array
    standard_errors: Callable[[], Array]
    payload: T
    exact: bool = False


@dataclass(frozen=True)
class Settled(Generic[T]):
    """The last fit, its estimated error, and the engine with the count that it used."""

    trial: Trial[T]
    error: float
    engine: Landmarks


def first_count(q: int) -> int:
    """The count to start from: a power of two, at least 128 and at least 8 for each variable."""
    wanted = max(_FEWEST_LANDMARKS, _LANDMARKS_PER_VARIABLE * q)
    return min(1 << (wanted - 1).bit_length(), CAP)


def estimated_errors(fine: Trial[T], coarse: tuple[Array, Array] | None) -> tuple[float, float]:
    """The gap in standard errors, and the relative error of the standard errors themselves.

    Each is the largest over the parameters, and NaN if the fit has no standard errors.
    `coarse` holds the params and influence of the fit with half the landmarks, if there is one.
    """
    if fine.exact or coarse is None:
        return (0.0, 0.0) if fine.exact else (math.inf, math.inf)
    coarse_params, coarse_influence = coarse
    errors = fine.standard_errors()
    judged = errors > 0.0
    if (exact_fits := np.abs(fine.params) / _EXACT_FIT > errors).any():
        judged = errors > 1e-12 * np.abs(fine.params[exact_fits]).max()
    if not judged.any():
        return (math.nan, math.nan) if np.isnan(errors).any() else (0.0, 0.0)
    gaps = np.abs(fine.params - coarse_params)[judged] / errors[judged]
    influence, coarse_influence = fine.influence[:, judged], coarse_influence[:, judged]
    sizes = root_mean_square(influence)
    noise = root_mean_square(influence - coarse_influence) / safe_divisor(sizes)
    drift = np.abs(root_mean_square(coarse_influence) - sizes) / safe_divisor(sizes)
    error = float(np.hypot(gaps, noise).max())
    return (math.inf, math.inf) if math.isnan(error) else (error, float(drift.max()))


def grow(engine: Landmarks, q: int, fit_with: Callable[[int], Trial[T]]) -> Settled[T]:
    """Fits with the engine's count, or else doubles the count until the error is in tolerance."""
    count = engine.count or first_count(q)
    last = engine.count or CAP
    coarse = _for_comparison(_attempt(fit_with, count // 2))
    while True:
        trial = fit_with(count) if count == last else _attempt(fit_with, count)
        if trial is not None:
            error, drift = estimated_errors(trial, coarse)
            unsettled = error > engine.tolerance or drift > _DRIFT_PER_TOLERANCE * engine.tolerance
            if count == last or not unsettled:
                break
        coarse, count = _for_comparison(trial), 2 * count
        del trial  # its n rows need not stay in memory during the next fit
    if engine.count is None and unsettled:
        warn(
            f"With {count:,} landmarks, the most that are added automatically, the estimate may "
            f"still be {error:.2g} standard errors from the exact one (the tolerance is "
            f"{engine.tolerance:g}), and its standard errors may differ by {drift:.1%}. The fit is "
            "still valid if the model is right. If it is wrong, the estimand depends on the "
            'weights, and spec_test() should reject. To get closer, try standardize="whiten", a '
            'larger count or engine="exact".',
            ApproximationWarning,
        )
    return Settled(trial, error, replace(engine, count=count))


def _attempt(fit_with: Callable[[int], Trial[T]], count: int) -> Trial[T] | None:
    """None if the fit fails, since more landmarks may identify a model that fewer do not."""
    try:
        return fit_with(count)
    except ValueError:
        return None


def _for_comparison(trial: Trial[T] | None) -> tuple[Array, Array] | None:
    return None if trial is None else (trial.params, trial.influence)
