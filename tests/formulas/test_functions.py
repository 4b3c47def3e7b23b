"""Gaps and state, through whichever function a term calls."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats  # noqa: F401  (formulas call it)

import mddfast as mf
from mddfast._formulas.evaluate import evaluate

from samples import assert_same_fit


def sign(x):
    return np.where(x > 0, 1, -1)


def previous(x):
    return x.shift()


def winsorized(x):
    return np.clip(x, None, np.quantile(x, 0.99))


def fitted(term, data):
    return mf.LinearModel.from_formula(f"y ~ {term}", data, standardize=True).fit()


def by_hand(y, z):
    return mf.LinearModel(
        y.to_numpy(), np.asarray(z, float), standardize=True, missing="drop"
    ).fit()


@pytest.fixture
def data(rng):
    frame = pd.DataFrame(rng.normal(size=(150, 3)), columns=["y", "a", "b"])
    return frame.assign(g=rng.choice(["n", "s", "e"], 150))


REPLAYED = [
    "C(np.digitize(a, [-1, 1]))",
    "np.searchsorted([-1, 1], a)",
    "C(pd.cut(a, [-9, 0, 9]))",
    "C(np.where(a > 0, 'hi', 'lo'))",
    "np.select([a > 1, a < -1], ['hi', 'lo'], 'mid')",
    "I(0 < a < 1)",
    "sign(a)",
    "np.tanh(a)",
    "np.clip(a, -1, 1)",
    "I(a**0 * b)",
    "a.astype(int)",
    "a.map(lambda v: 1 if v > 0 else 0)",
    "a.map(lambda a: a**2)",
    "np.take([5, 1, 2], (abs(a) % 3).astype(int))",
    "{[v > 0 for v in a]}",
    "np.column_stack([a > 0, b])",
    "cr(a, df=4, constraints='center')",
    "cc(a, df=3, constraints='center')",
    "bs(a, df=4)",
    "bs(*[a], **{'df': 4})",
    "I(center(a) if len('ab') else b)",
    "a + I(None)",
    "poly(a, 2)",
    "scale(poly(a, 2, raw=True))",
    "I(center(a) * center(a))",
    "I(poly(a, 2)[:, 1])",
    "scale(scale(a) ** 2):g",
]
SAMPLE_DEPENDENT = [
    "I(a - np.median(a))",
    "I(a > np.percentile(a, 70))",
    "stats.zscore(a)",
    "stats.rankdata(a)",
    "winsorized(a)",
    "pd.qcut(a, 3, labels=False)",
    "I(a.groupby(g).transform('mean'))",
    "a.cumsum()",
    "I(a.ewm(span=3).mean())",
    "I(a / a.abs().max())",
    "np.clip(a, *np.quantile(a, [0.01, 0.99]))",
]


@pytest.mark.parametrize("gap", [np.nan, np.inf])
@pytest.mark.parametrize("term", REPLAYED + SAMPLE_DEPENDENT[:6])
def test_a_gap_drops_its_own_row_and_no_other(data, term, gap):
    expected = fitted(term, data.drop(7))
    data.loc[7, "a"] = gap
    fit = fitted(term, data)
    assert (fit.nobs, fit.param_names) == (149, expected.param_names)
    assert_same_fit(fit, expected)


@pytest.mark.parametrize("term", REPLAYED)
def test_predict_replays_a_term_on_any_rows(data, term):
    data.loc[7, "a"] = np.nan
    fit = fitted(term, data)
    for rows in ([3], [7], [7, 9], [140, 7, 2]):
        assert_allclose(fit.predict(data.loc[rows]), fit.fittedvalues.reindex(rows))


@pytest.mark.parametrize(
    "term", [*SAMPLE_DEPENDENT, "np.arange(len(a))", "I(g.astype('category').cat.codes)"]
)
def test_a_term_that_cannot_be_replayed_warns(data, term):
    fit = fitted(term, data)
    with pytest.warns(mf.DataWarning, match="depend on the other rows"):
        fit.predict(data[:20])


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("a.fillna(0)", lambda d: d.a.fillna(0)),
        ("np.nan_to_num(a)", lambda d: d.a.fillna(0)),
        ("np.where(a.isna(), 0, a)", lambda d: d.a.fillna(0)),
        ("I((a > 0).fillna(False))", lambda d: d.a > 0),
        ("np.where(b > 0, log(b), 0)", lambda d: np.log(d.b.where(d.b > 0, 1))),
        ("np.where(b > 0, a, 0)", lambda d: d.a.where(d.b > 0, 0)),
        ("a.where(b > 0, 0)", lambda d: d.a.where(d.b > 0, 0)),
        ("np.maximum(log(1.0 * (b > 0)), -5)", lambda d: -5.0 * (d.b <= 0)),
        ("previous(a)", lambda d: d.a.shift()),
        ("I(a.rolling(3).mean())", lambda d: d.a.rolling(3).mean()),
        ("I(a.groupby(g).shift())", lambda d: d.a.groupby(d.g).shift()),
        ("lead(a, 2)", lambda d: d.a.shift(-2)),
        ("lag(a, k=-2)", lambda d: d.a.shift(-2)),
    ],
)
def test_functions_that_fill_skip_or_move_gaps_still_do(data, term, column):
    data.loc[7:12, "a"] = np.nan
    fit = fitted(term, data)
    assert_same_fit(fit, by_hand(data.y, column(data)))
    assert_allclose(fit.predict(data).dropna(), fit.fittedvalues)


@pytest.mark.parametrize(
    "name", ["replace", "fillna", "where", "clip", "shift", "diff", "cumsum", "isin", "rolling"]
)
def test_a_functions_name_changes_nothing(data, name):
    data.loc[7, "a"], data["t"] = np.nan, np.arange(150)

    def outcome(name, body):
        def function(x):
            return body(x)

        function.__name__ = name
        panel = None if name == "diff" else ("g", "t")  # there, diff is the panel's own
        found = evaluate(f"y ~ {name}(a)", None, data, "drop", {name: function}, panel=panel)
        return found.z.values.tolist(), found.shifts, len(found.predictor.sample_dependent)

    for body in (sign, previous, winsorized):
        assert outcome(name, body) == outcome("other", body)


@pytest.mark.parametrize(
    ("function", "arguments"), [("nan_to_num", "a"), ("where", "b > 0, a, 0"), ("roll", "a, 1")]
)
def test_numpys_functions_are_the_same_under_another_name(data, function, arguments):
    data.loc[7:12, "a"] = np.nan
    found, expected = (
        evaluate(f"y ~ {name}({arguments})", None, data, "drop", {"alias": getattr(np, function)})
        for name in ("alias", f"np.{function}")
    )
    assert (found.z.values.tolist(), found.shifts) == (expected.z.values.tolist(), expected.shifts)


def test_a_computed_infinity_is_a_gap_to_a_transform(data):
    data["a"] = np.exp(data.a).mask(data.index == 3, 0.0)
    for term in ("poly(log(a), 2)", "I(log(a) - log(a).mean())"):
        assert_same_fit(fitted(term, data), fitted(term, data.drop(3)))


@pytest.mark.parametrize("term", ["scale(poly(a, 2, raw=True))", "center(bs(a, df=4))", "g:b"])
def test_transforms_agree_with_formulaic(data, term):
    z = formulaic.model_matrix(term, data).iloc[:, 1:]
    assert_same_fit(fitted(term, data), by_hand(data.y, z))


@pytest.mark.parametrize(
    "names",
    [
        ("Debt (%)", "Debt ($)"),
        ("a b", "a b c"),
        ("yield", "lambda"),
        ("in", "None"),
        ("scale", "np"),
        ("Treatment", "int"),
        ("men's", 'a "b"'),
        ("µ", "μ"),
        ("1", "a:b"),
    ],
)
def test_each_transform_has_its_own_state_whatever_the_names(data, names):
    data["b"] = 900 + 200 * data.b
    expected = fitted("scale(a) + scale(b) + I(center(a) * center(b))", data)
    renamed = data.rename(columns=dict(zip("ab", names, strict=True)))
    a, b = (f"`{name}`" for name in names)
    fit = fitted(f"scale({a}) + scale({b}) + I(center({a}) * center({b}))", renamed)
    assert_same_fit(fit, expected)
    assert_allclose(fit.predict(renamed[:2]), expected.fittedvalues[:2])


def test_a_dot_leaves_out_an_outcome_with_an_odd_name(data):
    for name in ("Adj Close", "return"):
        renamed = data[["y", "a"]].rename(columns={"y": name})
        fit = mf.LinearModel.from_formula(f"exp(`{name}`) ~ .", renamed).fit()
        assert fit.param_names == ["Intercept", "a"]


@pytest.mark.parametrize("terms", ["`0` + `1`", "."])
def test_columns_named_0_and_1_are_not_the_intercept(data, terms):
    numbered = data[["y", "a", "b"]].rename(columns={"a": 0, "b": 1})
    assert_same_fit(fitted(terms, numbered), fitted("a + b", data))


@pytest.mark.parametrize("dtype", [object, "category"])
def test_labels_mapped_to_numbers_give_one_slope(rng, dtype):
    scores = {"low": 1, "mid": 2, "top": 5}
    frame = pd.DataFrame({"y": rng.normal(size=60), "g": rng.choice(list(scores), 60)})
    expected = mf.LinearModel(frame["y"], frame["g"].map(scores)).fit()
    fit = mf.LinearModel.from_formula("y ~ g.map(scores)", frame.astype({"g": dtype})).fit()
    assert_allclose(fit.params, expected.params)


def test_a_chain_of_calls_is_sent_inside_i(rng):
    frame = pd.DataFrame(rng.normal(size=(60, 2)), columns=["y", "a"])
    with pytest.raises(ValueError, match=r"inside I\(\), as in I\(a.abs\(\).round\(\)\)"):
        mf.LinearModel.from_formula("y ~ a.abs().round()", frame)
    assert mf.LinearModel.from_formula("y ~ I(a.abs().round())", frame).fit().nobs == 60
