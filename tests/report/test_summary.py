import csv
import io
import math
import pickle
import re
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from mddfast._report.coefficients import coefficient_summary
from mddfast._report.table import readable, visible

AWKWARD = ["a_b & 5%", "<b>", "a|b", "back\\slash", "two\nlines", "=1+1", "$x$", "[1]", "*a*", "θ₁"]
names_of_any_kind = st.text() | st.text("=+-@\t\r\n,;\"'\\|<>&*_`[]{}$%#~^ a1")


def summary_of(names, params=None, bse=None, alpha=0.05, text="Fit"):
    params = np.arange(1, len(names) + 1) / 3 if params is None else np.array(params)
    bse = np.abs(params) / 7 if bse is None else np.array(bse)
    return coefficient_summary(
        title=text,
        facts=[("Rows", "120"), (text, text)],
        names=names,
        params=params,
        bse=bse,
        tvalues=params / bse,
        pvalues=np.full(len(names), 0.0123),
        intervals=np.column_stack([params - 2 * bse, params + 2 * bse]),
        alpha=alpha,
        notes=[text],
    )


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_text_puts_each_number_under_its_heading():
    summary = summary_of(["const", "x"], [-12.5, 0.25], [2.0, 0.125], alpha=0.1)
    assert str(summary) == repr(summary) == summary.as_text()
    assert summary.as_text().splitlines()[5:9] == [
        "           coef  std err       z  P>|z|     [0.05    0.95]",
        "----------------------------------------------------------",
        "const  -12.5000   2.0000  -6.250  0.012  -16.5000  -8.5000",
        "x        0.2500   0.1250   2.000  0.012    0.0000   0.5000",
    ]


def test_wide_characters_keep_the_columns_straight():
    wide, plain = summary_of(["価格", "abcd"], [1.0, 1.0]).as_text().splitlines()[7:9]
    assert wide.removeprefix("価格") == plain.removeprefix("abcd")


def test_a_line_break_in_a_name_is_spelt_out():
    assert "\ntwo\\nlines\\x1b  " in summary_of(["two\nlines\x1b"]).as_text()


@given(st.floats(1e-170, 1e170), st.sampled_from([-1, 1]))
def test_numbers_of_any_size_are_short_and_keep_two_digits(size, sign):
    text = readable(sign * size, 4)
    assert len(text) <= 16
    assert float(text) == pytest.approx(sign * size, rel=0.05, abs=0)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.00012, 0.00003, "0.00012"),
        (-1e-17, 0.5, "0.0000"),
        (2.0, 1e-17, "2.0000"),
        (1e-170, math.nan, "1.00e-170"),
        (-1.23456e170, 1.0, "-1.2346e+170"),
        (math.nan, math.nan, "nan"),
        (-math.inf, math.inf, "-inf"),
    ],
)
def test_the_standard_error_decides_whether_a_small_number_matters(value, error, text):
    assert readable(value, 4, error=error) == text


@given(names_of_any_kind.filter(bool))
def test_html_shows_any_name_as_text(name):
    summary = summary_of([name], text=name)
    page = Page(summary.as_html())
    assert page.texts.count(visible(name)) == 5
    assert page.tags == Page(summary_of(["x"]).as_html()).tags
    assert summary._repr_html_() == summary.as_html()


@given(names_of_any_kind)
def test_markdown_keeps_any_name_in_its_cell(name):
    row = summary_of([name]).as_markdown().split("\n")[7]
    cell, *numbers = row[2:-2].split(" | ")
    assert len(numbers) == 6
    assert not re.search(r"[|<>`*_\[\]$~\\]", re.sub(r"\\[`*_\[\]#]", "", cell))
    assert "".join(Page(f"<p>{cell.replace(chr(92), '')}</p>").texts) == visible(name)


@pytest.mark.parametrize(("note", "text"), [("- a", r"\- a"), ("1. a", r"1\. a"), ("# a", r"\# a")])
def test_a_note_does_not_start_a_markdown_list_or_heading(note, text):
    assert summary_of(["x"], text=note).as_markdown().endswith("\n\n" + text)


def test_latex_escapes_names():
    rows = summary_of(AWKWARD).as_latex().split("\\midrule\n")[1].splitlines()
    assert [row.split(" & ")[0] for row in rows[: len(AWKWARD)]] == [
        r"a\_b \& 5\%",
        r"\textless{}b\textgreater{}",
        r"a\textbar{}b",
        r"back\textbackslash{}slash",
        r"two\textbackslash{}nlines",
        "=1+1",
        r"\$x\$",
        "{[}1{]}",
        "{*}a{*}",
        r"$\theta$$_1$",
    ]


def test_latex_sets_numbers_as_mathematics():
    latex = summary_of(["x"], [-1e-170], [math.nan]).as_latex()
    assert r"x & $-1.00\times 10^{-170}$ & $\mathrm{nan}$ &" in latex


# Before Python 3.11, the csv module cannot read a NUL.
@given(
    names_of_any_kind.filter(lambda name: "\0" not in name),
    st.floats(1e-170, 1e170) | st.floats(-1e170, -1e-170),
)
@example(" =2", 1.0)
def test_csv_keeps_every_digit_and_disarms_formulas(name, value):
    header, row = csv.reader(io.StringIO(summary_of([name], [value]).as_csv(), newline=""))
    assert header == ["parameter", "coef", "std_err", "z", "p_value", "ci_lower", "ci_upper"]
    assert row[0] == ("'" + name if re.match(r"[\t\r]|\s*[=+@-]", name) else name)
    assert [float(row[1]), float(row[2])] == [value, abs(value) / 7]


def test_csv_leaves_nan_empty():
    assert summary_of(["x"], [-1.5], [math.nan]).as_csv().endswith("\nx,-1.5,,,0.0123,,\n")


def test_the_frame_has_the_names_untouched_and_exact_numbers():
    frame = summary_of(AWKWARD).as_frame()
    assert list(frame.index) == AWKWARD
    assert set(frame.dtypes) == {np.dtype(float)}
    np.testing.assert_array_equal(frame["coef"], np.arange(1, 11) / 3)


def test_the_frame_without_pandas_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"mddfast\[data\]"):
        summary_of(["x"]).as_frame()


def test_a_summary_survives_pickling():
    summary = summary_of(AWKWARD)
    assert pickle.loads(pickle.dumps(summary)).as_latex() == summary.as_latex()


def test_importing_the_reports_loads_no_extra():
    code = (
        "import sys, mddfast._report.plots, mddfast._report.comparison;"
        "print({'pandas', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
