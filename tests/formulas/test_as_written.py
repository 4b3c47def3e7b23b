"""Formulas, and what follows their fit, as people write them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import mddfast as mf
from mddfast._inference.restrictions import restriction_system


@pytest.fixture
def data(rng):
    data = pd.DataFrame(rng.normal(size=(240, 4)), columns=["a", "b", "v", "e"])
    data["firm"], data["year"] = np.divmod(np.arange(240), 8)
    data["g"], data["q"] = rng.choice(["p", "r s", "t"], 240), rng.integers(2, size=240)
    data["d"] = data.q * (1 + data.year) + data.v
    return data.assign(y=data.d + data.a + data.firm + data.v + data.e, w=rng.uniform(1, 2, 240))


def test_instruments_that_the_effects_determine_are_left_out_with_a_note(data):
    found = mf.IV.from_formula("y ~ [d ~ C(year) + C(year):C(q)]", data, absorb="year").fit()
    cells = pd.get_dummies(data.year).mul(data.q, axis=0)
    expected = mf.IV(data.y, None, data.d, cells, absorb=data.year).fit()
    np.testing.assert_allclose([found.params, found.bse], [expected.params, expected.bse])
    assert "'C(year)[T.7]' are among" in " ".join(str(found.summary()).split())
    assert "left out" not in str(expected.summary())
    for instruments in ("C(q):C(year)", "C(year):C(q)"):
        other = mf.IV.from_formula(f"y ~ [d ~ {instruments}]", data, absorb="year").fit()
        assert abs(other.params["d"] - found.params["d"]) < found.bse["d"] / 2


def test_a_control_among_the_instruments_changes_nothing(data):
    found, expected = (mf.IV(data.y, data.a, data.d, data[z]).fit() for z in (["a", "q"], ["q"]))
    np.testing.assert_allclose(found.params, expected.params)


@pytest.mark.parametrize(
    ("typed", "named"),
    [
        ("I(a**2)=0", "I(a ** 2) = 0"),
        ("{a**2} = 2*b:a", "I(a ** 2) = 2 * a:b"),
        ("`I(a**2)` + np.maximum(b,0)", "I(a ** 2) + np.maximum(b, 0)"),
        ("C(g)", "C(g)[T.r s], C(g)[T.t]"),
        ("C( g )[T.r s] = 1", "C(g)[T.r s] = 1"),
        ("C(g):a = C(g)", "a:C(g)[T.r s] = C(g)[T.r s], a:C(g)[T.t] = C(g)[T.t]"),
        ("lags(v,1,2) = a, b", "lag(v, 1) = a, lag(v, 2) = a, b"),
        ('I(g=="p"):b', "b:I(g == 'p')"),
    ],
)
def test_a_restriction_takes_a_term_as_typed(data, typed, named):
    formula = 'y ~ a*b + I(a**2) + np.maximum(b,0) + a*C(g) + lags(v,1,2) + b:I(g=="p")'
    results = mf.LinearModel.from_formula(
        formula, data.drop(columns="year"), standardize="whiten"
    ).fit()
    matrices = [restriction_system(text, results.param_names) for text in (typed, named)]
    np.testing.assert_array_equal(*(np.column_stack(system) for system in matrices))


def test_the_delta_method_takes_a_term_as_typed(data):
    results = mf.LinearModel.from_formula("y ~ a + I(a**2) + C(q) + g", data).fit()
    b = results.params
    found = results.delta_method(["-a/(2*I(a**2))", "C(q)**2"]).params
    np.testing.assert_allclose(found, [-b["a"] / (2 * b["I(a ** 2)"]), b["C(q)[T.1]"] ** 2])
    with pytest.raises(ValueError, match=r"several parameters.*g\[T.r s\]"):
        results.delta_method("2 * g")
    for wrong in ("I(a**3)", "lags(a, 1, 2)", "a(", "a:g"):
        with pytest.raises(ValueError, match="not a parameter"):
            results.wald_test(wrong)


def test_an_equation_is_not_swapped_with_a_regressor(data):
    results = mf.LinearModel.from_formula("y + d ~ a*b", data).fit()
    assert results.wald_test("y:b:a").statistic == results.wald_test("y:a:b").statistic
    with pytest.raises(ValueError, match="not a parameter"):
        results.wald_test("a:y")


@pytest.mark.parametrize("method", ["mdd", "dl", "gaussian", "optimal"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_an_intercept_alone_is_the_mean(data, method, weights):
    results = mf.LinearModel.from_formula("y ~ 1", data, weights=weights).fit(method)
    w = data.w / data.w.sum() if weights else 1 / len(data)
    mean = (w * data.y).sum()
    np.testing.assert_allclose(results.params, [mean])
    np.testing.assert_allclose(results.bse, [np.linalg.norm(w * (data.y - mean))], rtol=0.01)
    np.testing.assert_allclose(results.predict(data[:2]), [mean, mean])
    assert "a constant" in str(results.summary())


def test_an_intercept_alone_fits_a_share_and_a_quantile(data):
    share = mf.IndexModel.from_formula("q ~ 1", data, link="logit").fit()
    np.testing.assert_allclose(share.params, [logit(data.q.mean())])
    median = mf.QuantileModel.from_formula("a ~ 1", data).fit()
    assert abs(median.params["Intercept"] - data.a.median()) < median.bse["Intercept"] / 2
    np.testing.assert_allclose(share.efficient().params, share.params, atol=share.bse.iloc[0] / 10)
    with pytest.raises(ValueError, match="nothing to test"):
        mf.LinearModel.from_formula("y ~ 1", data).fit().spec_test()


@pytest.mark.parametrize("absorb", ["firm", "firm + year", "firm + g:q + year"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_predictions_add_the_effects_of_levels_that_were_seen(data, absorb, weights):
    data["y"] += 1e6
    held = data.index % 11 == 0
    model = mf.IV.from_formula("y ~ a + [d ~ v]", data[~held], absorb=absorb, weights=weights)
    results = model.fit()
    labels = (
        data[name.split(":")].astype(str).agg(" ".join, axis=1) for name in absorb.split(" + ")
    )
    dummies = np.hstack([pd.get_dummies(one) for one in labels]).astype(float)
    index = data[["a", "d"]] @ results.params
    roots = np.sqrt(data.w.to_numpy()[~held]) if weights else np.ones((~held).sum())
    effects = np.linalg.lstsq(
        dummies[~held] * roots[:, None], (data.y - index)[~held] * roots, 1e-10
    )
    results.remove_data()
    found = pickle.loads(pickle.dumps(results)).predict(data)
    np.testing.assert_allclose(found, index + dummies @ effects[0], atol=1e-6, rtol=0)


def test_an_effect_that_the_fit_cannot_know_gives_nan_and_a_warning(data):
    apart = data[(data.firm < 15) == (data.year < 4)]
    results = mf.LinearModel.from_formula("y ~ a", apart, absorb="firm + year").fit()
    np.testing.assert_allclose(results.predict(apart.iloc[0]), results.fittedvalues.iloc[:1])
    assert np.isnan(results.predict({"a": 0, "firm": np.nan, "year": 0})).all()
    for firm, message in ((99, "'firm' that the fit did not see"), (20, "do not link")):
        with pytest.warns(mf.DataWarning, match=f"1 row .*{message}"):
            found = results.predict({"a": [0, 0], "firm": [1.0, firm], "year": [0, 0]})
        assert np.isnan(found).tolist() == [False, True]
    with pytest.raises(ValueError, match="no column 'year'"):
        results.predict({"a": 0, "firm": 1})
    with pytest.raises(ValueError, match="predict needs from_formula"):
        mf.LinearModel(data.y, data.a, absorb=data.firm).fit().predict([0.0])
