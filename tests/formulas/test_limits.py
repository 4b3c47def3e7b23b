"""Too many terms or columns are refused before they are built, and errors are short ValueErrors."""

import tracemalloc

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mddfast._formulas import limits
from mddfast._formulas.evaluate import evaluate
from mddfast._formulas.syntax import parts_of

NAMES = [f"x{k}" for k in range(25)]
ROWS = np.arange(9000)
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(9000, 26)), columns=[*NAMES, "y"])
DATA = DATA.assign(firm=ROWS // 3, k=ROWS % 3, j=ROWS % 4, i=ROWS % 5)


def evaluated(terms, data=DATA):
    return evaluate(f"y ~ {terms}", None, data, "drop", {})


@pytest.mark.parametrize(
    "terms",
    [
        "*".join(NAMES),
        ".**6",
        ":".join(f"C({name} > 0)" for name in NAMES),
        ":".join(f"C({name} > 99)" for name in NAMES),
        "C(firm):C(k)",
        "C(firm) + C(firm):x0",
        "C(k, levels=range(3000)):C(j)",
        "C(k, levels=range(10**9))",
        "poly(x0, 100000)",
        "poly(np.arange(9000), 100000, raw=True)",
        "bs(x0, df=100000)",
        "hashed(k, 10**7)",
    ],
    ids=lambda terms: terms[:30],
)
def test_too_much_is_refused_before_it_is_built(terms):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="the limit is 5,000"):
            evaluated(terms)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("terms", ["C(k)*C(j)*x0", "0 + C(k):C(j) + C(i)", "C(i)/poly(x0, 3)"])
def test_the_count_of_columns_is_exact(terms, monkeypatch):
    width = formulaic.model_matrix(terms, DATA[:60]).shape[1]
    monkeypatch.setattr(limits, "MOST_COLUMNS", width)
    assert len(evaluated(terms, DATA[:60]).z.names) == width
    monkeypatch.setattr(limits, "MOST_COLUMNS", width - 1)
    with pytest.raises(ValueError, match=f"has {width} columns"):
        evaluated(terms, DATA[:60])


SUMS = st.recursive(
    st.sampled_from("abcde"),
    lambda inner: st.builds("({} {} {})".format, inner, st.sampled_from("++*:/"), inner),
    max_leaves=4,
)


@given(SUMS, SUMS, st.integers(1, 4))
def test_terms_are_formulaics_own_in_its_order(left, right, power):
    formula = f"y ~ ({left} + a)**{power} + {right}"
    found = parts_of(formula, None, None, {}, instrumented=False)["z"]
    assert list(map(str, found)) == list(map(str, formulaic.Formula(formula).rhs))


def test_a_high_power_of_a_few_terms_is_allowed():
    assert len(evaluated("(x0 + x1 + x2)**1000000000").z.names) == 8


PIECES = [*"yk~+-*:/^20()[]{}`'.|%,", "x0", "**", "C(", "C(k)", "scale(", "lags(k, 1, 2)", "[k ~"]


@settings(max_examples=150)
@given(st.lists(st.sampled_from(PIECES), max_size=6).map("".join))
def test_any_text_gives_columns_or_a_value_error(terms):
    data = DATA[["y", "x0", "k"]][:30]
    try:
        found = evaluate(f"y ~ {terms}", None, data, "drop", {}, instrumented="[k ~" in terms)
    except ValueError:
        return
    assert np.isfinite(found.z.values).all()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("C(firm, k)", r"write C\(a\):C\(b\)"),
        ("C(k, 3)", r"The term 'C\(k, 3\)' cannot be used"),
        ("I(`x 1` +)", r"The term 'I\(`x 1` \+\)' cannot be used"),
        ("(k]", r"\(k\]' closes one of another kind"),
        ("k j", "near .* k j .*Missing operator"),
    ],
)
def test_an_error_quotes_the_part_of_a_long_formula_that_matters(fault, message):
    with pytest.raises(ValueError, match=message) as error:
        evaluated(" + ".join([*NAMES * 4, fault, *NAMES * 4]), DATA[:30])
    assert len(str(error.value)) < 250
