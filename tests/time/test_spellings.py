"""A spelling means the same to the reader, to a panel's lags, to the checks and to forecasts."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mddfast as mf
from mddfast._time.future import continuation_of
from mddfast._time.labels import read_labels

N = 40
DAYS = pd.date_range("2020-11-26", periods=N)
WEEKDAYS = pd.bdate_range("2020-11-12", periods=N)
WEEKS = pd.date_range("2020-04-27", periods=N, freq="7D")  # 2020 has a week 53
MONTHS = pd.date_range("1997-12-01", periods=N, freq="MS")
QUARTERS = pd.date_range("1995-04-01", periods=N, freq="QS")
HALVES = pd.date_range("1990-01-01", periods=N, freq="6MS")
HOURS = pd.date_range("2019-12-30 12:30", periods=N, freq="h")
YEARS = pd.Index(1963 + np.arange(N))


def parts(times, form):
    return pd.Index([form.format(y=t.year, q=t.quarter, h=(t.month + 5) // 6) for t in times])


SPELLINGS = [
    *((DAYS, DAYS.strftime(f)) for f in ("%d/%m/%Y", "%m/%d/%y", "%d%b%Y", "%A, %d %B %Y")),
    *((DAYS, DAYS.strftime(f).astype(int)) for f in ("%Y%m%d", "%d%m%Y")),
    (WEEKDAYS, WEEKDAYS.strftime("%Y%m%d").astype(int)),
    (WEEKDAYS, WEEKDAYS.to_period("D")),
    (WEEKDAYS, (WEEKDAYS - pd.Timestamp("1899-12-30")).days),
    (WEEKS, WEEKS.strftime("%G-W%V")),
    (WEEKS, WEEKS.strftime("%G%V").astype(int)),
    *((MONTHS, MONTHS.strftime(f)) for f in ("%YM%m", "%Y-%m", "%b-%y", "%B %Y", "%Y%m")),
    *((MONTHS, MONTHS.strftime(f).astype(float)) for f in ("%Y%m", "%Y.%m", "%m.%Y")),
    (MONTHS, MONTHS.strftime("%Y.%m").astype(np.float32)),
    (MONTHS, (MONTHS - pd.Timestamp("1970")) // pd.Timedelta(seconds=1)),
    *((QUARTERS, parts(QUARTERS, f)) for f in ("{y}Q{q}", "Q{q} {y}", "{y}:{q}")),
    *((QUARTERS, parts(QUARTERS, f).astype(int)) for f in ("{y}{q}", "{y}0{q}")),
    (QUARTERS, parts(QUARTERS, "{y}.{q}").astype(float)),
    *((HALVES, parts(HALVES, f)) for f in ("{y}H{h}", "{y}-S{h}")),
    (HALVES, parts(HALVES, "{y}{h}").astype(int)),
    (HALVES, parts(HALVES, "{y}.{h}").astype(float)),
    (HOURS, HOURS.strftime("%m/%d/%Y %I:%M %p")),
    (HOURS, HOURS.strftime("%Y%m%d%H%M").astype(int)),
    (YEARS, "FY" + YEARS.astype(str)),
    (YEARS, pd.Index([f"{year}-{(year + 1) % 100:02}" for year in YEARS])),
]
every_spelling = pytest.mark.parametrize(
    ("times", "labels"),
    [(times, labels.rename("date")) for times, labels in SPELLINGS],
    ids=[f"{labels[0]} {labels.dtype}" for _, labels in SPELLINGS],
)
pytestmark = pytest.mark.filterwarnings("ignore:The last digits:mddfast.DataWarning")


@every_spelling
def test_a_file_and_an_index_give_the_same_times(times, labels):
    text = "date;x\n" + "".join(f"{label};0.5\n" for label in labels.tolist())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.DataWarning)
        assert mf.read_data(io.StringIO(text)).index.tolist() == times.tolist()
    assert pd.Index(read_labels(labels)).tolist() == times.tolist()


@every_spelling
def test_a_panel_loses_only_each_units_first_row(rng, times, labels):
    frame = pd.DataFrame({"firm": np.repeat([0, 1], N), "date": labels.append(labels)})
    frame = frame.assign(x=rng.normal(size=2 * N), y=rng.normal(size=2 * N))
    fit = mf.LinearModel.from_formula("y ~ lag(x)", frame[::-1], panel=("firm", "date")).fit()
    expected = fit.params.iloc[0] + fit.params.iloc[1] * frame.groupby("firm").x.shift()
    np.testing.assert_allclose(fit.fittedvalues.sort_index(), expected.dropna())
    # Too few rows to show their spelling or their step by themselves.
    np.testing.assert_allclose(fit.predict(frame.iloc[[3, 4, 7]]), [np.nan, expected[4], np.nan])


@every_spelling
def test_forecasts_go_on_in_the_same_spelling(times, labels):
    future = continuation_of(labels[:-6])(6)
    assert future.name == "date"
    assert_array_equal(future.astype(labels.dtype), labels[-6:])


@every_spelling
def test_the_order_is_checked(rng, times, labels):
    y = pd.Series(rng.normal(size=N), labels)
    mf.VAR(y, 1)
    with pytest.warns(mf.DataWarning, match="runs backwards,"):
        mf.VAR(y[::-1], 1)
    with pytest.warns(mf.DataWarning, match="has 1 gap"):
        mf.VAR(y.drop(labels[9:18]), 1)


def test_codes_that_could_be_months_say_how_they_are_read(rng):
    frame = pd.DataFrame({"firm": 0, "t": parts(QUARTERS, "{y}0{q}").astype(int)})
    with pytest.warns(mf.DataWarning, match="'t' run only to 4 in each year.*quarters"):
        mf.LinearModel.from_formula(
            "y ~ lag(y)", frame.assign(y=rng.normal(size=N)), panel=[*frame]
        )


@pytest.mark.parametrize("numbers", [1990 + np.arange(N) / k for k in (2, 4, 10, 12, 100)])
def test_fractions_of_a_year_stay_numbers(numbers):
    assert_array_equal(read_labels(pd.Index(numbers)), numbers)


def test_a_spelling_that_cannot_be_copied_goes_on_as_dates(rng):
    labels = ["Oktober 2019", "November 2019", "Dezember 2019"]
    assert continuation_of(pd.Index(labels))(1).tolist() == [pd.Timestamp("2020-01-01")]
