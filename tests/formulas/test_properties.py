"""Random formulas on randomly spelt data, beside columns computed with plain NumPy."""

import datetime
import warnings
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mddfast as mf

N = 90
LONG = 2**60
START = datetime.date(2020, 1, 1)
# Each column's awkward name, the Python value that a float stands for, and its pandas types.
COLUMNS = {
    "a": ("Debt (%)", float, [float, "Float64", "float32", pa.float64(), object, Decimal]),
    "b": ("Debt ($)", float, [float, "Float64", pa.float32(), object]),
    "k": ("yield", int, [None, "Int8", "UInt16", pa.int8(), object]),
    "t": ("scale", bool, [None, "boolean", pa.bool_(), object]),
    "g": ("g", lambda v: "ens"[int(v)], [None, object, "string", "category", pa.string()]),
    "i": ("id", lambda v: LONG + int(v), ["Int64", "UInt64", pa.int64(), object, Decimal]),
    "d": ("day", lambda v: START + datetime.timedelta(v), [object, "M8[ns]", pa.date32()]),
}


class Term(NamedTuple):
    """Its text, and its values as floats with NaN for gaps. `by_row` means without lags."""

    text: str
    compute: object
    by_row: bool = True


def column(key):
    return Term(f"`{COLUMNS[key][0]}`", lambda data: data[key])


def applied(template, function, *terms, by_row=True):
    def compute(data):
        inputs = [term.compute(data) for term in terms]
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values = np.asarray(function(*inputs), dtype=float)
        gaps = np.isnan(inputs).any(axis=0) & by_row
        return np.where(gaps | ~np.isfinite(values), np.nan, values)

    text = template.format(*(term.text for term in terms))
    return Term(text, compute, by_row and all(term.by_row for term in terms))


def step(x):
    return np.where(x > 0.3, 2.0, -1.0)


def lagged(x):
    return np.r_[np.nan, x[:-1]]


def combinations(rules, *operands, **options):
    return st.builds(
        lambda rule, *terms: applied(*rule, *terms, **options), st.sampled_from(rules), *operands
    )


TRUTHS = st.recursive(
    st.sampled_from(
        [
            column("t"),
            applied("({} > 0.3)", lambda x: x > 0.3, column("a")),
            applied("({} == 'n')", lambda x: x == 1, column("g")),
            applied("{}.isin(['e', 's'])", lambda x: x != 1, column("g")),
            applied("{}.str.startswith('s')", lambda x: x == 2, column("g")),
            applied(f"({{}} == {LONG + 1})", lambda x: x == 1, column("i")),
            applied("({} > '2020-02-10')", lambda x: x > 40, column("d")),
            applied("{}.between(40, 80)", lambda x: (x >= 40) & (x <= 80), column("k")),
        ]
    ),
    lambda inner: (
        combinations([("(~{})", lambda x: 1 - x)], inner)
        | combinations([("({} & {})", np.minimum), ("({} | {})", np.maximum)], inner, inner)
        | combinations([("lag({})", lagged)], inner, by_row=False)
    ),
    max_leaves=3,
)
UNARY = [
    ("np.tanh({})", np.tanh),
    ("({} ** 2)", np.square),
    ("(-{})", np.negative),
    ("step({})", step),
    ("np.digitize({}, [-0.3, 0.7])", lambda x: np.digitize(x, [-0.3, 0.7])),
    ("center({})", lambda x: x - np.nanmean(x)),
    ("scale({}, scale=2)", lambda x: (x - np.nanmean(x)) / 2),
]
NUMBERS = st.recursive(
    st.sampled_from(
        [
            *map(column, "abk"),
            applied("log({} + 1.1)", lambda x: np.log(x + 1.1), column("b")),
            applied("({} % 2)", lambda x: x % 2, column("i")),
            applied("{}.dt.month", lambda x: 1 + (x > 30) + (x > 59), column("d")),
        ]
    )
    | TRUTHS,
    lambda inner: (
        combinations(UNARY, inner)
        | combinations([("({} + {})", np.add), ("({} * {})", np.multiply)], inner, inner)
        | combinations([("diff({})", lambda x: x - lagged(x))], inner, by_row=False)
    ),
    max_leaves=4,
)
CATEGORIES = st.sampled_from([None, ("g", "g"), ("C(id)", "i"), ("C(`yield`)", "k")])


