"""Codes for a missing value, and numbers with suffixes."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

RNG = np.random.default_rng(0)
RETURNS = np.append(RNG.normal(0, 20, 200).round(2), [-71.25, 88.5])
WIDE = RNG.normal(0, 150, 200).round(2)
INCOMES = RNG.lognormal(10, 1, 200).round()
SCHOOLING = RNG.integers(0, 21, 200)
AGES = RNG.integers(18, 86, 2000)


def column(cells, title=""):
    return f"{title}id;x\n" + "".join(f"{k};{cell}\n" for k, cell in enumerate(cells))


CODES = {
    "repeats among large returns": (RETURNS, [-99.99] * 5),
    "one among large returns": (RETURNS, [-99.99]),
    "one short code": (RETURNS, [-99]),
    "sevens": (RETURNS, [-77] * 4),
    "above large returns": (RETURNS, [99.99] * 3),
    "inside the range": (WIDE, [-99.99] * 6),
    "nines inside the range": (INCOMES, [99999] * 6),
    "nines above": (INCOMES, [999999] * 2),
    "minus one": (INCOMES, [-1] * 6),
    "schooling": (SCHOOLING, [99]),
    "minus nine": (SCHOOLING, [-9] * 5),
    "ages": (AGES, [99] * 20),
    "eights": (AGES, [888] * 2),
    "no pattern": (RETURNS, [-12345] * 4),
    "a fill value": (RETURNS, [1e20]),
    "a 16-bit limit": (WIDE, [-32768]),
}


@pytest.mark.parametrize(("values", "codes"), CODES.values(), ids=CODES)
def test_a_likely_code_stops_the_reader_until_it_is_settled(read, values, codes):
    text = column([*values, *codes])
    with pytest.raises(ValueError, match=f"line {len(values) + 2}, .* code for a missing value"):
        read(text).numbers("x")
    assert_array_equal(read(text, missing=codes[0]).numbers("x"), [*values, *[nan] * len(codes)])
    assert_array_equal(read(text, missing="none").numbers("x"), [*values, *codes])


REAL = {
    "top-coded ages": [*RNG.integers(18, 99, 2000), *[99] * 90],
    "scores to 99": [*RNG.integers(1, 94, 2000), *[99] * 9],
    "percentiles": [1, 5, 10, 25, 50, 75, 90, 95, 99] * 20,
    "shop prices": [9.99, 14.99, 19.99, 29.99, 49.99, 59.99, 79.99, 99.99] * 20,
    "dearer prices": [199, 249, 299, 399, 499, 599, 799, 999] * 20,
    "event time": [*range(-9, 10)] * 20,
    "one period before": [*range(-1, 20), -1, -1, -1] * 5,
    "signs": [-1, 0, 1] * 50,
    "zero earnings": [*INCOMES, *[0] * 80],
    "winsorised": np.clip(WIDE, -200, 200),
    "total losses": [*RETURNS, *[-100] * 5],
    "two-digit years": [82, 87, 88] * 50,
    "a bond near par": (99 + RNG.normal(0, 0.6, 3000)).round(2),
    "wide changes": RNG.normal(0, 300, 20_000).round(),
}


@pytest.mark.parametrize("values", REAL.values(), ids=REAL)
def test_real_values_that_resemble_codes_are_read(read, notes, values):
    assert_array_equal(read(column(values)).numbers("x"), values)
    assert notes == []


def test_settling_one_code_does_not_let_another_through(read):
    text = column([*RETURNS, -999, -99.99, -99.99])
    with pytest.raises(ValueError, match=r"missing=\[-999, -99.99\] if it is"):
        read(text, missing=-999).numbers("x")
    assert read(text, missing=[-999, "none"]).numbers("x").isna().sum() == 1


@pytest.mark.parametrize("place", ["{0}\n\n{1}", "{1}\nNote: {0}\n"])
def test_a_code_that_the_file_declares_is_missing(read, notes, place):
    text = place.format("Missing data are shown as -99.99 or -999.", column([-99.99, *WIDE]))
    assert_array_equal(read(text).numbers("x"), [nan, *WIDE])
    assert "says that -99.99 is a missing value" in notes[1]
    assert_array_equal(read(text, missing="none").numbers("x"), [-99.99, *WIDE])


@pytest.mark.parametrize(
    ("title", "values"), [("Puuttuva arvo: -99.99", [-99.99, *WIDE]), ("0 = missing", [0, *AGES])]
)
def test_any_other_mention_is_asked_about(read, title, values):
    with pytest.raises(ValueError, match="text around the table mentions"):
        read(column(values, title + "\n\n")).numbers("x")


def test_years_in_a_title_are_no_mention(read):
    text = column([-99, *WIDE], "Changes in 1998-99, none missing\n\n")
    assert read(text).numbers("x").iloc[0] == -99


SUFFIXED = [
    (["638.00K", "1.42M", "950", "2.01B", "-"], [638e3, 1.42e6, 950, 2.01e9, nan], "scale"),
    (["1,42M", "638,5K"], [1.42e6, 638.5e3], "scale"),
    (["$1.1bn", "$950mn", "-$3.5 million"], [1.1e9, 950e6, -3.5e6], "scale"),
    (["1.5M", "2.25M"], [1.5e6, 2.25e6], "scale"),
    (["12k", "15k", "900", "31k"], [12e3, 15e3, 900, 31e3], "scale"),
    (["1.5 p", "2.5 b", "3.5", "4.5 ep", ": c"], [1.5, 2.5, 3.5, 4.5, nan], "flag"),
    (["1.5(P)", "2.5 [r]", "3.5*"], [1.5, 2.5, 3.5], "flag"),
    (["1.5E", "2.5", "3.5r", "4.5"], [1.5, 2.5, 3.5, 4.5], "flag"),
    (["1.5 A", "2.5 E", "3.5 P"], [1.5, 2.5, 3.5], "flag"),
    (["1.5% p", "2.5%"], [1.5, 2.5], "flag"),
    (["12 kg", "15.5 kg", "9kg"], [12, 15.5, 9], "unit"),
    (["1.75m", "1.62m"], [1.75, 1.62], "unit"),
]


@pytest.mark.parametrize(("cells", "values", "said"), SUFFIXED, ids=[c[0][0] for c in SUFFIXED])
def test_suffixes_are_read_with_a_note(read, notes, cells, values, said):
    assert_array_equal(read(column(cells)).values("x"), values)
    assert any(repr(cells[0]) in note and said in note for note in notes)


@pytest.mark.parametrize(
    "cells",
    [
        ["12.5 kg", "3.5 lb", "4.5 kg"],
        ["12.3B", "11.9", "12.1"],
        ["12.3 M", "11.9", "12.1"],
        ["25bp", "0.5", "0.75"],
        ["<0.5", "<0.25", ">9.5", "3.5"],
        ["1.5±0.2", "2.5±0.3"],
        ["Rs 12.50", "Rs 14.25"],
        ["P12.50", "R14.25"],
        ["5 s", "3 d"],
        [f"{k}{'XY'[k % 2]}" for k in range(30)],
        ["closed"] * 30 + [f"{k}.5" for k in range(20)],
    ],
    ids=lambda cells: cells[0],
)
def test_other_amounts_are_refused_and_never_become_categories(read, cells):
    with pytest.raises(ValueError, match=f"{cells[0]!r} on line 2, which is not a number"):
        read(column(cells)).values("x")
    assert len(read(column(cells)).levels("x").cat.categories) == len(set(cells))


@pytest.mark.parametrize(
    "labels",
    [
        ["1M", "3M", "6M"],
        ["0-9", "10-19", "20+"],
        ["1st", "2nd"],
        ["A1", "B2"],
        ["Type 1.5", "Type 2.5"],
    ],
)
def test_a_few_numbered_labels_stay_categories(read, labels):
    assert list(read(column(labels * 5)).values("x").cat.categories) == labels


@pytest.mark.parametrize("code", ["9.99", "9.999", "32767", "65535"])
def test_a_lone_code_far_above_the_data_is_queried(read, code):
    cells = [f"{1 + k / 50:.2f}" for k in range(40)]
    with pytest.raises(ValueError, match=f"'{code}' on line 42.* code for a missing value"):
        read("y,x\n" + "".join(f"1,{cell}\n" for cell in [*cells, code])).numbers("x")
