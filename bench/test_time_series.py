"""A VAR analysis and a threshold search at a million rows."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter

import mddfast as mf

from harness import normal

N = 1_000_000


def autoregression(count, n=N):
    mixing = np.eye(count) + 0.4 * np.eye(count, k=1)
    return lfilter([1], [1, -0.5, 0.2], normal(n, count), axis=0) @ mixing


def test_var_analysis(race):
    y = autoregression(3)

    def ours():
        lags = mf.VAR.select_order(y, 8).bic
        return mf.VAR(y, lags, standardize="whiten").fit(engine="landmarks").irf(10).stderr

    def theirs():
        model = sm.tsa.VAR(y)
        return model.fit(model.select_order(8).bic).irf(10).stderr(orth=True)

    measure = "Lag choice up to 8, fit and responses with bands, 3 series, n = 1,000,000"
    race(measure, ours, {"statsmodels": theirs}, rounds=2)


@pytest.mark.filterwarnings("ignore::mddfast.BiasWarning")
@pytest.mark.parametrize(("n", "lags"), [(2000, 1), (2000, 2), (10_000, 1), (10_000, 2)])
def test_responses_of_many_series(race, n, lags):
    y = autoregression(30, n)
    race(
        f"A fit and irf(20), 30 series, {lags} lags, n = {n:,}",
        lambda: mf.VAR(y, lags).fit().irf(20),
        {"the fit alone": lambda: mf.VAR(y, lags).fit()},
        rounds=3,
    )


@pytest.mark.parametrize("lags", [1, 2, 4, 8])
def test_threshold_search(race, lags):
    y = autoregression(1)[:, 0].copy()
    race(
        f"Threshold search with its profile, {lags} lags, n = 1,000,000",
        mf.TAR(y, lags)._search.estimate,
        {
            "argsort": y.argsort,
            "the whole constructor": lambda: mf.TAR(y, lags, threshold="estimate"),
        },
    )
