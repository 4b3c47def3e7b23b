"""The normal and t distributions. `df` is None for the normal."""

from __future__ import annotations

import math
from numbers import Real
from statistics import NormalDist

import numpy as np

from mddfast._common.types import Array


def checked_alpha(alpha: float) -> float:
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
    return float(alpha)


def critical_value(alpha: float, df: float | None) -> float:
    """How many standard errors a 1 − alpha interval reaches on each side."""
    if df is None:
        return -NormalDist().inv_cdf(checked_alpha(alpha) / 2)
    from scipy.special import stdtrit

    return -float(stdtrit(df, checked_alpha(alpha) / 2))


def two_sided_pvalues(statistics: Array, df: int | None) -> Array:
    if df is None:
        return np.array([math.erfc(abs(value) / math.sqrt(2.0)) for value in statistics.tolist()])
    from scipy.special import stdtr

    return 2 * stdtr(df, -np.abs(statistics))
