"""Encodings, separators, headers and footers of text files."""

import codecs

import pytest
from numpy.testing import assert_array_equal

HEADER = "Date,Price,Größe\n"
ROWS = "2020-01-13,1.5,10\n2020-01-14,2.25,20\n2020-01-15,3.75,30\n2020-01-16,4.5,40\n"
CLEAN = HEADER + ROWS
PRICES = [1.5, 2.25, 3.75, 4.5]


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


SAME_TABLE = {
    "clean": CLEAN,
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "crlf converted twice": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": each_line(CLEAN, lambda line: "".join(f"{c:>12}" for c in line.split(","))),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "padded": CLEAN.replace(",", " , "),
    "quoted": each_line(CLEAN, lambda line: '"' + line.replace(",", '","') + '"'),
    "quoted and padded": each_line(CLEAN, lambda line: '"' + line.replace(",", '", "') + '"'),
    "separator after every line": CLEAN.replace("\n", ",\n"),
    "separator after the rows": HEADER + ROWS.replace("\n", ",\n"),
    "separator after the header": HEADER.replace("\n", ",\n") + ROWS,
    "blank columns": each_line(CLEAN, lambda line: "," + line.replace(",", ",,")),
    "blank lines around": "\n\n" + CLEAN + "\n\n,,\n",
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_spellings_of_one_table_need_no_note(read, notes, content):
    table = read(content)
    assert table.names == ["Date", "Price", "Größe"]
    assert_array_equal(table.numbers("Price"), PRICES)
    assert_array_equal(table.numbers("Größe"), [10, 20, 30, 40])
    assert list(table.index.day) == [13, 14, 15, 16]
    assert notes == []


NOTED = {
    "cp1252": (CLEAN.encode("cp1252"), "cp1252"),
    "title": ("Prices of a share\n\n" + CLEAN, "line 1 above"),
    "padded title": ("Prices,,\nAs of,2020-02-01,\n,,\n" + CLEAN, "lines 1 and 2 above"),
    "comments": ("# made by hand, twice\n# for a test\n" + CLEAN, "lines 1 and 2 above"),
    "units": (HEADER + ",(USD),(kg)\n" + ROWS, "line 2 under the header"),
    "source": (CLEAN + "Source: an exchange\n", "line 6 below"),
    "source with commas": (CLEAN + "\nData by Smith, Jones, 2020\n", "line 7 below"),
    "total": (CLEAN + "Total,12,100\n", "line 6 below"),
    "statistics": (CLEAN + "Mean,3,25\nStd. dev.,1,9\nMax,4.5,40\n", "lines 6, 7 and 8 below"),
    "empty line": (CLEAN.replace("20\n", "20\n\n"), "line 4"),
    "blank row": (CLEAN.replace("20\n", "20\n,,\n"), "line 4"),
    "line of spaces": (CLEAN.replace("20\n", "20\n  \n"), "line 4"),
}


@pytest.mark.parametrize(("content", "said"), NOTED.values(), ids=NOTED)
def test_what_is_skipped_or_assumed_is_noted(read, notes, content, said):
    table = read(content)
    assert table.names == ["Date", "Price", "Größe"]
    assert_array_equal(table.numbers("Price"), PRICES)
    assert len(notes) == 1
    assert said in notes[0]


def test_a_download_of_one_ticker_keeps_its_plain_names(read):
    table = read("Price,Close,Volume\nTicker,ABC,ABC\nDate,,\n" + ROWS)
    assert table.names == ["Date", "Close", "Volume"]
    assert_array_equal(table.numbers("Close"), PRICES)


def test_a_download_of_several_tickers_joins_its_header_rows(read):
    header = "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,\n"
    table = read(header + "2020-01-13,1,2,3,4\n2020-01-14,5,6,7,8\n")
    assert table.names == ["Date", "Close_A", "Close_B", "Open_A", "Open_B"]
    assert_array_equal(table.numbers("Open_A"), [3, 7])


def test_names_can_be_numbers(read):
    table = read("Date,1,10\n" + ROWS)
    assert_array_equal(table.numbers("1"), PRICES)


@pytest.mark.parametrize("text", ["x\n1.5\n2.25\n", "x\n1,5\n2,25\n", "Daily price\n1.5\n2.25\n"])
def test_one_column(read, text):
    table = read(text)
    assert table.names == text.splitlines()[:1]
    assert_array_equal(table.numbers(table.names[0]), [1.5, 2.25])


def test_a_missing_header_is_refused_until_the_flag_says_so(read):
    with pytest.raises(ValueError, match="No column names.*header_line=0"):
        read(ROWS)
    assert_array_equal(read(ROWS, header_line=0).numbers("column2"), PRICES)


def test_flags_override_the_guesses(read):
    text = "a:b:c\nДата:Цена:Вес\n" + ROWS.replace(",", ":")
    table = read(text.encode("cp1251"), encoding="cp1251", sep=":", header_line=2)
    assert_array_equal(table.numbers("цена"), PRICES)


def test_names_are_found_in_any_case_and_spacing(read):
    table = read("Date, ADJ  Close ,x\n" + ROWS)
    assert table.resolve("adjclose") == "ADJ Close"
    with pytest.raises(ValueError, match="no column 'adj clos'. Did you mean 'ADJ Close'"):
        table.resolve("adj clos")


def test_names_that_collide_are_refused_only_when_used(read):
    table = read("xy,XY,b,b\n1,2,3,4\n5,6,7,8\n")
    assert_array_equal(table.numbers("XY"), [2, 6])
    with pytest.raises(ValueError, match="could be any of 'xy', 'XY'"):
        table.numbers("Xy")
    with pytest.raises(ValueError, match="Columns 3, 4 are all named 'b'"):
        table.numbers("b")


def test_lines_are_counted_through_a_cell_of_several_lines(read):
    table = read('x,text\n1,"two\nlines"\n2,b\noops,c\n4,d\n')
    with pytest.raises(ValueError, match="'oops' on line 5"):
        table.numbers("x")


LONG = "y,x\n" + "".join(f"{k}.5,{k}\n" for k in range(1000))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace(",20\n", "\n"), "Line 3 has 2 cells where 3"),
        (CLEAN.replace(",20\n", ",20,7\n"), "Line 3 has 4 cells where 3"),
        (CLEAN.replace(",10\n", "\n"), "Line 2 has 2 cells where 3"),
        (CLEAN.replace(",40\n", "\n"), "Line 5 has 2 cells where 3"),
        (LONG.replace("\n700.5,", "\n700,5,"), "Line 702 has 3 cells where 2"),
        (LONG.replace("\n700.5,", '\n"700.5,'), "Line 702 has a quotation mark"),
        (LONG.replace(".", ","), "Line 2 has 3 cells where 2"),
        (HEADER, "no rows of data"),
        (" \n\n", "empty"),
        ("", "empty"),
    ],
    ids=range(10),
)
def test_broken_tables_are_refused_with_the_line(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoding": "klingon"}, 'encoding="klingon" is unknown'),
        ({"encoding": "ascii"}, "Line 1 is not valid ascii"),
        ({"sep": "ab"}, "sep must be one mark"),
        ({"header_line": -1}, "header_line must be"),
        ({"header_line": 99}, "header_line=99 points at no line"),
        ({"header_line": 10**30}, "points at no line"),
        ({"time": "Dat"}, "Did you mean 'Date'"),
        ({"sheet": "1"}, "sheet .* workbook"),
    ],
)
def test_bad_flags_are_refused(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(CLEAN, **options)


def test_a_last_row_named_max_is_data(read):
    assert_array_equal(read("name,x\nAda,1\nBo,2\nMax,3\n").numbers("x"), [1, 2, 3])


def test_rows_of_remarks_under_a_named_header_are_skipped(read, notes):
    table = read(HEADER + "Code,P1,G1\nCurrency,U$,none given\n" + ROWS, header_line=1)
    assert table.names == ["Date", "Price", "Größe"]
    assert_array_equal(table.numbers("Price"), PRICES)
    assert "lines 2 and 3 under the header" in notes[0]


def test_one_of_two_tables_is_chosen_with_the_flag(read):
    text = "Made from a database\n\n,x,y\n199011,1.5,1\n199012,2.5,2\n199101,3.5,3\n"
    text += "\n Annual figures \n,x,y\n1990,7.5,4\n1991,8.5,5\n\nCopyright 2020\n"
    with pytest.raises(ValueError, match="header_line=3 for the first.*header_line=9"):
        read(text)
    assert_array_equal(read(text, header_line=3).numbers("x"), [1.5, 2.5, 3.5])
    assert_array_equal(read(text, header_line=9).numbers("x"), [7.5, 8.5])


def test_downloads_joined_with_their_headers_are_not_cut_short(read):
    with pytest.raises(ValueError, match="'Date' on line 6"):
        read(CLEAN + CLEAN.replace("2020", "2021"), header_line=1)


def test_several_sentences_below_a_column_of_names_are_skipped(read, notes):
    text = "land,x\nA,1.5\nB,2.5\nC,3.5\n,\n,\nData from our tables,\nLast updated: 06/28/2024,\n"
    assert list(read(text).numbers("x")) == [1.5, 2.5, 3.5]
    assert "Skipped lines 7 and 8 below the data" in notes[0]
