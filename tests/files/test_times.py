"""Dates, the order of the rows, and gaps."""

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

DAYS = pd.date_range("1999-12-20", periods=30)
MONTHS = pd.date_range("1998-10-01", periods=30, freq="MS")
QUARTERS = pd.date_range("1995-04-01", periods=30, freq="QS")
HOURS = pd.date_range("2020-03-14 09:30", periods=30, freq="h")


def dated(times, name="Date"):
    return f"{name};x\n" + "".join(f"{time};{k}\n" for k, time in enumerate(times))


def quarters(form):
    return [form.format(y=time.year, q=time.quarter) for time in QUARTERS]


SPELLINGS = [
    *(
        (DAYS, DAYS.strftime(form))
        for form in (
            *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y"),
            *("%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%A, %d %B %Y", "%Y年%m月%d日"),
            *("%Y-%m-%d 00:00:00-05:00", "%Y-%m-%dT00:00:00Z", "%m/%d/%Y 12:00 AM"),
        )
    ),
    *(
        (MONTHS, MONTHS.strftime(form))
        for form in (
            "%Y-%m",
            "%Y%m",
            "%YM%m",
            "%b %Y",
            "%b-%y",
            "%m/%Y",
            "%Y.%m",
            "%m.%Y",
            "%d/%m/%Y",
            "%m/%d/%Y",
        )
    ),
    *(
        (QUARTERS, quarters(form))
        for form in ("{y}Q{q}", "{y}-Q{q}", "{y}-T{q}", "Q{q} {y}", "{y}:{q}", "{y}.{q}", "{y}{q}")
    ),
    *((HOURS, HOURS.strftime(form)) for form in ("%Y-%m-%d %H:%M", "%m/%d/%Y %I:%M:%S %p")),
    (DAYS, [str(36514 + k) for k in range(30)]),
    (DAYS, [str(945648000 + 86400 * k) for k in range(30)]),
]


@pytest.mark.parametrize(("times", "cells"), SPELLINGS, ids=[cells[0] for _, cells in SPELLINGS])
def test_spellings_of_dates_newest_first(read, notes, times, cells):
    table = read(dated(cells[::-1]))
    assert list(table.index) == list(times)
    assert_array_equal(table.numbers("x"), np.arange(30)[::-1])
    assert "newest first" in notes[-1]


def test_month_names_in_other_languages(read):
    table = read(dated(["1. März 2020", "1 avril 2020", "1 de mayo de 2020"]))
    assert list(table.index) == list(pd.date_range("2020-03-01", periods=3, freq="MS"))


def test_day_and_month_that_could_swap_need_the_flag(read):
    text = dated(["01/02/2020", "01/03/2020", "01/04/2020"])
    with pytest.raises(ValueError, match="'01/02/2020' on line 2.*date_order=.dmy"):
        read(text)
    assert list(read(text, date_order="dmy").index.month) == [2, 3, 4]
    assert list(read(text, date_order="mdy").index.day) == [2, 3, 4]


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("Year,Month,x\n2020,1,1\n2019,12,0\n2020,2,2\n", ["2019-12", "2020-01", "2020-02"]),
        ("Year,Month,x\n2020,Jan,1\n2019,Dec,0\n2020,Feb,2\n", ["2019-12", "2020-01", "2020-02"]),
        ("Year,Period,x\n2020,M02,2\n2020,M01,1\n2019,M12,0\n", ["2019-12", "2020-01", "2020-02"]),
        ("Year,Month,x\n2019,12,0\n2020,1,1\n,2,2\n", ["2019-12", "2020-01", "2020-02"]),
        ("Monat,x\n02.2020,2\n01.2020,1\n12.2019,0\n", ["2019-12", "2020-01", "2020-02"]),
        ("year,quarter,x\n2020,Q2,2\n2020,Q1,1\n2019,Q4,0\n", ["2019-10", "2020-01", "2020-04"]),
        (
            "Date,Time,x\n2020-01-02,00:00,2\n2020-01-01,23:00,1\n2020-01-01,22:00,0\n",
            ["2020-01-01 22:00", "2020-01-01 23:00", "2020-01-02"],
        ),
    ],
)
def test_times_in_several_columns(read, text, times):
    table = read(text)
    assert list(table.index) == [pd.Timestamp(time) for time in times]
    assert_array_equal(table.numbers("x"), [0, 1, 2])


