import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import mddfast as mf
from mddfast._estimation.single_index.separation import separating_columns

import reference
from samples import assert_same_fit
from single_index import dense_instruments, instrumented, warned

MEANS = {"log": np.exp, "logit": special.expit, "probit": special.ndtr}
SLOPES = {"log": np.exp, "logit": stats.logistic.pdf, "probit": stats.norm.pdf}


def sample(rng, link, n=300):
    z = rng.uniform(-1.5, 1.5, size=(n, 2))
    mean = MEANS[link](0.3 + z @ [0.5, -0.3])
    return (rng.poisson(mean) if link == "log" else 1.0 * (rng.random(n) < mean)), z


@pytest.mark.parametrize("link", MEANS)
@pytest.mark.parametrize("weighted", [False, True])
def test_it_finds_the_dense_minimum_and_sandwich(rng, link, weighted):
    y, x = sample(rng, link)
    w = rng.uniform(0.3, 3, 300) if weighted else np.ones(300)
    fit = mf.IndexModel(y, x, link=link, weights=w, standardize=False).fit()
    z, w = reference.with_constant(x), w / w.mean()
    centring = np.eye(300) - w / 300
    k = -w[:, None] * (centring @ reference.distances(x) @ centring.T) * w / 300

    def h(beta):
        return y - MEANS[link](z @ beta)

    condition = {"type": "eq", "fun": lambda beta: w @ h(beta) / 300}
    best = optimize.minimize(
        lambda b: h(b) @ k @ h(b), np.zeros(3), constraints=condition, tol=1e-13
    )
    assert_allclose((fit.params - best.x) / fit.bse, 0, atol=1e-4)
    jacobian = -SLOPES[link](z @ fit.params)[:, None] * z
    g = w @ jacobian
    system = np.block([[jacobian.T @ k @ jacobian, g[:, None]], [g, 0.0]])
    psi = 300 * np.linalg.solve(system, np.vstack([jacobian.T @ k, w]) * h(fit.params))[:3].T
    assert_allclose(fit.cov_params(), reference.robust_covariance(psi), rtol=1e-6)


@pytest.mark.parametrize("link", MEANS)
def test_it_is_a_whitened_moment_model_with_a_zero_mean(rng, link):
    y, x = sample(rng, link)
    z = reference.with_constant(x)
    expected = mf.MomentModel(
        lambda t: y - MEANS[link](z @ t), x, [0, 0, 0], zero_mean=True, standardize="whiten"
    ).fit()
    fit = mf.IndexModel(y, x, link=link).fit()
    assert_same_fit(fit, expected, 1e-6)
    assert_allclose(fit.bias_ratio, expected.bias_ratio, atol=1e-5)
    assert fit.spec_test(49, 0).pvalue == expected.spec_test(49, 0).pvalue


def test_it_is_close_to_poisson_regression(rng):
    y, z = sample(rng, "log", 2000)
    expected = sm.GLM(y, sm.add_constant(z), sm.families.Poisson()).fit(cov_type="HC0")
    fit = mf.IndexModel(y, z).fit()
    assert_allclose((fit.params - expected.params) / fit.bse, 0, atol=1)
    assert_allclose(fit.bse, expected.bse, rtol=0.15)
    assert_same_fit(fit.efficient(), expected, 0.5)


@pytest.mark.parametrize("link", ["log", "logit"])
def test_brackets_solve_the_dense_equations(rng, link):
    data = instrumented(rng)
    data["y"], weights = special.expit(data.y / 3), rng.uniform(0.5, 2, 400)
    formula = "y ~ w0 + w1 + [d ~ z]"
    fit = mf.IndexModel.from_formula(formula, data, link=link, weights=weights).fit()
    z = reference.with_constant(data[["w0", "w1", "d"]].to_numpy())
    u, index = dense_instruments(z[:, 1:3], z[:, 3], data.z, weights, False), z @ fit.params
    h = data.y.to_numpy() - MEANS[link](index)
    psi = 400 * np.linalg.solve(u.T * SLOPES[link](index) @ z, u.T * h).T
    assert_allclose(psi.mean(axis=0) / fit.bse, 0, atol=1e-6)
    assert_allclose(fit.cov_params(), reference.robust_covariance(psi), rtol=1e-6)
    with pytest.raises(ValueError, match="not available with a formula with brackets"):
        fit.efficient()


def test_whole_number_weights_repeat_rows(rng):
    (y, z), weights = sample(rng, "log"), rng.integers(0, 4, 300)
    rows = np.repeat(np.arange(300), weights)
    fit = mf.IndexModel(y, z, weights=weights).fit()
    assert_allclose(fit.params, mf.IndexModel(y[rows], z[rows]).fit().params, atol=1e-8)
    assert fit.dropped == np.count_nonzero(weights == 0)


