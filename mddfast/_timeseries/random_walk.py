"""A screen of one series for a unit root, before any model is fitted to it."""

from __future__ import annotations

import numpy as np

from mddfast._common.types import Array

# The 5% point of the Dickey–Fuller statistic n(1 − ρ), with a constant.
_UNIT_ROOT_LIMIT = 14.1


def is_like_a_random_walk(values: Array) -> bool:
    """Whether a Dickey–Fuller test of the lag-1 autocorrelation would accept a unit root."""
    pairs = np.column_stack([values[1:], values[:-1]])
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    if len(pairs) < 30:
        return False
    with np.errstate(all="ignore"):
        correlation = np.min(np.corrcoef(pairs.T))
    return bool(correlation > max(0.9, 1 - _UNIT_ROOT_LIMIT / len(pairs)))
