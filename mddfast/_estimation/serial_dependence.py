"""Detects serial correlation in the influence rows, which a robust covariance ignores."""

from __future__ import annotations

from functools import partial

import numpy as np

from mddfast._common.numerics import safe_divisor
from mddfast._common.types import Array
from mddfast._data.sample import Pending, Reduction, sample_of
from mddfast._estimation.covariance import Influence

_MOST_VALUES = 200_000
# At this autocorrelation the variance is at least 1.6 times too small.
_STRONG, _SIGNIFICANT = 0.3, 4.0


def _lagged_sums(influence: Influence, first_row: int) -> Array:
    """The sums of ψ_t·ψ_(t−1), of its square and of ψ_t², over the first rows."""
    wanted = max(500, _MOST_VALUES // len(influence.units)) - first_row
    if wanted <= 0:
        return np.zeros((3, len(influence.units)))
    rows = influence.rows(slice(0, wanted))
    products = rows[1:] * rows[:-1]
    return np.array([terms.sum(axis=0) for terms in (products, products**2, rows**2)])


def _largest_if_strong(sums: Array) -> float | None:
    products, squared_products, squares = sums
    significant = products > _SIGNIFICANT * np.sqrt(squared_products)
    largest = float((products / safe_divisor(squares))[significant].max(initial=0))
    return largest if largest > _STRONG else None


def autocorrelation_of(influence: Influence) -> Pending:
    """The largest lag-one autocorrelation of the influence rows, if strong and significant."""
    work = partial(_lagged_sums, influence, sample_of(influence.solution.resid).first_row)
    return Pending([Reduction(work, together=True)], _largest_if_strong)
