import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mddfast as mf

import reference
from samples import assert_same_fit


@pytest.fixture
def y(rng):
    shocks = rng.normal(size=(150, 2))
    return shocks + 0.5 * np.roll(shocks, 1, axis=0)[:, ::-1] + [0.2, -0.1]


# One lag barely identifies two, so those estimates are biased and can look explosive.
@pytest.mark.filterwarnings("ignore::mddfast.BiasWarning")
@pytest.mark.filterwarnings("ignore:The fitted model is like a random walk")
@pytest.mark.parametrize("method", ["mdd", "dl"])
@pytest.mark.parametrize(("lags", "given_lags"), [(1, None), (2, 4), (2, 1)])
@pytest.mark.parametrize("intercept", [True, False])
def test_a_var_equals_the_dense_definition(y, method, lags, given_lags, intercept):
    start = max(lags, given_lags or 0)
    z, x = reference.lagged(y, lags, start), reference.lagged(y, given_lags or lags, start)
    z = reference.with_constant(z) if intercept else z
    fit = mf.VAR(y, lags, given_lags=given_lags, intercept=intercept).fit(method)
    assert_same_fit(fit, reference.linear_fit(y[start:], z, x, method, intercept), 1e-8)
    assert (fit.nobs, fit.dropped) == (len(y) - start, 0)


def test_coefs_and_forecasts_follow_the_recursion(y):
    fit = mf.VAR(y, 2).fit()
    path = list(y[-3:-1])
    step = lambda: fit.intercept + fit.coefs[0] @ path[-1] + fit.coefs[1] @ path[-2]  # noqa: E731
    assert_allclose(step(), fit.fittedvalues[-1])
    path.append(y[-1])
    for _ in range(4):
        path.append(step())
    assert_allclose(fit.forecast(4), path[3:])
    assert_allclose(fit.predict(y), fit.fittedvalues)


def test_one_series_is_an_autoregression(y):
    fit = mf.VAR(y[:, 0], 2).fit()
    assert fit.param_names == ["const", "y.lag1", "y.lag2"]
    assert (fit.coefs.shape, fit.forecast(3).shape, fit.resid.shape) == ((2, 1, 1), (3,), (148,))


def test_no_lags_gives_the_means(y):
    fit = mf.VAR(y, 0, given_lags=1).fit()
    assert_allclose(fit.forecast(2), [y[1:].mean(axis=0)] * 2)


@pytest.mark.parametrize(
    ("index", "following"),
    [
        (pd.date_range(end="2020-01-31", periods=150, freq="B"), pd.Timestamp("2020-02-03")),
        (pd.period_range(end="2020Q4", periods=150, freq="Q"), pd.Period("2021Q1")),
        (pd.RangeIndex(150), 150),
        (pd.Index(np.arange(150) ** 2), 1),
    ],
)
def test_forecasts_continue_a_regular_index(y, index, following):
    fit = mf.VAR(pd.DataFrame(y, index, ["a", "b"]), 1).fit()
    assert fit.forecast(2).index[0] == following
    assert fit.resid.index.equals(index[1:])
    assert fit.param_names[:3] == ["a:const", "a:a.lag1", "a:b.lag1"]


def test_no_lag_spans_a_gap(y):
    y[[40, 149], 1] = np.nan
    with pytest.raises(ValueError, match="row 40"):
        mf.VAR(y, 2)
    fit = mf.VAR(y, 2, missing="drop").fit()
    assert_same_fit(fit, mf.LinearModel(y[2:], reference.lagged(y, 2, 2), missing="drop").fit())
    assert fit.dropped == 4
    with pytest.raises(ValueError, match="last 2 rows"):
        fit.forecast(1)


@pytest.mark.parametrize("method", ["mdd", "dl"])
@pytest.mark.parametrize(("lags", "delay", "given_lags"), [(2, 1, None), (1, 3, None), (1, 1, 3)])
def test_a_tar_equals_the_dense_definition(y, method, lags, delay, given_lags):
    y = np.round(y[:, 0], 1)  # so that some rows are exactly at the threshold
    start = max(lags, delay, given_lags or 0)
    terms = reference.with_constant(reference.lagged(y, lags, start))
    low = y[start - delay : -delay, None] <= 0.2
    z, x = np.hstack([terms * low, terms * ~low]), reference.lagged(y, start, start)
    fit = mf.TAR(y, lags, delay=delay, threshold=0.2, given_lags=given_lags).fit(method)
    assert_same_fit(fit, reference.linear_fit(y[start:], z, x, method, zero_mean=True), 1e-8)
    assert_allclose(fit.predict(y)[-50:], fit.fittedvalues[-50:])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda y: mf.VAR(y, -1), "lags must be"),
        (lambda y: mf.VAR(y, 1.5), "lags must be"),
        (lambda y: mf.VAR(y, 10**9), "lags must be"),
        (lambda y: mf.VAR(y, 0), "Pass given_lags"),
        (lambda y: mf.VAR(y, 1, given_lags=0), "given_lags must be"),
        (lambda y: mf.VAR(y, 60), "Too few rows"),
        (lambda y: mf.VAR(y, 200), "Too few rows"),
        (lambda y: mf.VAR(y.T, 1), "the limit is"),
        (lambda y: mf.VAR(y, 1).fit().forecast(0), "steps must be"),
        (lambda y: mf.VAR(y, 2).fit().predict(y[:2]), "at least 3"),
        (lambda y: mf.TAR(y, 1), "one series"),
        (lambda y: mf.TAR(y[:, 0], 1, delay=0), "delay must be"),
        (lambda y: mf.TAR(y[:, 0], 1, threshold=np.nan), "finite number"),
        (lambda y: mf.TAR(y[:, 0], 1, threshold=99), "high regime is empty"),
        (lambda y: mf.TAR(y[:, 0], 2, threshold=y[1:-1, 0].min()), "low regime has only 1"),
    ],
)
def test_bad_input_is_refused(y, build, message):
    with pytest.raises(ValueError, match=message):
        build(y)
