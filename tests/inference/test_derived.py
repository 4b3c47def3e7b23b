"""The delta method, intervals for predictions, and results without their data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mddfast as mf

import reference
from samples import regression


@pytest.mark.parametrize(
    "function",
    [
        ["x1 / (1 - x2)", "-2*const + x1**3 * 0.5"],
        {"a": "x1/(1-x2)", "b": "x1 ** 3/2 - const*2"},
        lambda p: [p[1] / (1 - p[2]), p[1] ** 3 / 2 - 2 * p[0]],
    ],
)
def test_the_delta_method_equals_its_formula(rng, function):
    fit = mf.LinearModel(*regression(rng, 300)).fit(cov_type="EWC")
    c, a, b = fit.params
    gradients = np.array([[0, 1 / (1 - b), a / (1 - b) ** 2], [-2, 1.5 * a**2, 0]])
    found = fit.delta_method(function)
    assert_allclose(found.params, [a / (1 - b), a**3 / 2 - 2 * c])
    assert_allclose(found.cov_params(), gradients @ fit.cov_params() @ gradients.T, rtol=1e-8)
    assert_allclose(found.conf_int()[:, 1], found.params + stats.t.ppf(0.975, 17) * found.bse)
    assert found.param_names[0] in mf.summary_col([fit, found]).as_csv()


def test_a_function_gets_labels_and_any_units(rng):
    y, z, x = regression(rng)
    fit = mf.LinearModel(y, pd.DataFrame(z * [1e-90, 1e90], columns=["a", "b"]), x).fit()
    found = fit.delta_method(lambda p: {"twice": 2 * p["a"], "b": p["b"]})
    assert_allclose(found.bse[["twice", "b"]], [2 * fit.bse["a"], fit.bse["b"]], rtol=1e-8)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("x9", "not a parameter"),
        ("x1 = 0", "not arithmetic"),
        ("x1 / 0", "not finite"),
        (lambda p: np.log(-abs(p[0])), "not finite"),
        (3, "must be text"),
    ],
)
def test_bad_functions_are_refused(rng, function, message):
    with pytest.raises(ValueError, match=message):
        mf.LinearModel(*regression(rng)).fit().delta_method(function)


@pytest.mark.parametrize("observation", [False, True])
def test_prediction_intervals_equal_their_formula(rng, observation):
    y, z, x = regression(rng, equations=2)
    dense = reference.linear_fit(y, reference.with_constant(z), x, zero_mean=True)
    new = np.array([[0.5, -2.0], [np.nan, 1.0]])
    fit = mf.LinearModel(y, z, x).fit()
    point, lower, upper = fit.predict_interval(new, 0.1, observation=observation)
    rows = np.kron(np.eye(2), [1, *new[0]])
    variances = (rows @ dense.cov @ rows.T).diagonal() + observation * np.mean(dense.resid**2, 0)
    assert_allclose(point[0], rows @ dense.params)
    assert_allclose([upper[0] - point[0], point[0] - lower[0]], [1.644853627 * variances**0.5] * 2)
    assert np.isnan([point[1], lower[1], upper[1]]).all()
    assert_allclose(fit.predict_interval()[0], fit.fittedvalues)


def build(name, data):
    options = {"absorb": "g", "weights": "w"}
    return {
        "linear": lambda: mf.LinearModel(data["y"], data["x"]).fit(cov_type="HAC"),
        "formula": lambda: mf.LinearModel.from_formula("y ~ scale(x) + lag(x)", data).fit(),
        "iv": lambda: mf.IV.from_formula("y ~ [x ~ z]", data, **options).fit(
            cov_type="CR3", groups="g"
        ),
        "var": lambda: mf.VAR(data["y"], 1).fit(),
        "tar": lambda: mf.TAR(data["y"], 1).fit(),
        "moments": lambda: mf.MomentModel(lambda t: data["y"] - t * data["x"], data["z"], 1).fit(),
        "quantile": lambda: mf.QuantileModel(data["y"], data["x"]).fit(),
        "index": lambda: mf.IndexModel(data["y"] > 0, data["x"], link="logit").fit(),
    }[name]()


@pytest.mark.parametrize(
    "name", ["linear", "formula", "iv", "var", "tar", "moments", "quantile", "index"]
)
def test_results_without_data_are_small_and_say_what_they_lack(rng, name):
    z, v, e = rng.normal(size=(3, 20_000))
    data = pd.DataFrame(
        {"y": z + v + e, "x": z + v, "z": z, "g": np.arange(20_000) % 50, "w": 1 + z**2},
        index=pd.date_range("1950", periods=20_000),
    )
    fit = build(name, data)
    table, ratios = str(fit.summary()), fit.bias_ratio
    predicts = name not in ("iv", "moments")
    new = data[:5] if name == "formula" else data["y" if name in ("var", "tar") else "x"][:5]
    predictions = fit.predict(new) if predicts else None
    fit.remove_data()
    fit.remove_data()
    pickled = pickle.dumps(fit)
    assert len(pickled) < 30_000
    fit = pickle.loads(pickled)
    assert str(fit.summary()) == table
    assert fit.bias_ratio.equals(ratios)
    assert not predicts or fit.predict(new).equals(predictions)
    for use in (lambda: fit.resid, fit.plot, fit.spec_test):
        with pytest.raises(ValueError, match="remove_data"):
            use()
