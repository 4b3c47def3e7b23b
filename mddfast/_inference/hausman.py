"""The test of Hausman (1978), robust to whatever the fit's covariance allows for."""

from __future__ import annotations

import numpy as np

from mddfast._common.numerics import safe_divisor
from mddfast._common.types import Array
from mddfast._estimation.covariance import Covariance
from mddfast._inference.outcome import HypothesisTest

# A gap whose variance is below this share of the estimate's own is no gap at all.
_NEGLIGIBLE = 1e-4


def hausman(gap: Array, bse: Array, covariance: Covariance) -> HypothesisTest:
    """Tests that two estimates agree, given their `gap` and its covariance.

    It counts only the directions in which they can differ, at most as many as the covariance's
    degrees of freedom allow.
    """
    from scipy.special import chdtrc, fdtrc

    title, null = "Hausman test", "The weighted and the unweighted fit estimate the same thing."
    sizes = safe_divisor(bse)
    units = covariance.units / sizes
    variances, axes = np.linalg.eigh(covariance.scaled * units * units[:, None])
    df = min(covariance.clusters) - 1 if covariance.clusters else covariance.df
    count = min(int(np.count_nonzero(variances > _NEGLIGIBLE)), df // 2 + 1 if df else len(gap))
    if not count:
        return HypothesisTest(title, null, 0.0, 1.0, df=0)
    statistic = float(np.sum(np.square(axes[:, -count:].T @ (gap / sizes)) / variances[-count:]))
    if not df:
        return HypothesisTest(title, null, statistic, float(chdtrc(count, statistic)), df=count)
    left = df - count + 1
    statistic *= left / (df * count)
    return HypothesisTest(
        title, null, statistic, float(fdtrc(count, left, statistic)), count, None, left
    )
