import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

import mddfast as mf

import reference
from samples import regression


def both(rng):
    y, z, x = regression(rng, equations=2)
    dense = reference.linear_fit(y, reference.with_constant(z), x, zero_mean=True)
    return mf.LinearModel(y, z, x), dense


@pytest.mark.parametrize("maxlags", [None, 0, 7, 119])
def test_hac(rng, maxlags):
    model, dense = both(rng)
    expected = reference.hac_covariance(dense.psi, 4 if maxlags is None else maxlags)
    found = model.fit(cov_type="hac", maxlags=maxlags).cov_params()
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
    with pytest.warns(mf.DataWarning, match="only 5 clusters.*CR3"):
        both(rng)[0].fit(cov_type="cluster", groups=np.arange(120) % 5)


@pytest.mark.parametrize("cov_type", ["HC0", "HC3"])
def test_with_a_dummy_it_is_least_squares(rng, cov_type):
    z = 1.0 * (rng.normal(size=80) > 0)
    y = z + rng.normal(size=80) * (1 + z)
    ols, fit = sm.OLS(y, sm.add_constant(z)).fit(cov_type=cov_type), mf.LinearModel(y, z)
    assert_allclose(fit.fit(cov_type=cov_type).cov_params(), ols.cov_params())


def test_hc3_refuses_a_leverage_of_one(rng):
    with pytest.raises(ValueError, match="row 3"):
        mf.LinearModel(rng.normal(size=50), np.arange(50) == 3).fit(cov_type="HC3")


def test_cr3_leaves_out_each_cluster_and_uses_t(rng):
    y, z, x = regression(rng, equations=2)
    full, groups = reference.with_constant(z), rng.integers(8, size=120)
    expected = reference.cluster_jackknife(reference.linear_fit(y, full, x, zero_mean=True), groups)
    general = mf.MomentModel(lambda t: y - full @ t.reshape(2, 3).T, x, np.zeros(6))
    for model in (general, mf.LinearModel(y, z, x)):
        fit = model.fit(cov_type="CR3", groups=groups)
        assert_allclose(fit.cov_params(), expected, rtol=1e-6, atol=1e-10)
    assert_allclose(fit.conf_int()[:, 0], fit.params - stats.t.ppf(0.975, 7) * fit.bse)
    assert_allclose(fit.pvalues, 2 * stats.t.sf(abs(fit.tvalues), 7))
    assert_allclose(fit.wald_test(np.eye(6)[1]).pvalue, fit.pvalues[1])
    assert "F(2, 6)" in str(fit.wald_test(np.eye(6)[:2]))
    assert "P>|t|" in str(fit.summary())


def test_cr3_names_a_cluster_that_determines_a_coefficient(rng):
    groups = np.arange(120) // 12
    with pytest.raises(ValueError, match="cluster of row 24.*absorb"):
        mf.LinearModel(rng.normal(size=120), groups == 2).fit(cov_type="CR3", groups=groups)


def test_ewc_is_the_mean_square_of_cosine_transforms_across_gaps(rng):
    y, z, x = regression(rng, 127)
    y[[50, 51]] = np.nan
    keep = np.flatnonzero(~np.isnan(y))
    dense = reference.linear_fit(y[keep], reference.with_constant(z[keep]), x[keep], "mdd", True)
    transforms = (
        np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(1, 11), keep + 0.5) / 127) @ dense.psi
    )
    fit = mf.LinearModel(y, z, x, missing="drop").fit(cov_type="EWC")
    assert_allclose(fit.cov_params(), transforms.T @ transforms / 10 / 125**2)
    assert_allclose(fit.pvalues, 2 * stats.t.sf(abs(fit.tvalues), 10))


@pytest.mark.parametrize(
    "spelling", [np.column_stack, list, lambda g: pd.DataFrame(np.transpose(g))]
)
def test_two_way_clusters_count_each_pair_once(rng, spelling):
    y, z, x = regression(rng, 400)
    first, second = rng.integers(40, size=(2, 400))
    psi = reference.linear_fit(y, reference.with_constant(z), x, zero_mean=True).psi
    linked = (first[:, None] == first) | (second[:, None] == second)
    fit = mf.LinearModel(y, z, x).fit(cov_type="cluster", groups=spelling([first, second]))
    assert_allclose(fit.cov_params(), psi.T @ linked @ psi / 400**2)
    with pytest.raises(ValueError, match="two-way"):
        fit.spec_test()


def test_a_negative_two_way_variance_is_repaired_aloud(rng):
    first, second = np.divmod(np.arange(900), 30)
    y = (-1.0) ** (first + second) + 0.1 * (-1.0) ** first + 0.05 * (-1.0) ** second
    model = mf.LinearModel(y, np.empty((900, 0)), rng.normal(size=900))
    with pytest.warns(mf.DataWarning, match="negative eigenvalues"):
        fit = model.fit(cov_type="cluster", groups=[first, second])
    one_way = model.fit(cov_type="cluster", groups=first)
    assert_allclose(fit.bse, one_way.bse)
    assert fit.bse > 0


def test_many_clusters_do_not_warn_however_many_parameters(rng):
    groups = np.arange(400) // 10
    z = np.column_stack([rng.normal(size=400), reference.dummies(groups)])
    fit = mf.LinearModel(rng.normal(size=400), z).fit(cov_type="cluster", groups=groups)
    assert len(fit.params) > 40
