"""The bias ratio, and the warnings about intervals that do not hold."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.datasets import macrodata

import mddfast as mf
from mddfast._models.cautions import _bias_may_be_large

import designs
import reference
from samples import regression

quiet = pytest.mark.filterwarnings("ignore::mddfast.BiasWarning")


def dense_ratios(y, z, x, groups=None, method="mdd"):
    """The step from the band of K alone, or from its blocks within clusters."""
    fit, n = reference.linear_fit(y, z, x, method, zero_mean=True), len(y)
    ahead = np.arange(n) - np.arange(n)[:, None]
    band = (ahead >= 0) & (ahead <= 2 * np.ceil(n ** (1 / 3)))
    band = band if groups is None else groups == groups[:, None]
    kernel, slopes = reference.weight_matrix(x, method), z[:, 1:] - z[:, 1:].mean(axis=0)
    step = np.linalg.solve(slopes.T @ kernel @ slopes, (kernel * band @ slopes).T @ fit.resid)
    step = np.vstack([-z[:, 1:].mean(axis=0) @ step, step]).T.ravel()
    cov = fit.cov if groups is None else reference.cluster_covariance(fit.psi, groups)
    return step / np.sqrt(cov.diagonal())


@quiet
@pytest.mark.parametrize("equations", [None, 2])
def test_the_ratio_equals_its_definition(rng, equations):
    y, z, x = regression(rng, 250, equations=equations)
    expected = dense_ratios(y, reference.with_constant(z), x)
    assert_allclose(mf.LinearModel(y, z, x).fit().bias_ratio, expected, atol=1e-9)
    assert_allclose(mf.LinearModel(y * 1e90, z, x * 1e-90).fit().bias_ratio, expected, atol=1e-9)
    l, full = equations or 1, reference.with_constant(z)
    general = mf.MomentModel(lambda t: y.reshape(250, l) - full @ t.reshape(l, 3).T, x, [0] * 3 * l)
    assert_allclose(general.fit().bias_ratio, expected, atol=1e-6)


@quiet
@pytest.mark.parametrize("groups", [None, np.arange(240) % 60])
def test_the_ratio_of_gaussian_weights_equals_its_definition(rng, groups):
    y, z, x = regression(rng, 240, equations=2)
    options = {} if groups is None else {"cov_type": "cluster", "groups": groups}
    expected = dense_ratios(y, reference.with_constant(z), x, groups, "gaussian")
    found = mf.LinearModel(y, z, x).fit("gaussian", **options).bias_ratio
    assert_allclose(found, expected, atol=1e-9)


@quiet
def test_with_clusters_an_endogenous_regressor_counts_all_pairs_within_them(rng):
    y, z, x = regression(rng, 240)
    groups = rng.permutation(np.arange(240) // 4)
    fit = mf.LinearModel(y, z, x).fit(cov_type="cluster", groups=groups)
    assert_allclose(fit.bias_ratio, dense_ratios(y, reference.with_constant(z), x, groups))


@quiet
def test_sampled_row_means_keep_the_ratio(rng):
    y = designs.autoregression(rng, 1504, 1.6, -0.65)
    lags = reference.lagged(y, 4, 4)
    expected = dense_ratios(y[4:], reference.with_constant(lags), lags)
    assert_allclose(mf.VAR(y, 4).fit().bias_ratio, expected, atol=0.1 * abs(expected).max())


def test_the_macro_var_warns_until_it_is_whitened():
    y = macrodata.load_pandas().data[["infl", "unemp", "tbilrate"]][
        1:
    ]  # inflation starts a row late
    with pytest.warns(mf.BiasWarning, match='look biased.*standardize="whiten"'):
        plain = mf.VAR(y, 4).fit()
    whitened = mf.VAR(y, 4, standardize="whiten").fit()
    name = "unemp:unemp.lag1"
    assert [round(fit.params[name], 2) for fit in (plain, whitened)] == [2.03, 1.62]
    assert plain.bias_ratio[name] > 1 > whitened.bias_ratio.abs().max()
    assert "look biased" in str(plain.summary())


@pytest.mark.parametrize(
    ("design", "unit"),
    [
        (designs.Instrumented(0.5, 20), 1),
        (designs.Instrumented(0, 5), 1),
        (designs.Instrumented(0.5, 1), 40),
    ],
)
@pytest.mark.parametrize("seed", range(5))
def test_an_endogenous_regressor_that_the_distances_barely_see_warns(design, unit, seed):
    y, w, d, z = design(np.random.default_rng(seed))
    w[:, 0] *= unit
    with pytest.warns(mf.BiasWarning, match="mddfast.IV"):
        mf.LinearModel(y, np.column_stack([w, d]), np.column_stack([w, z])).fit()


@pytest.mark.filterwarnings("ignore::mddfast.MddfastWarning")
@pytest.mark.parametrize("n", [100, 300, 1000])
def test_the_screens_pass_on_every_large_ratio_and_few_small_ones(rng, n):
    large, needless = 0, 0
    for _ in range(40):
        x, e = rng.normal(size=(n, 3)), rng.normal(size=n)
        needless += _bias_may_be_large(mf.LinearModel(e, x).fit()._fit)
        persistent = designs.autoregression(rng, (n, 2), 0.95) @ [[1, 0.5], [0, 1]]
        for model in (mf.LinearModel(e, x * [1, 40, 0.1]), mf.VAR(persistent, 2)):
            fit = model.fit()
            if np.abs(fit.bias_ratio).max() > 1:
                large += 1
                assert _bias_may_be_large(fit._fit)
    assert large > 20
    assert needless < 8


def test_there_is_no_ratio_for_other_methods(rng):
    model = mf.LinearModel(*regression(rng))
    assert np.isnan([model.fit("dl").bias_ratio, model.fit().efficient().bias_ratio]).all()


@pytest.mark.parametrize("formula", ["y ~ 0 + g", "y ~ x + g"])
@pytest.mark.parametrize(("rows", "message"), [(1, "one row"), (2, "two or three rows")])
def test_a_rare_category_is_named(rng, formula, rows, message):
    data = pd.DataFrame(rng.normal(size=(300, 2)), columns=["x", "y"])
    data["g"] = ["rare"] * rows + list(rng.choice(["p", "q"], 300 - rows))
    with pytest.warns(mf.DataWarning, match=rf"of 'g\[(T\.)?rare\]' rest on {message}"):
        fit = mf.LinearModel.from_formula(formula, data, standardize="whiten").fit()
    assert message in str(fit.summary())


def test_a_one_row_dummy_is_named_in_iv_and_nonlinear_models(rng):
    z, v, e = rng.normal(size=(3, 300))
    dummy, y = 1.0 * (np.arange(300) == 7), z + v + e
    with pytest.warns(mf.DataWarning, match="of 'x1' rest on one row"):
        mf.IV(y, dummy, z + v, z).fit()
    x = np.column_stack([z, dummy])
    with pytest.warns(mf.DataWarning, match="of 'theta2' rest on one row"):
        mf.MomentModel(lambda t: y - t[0] - x @ t[1:], x, [0, 0, 0]).fit()


def test_few_treated_clusters_warn(rng):
    groups = np.arange(500) // 10
    y = rng.normal(size=500)
    with pytest.warns(mf.DataWarning, match="'x1' rest on a few of the clusters.*CR3"):
        mf.LinearModel(y, groups < 3).fit(cov_type="cluster", groups=groups)
    mf.LinearModel(y, groups < 20).fit(cov_type="cluster", groups=groups)


def test_the_summary_notes_serial_correlation_that_the_errors_ignore(rng):
    x = designs.autoregression(rng, 500, 0.8)
    model, note = mf.LinearModel(x + designs.overlapping(rng, 500, 12), x), "neighbouring rows"
    assert note in " ".join(str(model.fit().summary()).split())
    assert "neighbouring" not in str(model.fit(cov_type="EWC").summary())
    assert "neighbouring" not in str(mf.VAR(x, 1).fit().summary())
