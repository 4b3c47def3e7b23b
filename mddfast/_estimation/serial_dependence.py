"""Detects serial correlation in the influence rows, which a robust covariance ignores."""

from __future__ import annotations

from functools import partial
from statistics import NormalDist

import numpy as np

from mddfast._common.numerics import safe_divisor
from mddfast._common.types import Array
from mddfast._data.panel import Panel
from mddfast._data.sample import Pending, Reduction, sample_of
from mddfast._estimation.covariance import Influence

_MOST_VALUES = 200_000
# At this autocorrelation the variance is at least 1.3 times too small.
_NOTABLE = 0.15
# The chance of a false alarm, shared among the parameters. For one, it takes a t of 2.5.
_LEVEL = 0.006


def _lagged_sums(influence: Influence, first_row: int, panel: Panel | None) -> Array:
    """The sums of ψ_t·ψ_(t−1), of its square and of ψ_t², over the first rows or units."""
    wanted = max(500, _MOST_VALUES // len(influence.units)) - first_row
    if wanted <= 0:
        return np.zeros((3, len(influence.units)))
    if panel is None:
        rows = influence.rows(slice(0, wanted))
        products = rows[1:] * rows[:-1]
    else:
        chosen = np.flatnonzero(panel.units <= panel.units[:wanted].min() + wanted // 10)
        chosen = chosen[np.lexsort((panel.periods[chosen], panel.units[chosen]))][:wanted]
        rows = influence.rows(chosen)
        products = (rows[1:] * rows[:-1])[np.diff(panel.units[chosen]) == 0]
    pairs = (products, products), (rows, rows)
    return np.array([products.sum(axis=0), *(np.einsum("td,td->d", *pair) for pair in pairs)])


def _largest_if_clear(sums: Array) -> float | None:
    products, squared_products, squares = sums
    critical = -NormalDist().inv_cdf(_LEVEL / len(products))
    if not (significant := products > critical * np.sqrt(squared_products)).any():
        return None
    largest = float((products / safe_divisor(squares))[significant].max())
    return largest if largest > _NOTABLE else None


def autocorrelation_of(influence: Influence, panel: Panel | None) -> Pending:
    """The largest lag-one autocorrelation of the influence rows, if notable and significant."""
    work = partial(_lagged_sums, influence, sample_of(influence.solution.resid).first_row, panel)
    return Pending([Reduction(work, together=True)], _largest_if_clear)
