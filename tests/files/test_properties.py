"""Random tables come back as they were written, and random damage never causes a crash."""

import datetime
import io
from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mddfast._files import ReadOptions, read_table
from mddfast._files.grid import Ambiguity


def piped(data, **options):
    with mock.patch("sys.stdin", io.TextIOWrapper(io.BytesIO(data))):
        return read_table("-", ReadOptions(**options), lambda note: None)


@given(
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=20),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from([[], ["Cours de clôture", ""]]),
    foot=st.sampled_from([[], ["", "Source: une bourse"]]),
    step=st.sampled_from([1, -1]),
)
def test_every_float_survives_every_dialect(values, marks, line_end, encoding, title, foot, step):
    sep, decimal = marks
    start = datetime.date(2020, 1, 20)
    rows = [
        f"{start + datetime.timedelta(k):%d/%m/%Y}{sep}" + f"{x!r}{sep}0.5".replace(".", decimal)
        for k, x in enumerate(values)
    ]
    lines = [*title, sep.join(["Date", "x", "y"]), *rows[::step], *foot]
    table = piped(line_end.join(lines).encode(encoding), missing="none")
    assert_array_equal(table.numbers("x"), values)


@given(
    cents=st.lists(st.integers(-(10**12), 10**12), min_size=1),
    marks=st.sampled_from([",.", ".,", " ,"]),
)
def test_grouped_amounts(cents, marks):
    cells = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    text = "id;x\n" + "".join(f"{k};{cell} €\n" for k, cell in enumerate(cells))
    assert_array_equal(piped(text.encode(), missing="none").numbers("x"), np.array(cents) / 100)


@given(absent=st.sets(st.integers(1, 46), max_size=15), months=st.sampled_from([1, 3, 12]))
def test_rows_are_neighbours_only_if_their_periods_are(absent, months):
    periods = [k for k in range(48) if k not in absent]
    text = "Date,k\n" + "".join(f"{np.datetime64(int(months * k), 'M')},{k}\n" for k in periods)
    expected = [np.nan if k in absent else k for k in range(48)]
    assert_array_equal(piped(text.encode()).numbers("k"), expected)


PIECES = [*',;\t\n\r" .-%\0é', "", "NA", "x", "1", "99999", "Date", "12:30", "Total", "2020-01-13"]


@settings(max_examples=200)
@given(
    st.lists(st.tuples(st.integers(0, 80), st.integers(0, 12), st.sampled_from(PIECES)), max_size=6)
)
def test_damage_gives_a_table_or_a_message(edits):
    text = "Date,x,y\n2020-01-13,1.5,a\n2020-01-14,2.5,b\n2020-01-15,3.5,a\n2020-01-16,4.5,b\n"
    for at, length, piece in edits:
        text = text[:at] + piece + text[at + length :]
    try:
        table = piped(text.encode())
        outcome = {len(table.values(name)) for name in table.names} == {len(table.index)}
    except ValueError as error:
        # Ours are whole sentences, unlike those that escape from NumPy or Arrow.
        outcome = type(error) in (ValueError, Ambiguity) and str(error).endswith((".", "?"))
    assert outcome