@pytest.mark.parametrize("y_unit", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize(("z_unit", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e4)])
def test_units_and_offsets_neither_matter_nor_overflow(rng, y_unit, z_unit, offset):
    y, z = sample(rng, "log")
    plain, fit = mf.IndexModel(y, z).fit(), mf.IndexModel(y * y_unit, z * z_unit + offset).fit()
    assert_allclose(fit.params[1:] * z_unit, plain.params[1:], rtol=1e-5)
    assert_allclose(fit.bse[1:] * z_unit, plain.bse[1:], rtol=1e-5)
    assert_allclose(fit.fittedvalues / y_unit, plain.fittedvalues, rtol=1e-5)


@pytest.mark.parametrize("link", MEANS)
def test_predictions_are_on_the_scale_of_y(rng, link):
    y, z = sample(rng, link)
    data = pd.DataFrame({"y": y, "a": z[:, 0]})
    fit = pickle.loads(pickle.dumps(mf.IndexModel.from_formula("y ~ a", data, link=link).fit()))
    assert_allclose(fit.fittedvalues + fit.resid, y, atol=1e-12)
    new = pd.DataFrame({"a": [0.0, -1e6, np.nan]}, index=list("pqr"))
    assert_allclose(fit.predict(new), [MEANS[link](fit.params.iloc[0]), 0, np.nan])
    _, lower, upper = fit.predict_interval(new)
    assert_allclose([lower["p"], upper["p"]], MEANS[link](fit.conf_int().iloc[0]))


@pytest.mark.parametrize(
    ("link", "outcome", "names"),
    [
        ("logit", lambda y, z: z[:, 0] > 0.2, "'x1'"),
        ("probit", lambda y, z: z[:, 0] > z[:, 1], "'x1', 'x2'"),
        ("logit", lambda y, z: z[:, 2], "'x3'"),
        ("logit", lambda y, z: np.maximum(y, z[:, 2]), "'x3'"),
        ("probit", lambda y, z: special.expit(z[:, 0]) * (1 - z[:, 2]), "'x3'"),
        ("log", lambda y, z: y * (1 - z[:, 2]), "'x3'"),
        ("log", lambda y, z: y * z[:, 2], "'x3'"),
    ],
)
@pytest.mark.parametrize("rows", [1, 40])
def test_separation_is_named(rng, link, outcome, names, rows):
    y, z = sample(rng, link)
    y[0], z = 1, np.column_stack([z, np.arange(300) < rows])
    fit = warned(mf.IndexModel(outcome(y, z), z, link=link), f"some rows or all, by {names}. ")
    assert not fit.converged
    assert np.isnan(fit.bse).all()


@given(st.integers(0, 10_000))
def test_one_column_separates_when_the_two_classes_do_not_overlap(seed):
    rng = np.random.default_rng(seed)
    z = rng.permutation(np.append([0, 5], rng.integers(6, size=6))).astype(float)
    y = 1.0 * (stats.rankdata(z + 1.5 * rng.normal(size=8)) > 4)
    apart = z[y == 0].max() <= z[y == 1].min() or z[y == 1].max() <= z[y == 0].min()
    assert len(separating_columns(y, z[:, None], 1.0, constant=True)) == apart


def test_a_steep_curve_is_not_separation(rng):
    z = rng.normal(size=2000)
    fit = mf.IndexModel(rng.random(2000) < special.expit(8 * z), z, link="logit").fit()
    assert abs(fit.params[1] - 8) < 3 * fit.bse[1]


def test_awkward_data_warn(rng):
    z = rng.normal(size=1000)
    fit = warned(mf.IndexModel(rng.poisson(np.exp(1.8 * z)), z), "few rows with the largest means")
    with pytest.warns(mf.DataWarning, match="very uneven"):
        fit.efficient()
    warned(mf.IndexModel(rng.poisson(np.exp(1 + 0.1 * z)), z, intercept=False), "Add an intercept")
    data = instrumented(rng, strength=0.0).assign(y=rng.poisson(2, 400))
    warned(mf.IndexModel.from_formula("y ~ w0 + d", data, "w0 + z"), "for 'd' are weak")
    data = instrumented(rng, 500, controls=20, strength=0.5)
    y, d, x = (data.pop(name) for name in "ydz")
    warned(
        mf.IndexModel(np.exp(y / 20), data.assign(d=d), data.assign(z=x)), "formula with brackets"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": "identity"}, "link must be"),
        ({"y": np.arange(50) - 1}, "of 0 or more, but y is -1 in row 0"),
        ({"link": "logit"}, "between 0 and 1, but y is 2 in row 2"),
        ({"y": np.zeros(50)}, "nothing to fit"),
        ({"z": np.ones((50, 2)).cumsum(axis=0)}, "collinear"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        mf.IndexModel(**{"y": np.arange(50) % 3, "z": np.arange(50)} | options)


def test_hc3_leaves_each_row_out_of_its_groups_mean(rng):
    """With one dummy, the log link fits two means, and a row's leverage is 1 / its group's size."""
    treated = np.arange(60) < 20
    y = rng.poisson(3.0, 60)
    fit = mf.IndexModel(y, treated).fit(cov_type="HC3")
    first, second = (g.var(ddof=1) / (len(g) - 1) / g.mean() ** 2 for g in (y[20:], y[:20]))
    assert_allclose(fit.bse, np.sqrt([first, first + second]), rtol=1e-6)
