import pickle

import numpy as np
import pandas as pd
import pytest

import mddfast as mf
from mddfast._time.future import continuation_of

N = 40
K = np.arange(N)
MONTHS = pd.date_range("2001-01-01", periods=N, freq="MS", name="when")
QUARTERS = pd.period_range("1990Q2", periods=N, freq="Q")
DAYS = pd.date_range("2021-02-20", periods=N)
REGULAR = {
    "range": pd.RangeIndex(5, 5 + 3 * N, 3),
    "years as integers": pd.Index(1900 + 2 * K, name="year"),
    "nullable integers": pd.Index(1900 + K, dtype="Int64"),
    "small integers": pd.Index(1900 + K, dtype=np.int16),
    "unsigned integers": pd.Index(2**60 + K, dtype=np.uint64),
    "Arrow timestamps": pd.Index(DAYS, dtype="timestamp[ns][pyarrow]"),
    "integers as objects": pd.Index(1900 + K, dtype=object),
    "decimal years": pd.Index(1990 + K / 12),
    "every other year": pd.PeriodIndex([pd.Period("1900", "Y") + 2 * k for k in range(N)]),
    "periods of two months": pd.period_range("2000-01", periods=N, freq="2M"),
    "quarters with a gap": QUARTERS.delete(7),
    "durations": pd.to_timedelta(90 * K, unit="s"),
    "month starts": pd.DatetimeIndex(MONTHS.tolist(), name="when"),
    "quarters stored in seconds": pd.DatetimeIndex(QUARTERS.start_time.to_numpy().astype("M8[s]")),
    "weeks stored in seconds": pd.DatetimeIndex(np.datetime64("2020-01-03", "s") + 604_800 * K),
    "mid-month": MONTHS + pd.Timedelta(days=14),
    "month ends with a gap": (MONTHS - pd.Timedelta(days=1)).delete(5),
    "weeks with a gap": pd.date_range("2020-01-03", periods=N, freq="7D").delete(3),
    "days across a clock change": pd.DatetimeIndex(DAYS.tolist()).tz_localize("Europe/Berlin"),
    "business days": pd.DatetimeIndex(pd.bdate_range("2020-01-01", periods=N).tolist()),
    "date objects": pd.Index(MONTHS.date),
    "ISO dates": DAYS.strftime("%Y-%m-%d"),
    "ISO months": MONTHS.strftime("%Y-%m"),
    "months as yyyymm": pd.Index(100 * MONTHS.year + MONTHS.month),
    "quarters as yyyyq": pd.Index(10 * QUARTERS.year + QUARTERS.quarter),
    "months by name": MONTHS.strftime("%b %Y"),
    "categorical dates": pd.CategoricalIndex(MONTHS),
    "quarters as text": QUARTERS.astype(str),
    "year and quarter": pd.MultiIndex.from_arrays(
        [QUARTERS.year.astype(float), QUARTERS.quarter], names=["year", "quarter"]
    ),
}
IRREGULAR = {
    "squares": pd.Index(K**2),
    "trading days": pd.bdate_range("2020-01-01", periods=N).delete(11),
    "words": pd.Index([f"row {k}" for k in K]),
    "dates and a word": pd.Index(["start", *DAYS.strftime("%Y-%m-%d")]),
    "backwards": QUARTERS[::-1],
    "a missing date": DAYS.insert(3, pd.NaT),
    "a panel": pd.MultiIndex.from_product([["a", "b"], range(20)]),
    "categories": pd.CategoricalIndex(list("ab") * 20),
}


@pytest.mark.parametrize("kind", REGULAR)
def test_an_index_continues_in_its_own_step(kind):
    index = REGULAR[kind]
    future = pickle.loads(pickle.dumps(continuation_of(index[:-5])))(5)
    expected = index[-5:].tolist()
    assert future.tolist() == (pytest.approx(expected) if index.dtype == float else expected)
    assert future.names == index.names


@pytest.mark.parametrize("kind", IRREGULAR)
def test_an_index_without_a_step_gives_numbered_steps(kind):
    future = continuation_of(IRREGULAR[kind])(2)
    assert (future.name, future.tolist()) == ("step", [1, 2])


@pytest.mark.parametrize("model", [mf.VAR, mf.TAR])
def test_every_forecast_carries_the_dates(rng, model):
    fit = model(pd.Series(rng.normal(size=N), REGULAR["every other year"]), 1).fit()
    for part in (fit.forecast(2), *fit.forecast_interval(2)):
        assert part.index.astype(str).tolist() == ["1980", "1982"]
