import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mddfast as mf

from samples import assert_same_fit

from_formula = mf.LinearModel.from_formula
# These fits only check the columns, and their scales are far apart.
pytestmark = pytest.mark.filterwarnings("ignore::mddfast.BiasWarning")


@pytest.fixture
def data(rng):
    frame = pd.DataFrame(rng.normal(size=(200, 4)), columns=["y", "a", "b", "w"])
    frame["g"], frame["id"] = rng.choice(["n", "s", "e"], 200), np.arange(200) // 4
    frame["a"] += frame["w"]
    return frame.set_index(pd.date_range("2020", periods=200))


def by_hand(y, *z, given=None):
    given = None if given is None else np.column_stack(given)
    return mf.LinearModel(np.asarray(y), np.column_stack(z), given, missing="drop")


def test_terms_equal_columns_made_by_hand(data):
    d = data
    fit = from_formula("y ~ g + exp(a) + lag(b, 2) + a:b", d).fit()
    expected = by_hand(d.y, d.g == "n", d.g == "s", np.exp(d.a), d.b.shift(2), d.a * d.b).fit()
    assert_same_fit(fit, expected)
    assert fit.param_names == ["Intercept", "g[T.n]", "g[T.s]", "exp(a)", "lag(b, 2)", "a:b"]
    assert (fit.nobs, fit.dropped, fit.resid.index[0]) == (198, 2, d.index[2])


def test_rows_leave_every_part_together(data):
    data.iloc[10, 0] = data.iloc[20, 3] = np.nan
    d = data
    model = from_formula("y ~ a", d, given="w + lag(w, 1)")
    expected = by_hand(d.y, d.a, given=[d.w, d.w.shift()]).fit(cov_type="cluster", groups=d.id)
    for groups in ("id", d.id, d.id.to_numpy()):
        assert_same_fit(model.fit(cov_type="cluster", groups=groups), expected)
    assert model.fit().dropped == 4
    with pytest.raises(ValueError, match="Did you mean 'id'"):
        model.fit(cov_type="cluster", groups="ID")


def test_several_outcomes_and_no_intercept(data):
    fit = from_formula("y + w ~ a + b - 1", data).fit()
    assert_same_fit(fit, mf.LinearModel(data[["y", "w"]], data[["a", "b"]], intercept=False).fit())
    assert fit.param_names == ["y:a", "y:b", "w:a", "w:b"]


def test_a_full_set_of_dummies_is_a_hidden_intercept(data):
    hidden, plain = (from_formula(f"y ~ {z}", data, "g + a").fit() for z in ("0 + g + a", "g + a"))
    assert_allclose(hidden.resid, plain.resid, atol=1e-12)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("center(a)", lambda a: a - a.mean()),
        ("scale(a)", lambda a: (a - a.mean()) / a.std()),
        ("standardize(a)", lambda a: (a - a.mean()) / a.std(ddof=0)),
        ("exp10(a / 9)", lambda a: 10 ** (a / 9)),
        ("log(a + 1)", lambda a: np.log((a + 1).where(a > -1))),
        ("I(1 / np.floor(a))", lambda a: 1 / np.floor(a)),
        ("I(a > 0)", lambda a: (1.0 * (a > 0)).where(a.notna())),
        ("I(lag(a, 2) > 0)", lambda a: (1.0 * (a > 0)).where(a.notna()).shift(2)),
        ("a.gt(0)", lambda a: (1.0 * (a > 0)).where(a.notna())),
        ("a.between(-1, 1)", lambda a: (1.0 * (a.abs() <= 1)).where(a.notna())),
        ("np.greater(a, 0)", lambda a: (1.0 * (a > 0)).where(a.notna())),
        ("diff(a, 2)", lambda a: a.diff(2)),
        ("sqrt(a + 9)", lambda a: (a + 9) ** 0.5),
        ("C(a > 0)", lambda a: (1.0 * (a > 0)).where(a.notna())),
        ("np.where(a.diff() > 0, 1, 0)", lambda a: (1.0 * (a.diff() > 0)).where(a.diff().notna())),
    ],
)
def test_a_gap_costs_just_its_own_rows(data, term, column):
    data.iloc[7, 1] = np.nan
    fit, made = from_formula(f"y ~ {term}", data).fit(), column(data.a)
    assert_same_fit(fit, by_hand(data.y, made).fit())
    predicted = fit.predict(data)
    assert_allclose(predicted.dropna(), fit.fittedvalues)
    assert predicted.index.equals(data.index)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_missing_or_lost_category_is_not_the_base(data, dtype):
    data.iloc[0, 4], data.iloc[9, 4] = "alone", None
    fit = from_formula("y ~ g + lag(a, 1)", data.astype({"g": dtype})).fit()
    assert (fit.nobs, fit.param_names[1:3]) == (198, ["g[T.n]", "g[T.s]"])


