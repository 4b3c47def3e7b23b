import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mddfast as mf

import reference
from samples import assert_same_fit
from single_index import dense_instruments, instrumented, warned


@pytest.mark.parametrize("quantile", [0.2, 0.5])
@pytest.mark.parametrize("kind", ["exogenous", "given", "brackets"])
@pytest.mark.parametrize("weighted", [False, True])
def test_it_solves_the_dense_equations_and_has_their_sandwich(rng, quantile, kind, weighted):
    data = instrumented(rng)
    weights = rng.uniform(0.5, 2, 400) if weighted else np.ones(400)
    formula, terms, controls, x = {
        "exogenous": ("y ~ w0 + w1 + d", None, ["w0", "w1", "d"], ["w0", "w1", "d"]),
        "given": ("y ~ w0 + w1 + d", "w0 + w1 + z", ["w0", "w1"], ["w0", "w1", "z"]),
        "brackets": ("y ~ w0 + w1 + [d ~ z]", None, ["w0", "w1"], ["z"]),
    }[kind]
    model = mf.QuantileModel.from_formula(
        formula, data, terms, quantile=quantile, weights=weights, standardize=False
    )
    fit, z = model.fit(), reference.with_constant(data[["w0", "w1", "d"]].to_numpy())
    u = dense_instruments(
        data[controls].to_numpy(), z[:, 1 + len(controls) :], data[x], weights, kind != "brackets"
    )
    scaled = (z @ fit.params.to_numpy() - data.y.to_numpy()) / fit.bandwidth
    h, jacobian = stats.norm.cdf(scaled) - quantile, z.T * stats.norm.pdf(scaled) / fit.bandwidth
    psi = 400 * np.linalg.solve(u.T @ jacobian.T, u.T * h).T
    assert_allclose(psi.mean(axis=0) / fit.bse, 0, atol=1e-6)
    assert_allclose(fit.cov_params(), reference.robust_covariance(psi), rtol=1e-6)


@pytest.mark.parametrize("quantile", [0.25, 0.5, 0.75])
def test_it_is_close_to_statsmodels_on_engels_data(quantile):
    data = sm.datasets.engel.load_pandas().data
    fit = mf.QuantileModel(data.foodexp, data.income, quantile=quantile).fit()
    expected = sm.QuantReg(data.foodexp, sm.add_constant(data.income)).fit(quantile)
    assert_allclose((fit.params - expected.params) / fit.bse, 0, atol=0.7)
    assert abs((fit.resid < 0).mean() - quantile) < 0.03


@pytest.mark.parametrize("quantile", [0.1, 0.5])
def test_the_bandwidth_is_the_usual_rule_for_normal_errors(rng, quantile):
    x = rng.normal(size=27_000)
    fit = mf.QuantileModel(x + 3 * rng.normal(size=27_000), x, quantile=quantile).fit()
    assert_allclose(fit.bandwidth, 3 / 30, rtol=0.05)


@given(st.integers(0, 1000), st.sampled_from([-100, -6, 0, 6, 100]), st.integers(-6, 6))
def test_it_is_equivariant(seed, power_of_y, power_of_z):
    rng = np.random.default_rng(seed)
    z = rng.uniform(size=(200, 2))
    y, unit, z_unit = z[:, 0] + rng.standard_t(3, 200), 10.0**power_of_y, 10.0**power_of_z
    fit = mf.QuantileModel(y, z, quantile=0.3).fit()
    moved = mf.QuantileModel(-unit * (y + 50 * z[:, 1]), z * [z_unit, 1], quantile=0.7).fit()
    params = -moved.params / unit * [1, z_unit, 1] - [0, 0, 50]
    assert_allclose((params - fit.params) / fit.bse, 0, atol=2e-3)


@pytest.mark.parametrize("outlier", [1e4, 1e12])
@pytest.mark.parametrize("quantile", [0.2, 0.5])
def test_an_outlier_counts_only_by_its_side(rng, outlier, quantile):
    z = rng.normal(size=(400, 2))
    y = z[:, 0] + rng.normal(size=400)
    near, far = (
        mf.QuantileModel(np.append(size, y[1:]), z, quantile=quantile).fit()
        for size in (10, outlier)
    )
    assert_same_fit(far, near, 0.1)


def test_whole_number_weights_repeat_rows(rng):
    z, weights = rng.normal(size=(200, 2)), rng.integers(0, 4, 200)
    y, rows = z[:, 0] + rng.normal(size=200), np.repeat(np.arange(200), weights)
    fit = mf.QuantileModel(y, z, weights=weights, bandwidth=0.3).fit()
    assert_allclose(
        fit.params, mf.QuantileModel(y[rows], z[rows], bandwidth=0.3).fit().params, atol=1e-8
    )
    assert fit.nobs == np.count_nonzero(weights)


def test_a_model_without_a_constant_still_fits_its_quantile(rng):
    z = rng.uniform(1, 2, 2000)
    fit = mf.QuantileModel(z * rng.uniform(size=2000), z, quantile=0.8, intercept=False).fit()
    assert abs(fit.params[0] - 0.8) < 3 * fit.bse[0] < 0.05


def test_dummies_may_span_the_constant(rng):
    dummies = np.eye(3)[rng.integers(3, size=600)]
    y = 100 + dummies @ [0, 5, 50] + rng.normal(size=600)
    full, usual = (mf.QuantileModel(y, z).fit() for z in (dummies, dummies[:, 1:]))
    assert_allclose(full.fittedvalues, usual.fittedvalues, atol=1e-5)
    assert_allclose(full.params, [np.median(y[column == 1]) for column in dummies.T], atol=0.05)