def sample(seed, gappy):
    rng = np.random.default_rng(seed)
    data = {key: np.round(8 * rng.normal(size=N)) / 8 for key in "ab"}  # exact in every type
    data |= {key: rng.integers(0, 3, N) * 1.0 for key in "gi"}
    data |= {"k": 40.0 * rng.integers(0, 4, N), "t": rng.integers(0, 2, N) * 1.0}
    data |= {"d": np.arange(N) * 1.0, "y": rng.normal(size=N)}
    for key in sorted(gappy):
        data[key][rng.choice(N, 2)] = np.nan
    return data


def spelt(data, draw):
    lists = {
        name: [None if np.isnan(value) else convert(value) for value in data[key].tolist()]
        for key, (name, convert, _) in COLUMNS.items()
    }
    container = draw(st.sampled_from(["pandas", "pandas", "pandas", "polars", "dict"]))
    if container != "pandas":
        lists["y"] = data["y"].tolist()
        return pl.DataFrame(lists) if container == "polars" else lists
    frame = pd.DataFrame({"y": data["y"]})
    for name, _, dtypes in COLUMNS.values():
        values, dtype = lists[name], draw(st.sampled_from(dtypes))
        if dtype is Decimal:
            values, dtype = [None if value is None else Decimal(value) for value in values], object
        is_arrow = isinstance(dtype, pa.DataType)
        frame[name] = pd.Series(values, dtype=pd.ArrowDtype(dtype) if is_arrow else dtype)
    return frame


def at(frame, rows):
    if isinstance(frame, dict):
        return {name: [values[row] for row in rows] for name, values in frame.items()}
    return frame.iloc[rows] if isinstance(frame, pd.DataFrame) else frame[rows]


@pytest.mark.filterwarnings("ignore:The estimates of")  # biased, or resting on few rows
@given(
    terms=st.lists(NUMBERS, min_size=1, max_size=2, unique_by=lambda term: term.text),
    category=CATEGORIES,
    gappy=st.sets(st.sampled_from("abktgi")),
    seed=st.integers(0, 1000),
    choices=st.data(),
)
def test_every_spelling_gives_the_same_fit_and_predict_replays_it(
    terms, category, gappy, seed, choices
):
    data = sample(seed, gappy)
    z, labels = [term.compute(data) for term in terms], data[category[1]] if category else data["y"]
    used = ~np.isnan([*z, labels]).any(axis=0)
    if category:
        z += [labels == level for level in np.unique(labels[used])[1:]]
    z = np.column_stack(z)[used]
    assume(len(z) > 30 and np.linalg.cond(np.c_[np.ones(len(z)), z]) < 1e6)
    expected = mf.LinearModel(data["y"][used], z, standardize=True).fit()

    texts = [f"I({term.text})" for term in terms] + ([category[0]] if category else [])
    frame = spelt(data, choices.draw)
    fit = mf.LinearModel.from_formula(f"y ~ {' + '.join(texts)}", frame, standardize=True).fit()
    assert_allclose(fit.params, expected.params, rtol=1e-6, atol=1e-8)
    assert_allclose(fit.bse, expected.bse, rtol=1e-6)

    fitted, rows = np.full(N, np.nan), list(range(N))
    fitted[used] = expected.fittedvalues
    if all(term.by_row for term in terms):
        rows = choices.draw(st.lists(st.sampled_from(rows), min_size=1, max_size=5))
    predicted = fit.predict(at(spelt(data, choices.draw), rows))
    assert_allclose(np.asarray(predicted), fitted[rows], atol=1e-8)