def test_predict_reuses_the_fitted_transforms(data):
    fit = pickle.loads(pickle.dumps(from_formula("y ~ scale(a) + g + poly(b, 2)", data).fit()))
    new = data.drop(columns="y").query("g == 's'")[:5]
    pd.testing.assert_series_equal(fit.predict(new), fit.fittedvalues[new.index], check_freq=False)
    with pytest.raises(ValueError, match="categories.*west"):
        fit.predict(new.assign(g="west"))


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(a > a.median())", lambda a: 1.0 * (a > a.median())),
        ("I(a - a.mean())", lambda a: a - a.mean()),
        ("a.rank()", lambda a: a.rank()),
    ],
)
def test_predict_warns_of_a_term_that_depends_on_the_other_rows(data, term, column):
    fit = from_formula(f"y ~ {term}", data).fit()
    assert_same_fit(fit, by_hand(data.y, column(data.a)).fit())
    with pytest.warns(mf.DataWarning, match="depend on the other rows"):
        fit.predict(data[:5])


def test_predict_takes_one_row_of_scalars(data):
    fit = from_formula("y ~ a + g", data).fit()
    assert_allclose(fit.predict({"a": 2.0, "g": "e"}), fit.params @ [1, 2, 0, 0])


def test_predict_never_pairs_new_rows_with_the_callers_old_column(data):
    other = data.pop("w")
    fit = from_formula("y ~ a + other", data).fit()
    assert_allclose(fit.predict(data.assign(other=other)), fit.fittedvalues)
    with pytest.raises(ValueError, match="no column 'other'"):
        fit.predict(data)


def test_restrictions_can_spell_a_term_as_the_formula_did(data):
    fit = from_formula("y ~ a + lag(b,1)", data).fit()
    assert_allclose(fit.wald_test("lag(b,1) = 0").statistic, fit.tvalues.iloc[2] ** 2)


def test_lagged_categories_stay_categories(data):
    k = data["k"] = data["g"].map({"n": 1, "s": 2, "e": 5})
    dummies = [(1.0 * (k == level)).shift() for level in (2, 5)]
    assert_same_fit(from_formula("y ~ lag(C(k))", data).fit(), by_hand(data.y, *dummies).fit())


def test_truth_values_count_as_zero_and_one(data):
    data["up"], data["high"] = data.a > 0, data.b > 0
    up, high = 1.0 * data.up, 1.0 * data.high
    fit = from_formula("y ~ diff(up) + I(1*up + high) + I(lag(up) + lag(high, 2))", data).fit()
    expected = by_hand(data.y, up.diff(), up + high, up.shift() + high.shift(2)).fit()
    assert_same_fit(fit, expected)


def test_decimals_are_numbers(data):
    data["a"] = data.a.round(2).mask(data.id == 3)
    exact = pl.from_pandas(data).with_columns(pl.col("a").cast(pl.String).cast(pl.Decimal(9, 2)))
    fit = from_formula("y ~ a + exp(a)", exact).fit()
    assert_same_fit(fit, by_hand(data.y, data.a, np.exp(data.a)).fit())


def test_columns_can_be_named_return_and_yield(data):
    renamed = data.rename(columns={"y": "return", "a": "yield"})
    fit = from_formula("return ~ lag(return) + exp(`yield`)", renamed).fit()
    assert_same_fit(fit, by_hand(data.y, data.y.shift(), np.exp(data.a)).fit())


def test_groups_can_be_a_level_of_the_index(data):
    fits = [from_formula("y ~ a", frame) for frame in (data, data.set_index(["id", "g"]))]
    assert_same_fit(*(model.fit(cov_type="cluster", groups="id") for model in fits))


def test_a_term_can_still_be_removed_or_crossed(data):
    assert from_formula("y ~ a*b - a:b", data).fit().param_names == ["Intercept", "a", "b"]
    assert from_formula("y ~ (a + b)**2", data).fit().param_names[-1] == "a:b"


def test_other_frames_work_too(data):
    expected = from_formula("y ~ g + lag(a, 1)", data).fit()
    repeated = data.set_index(np.zeros(200))
    for other in (pl.from_pandas(data), data.to_dict("list"), data.convert_dtypes(), repeated):
        fit = from_formula("y ~ g + lag(a, 1)", other).fit()
        assert_same_fit(fit, expected)
        assert_allclose(np.asarray(fit.predict(other))[1:], expected.fittedvalues)


def test_small_integers_do_not_wrap(data):
    small = data.astype({"id": "int8"})
    assert_same_fit(from_formula("y ~ I(id**2)", small).fit(), by_hand(data.y, data.id**2).fit())


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int8", "int64"])
def test_integers_that_are_also_categories_do_not_wrap(data, dtype):
    k = data.id % 5 * 20.0 + 20
    data["k"] = k.astype(dtype)
    dummies = [k == level for level in (40, 60, 80, 100)]
    fit = from_formula("y ~ I(k**10 / 1e20) + I(k - 50)", data, given="C(k)").fit()
    assert_same_fit(fit, by_hand(data.y, k**10 / 1e20, k - 50, given=dummies).fit())
    fit = from_formula("y ~ C(k**2 > 2000) + C(lag(k), Treatment(40))", data).fit()
    assert fit.param_names[2] == "C(lag(k), Treatment(40))[T.20]"
    lagged = [(1.0 * (k == level)).shift() for level in (20, 60, 80, 100)]
    assert_same_fit(fit, by_hand(data.y, k > 40, *lagged).fit())
    copy = pickle.loads(pickle.dumps(fit))
    assert_allclose(copy.predict(data.assign(k=k))[1:], fit.fittedvalues)


