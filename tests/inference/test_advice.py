"""A warning's advice fits the model, and the fit that follows it runs."""

import re
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import mddfast as mf

import designs


def table():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(360, 4)), columns=["y", "x", "z", "v"])
    data["unit"], data["year"] = np.divmod(np.arange(360), 9)
    data["region"] = data["unit"] % 8
    data["slow"] = designs.autoregression(rng, 360, 0.7)
    data["trend"] = designs.autoregression(rng, 360, 0.7)
    data["walk"] = designs.autoregression(rng, 360, 1.6, -0.65)
    data["single"], data["pair"] = 1.0 * (data.index == 7), 1.0 * data.index.isin([20, 90])
    for count in (1, 3):
        data[f"treated{count}"] = 1.0 * ((data["unit"] < count) & (data["year"] > 4))
    return data


DATA = table()
DATED = DATA.set_index(pd.date_range("1990", periods=360, freq="MS"))
PANEL = {"panel": ("unit", "year")}
BY_UNIT, BY_REGION = ({"cov_type": "cluster", "groups": name} for name in ("unit", "region"))
# What the warning says, the formula, and the options of the model and of fit.
CASES = [
    ("only 8 clusters", "y ~ x", {}, BY_REGION),
    ("only 8 clusters", "y ~ x + C(region)", {}, BY_REGION),
    ("only 8 clusters", "y ~ x + treated1", {"absorb": "unit"}, BY_REGION),
    ("few of the clusters", "y ~ treated3", {"absorb": "unit"}, BY_UNIT),
    ("few of the clusters", "y ~ treated1", {"absorb": "unit"}, BY_UNIT),
    ("two or three rows", "y ~ x + pair", {}, {}),
    ("two or three rows", "y ~ x + pair + single", {}, {}),
    ("two or three rows", "y ~ x + pair", {"absorb": "unit + year"}, {}),
    ("neighbouring periods are", "slow ~ trend", {"data": DATED}, {}),
    ("neighbouring periods are", "slow ~ trend", {"data": DATED.reset_index(names="date")}, {}),
    ("neighbouring periods are", "slow ~ lag(trend)", {}, {}),
    (
        "neighbouring periods are",
        "slow ~ trend",
        PANEL | {"data": DATA.sample(frac=1, random_state=0)},
        {},
    ),
    ("suggests a panel", "y ~ x", {"absorb": "unit"}, {"cov_type": "EWC"}),
    ("look biased", "walk ~ lag(walk) + lag(walk, 2) + lag(walk, 3)", {"standardize": False}, {}),
]


def heard(formula, options, fit, model=mf.LinearModel):
    options = {"data": DATA, "standardize": "whiten"} | options
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.from_formula(formula, **options).fit(**fit)
    return [warning.message.args[0] for warning in caught]


@pytest.mark.parametrize(("words", "formula", "options", "fit"), CASES)
def test_following_the_advice_runs_and_ends_the_warning(words, formula, options, fit):
    (message,) = [text for text in heard(formula, options, fit) if words in text]
    named = [part for part in getattr(message, "parts", ()) if not isinstance(part, str)]
    options, fit, before = dict(options), dict(fit), (options, fit)
    for name, value, _ in named:
        if name == "groups":
            fit[name] = "unit"
        elif name.startswith("panel"):
            options |= PANEL
        elif value is not ...:
            (options if name == "standardize" else fit)[name] = value
    if (options, fit) != before:
        assert not any(words in text for text in heard(formula, options, fit))
    else:  # there is no cure, and it must not name one in plain words either
        assert not re.search("CR3|HC3|EWC", message)


def test_a_model_without_time_is_not_told_of_lags():
    cell, rng = np.arange(300) // 5, np.random.default_rng(0)
    x = rng.normal(size=300)
    means = np.exp(3 + rng.normal(size=60)[cell] + x / 2) * rng.gamma(4, 0.25, 300)
    data = {"x": x, "cell": cell, "visits": rng.poisson(means)}
    messages = heard("visits ~ x + C(cell)", {"data": data}, {}, mf.IndexModel)
    assert any("fewer regressors" in text for text in messages)
    assert not any("lags" in text for text in messages)


def test_only_rows_in_time_order_are_warned_of_serial_correlation():
    assert not heard("y ~ x", {"data": DATA.sort_values("y")}, {})
    assert not heard("y ~ x", {"data": DATED.sort_values("y")}, {})
    assert not heard("y ~ x", {"data": DATED}, {})
    with pytest.warns(mf.DataWarning, match="neighbouring periods.*EWC"):
        fit = mf.LinearModel(DATED["slow"], DATED["trend"]).fit()
    assert str(fit.summary()).count("neighbouring") == 1
    lazy = dd.from_pandas(DATED, npartitions=3)
    with pytest.warns(mf.DataWarning, match="neighbouring periods.*EWC"):
        mf.LinearModel(lazy["slow"], lazy["trend"]).fit(engine="landmarks")


def test_a_var_with_too_few_lags_is_told_to_add_some(rng):
    y = designs.autoregression(rng, 500, 1.2, -0.6)
    with pytest.warns(mf.DataWarning, match="neighbouring periods.*add lags"):
        mf.VAR(y, 1).fit()
    mf.VAR(y, 2, standardize="whiten").fit()