def test_intervals_cover_with_an_endogenous_regressor_and_many_controls():
    scores = []
    for seed in range(40):
        data = instrumented(np.random.default_rng(seed), 600, controls=20, strength=0.7)
        y, d, z = (data.pop(name) for name in "ydz")
        fit = mf.QuantileModel(y, data.assign(d=d), data.assign(z=z)).fit()
        scores.append((fit.params["d"] - 1) / fit.bse["d"])
    assert abs(np.mean(scores)) < 0.45
    assert 0.7 < np.std(scores) < 1.3


def test_too_few_rows_warn(rng):
    z = rng.normal(size=300)
    y = z + rng.normal(size=300)
    warned(mf.QuantileModel(y, z, quantile=0.99), "0.99 is too extreme")
    warned(mf.QuantileModel(y, np.c_[z, np.arange(300) < 6]), "'x2' rest on too few rows")


@pytest.mark.parametrize(
    "coarsen", [np.round, lambda y: np.maximum(y, 0), lambda y: np.maximum(y, 2.5), lambda y: y > 0]
)
def test_heavy_ties_warn(rng, coarsen):
    z = rng.normal(size=500)
    fit = warned(mf.QuantileModel(coarsen(z + rng.normal(size=500)), z), "heavy ties")
    assert np.isfinite(fit.params).all()


def test_ties_far_from_the_quantile_are_harmless(rng):
    z = rng.uniform(size=500)
    y = z + rng.normal(size=500)
    censored, whole = (mf.QuantileModel(v, z, quantile=0.85).fit() for v in (np.maximum(y, 0), y))
    assert_same_fit(censored, whole, 0.05)


def test_a_wide_bandwidth_warns(rng):
    z = rng.normal(size=500)
    warned(
        mf.QuantileModel(rng.normal(size=500), z, quantile=0.8, bandwidth=1), "bandwidth 1 moves"
    )


def test_instruments_that_do_not_do_the_work_warn(rng):
    data = instrumented(rng, 800, strength=0.0)
    warned(mf.QuantileModel.from_formula("y ~ w0 + [d ~ z]", data), "for 'd' are weak")
    warned(mf.QuantileModel.from_formula("y ~ w0 + d", data, "w0 + z"), "for 'd' are weak")
    data["d"] += 0.5 * data.w0**2
    warned(mf.QuantileModel.from_formula("y ~ w0 + d", data, "w0 + z"), "mostly by curvature")


def test_the_tests_have_power(rng):
    data = instrumented(rng, 600)
    fit = mf.QuantileModel.from_formula("y ~ w0 + w1 + [d ~ z]", data).fit()
    assert fit.relevance_test(draws=99, seed=0).pvalue == 0.01
    assert fit.spec_test(99, 0).pvalue > 0.05
    assert mf.QuantileModel(data.y + data.w0**2 * 2, data.w0).fit().spec_test(99, 0).pvalue == 0.01
    with pytest.raises(ValueError, match="endogenous regressors 'd'"):
        fit.relevance_test("w0")
    with pytest.raises(ValueError, match="not available"):
        fit.efficient()


def test_predictions_labels_and_pickling(rng):
    data = instrumented(rng).set_axis(np.arange(400) + 7)
    fit = pickle.loads(pickle.dumps(mf.QuantileModel.from_formula("y ~ d", data).fit()))
    assert_allclose(fit.fittedvalues + fit.resid, data.y)
    assert fit.resid.index.equals(data.index)
    fit.remove_data()
    point, lower, upper = fit.predict_interval(pd.DataFrame({"d": [0.0]}, index=["a"]))
    assert_allclose(
        [point["a"], lower["a"], upper["a"]], [fit.params.iloc[0], *fit.conf_int().iloc[0]]
    )
    assert "Model of the 0.5 quantile" in str(fit.summary())


def test_lags_stay_within_the_units_of_a_panel(rng):
    data = instrumented(rng).assign(unit=np.arange(400) // 4, time=np.arange(400) % 4)
    data["before"] = data.groupby("unit").d.shift()
    fit = mf.QuantileModel.from_formula(
        "y ~ lag(d)", data.sample(frac=1, random_state=0), panel=("unit", "time")
    )
    assert_same_fit(fit.fit(), mf.QuantileModel.from_formula("y ~ before", data).fit(), 1e-6)


def test_several_quantiles_in_a_table_and_a_plot(rng):
    pytest.importorskip("matplotlib")
    data = instrumented(rng)
    fits = [
        mf.QuantileModel(data.y, data[["d", "w0"]], quantile=q).fit() for q in (0.75, 0.25, 0.5)
    ]
    assert "Quantile 0.75 0.25 0.5" in " ".join(str(mf.summary_col(fits)).split())
    [axes] = mf.plot_quantiles(fits, "d").axes
    expected = sorted((fit.quantile, fit.params["d"]) for fit in fits)
    assert_allclose(axes.lines[0].get_xydata(), expected)
    for wrong in (fits[:1], fits[:1] * 2, [*fits, mf.LinearModel(data.y, data.d).fit()]):
        with pytest.raises(ValueError, match="results must"):
            mf.plot_quantiles(wrong)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"quantile": q}, "between 0 and 1") for q in (0, 1, 50, np.nan, "0.5", [0.2, 0.8])),
        *(({"bandwidth": b}, "positive number") for b in (0, -1, np.inf, True)),
        ({"y": np.ones(50)}, "nothing to fit"),
        ({"y": np.eye(50)[:, :2]}, "one outcome at a time"),
        ({"y": 3 + 2 * np.arange(50.0)}, "fit y exactly"),
        ({"weights": -np.ones(50)}, "negative"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        mf.QuantileModel(**{"y": np.sin(np.arange(50)), "z": np.arange(50)} | options).fit()
