"""Rows that are newest first are sorted, or noted, whatever their times are called."""

import pytest
from numpy import nan
from numpy.testing import assert_array_equal

YEARS = range(2011, 1995, -1)


def newest_first(name, labels):
    return f"{name},x\n" + "".join(f"{label},{k}.5\n" for k, label in enumerate(labels))


@pytest.mark.parametrize("name", ["Fiscal Year", "fyear", "REF_DATE", "obs"])
def test_a_run_of_years_orders_the_rows_under_any_name(read, name):
    table = read(newest_first(name, YEARS))
    assert list(table.index) == sorted(YEARS)
    assert table.numbers("x").iloc[0] == 15.5


def test_amounts_do_not_pass_for_years(read):
    assert read(newest_first("rent", range(2050, 1600, -50))).time is None


@pytest.mark.parametrize("form", ["FY{0}", "YR{0}", "{0}-{2:02}", "{0}/{1}", "FY {0}/{2:02}"])
def test_labels_of_years_are_sorted_and_show_their_gaps(read_frame, notes, form):
    years = [year for year in YEARS if year != 1997]
    frame = read_frame(newest_first("span", [form.format(y, y + 1, (y + 1) % 100) for y in years]))
    assert list(frame.index) == sorted(YEARS)
    assert_array_equal(frame["x"][:3], [14.5, nan, 13.5])
    assert "are read as years" in notes[0]


def test_months_are_not_taken_for_financial_years(read):
    table = read(newest_first("month", ["2000-01", "2000-02", "2000-03"]))
    assert list(table.index.month) == [1, 2, 3]


def test_labels_of_years_time_a_panel(read_frame):
    text = "firm,year,x\na,2001-02,1\na,2000-01,2\nb,2000-01,3\nb,2001-02,4\n"
    frame = read_frame(text, panel=("firm", "year"))
    assert (list(frame["year"]), list(frame["x"])) == ([2000, 2001] * 2, [2, 1, 3, 4])


@pytest.mark.parametrize("time", [None, "none"])
@pytest.mark.parametrize("parts", [("-B", "-A"), (":IV", ":III", ":II", ":I"), (" fall", " spr")])
def test_unreadable_labels_are_noted_only_if_they_fall(read, notes, parts, time):
    labels = [f"{year}{part}" for year in YEARS for part in parts]
    read(newest_first("when", labels[::-1]), time=time)
    assert not notes
    read(newest_first("when", labels), time=time)
    assert "look newest first by 'when'" in notes[0]


def test_keeping_the_order_does_not_hide_a_row_without_a_date(read, notes):
    read("date,x\n2020-01-01,1.5\n2020-01-02,2.5\n2020-01-03,3.5\n,7.5\n", time="none")
    assert "line 5" in notes[0]
    assert "read as data all the same" in notes[0]


def test_a_thirteenth_month_is_quoted_as_it_is_written(read):
    rows = "".join(f"{year},M{month:02},1.5\n" for year in (2000, 2001) for month in range(1, 14))
    with pytest.raises(ValueError, match="'M13' on line 14"):
        read("year,period,x\n" + rows)


def test_repeated_financial_years_are_categories(read_frame, read):
    labels = ["2000-01", "2001-02", "2002-03"] * 4
    text = newest_first("year", labels)
    assert list(read_frame(text)["year"]) == list(read(text, lagged=False).levels("year")) == labels