@pytest.mark.parametrize(
    ("names", "form", "times"),
    [
        ("year mon day", "%Y %m %d", DAYS),
        ("YR MO DY", "%Y %b %d", DAYS),
        ("dd mm yyyy", "%d %m %Y", DAYS),
        ("yy mm dd", "%y %m %d", DAYS),
        ("y m d", "%Y %m %d", DAYS),
        ("Jahr Monat Tag", "%Y %m %d", DAYS),
        ("yr mth", "%y %m", MONTHS),
        ("#YY MM DD hh mm", "%Y %m %d %H %M", HOURS),
        ("year wk", "%G %V", pd.date_range("2020-10-05", periods=30, freq="7D")),
        ("", "%Y", range(1990, 2020)),
        ("ym", "%Y%m", MONTHS),
    ],
)
def test_short_names_for_the_parts_of_a_date(read, names, form, times):
    cells = times.strftime(form) if names else map(str, times)
    lines = [f"{cell} {k}".replace(" ", ",") for k, cell in enumerate(cells)]
    table = read("\n".join([f"{names} x".replace(" ", ","), *lines[::-1]]))
    assert list(table.index) == list(times)
    assert_array_equal(table.numbers("x"), np.arange(30))


def test_the_parts_of_a_date_stay_numbers(read):
    table = read("year,q,x\n2019,4,0\n2020,1,1\n2020,2,2\n")
    assert list(table.index.month) == [10, 1, 4]
    assert_array_equal(table.values("year"), [2019, 2020, 2020])


def test_a_change_of_clocks_is_neither_a_repeat_nor_a_gap(read):
    hours = pd.date_range("2020-10-24 20:00", periods=12, freq="h", tz="Europe/Berlin")
    assert_array_equal(read(dated(hours)).numbers("x"), np.arange(12))


@pytest.mark.parametrize("name", ["Year", "t"])
def test_numbers_can_order_the_rows(read, name):
    table = read(dated([2004, 2003, 2001, 2000], name))
    assert list(table.index) == [2000, 2001, 2002, 2003, 2004]
    assert_array_equal(table.numbers("x"), [3, 2, nan, 1, 0])


def test_a_duration_called_time_does_not_order_the_rows(read):
    table = read(dated([5, 2, 9, 4], "time"))
    assert table.time is None
    assert_array_equal(table.numbers("x"), [0, 1, 2, 3])


def test_the_time_flag_names_the_column_or_keeps_the_order(read):
    text = "Date,wave,x\n2020-01-03,2,0\n2020-01-02,3,1\n2020-01-01,1,2\n"
    assert_array_equal(read(text, time="WAVE").numbers("x"), [2, 0, 1])
    assert_array_equal(read(text, time="none").numbers("x"), [0, 1, 2])


def test_shuffled_rows_are_sorted_and_keep_their_lines(read, notes):
    table = read("Date,x,y\n2020-01-02,2,1\n2020-01-03,3,0\n2020-01-01,1,1\n")
    assert_array_equal(table.numbers("x"), [1, 2, 3])
    assert "out of order at line 4" in notes[0]
    with pytest.raises(ValueError, match="'0' on line 3"):
        table.log_returns("y")


@pytest.mark.parametrize(
    ("third", "message"),
    [
        ("2020-01-01", "repeats 2020-01-01 on lines 2 and 4.*panel="),
        ("2020-02-30", "'2020-02-30' on line 4, which is not a date"),
        ("2020-01-03 25:00", "on line 4, which is not a date"),
        ("soon", "'soon' on line 4, which is not a date"),
        ("", "'' on line 4, which is not a date"),
    ],
)
def test_bad_dates_give_their_line(read, third, message):
    with pytest.raises(ValueError, match=message):
        read(dated(["2020-01-01", "2020-01-02", third, "2020-01-04", "2020-01-05"]))


@pytest.mark.parametrize("typo", ["2000011", "20001301", "1e999"])
def test_a_mistyped_date_code_does_not_turn_the_dates_into_numbers(read, typo):
    with pytest.raises(ValueError, match="on line 32, which is not a"):
        read(dated([*DAYS.strftime("%Y%m%d"), typo]))


