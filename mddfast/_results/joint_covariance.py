"""The joint covariance of a VAR's parameters and of Σ, for the bands of orthogonal responses."""

from __future__ import annotations

from functools import partial

import numpy as np

from mddfast._common.numerics import after_constant, crossprod
from mddfast._common.types import Array, Indices
from mddfast._estimation.covariance import FurtherEstimates
from mddfast._results.fit import Fit
from mddfast._results.linear import Design
from mddfast._timeseries.shock_covariance import (
    FILTER_WARM_UP_ROWS,
    MOST_ROWS_TO_FIT,
    ShockInfluence,
    slope_effect,
)


def joint_covariance(fit: Fit, design: Design, factor: Array) -> tuple[Array, Array]:
    """The scaled covariance, and its units, of the parameters and then the W of `ShockInfluence`.

    `factor` is the Cholesky factor of Σ.
    """
    resid, n, first = fit.solution.resid, fit.layout.rows.count, len(fit.params)
    with_earlier, last = fit.dependence.sample.with_earlier_rows(
        resid, FILTER_WARM_UP_ROWS, MOST_ROWS_TO_FIT
    )
    shocks = ShockInfluence(factor, last)
    rows = partial(_influence_on_shocks, shocks, with_earlier, resid, n)
    joint = fit.dependence.covariance(fit.solution, FurtherEstimates(rows, np.ones(shocks.count)))
    if fit.layout.exogenous:
        return joint.scaled, joint.units
    # The residuals may be correlated with the lags, and then Σ moves with the slopes.
    terms = after_constant(design.z) if design.added_constant else design.z
    effect = slope_effect(factor, crossprod(terms, resid) / n)
    total = np.eye(len(joint.units))
    total[first:, :first] = effect * joint.units[:first] / joint.units[first:, None]
    return total @ joint.scaled @ total.T, joint.units


def _influence_on_shocks(
    shocks: ShockInfluence, with_earlier: Array, resid: Array, n: int, rows: slice | Indices
) -> Array:
    assert isinstance(rows, slice)  # only a panel's rows come in another order
    (first, last, _), earlier = rows.indices(len(resid)), len(with_earlier) - len(resid)
    return shocks.rows(with_earlier, slice(earlier + first, earlier + last)) / n
