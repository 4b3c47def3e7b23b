import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.stats.sandwich_covariance import S_hac_simple

import mddfast as mf

import reference
from samples import regression


def both(rng, method="mdd", equations=2):
    y, z, x = regression(rng, equations=equations)
    dense = reference.linear_fit(y, reference.with_constant(z), x, method, zero_mean=True)
    return mf.LinearModel(y, z, x), dense


@pytest.mark.parametrize("method", ["mdd", "dl", "icm"])
@pytest.mark.parametrize("maxlags", [None, 0, 7, 119])
def test_hac(rng, method, maxlags):
    model, dense = both(rng, method)
    expected = reference.hac_covariance(dense.psi, 4 if maxlags is None else maxlags)
    found = model.fit(method, cov_type="hac", maxlags=maxlags).cov_params()
    assert_allclose(found, expected, rtol=1e-7, atol=1e-12)


def test_hac_over_many_chunks_equals_statsmodels(rng):
    y = np.convolve(rng.normal(size=300_000), [1, 1, 1], "same")
    model = mf.LinearModel(y, np.empty((len(y), 0)), rng.normal(size=len(y)))
    expected = S_hac_simple((y - y.mean())[:, None], nlags=9) / len(y) ** 2
    assert_allclose(model.fit(cov_type="HAC", maxlags=9).cov_params(), expected)


def test_hac_does_not_close_a_gap(rng):
    y, z, x = regression(rng)
    y[[0, 50, 51, 90]] = np.nan
    keep = np.flatnonzero(~np.isnan(y))
    dense = reference.linear_fit(y[keep], reference.with_constant(z[keep]), x[keep], "mdd", True)
    fit = mf.LinearModel(y, z, x, missing="drop").fit(cov_type="HAC", maxlags=5)
    assert_allclose(fit.cov_params(), reference.hac_covariance(dense.psi, 5, keep))


@pytest.mark.parametrize("labels", [np.asarray, lambda g: [f"g{k}" for k in g], pd.Categorical])
def test_clusters(rng, labels):
    model, dense = both(rng)
    groups = rng.integers(40, size=120) * 7
    found = model.fit(cov_type="cluster", groups=labels(groups)).cov_params()
    assert_allclose(found, reference.cluster_covariance(dense.psi, groups), rtol=1e-7)


def test_few_clusters_warn(rng):
    with pytest.warns(mf.DataWarning, match="only 5 clusters"):
        both(rng)[0].fit(cov_type="cluster", groups=np.arange(120) % 5)


@pytest.mark.parametrize("method", ["mdd", "dl"])
def test_hc3_divides_by_one_minus_the_leverage(rng, method):
    model, dense = both(rng, method, None)
    leverage = -np.einsum("td,td->t", dense.jacobian[:, 0], dense.maps[:, :, 0]) / 120
    expected = reference.robust_covariance(dense.psi / (1 - leverage[:, None]))
    assert_allclose(model.fit(method, cov_type="hc3").cov_params(), expected)


@pytest.mark.parametrize("cov_type", ["HC0", "HC3"])
def test_with_a_dummy_it_is_least_squares(rng, cov_type):
    z = 1.0 * (rng.normal(size=80) > 0)
    y = z + rng.normal(size=80) * (1 + z)
    ols, fit = sm.OLS(y, sm.add_constant(z)).fit(cov_type=cov_type), mf.LinearModel(y, z)
    assert_allclose(fit.fit(cov_type=cov_type).cov_params(), ols.cov_params())


def test_hc3_refuses_a_leverage_of_one(rng):
    with pytest.raises(ValueError, match="row 3"):
        mf.LinearModel(rng.normal(size=50), np.arange(50) == 3).fit(cov_type="HC3")
