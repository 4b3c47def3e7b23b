"""How much of a linear fit comes from each row serving as its own instrument.

The diagonal of K makes U_t hold a multiple of row t's own regressors, which is what least squares
uses. Where that share of the curvature is s, an endogenous regressor keeps about s of the bias of
least squares. The residuals absorb that much of it, so the bias ratio misses it as s nears one.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from mddfast._common.numerics import root_mean_square, safe_divisor
from mddfast._common.types import Array
from mddfast._data.sample import Pending, Reduction, sample_of, stacked
from mddfast._estimation.linear import LinearSolution
from mddfast._operators.projection import ols_residuals

# In simulations, intervals covered 80% of the time or less where the share was above this.
LARGE_SHARE = 0.4
_SAMPLED_ROWS = 2000


def _every(step: int, first_row: int, *tables: Array) -> tuple[Array, ...]:
    return tuple(table[-first_row % step :: step].copy() for table in tables)


def own_row_shares(solution: LinearSolution, x: Array, mean_diagonal: float) -> Pending | None:
    """The share of each coefficient's curvature that comes from the diagonal of K.

    It is None if a cheap bound shows that none is large.
    """
    n, first = len(x), int(solution.basis.spans_constant)
    inverse, weights = solution.inverse[first:, first:], solution.projection.weights
    total = mean_diagonal * n * (1.0 if weights is None else float(root_mean_square(weights)) ** 2)
    if total * inverse.trace() < LARGE_SHARE:  # a bound, as the basis is orthonormal
        return None

    def finish(sampled: tuple[Array, Array]) -> Array:
        # What X explains linearly is exogenous, and may serve as its own instrument.
        remainder, transform = ols_residuals(*sampled), solution.basis.transform[:, first:]
        transform = transform / safe_divisor(np.abs(transform).max(axis=1))[:, None]
        responses = transform @ inverse
        own = total * np.square(remainder @ responses.T).mean(axis=0)
        shares = own / safe_divisor((responses * transform).sum(axis=1))
        return np.tile(shares, solution.resid.shape[1])

    step = 1 + n // max(_SAMPLED_ROWS, 20 * x.shape[1])
    work = partial(_every, step, sample_of(x).first_row, solution.basis.values[:, first:], x)
    return Pending([Reduction(work, stacked)], finish)
