"""Every regression says the same of Dask data as of the same rows in memory.

tests/test_combinations.py has the plain fits. These are the warnings, tests and awkward data.
"""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mddfast as mf

from samples import assert_same_fit

N, FEW = 600, mf.Landmarks(16)
# The landmark passes may be in single precision, and their blocks differ with the partitions.
CLOSE = 2e-4
IV = "y", "c", "d", "u v"


@pytest.fixture
def table(rng):
    c, u, v, shock, e, noise = rng.normal(size=(6, N))
    d = u + v + 0.3 * c + shock
    table = pd.DataFrame({"c": c, "u": u, "v": v, "d": d, "noise": noise})
    return table.assign(
        y=c + d + 0.7 * shock + e,
        count=rng.poisson(np.exp(0.2 * c + 0.1 * d)),
        weight=rng.uniform(0.2, 3, N) * (np.arange(N) % 50 > 0),
        firm=rng.integers(90, size=N),
        kind=np.array(["c", "a", "b"])[np.sort(rng.integers(3, size=N))],
    )


def in_partitions(table, edges):
    ends = [*edges[1:], len(table)]
    parts = [table[start:end] for start, end in zip(edges, ends, strict=True)]
    return dd.from_map(lambda part: part, parts, meta=table[:0])


def built(model, terms, data, **options):
    """`terms` is a formula, or the columns of each argument, which is quicker over many passes."""
    if isinstance(terms, str):
        return model.from_formula(terms, data, **options)
    options |= {"weights": data[options["weights"]]} if options.get("weights") else {}
    return model(data[terms[0]], *(data[names.split()] for names in terms[1:]), **options)


def both(model, terms, table, fit=None, edges=(0, 250), **options):
    """The two fits, and the warnings that they share."""
    fits, said = [], []
    for data in (in_partitions(table, edges), table):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            arguments = {"engine": FEW, **(fit or {})}
            if "groups" in arguments:
                arguments["groups"] = data[arguments["groups"]]
            fits.append(built(model, terms, data, **options).fit(**arguments))
        said.append([(one.category, str(one.message)) for one in caught])
    found, expected = fits
    assert said[0] == said[1]
    assert found.param_names == expected.param_names
    assert (found.nobs, found.dropped) == (expected.nobs, expected.dropped)
    assert found.converged == expected.converged
    if expected.converged:
        assert_same_fit(found, expected, CLOSE)
    return found, expected, " ".join(message for _, message in said[0])


@pytest.mark.parametrize(
    ("model", "terms", "options", "warning"),
    [
        (mf.IV, ("y", "c", "d", "noise square"), {}, "first stage is weak"),
        (mf.IV, ("y", "c rare", "d", "u v"), {}, "rest on one row"),
        (mf.IV, IV, {"fit": {"cov_type": "cluster", "groups": "kind"}}, "only 3 clusters"),
        (mf.LinearModel, ("y", "c d", "c noise"), {"weights": "weight"}, "biased"),
        (mf.IndexModel, ("high", "c u"), {"link": "logit"}, "separation"),
        (mf.IndexModel, ("censored", "c high"), {}, "separation"),
        (mf.QuantileModel, ("count", "c u"), {}, "heavy ties"),
        (mf.QuantileModel, ("y", "c u"), {"quantile": 0.995}, "too extreme"),
        (mf.QuantileModel, ("y", "c d", "c faint"), {}, "are weak"),
    ],
)
def test_the_warnings_are_those_in_memory(table, model, terms, options, warning):
    table = table.assign(
        rare=np.arange(N) == 301,
        square=table["noise"] ** 2,
        faint=table["u"] + 5 * table["noise"],
        high=table["c"] > 0.3,
        censored=table["count"] * (table["c"] <= 0.3),
    )
    assert warning in both(model, terms, table, **options)[2]


