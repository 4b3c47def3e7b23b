"""Estimates a landmark fit's gap from the exact fit, and adds landmarks until it is small.

Each fit is compared with the fit on the first half of its landmarks. Their difference is one
draw of a random quantity, and may be small by chance. So its standard deviation counts too, which
is the root sum of squared differences between the two fits' influence rows.

Those rows are taken at a probe, which is a Poisson sample. Each is divided by the square root of
its sampling probability, so that sums of squares estimate those over all the rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from mddfast._common.errors import ApproximationWarning, warn
from mddfast._common.notices import option
from mddfast._common.numerics import root_mean_square, safe_divisor
from mddfast._common.types import Array, Probed
from mddfast._operators.protocol import A, Attempt

CAP = 4096
_FEWEST_LANDMARKS = 128
_LANDMARKS_PER_VARIABLE = 8
# The standard errors must settle too: to 1% at the default tolerance.
_DRIFT_PER_TOLERANCE = 0.1
# A t statistic past this means that an equation fits exactly, up to rounding errors.
_EXACT_FIT = 1e15


def first_count(q: int) -> int:
    """The count to start from: a power of two, at least 128 and at least 8 for each variable."""
    wanted = max(_FEWEST_LANDMARKS, _LANDMARKS_PER_VARIABLE * q)
    return min(1 << (wanted - 1).bit_length(), CAP)


def estimated_errors(fine: Attempt, influence: Array, coarse: Probed | None) -> tuple[float, float]:
    """The gap in standard errors, and the relative error of the standard errors themselves.

    Each is the largest over the parameters, and NaN if the fit has no standard errors.
    `coarse` is from the fit with half the landmarks, if there is one.
    """
    if coarse is None:
        return math.inf, math.inf
    coarse_params, coarse_influence = coarse
    errors = fine.bse
    judged = errors > 0.0
    if (exact_fits := np.abs(fine.params) / _EXACT_FIT > errors).any():
        judged = errors > 1e-12 * np.abs(fine.params[exact_fits]).max()
    if not judged.any():
        return (math.nan, math.nan) if np.isnan(errors).any() else (0.0, 0.0)
    gaps = np.abs(fine.params - coarse_params)[judged] / errors[judged]
    influence, coarse_influence = influence[:, judged], coarse_influence[:, judged]
    sizes = root_mean_square(influence)
    noise = root_mean_square(influence - coarse_influence) / safe_divisor(sizes)
    drift = np.abs(root_mean_square(coarse_influence) - sizes) / safe_divisor(sizes)
    error = float(np.hypot(gaps, noise).max())
    return (math.inf, math.inf) if math.isnan(error) else (error, float(drift.max()))


def grow(
    fit_with: Callable[[int], tuple[A, Array | None]],
    halved: Callable[[A], Probed | None],
    first: int,
    last: int,
    tolerance: float,
    is_lazy: bool,
) -> tuple[A, int | None, float]:
    """Doubles the count until the error is within the tolerance, or the count is the `last`.

    `fit_with` returns a fit and its influence at the probe rows, which is None if the fit is exact.
    `halved` finds the same with half the landmarks of the `first` fit, if those identify the model.
    The answer is the last fit, its count unless it is exact, and its estimated error.
    """
    coarse, count = None, first
    while True:
        try:
            fit, influence = fit_with(count)
        except ValueError:  # more landmarks may identify a model that fewer do not
            if count == last:
                raise
            coarse, count = None, 2 * count
            continue
        if influence is None:
            return fit, None, 0.0
        error, drift = estimated_errors(fit, influence, halved(fit) if count == first else coarse)
        if not (error > tolerance or drift > _DRIFT_PER_TOLERANCE * tolerance):
            return fit, count, error
        if count == last:
            break
        coarse, count = (fit.params, influence), 2 * count
        del fit  # its n rows need not stay in memory during the next fit
    warn(
        f"With {count:,} landmarks, the most that are added automatically, the estimate may "
        f"still be {error:.2g} standard errors from the exact one (the tolerance is "
        f"{tolerance:g}), and its standard errors may differ by {drift:.1%}. The fit is "
        "still valid if the model is right. If it is wrong, the estimand depends on the "
        "weights, and spec_test() should reject. To get closer, try "
        + option("standardize", "whiten")
        + " or a larger count"
        + ("" if is_lazy else ", or use " + option("engine", "exact"))
        + ".",
        ApproximationWarning,
    )
    return fit, count, error
