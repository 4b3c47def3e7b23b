"""A column keeps its kind, from the data through the terms to predictions."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import mddfast as mf

from samples import assert_same_fit

from_formula = mf.LinearModel.from_formula
# These fits only check the columns, and their scales are far apart.
pytestmark = pytest.mark.filterwarnings("ignore::mddfast.BiasWarning")


@pytest.fixture
def data(rng):
    frame = pd.DataFrame(rng.normal(size=(120, 3)), columns=["y", "a", "b"])
    return frame.assign(k=rng.integers(2019, 2022, 120), g=rng.choice(["s", "n", "e"], 120))


def by_hand(y, *z):
    return mf.LinearModel(np.asarray(y), np.column_stack(z), missing="drop").fit()


@pytest.mark.parametrize("value", [2020, 2020.0, np.int16(2020)])
@pytest.mark.parametrize("term", ["k", "C(k)"])
def test_a_category_of_numbers_stays_one_in_predict(data, term, value):
    fit = from_formula(f"y ~ a + {term}", data.astype({"k": "category"})).fit()
    expected = fit.params["Intercept"] + fit.params[f"{term}[T.2020]"]
    assert_allclose(fit.predict({"a": 0, "k": value}), expected)


def test_numbers_stay_numbers_in_predict(data):
    fit = from_formula("y ~ k", data).fit()
    for dtype in ("category", object, "Int16"):
        assert_allclose(fit.predict(data.astype({"k": dtype})), fit.fittedvalues)


@pytest.mark.parametrize(
    ("term", "new", "message"),
    [
        ("a", {"a": "1.5"}, "'1.5', but it held numbers"),
        ("a", {"a": pd.Timestamp("2020")}, "held numbers"),
        ("I(g == 'n')", {"g": 1}, "held text"),
        ("I(c == 2020)", {"c": "2020"}, "held categories"),
        ("c", {"c": 2030}, "categories.*2030"),
        ("t", {"t": "True"}, "held truth values"),
        ("day.dt.month", {"day": 3}, "held times"),
        ("C(long)", {"long": float(2**60 + 1)}, "too long for a float"),
    ],
)
def test_predict_refuses_another_kind(data, term, new, message):
    data = data.assign(c=pd.Categorical(data.k), t=data.a > 0, long=2**60 + data.k % 2)
    data["day"] = pd.date_range("2020", periods=120)
    fit = from_formula(f"y ~ I({term})", data).fit()
    with pytest.raises(ValueError, match=message):
        fit.predict(new)


def test_predict_converts_truth_values_dates_and_ordered_categories(data):
    size = pd.Categorical(data.g, ["s", "n", "e"], ordered=True)
    data = data.assign(t=data.a > 0, day=pd.date_range("2020", periods=120), size=size)
    fit = from_formula("y ~ C(t) + I(day.dt.month) + I(size > 's')", data).fit()
    new = data.astype({"t": int, "day": str, "size": object})
    assert_allclose(fit.predict(new), fit.fittedvalues)
    polars = pl.from_pandas(data[["a", "day"]])
    monthly = from_formula("y ~ a + C(day.dt.month)", data).fit()
    assert_allclose(monthly.predict(polars), monthly.fittedvalues)
    share = from_formula("y ~ t", data).fit()
    assert_allclose(share.predict({"t": 0.25}), share.params @ [1, 0.25])


@pytest.mark.parametrize("name", ["a", "g", "k"])
def test_a_row_of_nothing_predicts_nothing(data, name):
    fit = from_formula("y ~ poly(a, 2) + g + C(k)", data).fit()
    assert np.isnan(fit.predict({"a": 0.0, "g": "n", "k": 2020} | {name: None})).all()


def test_names_do_not_depend_on_the_type_or_on_gaps(data):
    data["t"] = data.a > 0
    names = from_formula("y ~ t + C(k) + g + C(t):b", data).fit().param_names
    assert names[1:5] == ["t", "C(k)[T.2020]", "C(k)[T.2021]", "g[T.n]"]
    gappy = data.astype({"t": object, "k": float})
    gappy.loc[5, ["t", "k"]] = np.nan
    coded = pd.arrays.ArrowExtensionArray(pa.array(data.g.tolist()).dictionary_encode())
    polars = pl.from_pandas(data).with_columns(pl.col("g").cast(pl.Categorical))
    for other in (gappy, gappy.convert_dtypes(), data.assign(g=coded), polars):
        assert from_formula("y ~ t + C(k) + g + C(t):b", other).fit().param_names == names


def test_truth_values_count_in_arithmetic(data):
    data["t"], data["u"] = data.a > 0, data.b > 0
    t, u = 1.0 * data.t, 1.0 * data.u
    for term, column in [("t + u", t + u), ("t - u", t - u), ("np.add(t, u)", t + u)]:
        assert_same_fit(from_formula(f"y ~ I({term})", data).fit(), by_hand(data.y, column))
    assert_same_fit(from_formula("y ~ exp(t)", data).fit(), by_hand(data.y, np.exp(t)))


def test_computed_objects_have_the_kind_of_their_values(data):
    fit = from_formula("y ~ k.astype(object)", data).fit()
    assert_same_fit(fit, by_hand(data.y, data.k))


def test_computed_integers_do_not_wrap(data):
    data["day"] = pd.to_datetime(data.k.astype(str))
    fit = from_formula("y ~ I(day.dt.year**7 / 1e21)", data).fit()
    assert_same_fit(fit, by_hand(data.y, (1.0 * data.k) ** 7 / 1e21))


def test_long_labels_with_a_gap_stay_apart_as_clusters(data):
    ids = [None, *(2**60 + row // 3 for row in range(1, 120))]
    data.loc[0, "y"] = np.nan
    expected = from_formula("y ~ a", data).fit(cov_type="cluster", groups=data.index // 3)
    lists = data.to_dict("list") | {"id": ids}
    for other in (lists, pl.DataFrame(lists)):
        assert_same_fit(from_formula("y ~ a", other).fit(cov_type="cluster", groups="id"), expected)


@pytest.mark.parametrize(
    "values", [[f"{k} kg" for k in range(120)], ["1"] * 100 + ["n/a", "none"] * 10]
)
def test_numbers_in_text_never_become_dummies(data, values):
    with pytest.raises(ValueError, match="numbers stored as text"):
        from_formula("y ~ x", data.assign(x=values))


def test_labelled_columns_are_codes_except_as_bare_regressors(data):
    codes = {"e": 1, "n": 2, "s": 7}
    data["g"], numbers = pd.Categorical(data.g), data.g.map(codes)
    data.attrs["codes"] = {"g": codes}
    dummies = [numbers == 2, numbers == 7]
    for term, columns in {
        "g": dummies,
        "C(g)": dummies,
        "I(g)": [numbers],
        "log(g)": [np.log(numbers)],
        "I(g > 1)": [numbers > 1],
        "I(g == 'n')": [numbers == 2],
        "g.isin(['n'])": [numbers == 2],
        "g.isin([2])": [numbers == 2],
    }.items():
        fit = from_formula(f"y ~ {term}", data).fit()
        assert_same_fit(fit, by_hand(data.y, *columns))
        assert_allclose(fit.predict({"g": numbers}), fit.fittedvalues)
    for model in (from_formula("g ~ a", data), mf.LinearModel(data["g"], data["a"])):
        assert_same_fit(model.fit(), by_hand(numbers, data.a))


def test_a_level_of_the_index_is_a_variable(data):
    data = data.drop(columns="g").set_axis(pd.RangeIndex(1900, 2020, name="year"))
    data.loc[1910] = np.nan
    years = data.index.to_series().where(data.y.notna())
    fit = from_formula("y ~ center(year)", data).fit()
    assert_same_fit(fit, by_hand(data.y, years - years.mean()))


def test_later_edits_do_not_reach_the_model(data):
    data["id"], edges = np.arange(120) // 3, [-1.0, 1.0]
    model, original = from_formula("y ~ np.digitize(a, edges)", data), data.copy()
    before = model.fit(cov_type="cluster", groups="id")
    data.loc[:, "id"] = np.arange(120) % 40
    data["a"] = 0.0
    edges[0] = 0.0
    after = model.fit(cov_type="cluster", groups="id")
    assert_same_fit(after, before)
    assert_allclose(pickle.loads(pickle.dumps(after)).predict(original), before.fittedvalues)


@pytest.mark.parametrize("labels", [[0, 1], pd.MultiIndex.from_product([["p"], ["x", "y"]])])
def test_column_labels_come_back_as_they_went_in(data, labels):
    y = data[["y", "b"]].set_axis(labels, axis=1)
    for fit in (mf.VAR(y, 1).fit(), mf.LinearModel(y, data.a).fit()):
        pd.testing.assert_index_equal(fit.resid.columns, y.columns)
    assert mf.LinearModel(y.iloc[:, 0], data.a).fit().fittedvalues.name == y.columns[0]


def test_predict_takes_one_row_as_a_series_or_a_flat_array(data):
    fits = [from_formula("y ~ a + b", data).fit(), mf.LinearModel(data.y, data[["a", "b"]]).fit()]
    for fit in fits:
        row, expected = data.iloc[7], fit.fittedvalues[[7]]
        for series in (row, row[["b", "a"]]):
            pd.testing.assert_series_equal(fit.predict(series), expected)
        for flat in ([row.a, row.b], np.array([row.a, row.b])):
            assert_allclose(fit.predict(flat), expected)
        with pytest.raises(ValueError, match="no column 'b'"):
            fit.predict(row[["a", "y"]])
        with pytest.raises(ValueError, match="'a', 'b'"):
            fit.predict([1.0, 2.0, 3.0])
    for fit in (from_formula("y ~ a", data).fit(), mf.LinearModel(data.y, data[["a"]]).fit()):
        assert_allclose(fit.predict(data.a), fit.fittedvalues)
        assert_allclose(fit.predict(data.iloc[7]), fit.fittedvalues[7])
    with pytest.raises(ValueError, match="by name"):
        from_formula("y ~ a:b + k", data).fit().predict([1.0, 2.0, 3.0])
