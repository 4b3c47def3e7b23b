"""How much of a linear fit comes from each row serving as its own instrument.

The diagonal of K makes U_t hold a multiple of row t's own regressors, which is what least squares
uses. Where that share of the curvature is s, an endogenous regressor keeps about s of the bias of
least squares. The residuals absorb that much of it, so the bias ratio misses it as s nears one.
"""

from __future__ import annotations

import numpy as np

from mddfast._common.numerics import column_std, ols_residuals, safe_divisor
from mddfast._common.types import Array
from mddfast._estimation.linear import LinearSolution

# The mean of K's diagonal is the mean distance, which is 1.13 to 1.41 units for normal X.
_MEAN_DISTANCE = 1.2
# In simulations, intervals covered 80% of the time or less where the share was above this.
LARGE_SHARE = 0.4
_SAMPLED_ROWS = 2000


def own_row_shares(solution: LinearSolution, x: Array) -> Array | None:
    """The share of each coefficient's curvature that comes from the diagonal of K.

    It covers the coefficients of one equation, and is None if a cheap bound shows none is large.
    """
    n, first = len(x), int(solution.basis.spans_constant)
    inverse, weights = solution.inverse[first:, first:], solution.projection.weights
    total = _MEAN_DISTANCE * (n if weights is None else float(weights @ weights))
    if total * inverse.trace() < LARGE_SHARE:  # a bound, as the basis is orthonormal
        return None
    # What X explains linearly is exogenous, and may serve as its own instrument.
    rows = slice(None, None, 1 + n // max(_SAMPLED_ROWS, 20 * x.shape[1]))
    varying = x[rows][:, column_std(x[rows]) > 0]
    remainder = ols_residuals(solution.basis.values[rows, first:], varying)
    transform = solution.basis.transform[:, first:]
    transform = transform / safe_divisor(np.abs(transform).max(axis=1))[:, None]
    responses = transform @ inverse
    own = total * np.square(remainder @ responses.T).mean(axis=0)
    return own / safe_divisor((responses * transform).sum(axis=1))
