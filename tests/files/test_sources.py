"""Workbooks, Parquet and Stata files, standard input, and what is refused unread."""

import datetime
import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from mddfast._files import ReadOptions, read_table
from mddfast._files.source import limits

FRAME = pd.DataFrame(
    {
        "Date": pd.date_range("2020-01-01", periods=4)[::-1],
        "x": [1.234, nan, 1 / 4, -2e-9],
        "kind": pd.Categorical(["a", "b", "b", "a"]),
    }
)
WRITERS = {
    "xlsx": lambda file: FRAME.to_excel(file, index=False),
    "parquet": lambda file: FRAME.to_parquet(file),
    "parquet with an index": lambda file: FRAME.set_index("Date").to_parquet(file),
    "stata 114": lambda file: FRAME.to_stata(file, write_index=False),
    "stata 118": lambda file: FRAME.to_stata(file, version=118, convert_dates={"Date": "td"}),
}


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def archive(file):
    with zipfile.ZipFile(file, "w") as opened:
        opened.writestr("data.csv", "x\n1\n")


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_formats_are_known_by_their_contents(read, write):
    table = read(saved(write))
    assert list(table.index) == list(FRAME["Date"][::-1])
    assert_array_equal(table.numbers("x"), FRAME["x"][::-1])
    assert list(table.values("kind")) == ["a", "b", "b", "a"]


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_file_cut_short_is_refused(read, write):
    with pytest.raises(ValueError, match="damaged, cut short"):
        read(saved(write)[:300])


def test_a_sheet_laid_out_for_reading(read):
    days = [datetime.datetime(2020, 1, day) for day in (1, 2, 3, 4)]
    cells = [1.234, "2,5", "#N/A", 7]
    rows = [[None, day, cell, 1] for day, cell in zip(days, cells, strict=True)]
    sheet = [["Prices"], [], [None, "Date", "x", "y"], *rows, [], ["Source: an exchange"]]
    table = read(workbook(Prices=sheet))
    assert table.names == ["Date", "x", "y"]
    assert_array_equal(table.numbers("x"), [1.234, 2.5, nan, 7])


def test_a_stray_word_in_a_sheet_gives_its_row(read):
    with pytest.raises(ValueError, match="'oops' on row 3"):
        read(workbook(A=[["x", "y"], [1, 2], ["oops", 3], [4, 5]])).numbers("x")


def test_choosing_a_sheet(read, notes):
    book = workbook(
        Blank=[],
        Cover=[["Prices"], ["Edition", 3]],
        First=[["x"], [1], [2]],
        Second=[["x"], [3], [4]],
    )
    assert_array_equal(read(book).numbers("x"), [1, 2])
    assert "Read sheet 'First'" in notes[0]
    assert_array_equal(read(book, sheet="second").numbers("x"), [3, 4])
    assert_array_equal(read(book, sheet="4").numbers("x"), [3, 4])
    with pytest.raises(ValueError, match="Did you mean 'Second'"):
        read(book, sheet="Secnd")
    with pytest.raises(ValueError, match="Sheet 'Blank' of the workbook is empty"):
        read(book, sheet="Blank")


def test_hidden_sheets_count_only_when_named(read, notes):
    book = openpyxl.load_workbook(
        io.BytesIO(workbook(Old=[["x"], [1], [2]], New=[["x"], [3], [4]]))
    )
    book["Old"].sheet_state, book.active = "hidden", 1
    for options in ({}, {"sheet": 1}):
        assert_array_equal(read(saved(book.save), **options).numbers("x"), [3, 4])
    assert notes == []
    assert_array_equal(read(saved(book.save), sheet="Old").numbers("x"), [1, 2])


def test_only_cells_with_contents_count_towards_the_limits(read):
    book = openpyxl.load_workbook(io.BytesIO(workbook(A=[["x"], [1], [2]])))
    book["A"]["XFD1048576"].number_format = "0.00"
    assert_array_equal(read(saved(book.save)).numbers("x"), [1, 2])
    book["A"]["XFD1048576"] = 1
    with pytest.raises(ValueError, match="16,384 columns, and the limit"):
        read(saved(book.save))


