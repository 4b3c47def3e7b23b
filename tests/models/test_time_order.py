"""Warnings that the rows, which lags go by, do not follow one another in time."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import mddfast as mf

DAYS = pd.date_range("2020-01-01", periods=121)
MONTHS = pd.period_range("2000-01", periods=121, freq="M")
USES_OF_ORDER = {
    "VAR": lambda frame: mf.VAR(frame, 1),
    "formula": lambda frame: mf.LinearModel.from_formula("y ~ lag(x)", frame),
    "HAC": lambda frame: mf.LinearModel(frame["y"], frame["x"]).fit(cov_type="HAC"),
}


@pytest.fixture
def frame(rng):
    return pd.DataFrame(rng.normal(size=(120, 2)), columns=["y", "x"])


@pytest.mark.parametrize("use", USES_OF_ORDER.values(), ids=USES_OF_ORDER)
@pytest.mark.parametrize(
    ("index", "message"),
    [
        (DAYS.delete(50), "1 gap, the first after 2020-02-19"),
        (DAYS.delete(50).strftime("%Y-%m-%d"), "1 gap, the first after 2020-02-19"),
        (MONTHS.delete(3), "1 gap, the first after 2000-03"),
        (DAYS[np.roll(np.arange(120), 9)], "backwards in places"),
        (DAYS[:60].append(DAYS[:60]), "repeats 2020-01-01"),
        (DAYS[:119].insert(5, pd.NaT), "missing dates"),
        (pd.MultiIndex.from_product([["a", "b"], DAYS[:60]], names=["firm", "date"]), "panel"),
    ],
)
def test_faults_are_named(frame, use, index, message):
    with pytest.warns(mf.DataWarning, match=message):
        use(frame.set_axis(index))


@pytest.mark.parametrize(
    "index",
    [
        pd.bdate_range("2020-01-01", periods=121).delete(30),
        pd.date_range("2020-10-23", periods=120, freq="h", tz="Europe/Berlin"),
        pd.MultiIndex.from_product([range(1990, 2020), range(1, 5)], names=["year", "quarter"]),
    ],
    ids=["a holiday", "a change of clocks", "year and quarter"],
)
def test_ordinary_calendars_give_no_warning(frame, index, recwarn):
    for use in USES_OF_ORDER.values():
        use(frame.set_axis(index))
    assert not [found for found in recwarn if found.category is mf.DataWarning]


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_a_formula_sees_a_column_of_dates(frame, convert):
    with pytest.warns(mf.DataWarning, match="runs backwards"):
        mf.LinearModel.from_formula("y ~ lag(x)", convert(frame.assign(day=DAYS[:0:-1])))


TIMES = {
    "named years": pd.RangeIndex(1900, 2020, name="year"),
    "bare years": pd.Index(np.arange(1900, 2020)),
    "float years": pd.Index(1990 + np.arange(120) / 4, name="Year"),
    "counted periods": pd.RangeIndex(120, name="period"),
    "month codes": MONTHS[:120].strftime("%Y%m").astype(int).rename("date"),
    "day codes": DAYS[:120].strftime("%Y%m%d").astype(int),
    "quarters as text": pd.period_range("1990Q1", periods=120, freq="Q").astype(str),
    "months as text": MONTHS[:120].strftime("%b %Y"),
    "days as text": DAYS[:120].strftime("%d/%m/%Y"),
    "categories": pd.CategoricalIndex(DAYS[:120]),
    "durations": pd.timedelta_range(0, periods=120, freq="h"),
    "two levels": pd.MultiIndex.from_product([range(10), range(12)], names=["year", "month"]),
}


@pytest.mark.parametrize("index", TIMES.values(), ids=TIMES)
def test_any_spelling_of_time_warns_only_when_backwards(frame, index):
    for use in (*USES_OF_ORDER.values(), lambda frame: mf.LinearModel(frame.y, frame.x)):
        use(frame.set_axis(index))
        with pytest.warns(mf.DataWarning, match="runs backwards"):
            use(frame.set_axis(index[::-1]))


def test_row_numbers_are_not_times(frame):
    assert mf.VAR(frame[::-1], 1).fit().nobs == 119


def test_a_formula_sees_a_column_of_years(frame):
    quarterly = frame.assign(year=1990 + np.arange(120) // 4, quarter=np.arange(120) % 4)
    assert mf.LinearModel.from_formula("y ~ lag(x)", quarterly).fit().nobs == 119
    with pytest.warns(mf.DataWarning, match="runs backwards"):
        mf.LinearModel.from_formula("y ~ lag(x)", quarterly[::-1])
