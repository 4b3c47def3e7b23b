"""Rows between the names and the data, headers that are short or made of years, and white space."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

X = [1.5, 2.25, 3.75, 4.5, 5.25, 6.5, 7.75, 8.5, 9.25, 10.5]
KEYS = {
    "dates": [f"2020-01-{13 + k}" for k in range(10)],
    "years": [str(1990 + k) for k in range(10)],
    "months": [str(202001 + k) for k in range(10)],
    "numbers": [str(1 + k) for k in range(10)],
}


def rows(keys, sep=","):
    return "".join(f"{key}{sep}{x}{sep}{-x}\n" for key, x in zip(keys, X, strict=True))


UNDER_THE_NAMES = {
    "codes": "Transform:,5,6\n",
    "two rows of codes": "factors,1,0\ntcode,5,2\n",
    "codes without a label": ",5,6\n",
    "codes after a label with digits": "Base 2015,100,100\n",
    "column numbers": "(1),(2),(3)\n",
    "fractions": "Weight,0.25,0.75\n",
    "dates": "Last updated,2021-03-01,2021-03-02\n",
    "units": "Unit,USD,kg\n",
    "units without a label": ",tonnes,litres\n",
    "one unit": ",percent a year,\n",
    "dashes": ",-,-\n",
    "rules": "----,====,----\n",
    "one rule": "------------\n",
    "a remark": "# seasonally adjusted\n",
    "metadata": ",A rate,A flow\nDecimals,4,2\nScale,One,Many\nFrom,Us,Them\nAs of,noon,dawn\n",
    "metadata in words": "Scale,One,Many\nFrom,Us,Them\nAs of,noon,dawn\n",
    "blank and codes": "\nCode,5,6\n\n",
}


@pytest.mark.parametrize("between", UNDER_THE_NAMES.values(), ids=UNDER_THE_NAMES)
@pytest.mark.parametrize(
    ("corner", "keys"),
    [("Date", "dates"), ("", "dates"), ("obs", "years"), ("", "months"), ("id", "numbers")],
)
def test_rows_under_the_names_are_skipped_with_a_note(read, notes, between, corner, keys):
    for options in ({}, {"time": "none"}, {"header_line": 1}):
        notes.clear()
        table = read(f"{corner},x,y\n{between}{rows(KEYS[keys])}", **options)
        assert table.names[1:] == ["x", "y"]
        assert_array_equal(table.numbers("x"), X)
        assert "under the header" in notes[0]


def test_codes_are_skipped_when_the_times_are_not_first(read):
    body = rows(f"7,{year}" for year in KEYS["years"])
    assert_array_equal(read(f"firm,year,x,y\n0,code,5,6\n{body}").numbers("x"), X)


@pytest.mark.parametrize("between", ["Transform:,5\n", "---,---\n", "units,3\n"])
def test_announced_rows_are_skipped_without_any_times(read, between):
    text = f"y,x\n{between}" + "".join(f"{x % 3},{x}\n" for x in X)
    assert_array_equal(read(text).numbers("x"), X)


@pytest.mark.parametrize(
    ("keys", "between"),
    [
        (KEYS["years"], "1,2,3"),
        (KEYS["dates"], "0,5,6"),
        ("abcdefghij", ",1,2"),
        ("abcdefghij", "code,5,6"),
    ],
)
def test_whole_numbers_with_no_fitting_key_are_codes(read, keys, between):
    assert_array_equal(read(f"key,x,y\n{between}\n{rows(keys)}").numbers("x"), X)


def test_a_last_row_of_identifiers_gives_the_names(read):
    metadata = ",A rate,A flow\nUnit,USD,kg\nCount,10,10\nSeries ID,x,y\n"
    assert read(metadata + rows(KEYS["dates"])).names[1:] == ["x", "y"]


@pytest.mark.parametrize("form", ["# year x y\n{}", "=======\nyear x y\n=======\n{}=======\n"])
def test_a_header_as_a_comment_or_between_rules(read, form):
    table = read(form.format(rows(KEYS["years"], " ")))
    assert table.names == ["year", "x", "y"]
    assert_array_equal(table.numbers("x"), X)


@pytest.mark.parametrize("first", ["2020-01-32", "2O20-01-12", ""])
def test_a_first_observation_with_a_bad_date_is_not_skipped(read, first):
    with pytest.raises(ValueError, match="on line 2, which is not a date"):
        read(f"Date,x,y\n{first},0.5,0.25\n{rows(KEYS['dates'])}")


def test_a_first_observation_without_values_is_not_skipped(read):
    table = read(f"Date,x,y\n2020-01-12,-,-\n{rows(KEYS['dates'])}")
    assert_array_equal(table.numbers("x"), [np.nan, *X])


@pytest.mark.parametrize("sep", [" ", "\t", ",", ";"])
@pytest.mark.parametrize(
    "keys", [*KEYS.values(), [f'"{k}"' for k in range(1, 11)], list("abcdefghij")], ids=range(6)
)
def test_a_header_may_lack_the_first_cell(read, notes, keys, sep):
    table = read(f"x{sep}y\n{rows(keys, sep)}")
    assert table.names == ["column1", "x", "y"]
    assert_array_equal(table.numbers("x"), X)
    assert "one cell short" in notes[0]


def test_row_numbers_may_stand_before_a_time_column(read):
    table = read("year x y\n" + rows((f"{k + 1} {1990 + k}" for k in range(10)), " "))
    assert list(table.index) == list(range(1990, 2000))
    assert_array_equal(table.numbers("x"), X)


@pytest.mark.parametrize(
    "text",
    [
        "Date,x\n" + rows(KEYS["dates"]),
        "year,x\n" + rows(KEYS["years"]),
        "id,x\n" + rows(KEYS["numbers"]),
        "w,x\n" + rows(X),
        "name,x\nAda,1,5\nBo,2,25\nCy,3,75\n",
        "name,x\nAda,1,234.5\nBo,2,250.25\nCy,3,750.5\n",
    ],
    ids=range(6),
)
def test_a_header_that_is_short_for_another_reason_is_refused(read, text):
    with pytest.raises(ValueError, match="Line 2 has 3 cells where 2"):
        read(text)


@pytest.mark.parametrize("title", ["", "Source,A bank,\n\nUpdated,2016-05-02,\n\n"])
@pytest.mark.parametrize("labels", ["Country,", ",", ""])
@pytest.mark.parametrize(
    "names", [("2000", "2010"), ("2019", "2018"), ("2000Q1", "2000Q2"), ("1/22/20", "1/23/20")]
)
def test_names_can_be_periods(read, title, labels, names):
    body = "".join(f"{'Land,' * bool(labels)}{x},{-x}\n" for x in X)
    table = read(f"{title}{labels}{','.join(names)}\n{body}")
    assert tuple(table.names[-2:]) == names
    assert_array_equal(table.numbers(names[0]), X)


def test_years_can_be_the_second_row_of_a_header(read):
    body = "".join(f"Land,{x},{-x},{x},{-x}\n" for x in X)
    table = read(f"Country,GDP,,Debt,\n,2000,2010,2000,2010\n{body}")
    assert table.names == ["Country", "GDP_2000", "GDP_2010", "Debt_2000", "Debt_2010"]


@pytest.mark.parametrize(
    "text", ["a,b\n2000,2010\n5.5,3\n", "n,a,b\nAda,2000,2010\nBo,1999,2004\nCy,1980,2001\n"]
)
def test_years_under_names_are_data(read, text):
    assert read(text).numbers("a").iloc[0] == 2000


def test_a_name_on_a_skipped_line_points_to_the_option(read):
    table = read(f"obs,x,y\nKind,a,b\n\nid,c,d\n{rows(KEYS['years'])}")
    with pytest.raises(ValueError, match="stands on a skipped line.*header_line="):
        table.numbers("x")


SPACED = {
    "tabs in the data": "year x y\n" + rows(KEYS["years"], "\t"),
    "tabs in the header": "year\tx\ty\n" + rows(KEYS["years"], "  "),
    "one tab a line": "year x\ty\n" + "".join(f"{1990 + k} {x}\t{-x}\n" for k, x in enumerate(X)),
    "one tab in all": "year x y\n" + rows(KEYS["years"], " ").replace(" 4.5", "\t4.5"),
    "runs": "year \t x\t\ty\n" + rows(KEYS["years"], "\t").replace("\t4.5", " \t\t4.5"),
}


@pytest.mark.parametrize("text", SPACED.values(), ids=SPACED)
def test_spaces_mixed_with_tabs(read, text):
    table = read(text)
    assert table.names == ["year", "x", "y"]
    assert_array_equal(table.numbers("x"), X)


def test_spaces_inside_the_cells_of_a_tab_separated_file_stay(read):
    table = read("home town\tx\ty\nNew York\t1.5\t\nSan Jose\t\t2.5\nEl Paso\t3.5\t\n")
    assert table.names == ["home town", "x", "y"]
    assert_array_equal(table.numbers("x"), [1.5, np.nan, 3.5])
