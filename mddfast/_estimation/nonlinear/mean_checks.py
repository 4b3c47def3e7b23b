"""Says when a fit needs a zero-mean condition that it does not have.

In y − exp(zᵀβ) no parameter shifts h alone, so MDD identifies all of them. But the constant in z
is then identified only by the curvature of exp, which can leave it far off or very noisy.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mddfast._common.numerics import column_std, root_mean_square, safe_divisor
from mddfast._common.types import Array, Indices, Mask
from mddfast._estimation.covariance import covariance_of, sandwich
from mddfast._estimation.covariance_type import CovarianceType
from mddfast._estimation.nonlinear.solve import NonlinearSolution
from mddfast._estimation.solution import GeneralSolution
from mddfast._operators.projection import Projection

_CRITICAL_RATIO = 3.0
_WORTHWHILE_GAIN = 2.0


def mean_exceeds_spread(solution: NonlinearSolution, projection: Projection) -> Mask:
    """The equations whose mean of h is over three standard deviations of h from zero."""
    h = solution.resid
    return np.abs(projection.means(h)) > _CRITICAL_RATIO * column_std(h) + 1e3 * solution.rounding


def mean_is_significant(
    solution: GeneralSolution, projection: Projection, kind: CovarianceType
) -> Mask:
    """The equations whose mean of h is over three of its own standard errors from zero.

    The mean moves with the estimate, so row t's influence on it is w_t·h_t + J̄·ψ_t.
    """
    h, weights = solution.resid, projection.weights
    n, units = len(h), safe_divisor(root_mean_square(h))
    slopes = projection.means(solution.local.jacobian).T

    def influence(rows: slice | Indices, errors: Array) -> Array:
        steps = np.einsum("tl,tld->td", errors, solution.weights[rows])
        own = errors if weights is None else errors * weights[rows, None]
        return (own / n - steps @ slopes) / units

    centred = replace(solution, resid=projection.centred(h))
    errors = covariance_of(influence, units, centred, kind).bse
    return np.abs(projection.means(h)) > _CRITICAL_RATIO * errors + 1e3 * solution.rounding


def gains_from_zero_mean(
    solution: NonlinearSolution, projection: Projection, kind: CovarianceType
) -> Array:
    """The factor by which conditions on all equations would divide each standard error.

    It is 1 for a parameter that would gain too little to mention.
    """
    if (
        solution.weights_with_zero_mean is None
        or (column_std(solution.resid) <= solution.rounding).all()
    ):
        return np.ones(len(solution.params))
    centred = replace(solution, resid=projection.centred(solution.resid))
    other = sandwich(replace(centred, weights=solution.weights_with_zero_mean), kind).bse
    gains = sandwich(centred, kind).bse / np.where(other, other, np.inf)
    return np.where(gains >= _WORTHWHILE_GAIN, gains, 1.0)