CALENDARS = {
    "days": pd.date_range("2020-01-01", periods=60),
    "weeks": pd.date_range("2020-01-04", periods=60, freq="7D"),
    "months": pd.date_range("2020-01-01", periods=60, freq="MS"),
    "month ends": pd.date_range("2020-01-31", periods=60, freq=pd.offsets.MonthEnd()),
    "quarters": pd.date_range("2000-01-01", periods=60, freq="QS"),
    "years": pd.date_range("1950-01-01", periods=60, freq="YS"),
    "minutes": pd.date_range("2020-01-01 09:00", periods=60, freq="5min"),
}


@pytest.mark.parametrize("absent", [[20], [1, 30, 31, 32]])
@pytest.mark.parametrize("times", CALENDARS.values(), ids=CALENDARS)
def test_absent_periods_become_missing_rows(read, notes, times, absent):
    values = read(dated(times.delete(absent))).numbers("x")
    assert list(values.index) == list(times)
    assert list(np.flatnonzero(values.isna())) == absent
    assert f"with {len(absent)} missing row" in notes[0]


@pytest.mark.parametrize(
    ("closed", "inserted", "said"),
    [(2, 0, ""), (3, 0, "holidays"), (7, 0, "holidays"), (8, 8, "gap")],
)
def test_short_breaks_in_trading_days_are_holidays(read, notes, closed, inserted, said):
    days = pd.bdate_range("2020-01-06", periods=60).delete(range(20, 20 + closed))
    assert read(dated(days)).numbers("x").isna().sum() == inserted
    assert [said in note for note in notes] == [True] * bool(said)


def test_nights_and_weekends_are_not_gaps_but_a_lost_hour_is(read):
    days = pd.bdate_range("2020-01-06", periods=10)
    hours = [day + pd.Timedelta(hours=hour) for day in days for hour in range(10, 16)]
    values = read(dated(hours[:14] + hours[15:])).numbers("x")
    assert list(values.index) == hours
    assert list(np.flatnonzero(values.isna())) == [14]


def test_uneven_times_are_noted_and_left_alone(read, notes, rng):
    seconds = pd.to_timedelta(np.cumsum(rng.integers(20, 200, 100)), unit="s")
    assert_array_equal(read(dated(HOURS[0] + seconds)).numbers("x"), np.arange(100))
    assert "not evenly spaced" in notes[0]


@pytest.mark.parametrize("text", ["x,y\n1,1\n,\n3,3\n", "x\n1\n\n3\n"])
def test_without_dates_a_blank_row_is_a_gap(read, text):
    assert_array_equal(read(text).numbers("x"), [1, nan, 3])


def test_a_blank_year_is_not_filled_in_out_of_order(read):
    with pytest.raises(ValueError, match="'' on line 4, which is not a date"):
        read("Year,Month,x\n2019,11,0\n2019,12,1\n,1,2\n2020,2,3\n")


def test_dates_half_converted_by_a_spreadsheet_are_refused(read):
    days = pd.date_range("2020-01-01", periods=60)
    cells = [day.strftime("%Y-%d-%m" if day.day <= 12 else "%d/%m/%Y") for day in days]
    with pytest.raises(ValueError, match="line 2 but '13/01/2020' on line 14.*swapped"):
        read(dated(cells))
    cells = [day.strftime("%Y-%m-%d" if day.day <= 12 else "%d/%m/%Y") for day in days]
    assert list(read(dated(cells)).index) == list(days)


def test_series_side_by_side_must_share_their_dates(read, notes):
    def pasted(others):
        rows = (
            f"{a:%F},{k},{b:%F},{-k}\n" for k, (a, b) in enumerate(zip(DAYS, others, strict=False))
        )
        return "Date,x,Date2,y\n" + "".join(rows)

    assert_array_equal(read(pasted(DAYS)).numbers("y"), -np.arange(30))
    shifted = pasted(DAYS.delete(4))
    assert_array_equal(read(shifted).numbers("x"), np.arange(29))
    with pytest.raises(ValueError, match="'y' stands after the dates of column 3.*line 6.*time="):
        read(shifted).numbers("y")
    assert_array_equal(read(shifted, time="Date").numbers("y"), -np.arange(29))
    assert "belong together" in notes[0]


