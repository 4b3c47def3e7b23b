"""QuantileModel and IndexModel at a million rows, beside statsmodels."""

import numpy as np
import statsmodels.api as sm

import mddfast as mf

from harness import normal, regression


def test_median(race):
    y, x = regression(1_000_000, 3)
    z = sm.add_constant(x)
    race(
        "median by landmarks, n = 1,000,000, q = 3",
        lambda: mf.QuantileModel(y, x).fit(engine="landmarks"),
        {"QuantReg": lambda: sm.QuantReg(y, z).fit().bse},
        rounds=5,
    )


def test_counts(race):
    x = normal(1_000_000, 3)
    y, z = np.random.default_rng(0).poisson(np.exp(0.3 * x.sum(axis=1))), sm.add_constant(x)
    race(
        "counts by landmarks, n = 1,000,000, q = 3",
        lambda: mf.IndexModel(y, x).fit(engine="landmarks"),
        {"Poisson": lambda: sm.Poisson(y, z).fit(disp=False, cov_type="HC0").bse},
        rounds=5,
    )
