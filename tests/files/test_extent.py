"""Which sheet, which columns and which rows make the table."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

X = np.random.default_rng(0).normal(size=(24, 2)).round(3)
QUARTERS = pd.period_range("2000Q1", periods=24, freq="Q")
ROWS = [[str(time), *x] for time, x in zip(QUARTERS, X.tolist(), strict=True)]
TABLE = [["date", "north", "south"], *ROWS]


def workbook(**sheets):
    with pd.ExcelWriter(file := io.BytesIO(), engine="openpyxl") as book:
        for name, rows in sheets.items():
            pd.DataFrame(rows).to_excel(book, sheet_name=name, header=False, index=False)
    return file.getvalue()


def text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


both_formats = pytest.mark.parametrize("save", [text, lambda rows: workbook(Data=rows)])


@pytest.mark.parametrize(
    ("name", "listed", "is_contents"),
    [
        ("Contents", [["Output", 24], ["Prices", 24]], True),
        ("Sheet1", [["North", 24], ["South", 24]], True),
        ("Sheet1", [["Figures", 1], ["Sources", 2]], True),
        ("Sheet1", [["Leeds", 24], ["York", 31]], False),
        ("Index", [["north", 101.5], ["south", 99.5]], False),
    ],
)
def test_a_list_of_contents_is_passed_over(read, name, listed, is_contents):
    sheets = {name: [["what", "count"], *listed], "Cover": [["Made in 2020"]], "Figures": TABLE}
    assert read(workbook(**sheets)).names == (TABLE[0] if is_contents else ["what", "count"])


@pytest.mark.parametrize("rows", [ROWS, [*TABLE, ROWS[3]], [["date", "east", "west"], *ROWS]])
def test_an_error_names_the_sheet(read_frame, command, rows):
    content = workbook(Old=rows, New=TABLE)
    with pytest.raises(ValueError, match=r"sheet 'Old' of 'Old', 'New'.* give sheet=\.$"):
        read_frame(content, columns="north")
    message = command(content, "var", "--columns", "north", "--lags", "1", "--sheet", "1")[1]
    assert "sheet 'Old'" in message.split("error:")[1]


@both_formats
def test_a_merged_name_covers_only_the_names_below_it(read_frame, save):
    header = [["", "Return", "", "", "Yield", "", "Total"], ["date", "A", "B", "", "A", "B", ""]]
    frame = read_frame(save([*header, *([t, a, b, "", b, a, a + b] for t, a, b in ROWS)]))
    assert list(frame) == ["Return_A", "Return_B", "Yield_A", "Yield_B", "Total"]
    assert_allclose(frame[["Return_A", "Yield_A"]], X)


@both_formats
@pytest.mark.parametrize(
    "labels", [["", "Whole period", "From 2003:1", "2000-2005"], ["Average 2000-05", "Mean (all)"]]
)
def test_labelled_averages_are_no_observations(read_frame, notes, save, labels):
    averages = [[label, 0.1, 0.2] if label else [""] * 3 for label in labels]
    assert_allclose(read_frame(save([*TABLE, *averages])), X)
    assert "below the data" in notes[0]


@pytest.mark.parametrize("name", ["date", "Title"])
def test_of_stacked_frequencies_the_finest_is_read(read_frame, notes, name):
    months = pd.date_range("2004-01-01", periods=24, freq="MS")
    years = [[year, 1.5, 2.5] for year in range(1900, 2006)]
    monthly = [[f"{month:%Y %b}".upper(), *x] for month, x in zip(months, -X, strict=True)]
    content = text([[name, "a", "b"], *years, *ROWS, *monthly])
    frame = read_frame(content)
    assert frame.index.tolist() == months.tolist()
    assert_allclose(frame, -X)
    assert "'2004 JAN', and skipped lines 2, 3, 4, 5 and 126 more" in notes[0]
    assert_allclose(read_frame(content, last_line=131), X)
    assert read_frame(content, last_line=107).index.tolist() == list(range(1900, 2006))


def test_a_series_that_changes_its_frequency_is_not_cut(read_frame):
    with pytest.raises(ValueError, match="'1998' on line 2"):
        read_frame(text([TABLE[0], [1998, 1, 2], [1999, 1, 2], *ROWS]))


@both_formats
def test_the_last_line_ends_the_table(read_frame, command, save):
    content = save([*TABLE, ["later", 1, 2], ROWS[0]])
    with pytest.raises(ValueError, match="'later' on .* 26.*last_line="):
        read_frame(content)
    assert_allclose(read_frame(content, last_line=25), X)
    assert command(content, "fit", "north ~ south", "--last-line", "21")[0]["nobs"] == 20
    with pytest.raises(ValueError, match="last_line must be a whole number from 4"):
        read_frame(content, header_line=3, last_line=3)


def test_the_last_line_counts_the_rows_of_a_typed_file(read_frame):
    assert_allclose(
        read_frame(pd.DataFrame(X, columns=["a", "b"]).to_parquet(), last_line=5), X[:5]
    )