def test_long_integer_categories_stay_apart(data):
    fit = from_formula("y ~ C(k)", data.assign(k=2**60 + data.id % 2)).fit()
    assert_same_fit(fit, by_hand(data.y, data.id % 2).fit())


def test_only_the_levels_count_towards_the_limit_on_dummies(rng):
    data = pd.DataFrame({"y": rng.normal(size=6000), "k": np.arange(6000)})
    assert len(from_formula("y ~ C(k > 10)", data).fit().params) == 2
    for term in ("C(k)", "C(y)", "C(lag(k))"):
        with pytest.raises(ValueError, match="dummies.*the limit is 5,000"):
            from_formula(f"y ~ {term}", data)


def test_the_callers_names_are_visible(data):
    def cube(x):
        return x**3

    steps, other, log = 2, data.w, "not a function"  # noqa: F841
    fit = from_formula("y ~ cube(a) + lag(b, steps) + log(other**2)", data, "a + b").fit()
    d = data
    expected = by_hand(d.y, d.a**3, d.b.shift(2), np.log(d.w**2), given=[d.a, d.b]).fit()
    assert_same_fit(fit, expected)
    assert_same_fit(pickle.loads(pickle.dumps(fit)), expected)


def test_column_names_are_never_run(data):
    odd = data[["y", "a", "b"]].rename(columns={"a": "1/0", "b": "Adj Close"})
    assert from_formula("y ~ .", odd).fit().param_names == ["Intercept", "1/0", "Adj Close"]
    assert from_formula("y ~ I(`Adj Close` > 0) + Q('1/0')", odd).fit().nobs == 200


def test_raise_refuses_gaps_but_not_lags(data):
    assert from_formula("y ~ lag(a, 2)", data, missing="raise").fit().nobs == 198
    with pytest.raises(ValueError, match="not finite in row"):
        from_formula("y ~ log(a)", data, missing="raise")
    data.iloc[7, 1] = np.nan
    with pytest.raises(ValueError, match="'a' has a missing or infinite value in row 7"):
        from_formula("y ~ a", data, missing="raise")


@pytest.mark.parametrize(
    ("formula", "given", "message"),
    [
        ("y ~ aa", None, "no column 'aa'. Did you mean 'a'"),
        ("y ~ a", "ww", "no column 'ww'"),
        ("y ~ a +", None, "cannot be used"),
        ("y ~ I(a +)", None, "cannot be used"),
        ("y ~ nope(a)", None, r"calls nope\(\), and there is no such function"),
        ("y - b ~ a", None, "inside I"),
        ("y / b ~ a", None, "inside I"),
        ("100 * y ~ a", None, "inside I"),
        ("y ~ a + a^2", None, "For a power"),
        ("y ~ a + a**2", None, "For a power"),
        ("y ~ I(a^2)", None, "a power is written"),
        ("y ~ max(a, 0)", None, "Write np.maximum"),
        ("y ~ I(a > 0 & b > 0)", None, "in parentheses"),
        ("y ~ I(up == 0 & up == 1)", None, "in parentheses"),
        ("y ~ I(up & a)", None, "take truth values"),
        ("y ~ I(up and a > 0)", None, "do not go row by row"),
        ("y ~ I(g * 2)", None, "'g' holds categories, which take no arithmetic"),
        ("y ~ I(text == 1)", None, "compares text with a number"),
        ("y ~ np.diff(a)", None, "a value for each of the 200 rows"),
        ("y ~ a - b", None, "no 'b' to remove"),
        ("y ~ a + [b ~ w]", None, "Instruments go in given"),
        ("y ~ a", ".", "List the terms"),
        ("y ~ lag(a, [1, 2])", None, "one whole number"),
        ("y ~ Adj Close", None, "write `Adj Close`"),
        ("a + b", None, "the form"),
        ("y ~ a | w", None, "Instruments go in given"),
        ("y ~ a", "y ~ w", "must list terms"),
        ("y ~ a", ["w"], "must be text"),
        ("y ~ a", "1", "does not vary"),
        ("g ~ a", None, "holds categories"),
        ("y ~ lag(a, 500)", None, "No rows are left"),
        ("y ~ text", None, "numbers stored as text and words such as 'n/a'"),
        ("y ~ day", None, "dates"),
    ],
)
def test_bad_formulas_are_refused(data, formula, given, message):
    data = data.assign(text=["n/a", *map(str, range(199))], day=data.index, up=data.a > 0)
    data["Adj Close"] = data["a"]
    with pytest.raises(ValueError, match=message):
        from_formula(formula, data, given)