@pytest.mark.parametrize(
    ("model", "outcome"),
    [(mf.LinearModel, "y"), (mf.IV, "y"), (mf.IndexModel, "count"), (mf.QuantileModel, "y")],
)
def test_categories_weights_missing_values_and_empty_partitions(table, model, outcome):
    table.loc[[7, 250, 400], "c"] = np.nan  # the partition of one row loses it
    terms = "u" if model is mf.LinearModel else "[d ~ u + v]"
    formula = f"{outcome} ~ kind * c + {terms}"
    edges = (0, 0, 250, 251) if model in (mf.LinearModel, mf.IV) else (0, 0)
    found, expected, _ = both(model, formula, table, {"cov_type": "EWC"}, edges, weights="weight")
    if model is mf.IV:  # more clusters than the landmarks have folds
        both(model, formula, table, {"cov_type": "CR3", "groups": "firm"}, weights="weight")
    assert found._facts()[:6] == expected._facts()[:6]
    assert_allclose(found.conf_int(), expected.conf_int(), atol=1e-4)
    assert_allclose(found.bias_ratio, expected.bias_ratio, atol=1e-3)
    assert_allclose(found.resid.compute(), expected.resid, atol=1e-3)
    assert_allclose(found.spec_test(19, 0).pvalue, expected.spec_test(19, 0).pvalue)


@pytest.mark.parametrize(
    "fit",
    [{}, {"cov_type": "cluster", "groups": "firm"}, {"cov_type": "HAC", "method": "gaussian"}],
)
def test_the_bootstrap_tests_draw_what_they_do_in_memory(table, fit):
    table["weak"] = 0.1 * table["u"] + table["noise"]
    table["y"] -= table["u"] + table["v"]
    table["weight"] += 0.1  # a dropped row can change the order in which clusters draw
    found, expected, _ = both(mf.IV, ("y", "c", "weak", "u v"), table, fit, weights="weight")
    for test in (
        lambda one: one.spec_test(39, 0),
        lambda one: one.relevance_test(draws=39, seed=0),
        lambda one: one.anderson_rubin_test(0.5, 39, 0),
    ):
        ours, theirs = test(found), test(expected)
        assert_allclose(ours.statistic, theirs.statistic, rtol=1e-3)
        assert ours.pvalue == theirs.pvalue
    sets = [one.anderson_rubin_set(0.2, 39, 0) for one in (found, expected)]
    assert_allclose(*sets, rtol=1e-2)


def test_multipliers_that_repeat_are_shared_by_rows_that_far_apart(table, monkeypatch):
    monkeypatch.setattr("mddfast._inference.multipliers._MOST_LAZY_MULTIPLIERS", 101)
    found, expected, _ = both(mf.LinearModel, ("y", "c u v"), table)
    lazy, own = (one.spec_test(199, 0).pvalue for one in (found, expected))
    monkeypatch.setattr(
        "mddfast._estimation.dependence.base.Dependence.multiplier_places",
        lambda _, n: (np.arange(n) % 101, 101),
    )
    assert lazy == expected.spec_test(199, 0).pvalue != own


@pytest.mark.parametrize("weights", [None, "weight"])
def test_quantiles_of_more_values_than_a_histogram_holds(table, monkeypatch, weights):
    monkeypatch.setattr("mddfast._dask.order_statistics._MOST_VALUES", 256)
    found, expected, _ = both(mf.QuantileModel, ("y", "c u"), table, weights=weights)
    assert_allclose(found.bandwidth, expected.bandwidth, rtol=1e-4)


def test_few_distinct_instruments_are_fitted_exactly(table):
    table[["u", "v"]] = table[["u", "v"]] > 0
    found, _, _ = both(mf.IV, IV, table)
    assert found.engine.startswith("exact")
    assert_same_fit(found, built(mf.IV, IV, table).fit(), 1e-6)


@pytest.mark.parametrize(
    ("model", "scale", "offset"),
    [(mf.IV, 1e-100, 0), (mf.IV, 1e100, 0), (mf.IV, 1, 1e7), (mf.QuantileModel, 1e-100, 1e-94)],
)
def test_units_and_offsets_are_harmless(table, model, scale, offset):
    table[[*"ycduv"]] = table[[*"ycduv"]] * scale + offset
    table["weight"] *= scale
    terms = IV if model is mf.IV else ("y", "c d", "c u v")
    assert both(model, terms, table, weights="weight")[0].converged


@pytest.mark.parametrize(
    ("model", "formula", "passes"),
    [(mf.LinearModel, "y ~ c + u", 4), (mf.IV, "y ~ c + [d ~ u + v]", 6)],
)
def test_the_number_of_passes(table, model, formula, passes):
    reads = []  # Dask reuses a task that looks the same, so the formula tells the cases apart
    data = dd.from_pandas(table, npartitions=1)
    data = data.map_partitions(lambda part, _: reads.append(1) or part, formula, meta=data._meta)
    results = model.from_formula(formula, data, weights="weight").fit(engine=FEW)
    results.summary(), results.bias_ratio, results.resid, results.fittedvalues
    assert len(reads) == passes
