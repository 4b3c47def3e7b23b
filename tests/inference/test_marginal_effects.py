import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import mddfast as mf


@pytest.fixture
def data(rng):
    data = pd.DataFrame({"x": rng.normal(size=400), "pay": rng.lognormal(size=400)})
    data["d"], data["k"] = rng.integers(2, size=400), rng.integers(5, size=400)
    data["g"], data["w"] = rng.choice(["a", "b", "c"], 400), rng.uniform(1, 3, 400)
    return data.assign(y=1.0 * (rng.random(400) < expit(0.5 * data.x + data.d - 0.5)))


@pytest.mark.parametrize(
    ("link", "peer"), [("logit", sm.Logit), ("probit", sm.Probit), ("log", sm.Poisson)]
)
def test_statsmodels_finds_the_same_from_our_estimates(data, link, peer):
    z = data[["x", "d", "pay"]]
    results = mf.IndexModel(data.y, z, link=link).fit()
    theirs = peer(data.y, sm.add_constant(z)).fit(disp=0)._results
    theirs.params = results.params.to_numpy()
    theirs.cov_params = lambda: results.cov_params().to_numpy()
    theirs, ours = theirs.get_margeff(dummy=True), results.marginal_effects()
    assert ours.param_names == ["x", "d", "pay"]
    np.testing.assert_allclose(ours.params, theirs.margeff, rtol=1e-7)
    np.testing.assert_allclose(ours.bse, theirs.margeff_se, rtol=1e-6)
    assert "The change is from 0 to 1 for 'd'." in str(ours)


def test_a_variable_is_followed_through_its_terms(data):
    data.loc[3, "x"], data.loc[5, "g"], data.loc[7, "w"] = np.nan, None, 0
    formula = "y ~ x*d + I(x**2) + log(pay) + g + I(k >= 3)"
    results = mf.IndexModel.from_formula(formula, data, link="logit", weights="w").fit()
    used = data.dropna()

    def by_hand(b):
        def mean(x=used.x, d=used.d, g=used.g, k=used.k):
            index = (
                b["Intercept"] + b["x"] * x + b["I(x ** 2)"] * x**2 + (b["d"] + b["x:d"] * x) * d
            )
            index += b["g[T.b]"] * (g == "b") + b["g[T.c]"] * (g == "c")
            return expit(index + b["log(pay)"] * np.log(used.pay) + b["I(k >= 3)"] * (k >= 3))

        slope = mean() * (1 - mean())
        effects = {
            "x": slope * (b["x"] + 2 * b["I(x ** 2)"] * used.x + b["x:d"] * used.d),
            "d": mean(d=1) - mean(d=0),
            "pay": slope * b["log(pay)"] / used.pay,
            "g[b vs a]": mean(g="b") - mean(g="a"),
            "g[c vs a]": mean(g="c") - mean(g="a"),
            "k": mean(k=used.k + 1) - mean(),
        }
        return {name: np.average(values, weights=used.w) for name, values in effects.items()}

    expected = results.delta_method(by_hand)
    found = pickle.loads(pickle.dumps(results)).marginal_effects()
    assert found.param_names == expected.param_names
    np.testing.assert_allclose(found.params, expected.params, rtol=1e-6)
    np.testing.assert_allclose(found.cov_params(), expected.cov_params(), rtol=1e-5, atol=1e-10)
    assert "up by 1 for 'k'" in str(found)
    assert results.marginal_effects(["k", "x"]).param_names == ["k", "x"]


@pytest.mark.parametrize(
    ("term", "change", "names"),
    [
        ("v", lambda d: d.d == 1, ["v"]),
        ("v", lambda d: pd.Categorical(d.d), ["v[1 vs 0]"]),
        ("C(v)", lambda d: 1990 + d.d, ["v[1991 vs 1990]"]),
        ("I(v > 0)", lambda d: d.d, ["v"]),
    ],
)
def test_every_coding_of_a_dummy_has_the_same_effect(data, term, change, names):
    plain = mf.IndexModel.from_formula("y ~ d + x", data).fit().marginal_effects("d")
    coded = mf.IndexModel.from_formula(f"y ~ {term} + x", data.assign(v=change)).fit()
    assert coded.marginal_effects("v").param_names == names
    np.testing.assert_allclose(coded.marginal_effects("v").params, plain.params, rtol=1e-6)


@pytest.mark.parametrize("formula", ["y ~ v", "y ~ scale(v)", "y ~ v + lag(v)", "y ~ [v ~ pay]"])
def test_a_log_link_gives_the_slopes_times_the_mean_at_any_offset(data, formula):
    data["v"] = 1e-3 * (data.x + 2 * np.log(data.pay) + 1e5)
    results = mf.IndexModel.from_formula(formula, data).fit()
    slope = results.params.iloc[1:].sum() / (data.v.std() if "scale" in formula else 1)
    found = results.marginal_effects().params["v"]
    np.testing.assert_allclose(found, slope * results.fittedvalues.mean(), rtol=1e-5)


def test_a_spline_and_a_root_stay_within_their_domains(data):
    spline, cubic = (
        mf.IndexModel.from_formula(f"y ~ {x} + sqrt(k)", data).fit().marginal_effects()
        for x in ("bs(w, df=3)", "poly(w, 3)")
    )
    np.testing.assert_allclose([spline.params, spline.bse], [cubic.params, cubic.bse], rtol=1e-4)
    assert "up by 1 for 'k'" in str(spline)


def test_what_has_no_marginal_effect_is_refused(data):
    results = mf.IndexModel.from_formula("y ~ x", data).fit()
    with pytest.raises(ValueError, match="Did you mean 'x'"):
        results.marginal_effects("X")
    with pytest.raises(ValueError, match="no variable to change"):
        results.marginal_effects([])
    results.remove_data()
    with pytest.raises(ValueError, match="needs the data"):
        results.marginal_effects()
    with pytest.raises(ValueError, match="depend on the other rows"):
        mf.IndexModel.from_formula("y ~ I(x - x.mean())", data).fit().marginal_effects()


@pytest.mark.parametrize("name", ["floor", "sign", "other"])
@pytest.mark.parametrize(
    ("function", "written_out"),
    [
        (lambda v: v**2, "I(pay**2)"),
        (lambda v: np.maximum(v - 2, 0), "np.maximum(pay - 2, 0)"),
        (lambda v: 1.0 * (v > 1), "I(pay > 1)"),
        (lambda v: 1.0 * (v >= 3), "I(k >= 3)"),
        (np.floor, "np.floor(pay)"),
    ],
)
def test_a_functions_values_and_not_its_name_say_whether_it_jumps(
    data, monkeypatch, name, function, written_out
):
    monkeypatch.setitem(globals(), name, function)
    variable = "pay" if "pay" in written_out else "k"
    found, expected = (
        mf.IndexModel.from_formula(f"y ~ x + {term}", data).fit().marginal_effects()
        for term in (f"{name}({variable})", written_out)
    )
    np.testing.assert_allclose(found.params, expected.params, rtol=1e-6)
    assert ("up by 1" in str(found)) == ("up by 1" in str(expected))
