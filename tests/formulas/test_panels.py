"""Brackets, absorbed effects, weights and lags within units, as the models receive them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mddfast as mf
from mddfast._formulas.design import formula_uses
from mddfast._formulas.evaluate import evaluate

PANEL = ("firm", "t")
MONTHS = pd.period_range("2019-09", periods=8, freq="M")
pytestmark = pytest.mark.filterwarnings("ignore:Lags lose:mddfast.DataWarning")


def evaluated(formula, data, missing="drop", **options):
    return evaluate(formula, None, data, missing, {}, **options)


@pytest.fixture
def data(rng):
    """Ten firms in shuffled rows. One row is absent, and so is the whole of period 5."""
    frame = pd.DataFrame(rng.normal(size=(80, 4)), columns=["y", "a", "d", "w"])
    frame = frame.assign(firm=np.arange(80) // 8, t=np.arange(80) % 8, g=rng.choice([*"nse"], 80))
    return frame.drop(10).query("t != 5").sample(frac=1, random_state=0)


def earlier(data, name, steps):
    values = data.set_index(list(PANEL))[name]
    return values.reindex(list(zip(data.firm, data.t - steps, strict=True))).to_numpy()


@pytest.mark.parametrize(
    "times",
    [
        range(8),
        range(1990, 2030, 5),
        2000 + np.arange(8) / 4,
        MONTHS,
        MONTHS.to_timestamp(how="end").normalize(),
        MONTHS.to_timestamp().date,
        MONTHS.strftime("%Y%m").astype(int),
        MONTHS.strftime("%Y-%m"),
        MONTHS.strftime("%b %Y"),
        MONTHS.strftime("01/%m/%Y"),
        pd.period_range("2019Q3", periods=8, freq="Q").astype(str),
        pd.date_range("2020-03-01", periods=8, freq="7D", tz="Europe/Berlin"),
        pd.Categorical(range(8)),
    ],
)
def test_lags_go_by_time_within_units(data, times):
    expected = np.c_[earlier(data, "y", 1), earlier(data, "a", -2), data.w - earlier(data, "w", 1)]
    dated = data.assign(t=pd.Index(times)[data.t])
    for frame in (dated, dated.set_index(list(PANEL))):
        found = evaluated("y ~ 0 + lag(y) + lead(a, 2) + diff(w)", frame, "raise", panel=PANEL)
        kept = np.flatnonzero(~np.isnan(expected).any(axis=1))
        assert_array_equal(found.rows.kept, kept)
        assert_array_equal(found.z.values, expected[kept])
        assert_array_equal(found.predictor(frame[::-1])[0][::-1][kept], expected[kept])
    assert_array_equal(found.rows.panel.periods, data.t.iloc[kept] - data.t.iloc[kept].min())
    assert (found.shifts, found.lagged_outcome) == (True, True)


def test_lags_in_a_comprehension_stay_within_units(data):
    found = evaluated("y ~ 0 + I(sum(lag(a, k) for k in (1, 2)))", data, "raise", panel=PANEL)
    expected = earlier(data, "a", 1) + earlier(data, "a", 2)
    assert_array_equal(found.z.values[:, 0], expected[~np.isnan(expected)])


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("lags(a, 1, 2)", "lag(a, 1) + lag(a, 2)"),
        ("lags(exp(`a`), -1, last - 1):g", "(lag(exp(a), -1) + lag(exp(a), 0) + lag(exp(a), 1)):g"),
        ("lags(a, 1, 3) - lag(a, 2)", "lag(a, 1) + lag(a, 3)"),
        ("[d ~ lags(w, 1, 2)]", "[d ~ lag(w, 1) + lag(w, 2)]"),
    ],
)
def test_lags_stands_for_a_sum_of_lags(data, short, long):
    found, expected = (
        evaluate(f"y ~ {z}", None, data, "raise", {"last": 2}, panel=PANEL, instrumented="~" in z)
        for z in (short, long)
    )
    given, expected_given = (one.given or one.z for one in (found, expected))
    assert (found.z.names, given.names) == (expected.z.names, expected_given.names)
    assert_array_equal(given.values, expected_given.values)
    assert_array_equal(found.predictor(data)[0], expected.predictor(data)[0])


def test_the_callers_own_lags_comes_first(data):
    found = evaluate("y ~ 0 + lags(a, 1, 2)", None, data, "drop", {"lags": np.clip})
    assert_array_equal(found.z.values[:, 0], data.a.clip(1, 2))


@pytest.mark.parametrize(
    "terms", ["d:a + [d ~ w]", "I(d**2) + [d ~ w]", "d + [exp(d) ~ w]", "lag(d):a + [lag(d) ~ w]"]
)
def test_an_endogenous_variable_outside_the_brackets_warns(data, terms):
    with pytest.warns(mf.DataWarning, match="outside the brackets, so it is taken to be exogenous"):
        evaluated(f"y ~ {terms}", data, instrumented=True, panel=PANEL)


@pytest.mark.parametrize("terms", ["a + [d:a ~ w:a]", "lag(d) + [d ~ w]", "exp(a) + [I(d/a) ~ w]"])
def test_its_lags_and_its_partners_do_not(data, terms, recwarn):
    evaluated(f"y ~ {terms}", data, instrumented=True, panel=PANEL)
    assert not [found for found in recwarn if "brackets" in str(found.message)]


@pytest.mark.filterwarnings("ignore:There are only")
def test_groups_can_be_combinations(data):
    data = data.assign(g=data.g.mask(data.index == 3), y=data.y.mask(data.index == 3))
    model, cells = mf.LinearModel.from_formula("y ~ a", data), data.groupby(["g", "firm"]).ngroup()
    for named, labels in [("g:firm", cells), (["C(firm):g", "firm"], np.c_[cells, data.firm])]:
        found, expected = (model.fit(cov_type="cluster", groups=g) for g in (named, labels))
        assert_allclose(found.bse, expected.bse)
    with pytest.raises(ValueError, match="cluster in two ways"):
        model.fit(cov_type="cluster", groups="g + firm")
    with pytest.raises(ValueError, match="missing"):
        mf.LinearModel.from_formula("w ~ a", data).fit(cov_type="cluster", groups="g:firm")


def test_raise_excuses_only_the_rows_lost_to_lags(data):
    found = evaluated("y ~ lag(diff(a), 2)", data, "raise", panel=PANEL)
    assert found.rows.count == np.isfinite(earlier(data, "a", 2) - earlier(data, "a", 3)).sum()
    assert not found.lagged_outcome
    with pytest.raises(ValueError, match="not finite in row"):
        evaluated("y ~ lag(log(a))", data, "raise", panel=PANEL)


def test_lags_without_panel_warn_when_the_data_show_one(data):
    data = data.sort_values(list(PANEL))
    years = data.assign(year=1990 + data.t)
    for frame, absorb in [(data, "firm"), (years, None), (years.sort_values("year"), None)]:
        with pytest.warns(mf.DataWarning, match="panel="):
            evaluated("y ~ lag(a)", frame, absorb=absorb)
    series = data.set_axis(pd.date_range("2020", periods=len(data)))
    assert evaluated("y ~ lag(a)", series, absorb="g").rows.count == len(data) - 1


def test_brackets_put_the_endogenous_terms_last(data):
    found = evaluated("y ~ [d + d:a ~ w + g + a] + a + a:t", data, instrumented=True)
    assert (found.z.names, found.endogenous) == (["Intercept", "a", "a:t", "d", "d:a"], 2)
    assert found.given.names == ["w", "g[T.n]", "g[T.s]"]
    assert_allclose(found.z.values[:, -1], data.d * data.a)
    assert_allclose(found.predictor(data.drop(columns=["w", "g"]))[0], found.z.values)
    uses = formula_uses("y ~ a + [d ~ lag(w)]", absorb="firm + g:t")
    assert (uses.variables, uses.shifts) == ({*"yadwgt", "firm"}, True)


def test_effects_and_weights_share_the_rows(data):
    data = data.assign(g=data.g.mask(data.index == 3), v=(data.firm != 0) * (1.0 + data.t))
    data.loc[20, "v"] = np.nan
    found = evaluated("y ~ 0 + C(firm)", data, absorb="t + g:firm", weights="v")
    used = data.dropna().query("v > 0")
    assert found.z.names == [f"C(firm)[T.{firm}]" for firm in range(2, 10)]
    assert_array_equal(found.weights, used.v)
    assert (found.rows.zero_weight, found.rows.dropped) == (7, 8)
    for name, codes in found.absorbed.items():
        groups = used.groupby(name.split(":")).ngroup()
        assert_array_equal(pd.factorize(codes)[0], pd.factorize(groups)[0])
        assert codes.max() == groups.max()


def test_a_row_of_zero_weight_still_serves_as_a_lag(data):
    found = evaluated("y ~ lag(a)", data, "raise", weights=1.0 * (data.t != 0), panel=PANEL)
    assert found.rows.count == np.isfinite(earlier(data, "a", 1)).sum()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a + [d ~ w]", {}, "mf.IV.from_formula"),
        ("y ~ a + d", {"instrumented": True}, "one pair of square brackets"),
        ("y ~ [a ~ w] + [d ~ w]", {"instrumented": True}, "one pair of square brackets"),
        ("y ~ a:[d ~ w]", {"instrumented": True}, "interaction inside"),
        ("y ~ d + [d ~ w]", {"instrumented": True}, "'d' is endogenous and also outside"),
        ("y ~ a + [d ~ a]", {"instrumented": True}, "not among the other regressors"),
        ("y ~ a + [d ~ ]", {"instrumented": True}, "an instrument"),
        ("y ~ a | firm + t", {}, 'absorb="firm \\+ t"'),
        ("y ~ a | firm | d ~ w", {}, 'absorb="firm"'),
        ("y ~ lags(a, 4)", {}, "the first lag and the last"),
        ("y ~ lags(a, 2, 1)", {}, "the first lag and the last"),
        ("y ~ exp(lags(a, 1, 2))", {}, "several terms"),
        ("y ~ {lags(a, 1, 2)}", {}, "several terms"),
        ("y ~ a", {"absorb": "frim"}, "Did you mean 'firm'"),
        ("y ~ a", {"absorb": "firm * t"}, "names of columns"),
        ("y ~ a", {"weights": "a"}, "negative"),
        ("y ~ a", {"weights": [1, 2]}, "one value for each"),
        ("y ~ a", {"panel": "firm"}, "two names"),
        ("y ~ a", {"panel": ("g", "t")}, "Several rows have g"),
        ("y ~ a", {"panel": ("firm", "g")}, "cannot all be put in order"),
        ("y ~ a.shift()", {"panel": PANEL}, "from one unit of the panel into the next"),
    ],
)
def test_bad_options_are_refused(data, formula, options, message):
    with pytest.raises(ValueError, match=message):
        evaluated(formula, data, **options)