@pytest.mark.parametrize("style", ["0%", "0.0%"])
def test_a_cell_shown_in_percent_is_read_as_stored(read, notes, style):
    book = openpyxl.load_workbook(io.BytesIO(workbook(A=[["y", "x"], [1, 0.05], [2, 0.125]])))
    book["A"]["B2"].number_format = book["A"]["B3"].number_format = style
    book["A"]["A2"].number_format = '0"%"'
    table = read(saved(book.save))
    assert_array_equal([table.numbers("y"), table.numbers("x")], [[1, 2], [0.05, 0.125]])
    assert notes == ["Column 'x' is shown in percent but read as stored, so 5% is 0.05."]


def test_years_as_names_and_whole_labels_in_a_sheet(read):
    table = read(workbook(A=[["Land", 2000, 2010], ["A7", 1.5, 2.5], [101, 3.5, 4.5]]))
    assert table.names == ["Land", "2000", "2010"]
    assert list(table.labels("Land")) == ["A7", "101"]


def test_long_integers_in_a_parquet_file_stay_exact(read):
    labels = [2**60, None, 2**60 + 1]
    frame = pd.DataFrame({"id": pd.array(labels, "Int64"), "x": [1, 2, 3]})
    assert read(saved(frame.to_parquet)).levels("id").dropna().tolist() == labels[::2]


def test_a_missing_code_in_single_precision(read):
    frame = pd.DataFrame({"x": [1.5, -99.99, 2.5]}, dtype="float32")
    with pytest.raises(ValueError, match="missing=.-99.99. if"):
        read(saved(frame.to_stata)).numbers("x")
    assert_array_equal(
        read(saved(frame.to_stata), missing=["-99.99"]).numbers("x"), [1.5, nan, 2.5]
    )


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("x\n1\n2\n".encode("utf-16"))))
    assert_array_equal(read_table("-", ReadOptions(), print).numbers("x"), [1, 2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"x\n1\n", mtime=0), "compressed"),
        (saved(archive), "zip archive"),
        (b"%PDF-1.7", "PDF"),
        (b"<!DOCTYPE html><html>Not found</html>", "web page"),
        (b'[{"x": 1}]', "JSON"),
        (bytes(range(256)) * 8, "binary data"),
    ],
    ids=range(6),
)
def test_other_formats_are_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_wrong_paths(tmp_path):
    (tmp_path / "prices.csv").write_text("x\n1\n")
    with pytest.raises(ValueError, match="no file .* Did you mean 'prices.csv'"):
        read_table(str(tmp_path / "price.csv"), ReadOptions(), print)
    with pytest.raises(ValueError, match="is a folder"):
        read_table(str(tmp_path), ReadOptions(), print)


def test_too_many_columns(read):
    with pytest.raises(ValueError, match="10,001 columns, and the limit is 10,000"):
        read("x," * 10_000 + "x\n" + "1," * 10_000 + "1\n")


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_CELLS"])
@pytest.mark.parametrize("write", [*WRITERS.values(), FRAME.to_csv], ids=[*WRITERS, "csv"])
def test_size_limits_hold_in_every_format(read, monkeypatch, limit, write):
    monkeypatch.setattr(limits, limit, 10)
    with pytest.raises(ValueError, match="limit (of|is) 10 "):
        read(saved(write))


@pytest.mark.parametrize("name", ["HSI", "SP500", "CSCO", "INTC", "Returns_shares"])
def test_real_files_load_with_no_row_inserted_or_lost(reference_dir, name):
    path = reference_dir / "data" / f"{name}.csv"
    expected = pd.read_csv(path, parse_dates=["Date"])
    table = read_table(str(path), ReadOptions(), print)
    assert list(table.index) == list(expected["Date"])
    for column in expected.columns[-6:]:
        assert_allclose(table.numbers(column), expected[column], rtol=1e-12)


def test_numbers_beside_words_in_a_sheet_keep_their_spelling(read, read_frame):
    content = workbook(A=[["x", "y"], [1.25, 1], [1.234, 2], ["3 or so?", 3], [-0.5, 4]])
    assert list(read_frame(content)["x"]) == ["1.25", "1.2340", "3 or so?", "-0.5"]
    assert_array_equal(read(content, missing="3 or so?").numbers("x"), [1.25, 1.234, nan, -0.5])
