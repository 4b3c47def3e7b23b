"""A formula gives on partitions what it gives on all their rows together."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mddfast._formulas.evaluate import evaluate
from mddfast._formulas.partitions import by_partition

CUTS = [0, 0, 1, 4, 9, 40, 60]


def step(x):
    return np.where(x > 0, 2, -1)


def previous(x):
    return x.shift()


NAMES = {"step": step, "previous": previous, "stats": stats, "edges": np.array([-1.0, 0, 1])}


class Partitions:
    def __init__(self, frame):
        self.frames, self.passes = [frame.iloc[a:b] for a, b in pairwise(CUTS)], []
        self.meta = frame.iloc[:0]

    def each(self, function, columns):
        self.passes.append(columns)
        return [pickle.loads(pickle.dumps(function(frame[columns]))) for frame in self.frames]

    def formula(self, text, given=None, missing="drop", **options):
        return by_partition(text, given, self.meta, missing, NAMES, self.each, **options)


@pytest.fixture
def data(rng):
    """The fourth partition is wholly missing, and some levels come late or only in lost rows."""
    frame = pd.DataFrame(rng.normal(size=(60, 4)), columns=["y", "a", "b", "w"])
    frame["g"] = [*rng.choice([*"sn"], 40), *rng.choice([*"sne"], 19), "alone"]
    frame = frame.assign(k=rng.integers(0, 3, 60), v=rng.integers(0, 4, 60), t=frame.w > 0)
    frame = frame.assign(day=pd.date_range("2020", periods=60), h=frame.g.astype("string[pyarrow]"))
    frame = frame.assign(t=frame.t.astype(object), c=pd.Categorical(frame.g, ["s", "alone", *"ne"]))
    frame.loc[59, "y"], frame.loc[20, "a"], frame.loc[30, "b"] = np.nan, np.inf, np.nan
    frame = frame.drop(range(4, 9)).reindex(range(60)).rename_axis("row")
    return frame.assign(long=pd.array(2**60 * (np.arange(60) > 50) + np.arange(60) % 2))


def assert_same(parts, whole, text, given=None, **options):
    expected = evaluate(text, given, whole, "drop", NAMES, **options)
    formula = pickle.loads(pickle.dumps(parts.formula(text, given, **options)))
    with ThreadPoolExecutor(2) as pool:
        blocks = list(pool.map(formula, (frame[formula.columns] for frame in parts.frames)))
    assert all(values.flags.f_contiguous for block in blocks for values in block.values())
    assert (formula.y_labels, formula.endogenous) == (expected.y.labels, expected.endogenous)
    assert len(parts.passes) <= 2
    for role, names in formula.names.items():
        values = np.concatenate([block[role] for block in blocks])
        assert names == getattr(expected, role).names
        assert_array_equal(values[expected.rows.kept], getattr(expected, role).values)
        assert np.isnan(np.delete(values, expected.rows.kept, axis=0)).all()
    needed = [label for label in whole.columns if str(label) in formula.predictor.variables]
    rows = [frame[needed].drop(59, errors="ignore") for frame in parts.frames]
    z = np.concatenate([formula.predictor(frame)[0] for frame in rows])
    assert_allclose(z, expected.predictor(whole.drop(59))[0])


@pytest.mark.parametrize(
    "terms",
    [
        "a*b + log(w - 1) + I((a > 0) & (b > 0))",
        "g + h:a + t",
        "0 + c + C(k, Sum):b",
        "C(g, Treatment('s')) + I(h == 'n') + g.str.upper():a + I(c.cat.codes)",
        "C(np.digitize(a, edges)) + step(b) + C(k > 0)",
        "C(day.dt.month) + b.fillna(0) + h.fillna('none') + np.where(a > 0, b, 0)",
        "C(long) + I(long % 2 * a) + C(k / 2) + row",
        "C(k, levels=[2, 1, 0, 7])",
    ],
)
def test_partitions_give_the_columns_of_the_whole(data, terms):
    assert_same(Partitions(data), data, f"y ~ {terms}", "w + C(k)")


def test_brackets_weights_and_several_outcomes(data):
    data.loc[data.g == "e", "v"], data.loc[:3, "v"] = 0, 0
    whole = data.assign(g=data.g.where(data.v > 0, "n"))
    text = "y + b ~ g + [a + a:g ~ w + C(k)]"
    assert_same(Partitions(whole), whole, text, instrumented=True, weights="v")
    formula = Partitions(data).formula("y ~ g", weights="v")
    assert formula.names["z"] == ["Intercept", "g[T.s]"]
    assert np.isnan(formula(data)["z"][data.v == 0]).all()
    with pytest.raises(ValueError, match="negative"):
        formula(data.assign(v=-1))


def test_categories_that_differ_between_partitions_are_united(data):
    parts = Partitions(data)
    parts.frames = [part.astype({"g": "category", "k": "category"}) for part in parts.frames]
    unknown = pd.CategoricalDtype(["__UNKNOWN_CATEGORIES__"])
    parts.meta = parts.frames[0] = parts.meta.astype({"g": unknown, "k": unknown})
    united = {
        name: pd.api.types.union_categoricals([parts.frames[k][name] for k in (1, 2, 4, 5)]).dtype
        for name in "gk"
    }
    assert_same(parts, data.astype(united), "y ~ g + k")


def test_plain_numbers_need_no_pass_and_only_their_columns(data):
    parts = Partitions(data)
    formula = parts.formula("y ~ a:b + np.log(a - 1) + I(k**2)")
    assert (parts.passes, formula.columns) == ([], ["y", "a", "b", "k"])


@pytest.mark.parametrize(
    "term",
    [
        *("lag(a)", "diff(a)", "center(a)", "scale(a)", "poly(a, 2)", "bs(a, df=4)", "a.cumsum()"),
        *("I(a - a.mean())", "a.rank()", "previous(a)", "b.ffill()", "stats.zscore(a)"),
        *("np.arange(len(a))", "I(a.groupby(g).transform('mean'))"),
    ],
)
def test_what_needs_all_rows_is_refused(data, term):
    for text, given in [(f"y ~ {term}", None), (f"{term} ~ w", None), ("y ~ w", term)]:
        with pytest.raises(ValueError, match="needs all the rows at once.*a column first") as error:
            Partitions(data).formula(text, given)
        assert repr(term) in str(error.value)


def test_the_usual_errors(data):
    parts = Partitions(data.assign(text=["n/a"] * 4 + ["none"] * 5 + ["1"] * 51, gone=np.nan))
    for text, message in [
        ("y ~ text", "numbers stored as text"),
        ("g ~ a", "holds categories"),
        ("y ~ g + gone", "No rows are left"),
        ("y ~ edges", "not a column"),
        ("y ~ aa", "no column 'aa'"),
    ]:
        with pytest.raises(ValueError, match=message):
            parts.formula(text)
    with pytest.raises(ValueError, match=r"'a' has a missing or infinite value.*index 20"):
        parts.formula("y ~ a", missing="raise")(parts.frames[4])
    with pytest.raises(ValueError, match="not finite in row"):
        parts.formula("y ~ log(w)", missing="raise")(parts.frames[4])
    with pytest.raises(ValueError, match="categories.*west"):
        parts.formula("y ~ g")(data.assign(g="west"))