def test_dates_without_values_can_be_holidays(read, notes):
    days = pd.bdate_range("2020-01-06", periods=30)
    text = dated(days).replace(";10\n", ";.\n")
    assert read(text).numbers("x").isna().sum() == 1
    assert_array_equal(read(text, holidays=True).numbers("x"), np.delete(np.arange(30), 10))
    assert notes[-1] == "Skipped 1 holiday without values, on line 12."


@pytest.mark.parametrize(
    ("usual", "closed"), [("", "no value"), ("A", "H"), ("4", "4"), ("0", "1")]
)
def test_flags_and_parts_of_dates_do_not_hide_a_holiday(read, usual, closed):
    cells = [f".,{closed}" if k == 10 else f"{k},{usual}" for k in range(30)]
    lines = [f"{day:%Y,%m,%d},{cell}\n" for day, cell in zip(DAYS, cells, strict=True)]
    table = read("year,month,day,x,flag\n" + "".join(lines), holidays=True, gaps=False)
    assert_array_equal(table.numbers("x"), np.delete(np.arange(30), 10))


def test_holidays_are_not_marked_as_gaps_again(read):
    text = dated(DAYS).replace(";10\n", ";.\n")
    assert_array_equal(read(text, holidays=True).numbers("x"), np.delete(np.arange(30), 10))


def test_without_lags_gaps_and_repeated_years_do_not_matter(read, notes):
    assert len(read(dated(MONTHS.delete(5)), lagged=False).index) == 29
    survey = dated([1991, 1990, 1991, 1990], "year")
    assert_array_equal(read(survey, lagged=False).numbers("x"), np.arange(4))
    assert len(notes) == 1
    assert "keep their order. For a panel, give panel=" in notes[0]
    with pytest.raises(ValueError, match="repeats 1991"):
        read(survey)
    with pytest.raises(ValueError, match="repeats 1999-12-20"):
        read(dated(DAYS[[0, 1, 0]]), lagged=False)


def test_lags_across_a_panel_are_noted(read, notes):
    read(dated([*DAYS.date, *DAYS.date]), time="none")
    assert "line 32, no later than the row before" in notes[0]


@pytest.mark.parametrize(
    ("times", "form"),
    [
        *((DAYS, form) for form in ("%y%m%d", "%d%m%y", "%d%m%Y", "%m%d%Y")),
        *((HOURS, form) for form in ("%Y%m%d%H%M", "%Y%m%d%H%M%S")),
        (HOURS.floor("h"), "%Y%m%d%H"),
        (MONTHS, "%y%m"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_dates_without_separators(read, notes, times, form):
    assert list(read(dated(times.strftime(form))).index) == list(times)
    assert "are read as dates" in notes[-1]


def test_a_count_with_a_gap_is_no_packed_date(read):
    counts = [k for k in range(101, 131) if k != 110]
    assert list(read(dated(counts)).index) == list(range(101, 131))


def test_a_spreadsheets_day_numbers_are_no_packed_dates(read):
    days = pd.bdate_range("2012-04-02", periods=40)  # 41001 is not 04/10/01
    assert list(read(dated((days - pd.Timestamp("1899-12-30")).days)).index) == list(days)


def test_quarters_padded_to_two_digits(read, notes):
    assert list(read(dated(quarters("{y}0{q}"))).index) == list(QUARTERS)
    assert "read as quarters" in notes[0]


def test_a_column_of_quarters_in_roman_numerals(read):
    cells = [f"{time.year};{('I', 'II', 'III', 'IV')[time.quarter - 1]}" for time in QUARTERS]
    assert list(read(dated(cells[::-1], "year;quarter")).index) == list(QUARTERS)


def test_zoned_times_do_not_depend_on_the_order_of_the_rows(read_frame):
    cells = [f"2020-03-0{day} {hour}:00+02:00" for hour in (10, 16) for day in (2, 3, 4)]
    frame = read_frame("date,x\n" + "".join(f"{cell},{k}.5\n" for k, cell in enumerate(cells)))
    assert list(frame.dropna().index.hour) == [8, 14] * 3
