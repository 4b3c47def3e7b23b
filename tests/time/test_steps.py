"""The step of a panel and of its predictions, and breaks that are no gaps."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mddfast as mf
from mddfast._formulas.data import panel_of

PANEL = ("firm", "when")


def panel(times_by_firm, rng):
    frames = [pd.DataFrame({"firm": k, "when": times}) for k, times in enumerate(times_by_firm)]
    frame = pd.concat(frames, ignore_index=True)
    return frame.assign(x=rng.normal(size=len(frame)), y=rng.normal(size=len(frame)))


def fit(frame, formula="y ~ lag(x)"):
    return mf.LinearModel.from_formula(formula, frame, panel=PANEL).fit()


def year_ends(first, months=12, count=10):
    return pd.date_range(first, periods=count, freq=pd.offsets.MonthEnd(months))


def last_saturdays(ends):
    return ends - pd.to_timedelta((ends.day_of_week + 2) % 7, unit="D")


STAGGERED = {
    "years": [year_ends(f"2001-{month:02}-01") for month in (12, 6, 9, 2)],
    "quarters": [year_ends(f"2001-{month:02}-01", 3) for month in (1, 2, 3)],
    "years of 52 or 53 weeks": [year_ends("2001-12-01"), last_saturdays(year_ends("2001-01-01"))],
    "weeks": [pd.date_range(f"2020-01-0{day}", periods=10, freq="7D") for day in (1, 2, 5)],
    "hours": [pd.date_range(f"2020-01-01 00:{m}", periods=30, freq="h") for m in (10, 17)],
    "alternate years": [range(2000, 2020, 2), range(2001, 2021, 2)],
}


@pytest.mark.parametrize("kind", STAGGERED)
def test_the_step_comes_from_within_units(rng, kind):
    frame = panel(STAGGERED[kind], rng).drop(4).reset_index(drop=True)
    expected = np.where(frame.firm.diff() == 0, frame.index - 1, -1)
    expected[4] = -1
    assert_array_equal(panel_of(frame, PANEL).rows_before(1), expected)


def test_a_firm_that_moves_its_years_end_loses_only_that_lag(rng):
    moved = year_ends("2001-12-01", count=5).append(year_ends("2006-06-01", count=5))
    frame = panel([moved, *STAGGERED["years"]], rng)
    with pytest.warns(mf.DataWarning, match="lose 1 row of 50 .* 'when' .* 12 months"):
        assert fit(frame).nobs == 44
    assert_array_equal(panel_of(frame, PANEL).rows_before(2)[4:8], [2, -1, -1, 5])


@pytest.mark.parametrize("seed", range(10))
def test_lags_agree_with_a_join_and_count_their_losses(seed):
    rng = np.random.default_rng(seed)
    frame = panel([range(12)] * 8, rng).sample(frac=0.85, random_state=seed)
    lag, lead = rng.integers(1, 3, size=2)
    rows = set(zip(frame.firm, frame.when, strict=True))
    used = sum((firm, t - lag) in rows and (firm, t + lead) in rows for firm, t in rows)
    lost = len(frame) - used - 8 * (lag + lead)
    times = [np.arange(1990, 2050, 5), year_ends("2001-02-01", 3, 12)][seed % 2]
    with pytest.warns(mf.DataWarning, match=f"Lags lose {lost} rows of {len(frame)} "):
        found = fit(frame.assign(when=times[frame.when]), f"y ~ lag(x, {lag}) + lead(x, {lead})")
    assert found.nobs == used


def test_a_day_is_a_holiday_only_if_every_unit_lacks_it(rng):
    days = pd.bdate_range("2020-01-06", periods=30).delete(8)
    with pytest.warns(mf.DataWarning, match="Lags lose 1 row "):
        assert fit(panel([days, days.delete(15)], rng)).nobs == 28 + 26


@pytest.mark.parametrize(
    "times", [range(2000, 2010), year_ends("2001-01-01"), pd.bdate_range("2020-01-06", periods=10)]
)
def test_predict_keeps_the_step_of_the_fit(rng, times):
    frame = panel([times] * 3, rng)
    results = fit(frame)
    assert results.predict(frame[::2]).isna().all()
    assert_allclose(results.predict(frame[4:7])[1:], results.fittedvalues.loc[5:6])


def test_predict_refuses_another_kind_of_time(rng):
    frame = panel([year_ends("2001-01-01")] * 3, rng)
    with pytest.raises(ValueError, match="'when' has values such as 2001, but the fit"):
        fit(frame).predict(frame.assign(when=frame.when.dt.year))


@pytest.mark.parametrize(("start", "days"), [("2021-01-04", 11), ("2021-02-22", 60)])
def test_weekends_are_closing_hours_even_when_the_clocks_change(start, days):
    hours = pd.date_range(start, periods=24 * days, freq="h", tz="America/New_York")
    in_week = 24 * hours.day_of_week + hours.hour
    hours = hours[(in_week < 4 * 24 + 17) | (in_week >= 6 * 24 + 17)].tz_convert(None)
    text = "time,rate\n" + "".join(f"{hour},1.5\n" for hour in hours.delete(30))
    with pytest.warns(mf.DataWarning) as notes:
        rates = mf.read_data(io.StringIO(text))["rate"]
    assert "closing hours" in str(notes[0].message)
    assert (list(rates.index), list(np.flatnonzero(rates.isna()))) == (list(hours), [30])


def test_one_lost_weekend_among_many_is_a_gap(rng):
    hours = pd.date_range("2021-01-04", periods=24 * 28, freq="h").delete(range(110, 160))
    with pytest.warns(mf.DataWarning, match="1 gap"):
        mf.VAR(pd.Series(rng.normal(size=len(hours)), hours), 1)
