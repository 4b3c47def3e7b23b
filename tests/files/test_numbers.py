"""The values of cells: numbers however they are dressed, missing marks and categories."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal


def column(*cells, sep=";"):
    return f"id{sep}x\n" + "".join(f'{k}{sep}"{cell}"\n' for k, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "12.25", "1,000,000"], [1234.5, 12.25, 1e6]),
        (["1.234,5", "12,25", "1.000.000"], [1234.5, 12.25, 1e6]),
        (["1 234,5", "2\xa0000,25", "3\u202f000"], [1234.5, 2000.25, 3000]),
        (["1'234.5", "2’000.25"], [1234.5, 2000.25]),
        (["12,34,567.5", "1.5"], [1234567.5, 1.5]),
        (["$1,200.50", "-$3.25", "($4.00)", "$ (5.5)"], [1200.5, -3.25, -4, -5.5]),
        (["1,5 €", "-2,25 €"], [1.5, -2.25]),
        (["5%", "-0.25 %", "0"], [5, -0.25, 0]),
        (["−1.5", "2.5-", "+3.5", ".5", "5."], [-1.5, -2.5, 3.5, 0.5, 5]),
        (["1.5E+03", "2e-2"], [1500, 0.02]),
        (["1,5E+03", "2e-2"], [1500, 0.02]),
        (["１２．５", "3"], [12.5, 3]),
        (["TRUE", "false", "NA"], [1, 0, nan]),
        (["0,125", "1,250"], [0.125, 1.25]),
    ],
)
def test_dressed_numbers(read, cells, values):
    assert_array_equal(read(column(*cells)).numbers("x"), values)


def test_dropping_a_percent_sign_is_noted(read, notes):
    read(column("5%", "6%")).numbers("x")
    assert notes == ["Column 'x' is read without its '%' signs, so 5% is 5."]


@pytest.mark.parametrize("mark", [",", "."])
def test_a_mark_before_three_digits_needs_the_flag(read, mark):
    text = column(f"1{mark}234", f"5{mark}678")
    with pytest.raises(ValueError, match="line 2.*decimals or thousands.*decimal="):
        read(text).numbers("x")
    assert_array_equal(read(text, decimal=mark).numbers("x"), [1.234, 5.678])
    assert_array_equal(read(text, decimal=",."[mark == ","]).numbers("x"), [1234, 5678])


def test_other_columns_settle_the_mark(read, notes):
    assert_array_equal(read("a;x\n0,5;1.234\n1,25;5.678\n").numbers("x"), [1234, 5678])
    assert "thousands separator" in notes[0]


def test_a_point_is_decimal_between_commas_unless_it_is_quoted(read):
    assert_array_equal(read("id,x\n1,1.234\n2,5.678\n").numbers("x"), [1.234, 5.678])
    with pytest.raises(ValueError, match="line 3.*decimals or thousands"):
        read(column("998", "1.001", sep=",")).numbers("x")
    assert_array_equal(read(column("0.998", "1.001", sep=",")).numbers("x"), [0.998, 1.001])


@pytest.mark.parametrize("mark", ["", ".", "null", "#N/A", "NA", "n/a", "NaN", "..", "-", " . "])
def test_missing_marks(read, notes, mark):
    assert_array_equal(read(f"id,x\n1,1.5\n2,{mark}\n3,2.5\n").numbers("x"), [1.5, nan, 2.5])
    assert notes == ["Column 'x' has 1 missing value, on line 3."]


@pytest.mark.parametrize("row", [0, 1, 500, 999])
@pytest.mark.parametrize("word", ["closed", "1.5x", "1.2.3", "2²", "inf", "1e999", "0x10"])
def test_a_stray_word_gives_its_line(read, row, word):
    cells = ["1.5"] * 1000
    cells[row] = word
    table = read("id,x\n" + "".join(f"{k},{cell}\n" for k, cell in enumerate(cells)))
    assert_array_equal(table.numbers("id"), np.arange(1000))
    with pytest.raises(ValueError, match=f"Column 'x' has .* on line {row + 2}, which is not a"):
        table.values("x")


@pytest.mark.parametrize("row", [0, 2, 4])
@pytest.mark.parametrize("rest", ["", ",7"])
def test_a_stray_word_at_either_end_is_no_title_or_footer(read, row, rest):
    cells = ["1.5", "2.5", "3.5", "4.5", "5.5"]
    cells[row] = "oops"
    with pytest.raises(ValueError, match=f"'oops' on line {row + 2}"):
        read("x" + ",y" * bool(rest) + "".join(f"\n{c}{rest}" for c in cells)).numbers("x")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1.5", "2.5", "3,5"], "'3,5' on line 4.*decimal mark is '.'"),
        (["$1.5", "€2.5"], "'€2.5' on line 3, but '\\$' on line 2"),
        (["5%", "0.05"], "'0.05' on line 3, but '%' on line 2"),
        (["red", "green"], "holds text"),
        (["2020-01-01", "2020-01-02"], "holds dates"),
    ],
)
def test_columns_that_are_not_plain_numbers_are_refused(read, cells, message):
    with pytest.raises(ValueError, match=message):
        read(column(*cells)).numbers("x")


def test_text_becomes_categories(read):
    values = read(column("None", " low ", "NA", "low")).values("x")
    assert list(values.cat.categories) == ["None", "low"]
    assert list(values.cat.codes) == [0, 1, -1, 1]


@pytest.mark.parametrize("other", ["new york", "New York.", "NewYork"])
def test_labels_that_look_alike_are_kept_apart_with_a_note(read, notes, other):
    assert len(read(column("AA", "AA+", "AA-", "New York")).values("x").cat.categories) == 4
    assert not notes
    assert len(read(column("New York", other, "Ohio")).values("x").cat.categories) == 3
    assert repr(other) in notes[0]


def test_labels_can_mix_numbers_and_words(read):
    assert list(read(column("101", "A7", "101", "102")).labels("x")) == ["101", "A7", "101", "102"]


def test_labels_too_long_for_a_float_are_not_merged(read):
    long = ["123456789012345678", "123456789012345679"]
    table = read(column(*long, sep=","))
    assert list(table.labels("x")) == long
    assert list(table.levels("x")) == list(map(int, long))
    with pytest.raises(ValueError, match="line 402.*too many digits"):
        read(column(*range(400), *long, sep=",")).labels("x")


def test_log_returns_do_not_span_a_missing_price(read):
    returns = read(column("1", "2", "", "8", "24")).log_returns("x")
    assert_allclose(returns, [nan, np.log(2), nan, nan, np.log(3)])


@pytest.mark.parametrize("price", ["0", "-1.5"])
def test_log_returns_need_positive_prices(read, price):
    with pytest.raises(ValueError, match=f"'{price}' on line 3.*positive"):
        read(column("1", price, "2")).log_returns("x")


@pytest.mark.parametrize("sep", ",;")
@pytest.mark.parametrize("code", ["-99.99", "-999", "9999", "-99,99"])
def test_a_code_for_a_missing_value_needs_the_flag(read, code, sep):
    cells = ["1.5", code, "-20.25"]
    text = column(*(cell.replace(".", ",") if "," in code else cell for cell in cells), sep=sep)
    mark = code.replace(",", ".")
    with pytest.raises(ValueError, match=f"line 3.*missing=.{mark}. if it is, or missing=.none"):
        read(text).values("x")
    assert_array_equal(read(text, missing=[mark]).values("x"), [1.5, nan, -20.25])
    assert_array_equal(read(text, missing=["none"]).values("x"), [1.5, float(mark), -20.25])


@pytest.mark.parametrize("values", [[-80.5, -99, 7.5], [250.5, 999, 1.5]])
def test_nines_among_their_like_are_values(read, values):
    assert_array_equal(read(column(*values)).numbers("x"), values)


def test_marks_of_ones_own(read):
    table = read("x,region\n1.5,NA\nclosed,EU\nNA,closed\n2.5,NA\n", missing=["closed"])
    assert_array_equal(table.numbers("x"), [1.5, nan, nan, 2.5])
    assert list(table.values("region").cat.codes) == [1, 0, -1, 1]


def test_a_column_without_values_is_named(read):
    with pytest.raises(ValueError, match="'x' has no values"):
        read("y,x\n1,\n2,NA\n").values("x")


@pytest.mark.parametrize("form", ['="{}"', "'{}"])
def test_fractions_that_a_spreadsheet_kept_as_text(read, form):
    values = [k - 3.25 for k in range(20)]
    text = "y,x\n" + "".join(f"1,{form.format(value)}\n" for value in values)
    assert list(read(text).values("x")) == values


@pytest.mark.parametrize("form", ["(p) {}", "*{}", "[{}]", "#{}"])
def test_fractions_after_signs_never_become_dummies(read, form):
    text = "y,x\n" + "".join(f"1,{form.format(k + 0.25)}\n" for k in range(20))
    with pytest.raises(ValueError, match="on line 2, which is not a number"):
        read(text).values("x")


def test_a_missing_mark_may_carry_its_reason(read):
    assert read("y\tx\n1\t1.5\n2\t: @C\n3\t2.5\n").numbers("x").isna().tolist() == [0, 1, 0]
