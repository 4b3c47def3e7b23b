"""Every remedy that a message offers leads to the right answer or to another clear message.

Each file below spells one series with a fault or an ambiguity. The options that its messages name
are tried in turn, and then those that the next messages name, in Python and at the command line.
"""

import ast
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mddfast as mf

pytestmark = pytest.mark.filterwarnings("ignore::mddfast.MddfastWarning")

X = np.random.default_rng(1).normal(0, 25, 48).round(2)
MONTHS = list(pd.date_range("2015-01-01", periods=48, freq="MS").strftime("%Y-%m-%d"))
LINES = [f"{month},{x}" for month, x in zip(MONTHS, X, strict=True)]


def text(lines, header="Date,x"):
    return "\n".join([header, *lines]) + "\n"


def changed(row, line):
    return [*LINES[:row], line, *LINES[row + 1 :]]


def without(*rows):
    return np.where(np.isin(np.arange(48), rows), np.nan, X)


# The file, the series that it spells, and the options that state a falsehood about it. None in
# place of the series says that only editing the file can mend it.
FILES = {
    "a code": (text(changed(9, f"{MONTHS[9]},-99.99")), without(9), ["none"]),
    "two codes and a letter": (
        text([*(f"{MONTHS[k]},{c}" for k, c in enumerate([-999, -99.99, "C"])), *LINES[3:]]),
        without(0, 1, 2),
        ["none"],
    ),
    "a word with a space": (text(changed(9, f"{MONTHS[9]},-not out")), without(9), []),
    "a row of codes": (text(["Transform:,5", *LINES]), X, []),
    "a subtotal": (text([*LINES[:12], "Total,77.5", *LINES[12:]]), None, []),
    "a subtotal among years": (
        text([f"{'Sum' if k == 9 else 1950 + k},{x}" for k, x in enumerate(X)], "year,x"),
        None,
        [],
    ),
    "a blank date": (text(changed(9, f",{X[9]}")), X, []),
    "a blank date, newest first": (text(changed(9, f",{X[9]}")[::-1]), None, []),
    "a repeat": (text(changed(9, f"{MONTHS[8]},{X[9]}")), X, []),
    "a repeat, newest first": (text(changed(9, f"{MONTHS[8]},{X[9]}")[::-1]), None, []),
    "a repeat, shuffled": (text([*LINES[::2], *LINES[1::2], LINES[3]]), None, []),
    "a false gap, newest first": (text(changed(47, f"2019-06-01,{X[47]}")[::-1]), X, []),
    "unknown month names, newest first": (
        text([f"{m[5:7]} kuu {m[:4]},{x}" for m, x in zip(MONTHS, X, strict=True)][::-1]),
        None,
        [],
    ),
    "day or month first": (
        text(
            [
                f"{k % 12 + 1:02}/01/2020 {k // 12:02}:00,{X[k % 12 * 4 + k // 12]}"
                for k in range(48)
            ]
        ),
        X,
        ["mdy"],
    ),
    "decimals or thousands": (
        text([f"{m};{x + 200:.3f}" for m, x in zip(MONTHS, X, strict=True)], "Date;x"),
        X + 200,
        [","],
    ),
    "two tables": ("Monthly\n" + text(LINES) + "\nYearly\n" + text(LINES[::12]), X, ["53"]),
}


def keywords_in(message):
    found = re.findall(r"""\b(\w+)=(\[.*?\]|"[^"]*"|\d+|True|False)""", message)
    return [(key, ast.literal_eval(value)) for key, value in found]


def flags_in(message):
    flag = r"--no-gaps|--missing=(?:'.*?'|\S+)|--(?:missing|decimal|date-order|time|header-line) "
    value = r"(?<= )(?:'.*?'|none|[dm][dm]y|-?\d+(?:\.\d+)?|[A-Z]\b|[.,](?= ))"
    one = rf"(?:(?:{flag})(?:(?<! )|{value}))"
    return [shlex.split(found) for found in re.findall(rf"{one}(?: {one})*", message)]


def outcomes(attempt, offers_in, falsehoods, options=()):
    """The fits at the end of every chain of remedies, where a refusal that offers none is None."""
    params, message = attempt(options)
    assert params is not None or message.rstrip().endswith((".", "?"))
    offers = [o for o in offers_in(message) if o not in options]
    offers = [o for o in offers if not {*map(str, np.ravel(o[-1]))} & {*falsehoods}]
    if not offers:
        return [params]
    assert len(options) < 5
    return [end for o in offers for end in outcomes(attempt, offers_in, falsehoods, (*options, o))]


def assert_all_right(ends, series):
    if series is None:
        assert ends == [None] * len(ends)
        return
    for params in ends:
        assert params is not None
        assert_allclose(params, np.ravel(mf.VAR(series, 1, missing="drop").fit().params), rtol=1e-8)


@pytest.mark.parametrize(("content", "series", "falsehoods"), FILES.values(), ids=FILES)
def test_remedies_in_python(read_frame, notes, content, series, falsehoods):
    def attempt(options):
        notes.clear()
        try:
            frame = read_frame(content, **dict(options))
        except ValueError as error:
            return None, str(error)
        if series is None and any("backwards in time" in note for note in notes):
            return None, "A warning, since the model is not known yet."
        return np.ravel(mf.VAR(frame["x"], 1, missing="drop").fit().params), " ".join(notes)

    def offers_in(message):
        assert "--" not in message
        return keywords_in(message)

    assert_all_right(outcomes(attempt, offers_in, falsehoods), series)


@pytest.mark.parametrize(("content", "series", "falsehoods"), FILES.values(), ids=FILES)
def test_remedies_at_the_command_line(command, content, series, falsehoods):
    def attempt(options):
        flags = [word for option in options for word in option]
        record, message = command(content, "var", "--columns", "x", "--lags", "1", *flags)
        assert not re.search(r"(?<![-\w])\w+=", message)
        return record and record["params"], message

    assert_all_right(outcomes(attempt, flags_in, falsehoods), series)


@pytest.mark.parametrize("name", [name for name in FILES if "newest first" in name])
def test_keeping_the_order_of_a_backward_file_is_never_silent(read, notes, name):
    read(FILES[name][0], time="none")
    assert "run backwards in time" in notes[-1]


def test_keeping_the_order_names_a_row_that_is_no_observation(read, notes):
    read(FILES["a subtotal"][0], time="none", lagged=False)
    assert "'Total' on line 14" in notes[-1]
