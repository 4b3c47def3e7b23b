"""Says when a fit needs a zero-mean condition that it does not have.

In y − exp(zᵀβ) no parameter shifts h alone, so MDD identifies all of them. But the constant in z
is then identified only by the curvature of exp, which can leave it far off or very noisy.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from mddfast._common.numerics import column_std, root_mean_square, safe_divisor
from mddfast._common.types import Array, Indices, Mask
from mddfast._estimation.covariance import FurtherEstimates
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.nonlinear.solve import NonlinearSolution
from mddfast._estimation.solution import GeneralSolution
from mddfast._operators.projection import Projection

_CRITICAL_RATIO = 3.0
_WORTHWHILE_GAIN = 2.0


def mean_exceeds_spread(solution: NonlinearSolution, projection: Projection) -> Mask:
    """The equations whose mean of h is over three standard deviations of h from zero."""
    h = solution.resid
    return np.abs(projection.means(h)) > _CRITICAL_RATIO * column_std(h) + 1e3 * solution.rounding


def _influence_on_means(
    solution: GeneralSolution, own: Array, slopes: Array, rows: slice | Indices
) -> Array:
    steps = np.einsum("tl,tld->td", solution.resid[rows], solution.weights[rows])
    return own[rows] - steps @ slopes


def mean_is_significant(
    solution: GeneralSolution, projection: Projection, dependence: Dependence
) -> Mask:
    """The equations whose mean of h is over three of its own standard errors from zero.

    The mean moves with the estimate, so row t's influence on it is w_t·h_t + J̄·ψ_t.
    """
    h, units = solution.resid, safe_divisor(root_mean_square(solution.resid))
    centred = replace(solution, resid=projection.centred(h))
    own = projection.weighted(centred.resid) / (len(h) * units)
    slopes = projection.means(solution.local.jacobian).T / units
    means = FurtherEstimates(partial(_influence_on_means, centred, own, slopes), units)
    errors = dependence.covariance(centred, means).bse[len(solution.params) :]
    return np.abs(projection.means(h)) > _CRITICAL_RATIO * errors + 1e3 * solution.rounding


def gains_from_zero_mean(
    solution: NonlinearSolution, projection: Projection, dependence: Dependence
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
    other = dependence.covariance(replace(centred, weights=solution.weights_with_zero_mean)).bse
    gains = dependence.covariance(centred).bse / np.where(other, other, np.inf)
    return np.where(gains >= _WORTHWHILE_GAIN, gains, 1.0)
