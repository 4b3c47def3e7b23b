"""Detects serial correlation in the influence rows, which a robust covariance ignores."""

from __future__ import annotations

import numpy as np

from mddfast._common.numerics import safe_divisor
from mddfast._estimation.solution import Solution

_MOST_VALUES = 200_000
# At this autocorrelation the variance is at least 1.6 times too small.
_STRONG, _SIGNIFICANT = 0.3, 4.0


def autocorrelation_of_influence(solution: Solution) -> float | None:
    """The largest lag-one autocorrelation of the influence rows, if strong and significant."""
    rows = slice(0, max(500, _MOST_VALUES // len(solution.params)))
    influence = solution.influence(rows, solution.resid[rows], solution.influence_units())
    products = influence[1:] * influence[:-1]
    sums = products.sum(axis=0)
    significant = sums > _SIGNIFICANT * np.sqrt(np.square(products).sum(axis=0))
    largest = float(
        (sums / safe_divisor(np.square(influence).sum(axis=0)))[significant].max(initial=0)
    )
    return largest if largest > _STRONG else None
