"""`read_data`, whose frame gives the command's fit, and panels."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import mddfast as mf

lenient = pytest.mark.filterwarnings("ignore::mddfast.MddfastWarning")


@pytest.fixture
def data(rng):
    frame = pd.DataFrame(rng.normal(size=(120, 2)).round(3), columns=["y", "x"])
    frame["k"] = rng.integers(1, 4, 120)
    frame["kids"] = rng.choice(["1", "2", "3+"], 120)
    frame["region"] = rng.choice(["north", "south"], 120)
    frame["v"] = [f"{size:.1f}{'KM'[k % 2]}" for k, size in enumerate(rng.uniform(1, 9, 120))]
    frame.loc[[7, 40], "x"] = nan
    return frame


def assert_same_fit(record, fit):
    assert (record["names"], record["nobs"]) == (fit.param_names, fit.nobs)
    assert_allclose([record["params"], record["bse"]], [fit.params, fit.bse], rtol=1e-9)


YEARS = np.arange(1900, 2020)
TIMES = {
    "years": {"year": YEARS},
    "dates": {"Date": pd.date_range("2000-01-01", periods=120, freq="MS"), "year": YEARS},
    "parts": {"year": 2000 + np.arange(120) // 12, "mon": 1 + np.arange(120) % 12},
}


@lenient
@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
@pytest.mark.parametrize(
    "formula", ["y ~ lag(y) + diff(x)", "y ~ C(k) + C(kids) + region + log(v)", "y ~ center(year)"]
)
def test_a_fit_on_the_frame_is_the_commands_fit(read_frame, command, data, times, formula):
    text = data.assign(**times).drop([20, 60, 61])[::-1].to_csv(index=False)
    frame = read_frame(text)
    assert len(frame) == 120
    assert frame.index.is_monotonic_increasing
    assert_same_fit(
        command(text, "fit", formula)[0], mf.LinearModel.from_formula(formula, frame).fit()
    )


@lenient
def test_no_lag_of_the_frame_spans_a_gap(read_frame, command, data):
    text = data.assign(year=YEARS).drop([20]).to_csv(index=False)
    record, _ = command(text, "var", "--columns", "y", "x", "--lags", "2")
    whole = data[["y", "x"]].copy()
    whole.loc[20] = nan
    for frame in (read_frame(text, columns=["y", "x"]), whole):
        fit = mf.VAR(frame, 2, missing="drop").fit()
        assert_allclose(record["params"], np.ravel(fit.params), rtol=1e-9)


def test_each_column_gets_the_kind_that_it_shows(read_frame, notes):
    frame = read_frame(
        "Date,x,n,id,name,mixed,empty,due\n"
        "2020-01-13,1.5,1,123456789012345678,a,1,,31/01/2020\n"
        "2020-01-14,2.5,2,123456789012345679,b,2,,\n"
        "2020-01-15,,3,123456789012345680,a,more,,31/01/2020\n"
    )
    assert frame.index.name == "Date"
    assert "".join(dtype.kind for dtype in frame.dtypes) == "fiiOOfM"
    assert frame["id"].tolist() == [123456789012345678, 123456789012345679, 123456789012345680]
    assert frame["mixed"].tolist() == ["1", "2", "more"]
    assert "'more' on line 4" in notes[0]
    assert notes[1] == "The columns 'x', 'empty' have missing values."
    frame.iloc[0, 0] = 7  # the frame owns its memory
    assert frame["x"].iloc[0] == 7


def test_columns_left_out_ask_no_questions(read_frame):
    text = "x,y\n1.5,2.5\n2.5,-9999\n3.5,1.5\n"
    with pytest.raises(ValueError, match=r"missing=\[-9999\] .* columns="):
        read_frame(text)
    assert list(read_frame(text, columns="X")) == ["x"]


def test_sources_and_the_place_of_a_warning(tmp_path):
    text = "year,x\n2001,1.5\n2000,2.5\n"
    (path := tmp_path / "a.csv").write_text(text)
    for source in (path, str(path), io.StringIO(text), io.BytesIO(text.encode())):
        with pytest.warns(mf.DataWarning, match="newest first") as caught:
            assert mf.read_data(source)["x"].to_dict() == {2000: 2.5, 2001: 1.5}
        assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="path must be a path or an open file, not list"):
        mf.read_data([text])


@pytest.mark.parametrize(
    "options",
    [
        *({"decimal": ";"}, {"date_order": "ydm"}, {"header_line": "2"}, {"sep": 1}),
        *({"panel": "x"}, {"panel": ("x", "x")}, {"time": True}, {"holidays": "yes"}),
        *({"missing": [None]}, {"missing": "drop"}, {"columns": []}),
    ],
    ids=str,
)
def test_bad_keywords_are_named(read_frame, options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} must be"):
        read_frame("x,y\n1,2\n", **options)


PERIODS = {
    "years": pd.DataFrame({"t": range(2000, 2006)}),
    "dates": pd.DataFrame({"t": [f"28/{month:02}/2020" for month in range(1, 7)]}),
    "quarters": pd.DataFrame({"t": pd.period_range("2000Q3", periods=6, freq="Q").astype(str)}),
    "parts": pd.DataFrame({"year": [2000] * 2 + [2001] * 4, "qtr": [3, 4, 1, 2, 3, 4]}),
}


@lenient
@pytest.mark.parametrize("periods", PERIODS.values(), ids=PERIODS)
def test_lags_in_a_panel_stay_within_units(read_frame, command, data, periods):
    panel = pd.DataFrame({"firm": [f"f{k}" for k in range(20)]}).merge(periods, how="cross")
    panel = panel.join(data[["y", "x"]])
    panel.loc[[8, 33], ["y", "x"]] = nan
    by_hand = panel.assign(before=panel.groupby("firm")["x"].shift())
    expected = mf.LinearModel.from_formula("y ~ before", by_hand).fit().params
    text = panel.drop([8, 33]).sample(frac=1, random_state=0).to_csv(index=False)
    time = periods.columns[0]

    record, _ = command(text, "fit", "y ~ lag(x)", "--panel", "firm", time)
    assert_allclose(record["params"], expected, rtol=1e-9)
    frame = read_frame(text, panel=("firm", time))
    assert len(frame) == 118
    keys = ("firm", "date" if "qtr" in periods else time)
    assert_same_fit(record, mf.LinearModel.from_formula("y ~ lag(x)", frame, panel=keys).fit())
    assert "--panel UNIT TIME" in command(text, "fit", "y ~ lag(x)")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a,2001,3", "Unit 'a' of 'firm' has the time 2001 on lines 3 and 5"),
        (",2002,3", "'' on line 5, and every row needs a unit"),
        ("NA,2002,3", 'needs a unit. If that is its name, give missing="none"'),
        ("b,,3", "'' on line 5, which is not a date"),
    ],
)
def test_faults_in_a_panel_give_their_line(read_frame, line, message):
    with pytest.raises(ValueError, match=message):
        read_frame(f"firm,year,x\na,2000,1\na,2001,2\nb,2000,4\n{line}\n", panel=("firm", "year"))


def stata(frame, **labels):
    file = io.BytesIO()
    frame.to_stata(file, write_index=False, value_labels=labels)
    return file.getvalue()


@lenient
@pytest.mark.parametrize(
    "labels",
    [
        {1: "low", 2: "mid", 3: "high"},
        {1: "10", 2: "20", 3: "50"},
        {1: "NA", 2: ".", 3: "None"},
        {1: "some", 2: "some", 3: "all"},
        {3: "refused"},
    ],
    ids=lambda labels: labels[3],
)
def test_stata_codes_serve_as_numbers(read_frame, command, data, labels):
    content = stata(data[["y", "x", "k"]], k=labels)
    for formula in ("k ~ x", "y ~ I(2 * k) + I(k >= 3)"):
        plain = mf.LinearModel.from_formula(formula, data).fit()
        assert_same_fit(command(content, "fit", formula)[0], plain)
        fit = mf.LinearModel.from_formula(formula, read_frame(content)).fit()
        assert_allclose(fit.params, plain.params, rtol=1e-9)


@lenient
@pytest.mark.parametrize("labels", [{1: "low", 2: "mid", 3: "high"}, {1: "NA", 2: "5", 3: "10"}])
def test_a_bare_labelled_regressor_is_a_category(read_frame, command, data, labels):
    content = stata(data[["y", "k"]], k=labels)
    words = data.assign(k=data["k"].map(labels).astype("category"))
    for formula in ("y ~ k", f"y ~ I(k == '{labels[2]}')"):
        record, _ = command(content, "fit", formula)
        assert_same_fit(record, mf.LinearModel.from_formula(formula, words).fit())
        assert_same_fit(record, mf.LinearModel.from_formula(formula, read_frame(content)).fit())


def test_a_label_is_missing_only_if_the_user_says_so(read):
    content = stata(pd.DataFrame({"k": [1, 2, 9]}), k={1: "yes", 2: "no", 9: "refused"})
    assert_array_equal(read(content).numbers("k"), [1, 2, 9])
    assert_array_equal(read(content, missing="refused").numbers("k"), [1, 2, nan])


def test_a_label_among_plain_numbers_can_mark_a_missing_value(read, notes):
    content = stata(pd.DataFrame({"age": [31, 98, 70]}), age={98: "unknown"})
    assert_array_equal(read(content).numbers("age"), [31, 98, 70])
    assert "give missing=['unknown']" in notes.pop()
    assert_array_equal(read(content, missing=["unknown"]).numbers("age"), [31, nan, 70])
    assert notes == ["Column 'age' has 1 missing value, on row 2."]


@lenient
def test_a_trend_by_row_counts_absent_periods(read_frame, command, data):
    data["year"] = np.arange(1900, 2020)
    data = data.drop([30, 31, 32])
    content = data[["year", "y"]].to_csv(index=False)
    formula = "y ~ np.arange(len(y))"
    record, _ = command(content, "fit", formula)
    fit = mf.LinearModel.from_formula(formula, read_frame(content), missing="drop").fit()
    assert_same_fit(record, fit)
    assert_allclose(
        fit.params, mf.LinearModel.from_formula("y ~ I(year - 1900)", data).fit().params
    )
