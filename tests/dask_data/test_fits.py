"""Fits of Dask data against the same fits in memory, and against the dense reference."""

import warnings

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mddfast as mf
from mddfast._results.fit import own_rows

from samples import assert_same_fit, regression

FEW = mf.Landmarks(32)
# The passes may be in single precision, and their blocks differ with the partitions.
CLOSE = 2e-4
pytestmark = pytest.mark.filterwarnings("ignore::mddfast.BiasWarning")


def lazy(array, rows=(400, 0, 1, 299)):
    """With an empty partition, and one of a single row."""
    return da.from_array(array, chunks=((*rows, len(array) - sum(rows)), *array.shape[1:]))


def both(arrays, fit=None, tolerance=CLOSE, model=mf.LinearModel, **options):
    fit = {"engine": FEW, **(fit or {})}
    found = model(*map(lazy, arrays), **options).fit(**fit)
    expected = model(*arrays, **options).fit(**fit)
    assert_same_fit(found, expected, tolerance)
    assert_allclose(
        found._fit.covariance.correlation(), expected._fit.covariance.correlation(), atol=tolerance
    )
    assert found._facts()[:5] == expected._facts()[:5]
    return found, expected


@pytest.mark.parametrize("standardize", [False, True, "whiten"])
@pytest.mark.parametrize(("method", "intercept"), [("mdd", 1), ("mdd", 0), ("icm", 1), ("icm", 0)])
def test_it_is_the_fit_in_memory(rng, method, intercept, standardize):
    y, z, x = regression(rng, 1200, equations=2)
    options = {"intercept": bool(intercept), "standardize": standardize}
    found, expected = both((y + 3, z + 1, x * [1, 2, 3] + 5), {"method": method}, **options)
    assert found.engine == expected.engine == "landmarks (32, seed 0)"
    assert_allclose(found.approximation_error, expected.approximation_error, rtol=0.01)
    assert_allclose(found.objective, expected.objective, rtol=1e-3)
    assert_allclose(found.resid.compute(), expected.resid, atol=1e-4)
    assert_allclose(found.fittedvalues.compute(), expected.fittedvalues, atol=1e-4)


def test_the_landmarks_grow_as_they_do_in_memory(rng):
    engine = mf.Landmarks(tolerance=0.05, seed=3)
    found, _ = both(regression(rng, 20_000), {"engine": engine}, 1e-3)
    assert found._fit.computation.engine.count > 128
    assert 0 < found.approximation_error <= 0.05


def test_a_partition_of_many_blocks(rng, monkeypatch):
    monkeypatch.setattr("mddfast._dask.passes._VALUES_IN_A_BLOCK", 1)
    y, z, x = regression(rng, 2000)
    z[rng.random(2000) < 0.1, 0] = np.nan
    for fit in ({"cov_type": "HAC", "maxlags": 300}, {"cov_type": "CR3", "groups": x[:, 0] // 0.2}):
        both((y, z, x), fit, missing="drop")


@pytest.mark.parametrize("levels", [None, 4])
def test_few_distinct_rows_are_fitted_exactly(rng, levels):
    y, z, x = regression(rng, 5000 if levels else 900)
    x = np.floor(x).clip(-2, 1) if levels else x
    found, _ = both((y, z, x), {"engine": "landmarks"}, 1e-9, standardize="whiten")
    assert_same_fit(found, mf.LinearModel(y, z, x, standardize="whiten").fit(), 1e-9)
    assert (found.engine[:5], found.approximation_error) == ("exact", 0.0)


def test_one_conditioning_variable_is_within_the_reported_error(rng):
    x, e = rng.normal(size=(2, 5000))
    found = mf.LinearModel(lazy(x + e), lazy(x)).fit(engine="landmarks")
    gaps = (found.params - mf.LinearModel(x + e, x).fit().params) / found.bse
    assert np.abs(gaps).max() < 2 * found.approximation_error < 0.02


@settings(max_examples=12)
@given(
    edges=st.lists(st.integers(0, 700), max_size=10),
    maxlags=st.sampled_from([0, 1, 7, 250]),
    lags=st.integers(1, 4),
    gaps=st.lists(st.integers(0, 699), max_size=6),
)
def test_lags_and_hac_windows_cross_any_edges(edges, maxlags, lags, gaps):
    y = np.random.default_rng(1).standard_t(6, size=(700, 2))
    y[1:] += 0.5 * y[:-1]
    y[gaps, 1] = np.nan
    chunks = tuple(np.diff([0, *sorted([*edges, 2, 3]), 700]).tolist()), 1
    found, expected = (
        mf.VAR(data, lags, missing="drop").fit(engine=FEW, cov_type="HAC", maxlags=maxlags)
        for data in (da.from_array(y, chunks), y)
    )
    assert_same_fit(found, expected, CLOSE)
    assert (found.nobs, found.dropped) == (expected.nobs, expected.dropped)


@pytest.mark.filterwarnings("ignore:The two-way")
@pytest.mark.parametrize("ways", [1, 2])
@pytest.mark.parametrize("cov_type", ["cluster", "CR3"])
def test_clusters_span_partitions_and_buckets(rng, monkeypatch, cov_type, ways):
    monkeypatch.setattr("mddfast._dask.cluster_sums._VALUES_IN_A_BUCKET", 2000)
    y, z, x = regression(rng, 1200, equations=2)
    groups = rng.integers([-150, 0], [150, 35], size=(1200, 2))[:, :ways]
    model = mf.LinearModel(lazy(y), lazy(z), lazy(x))
    found = model.fit(engine=FEW, cov_type=cov_type, groups=lazy(groups, (77, 500)))
    expected = mf.LinearModel(y, z, x).fit(engine=FEW, cov_type=cov_type, groups=groups)
    assert_same_fit(found, expected, CLOSE)
    assert_allclose(found.conf_int(), expected.conf_int(), atol=1e-4)
    assert found._facts()[:5] == expected._facts()[:5]


@pytest.mark.parametrize(
    "label",
    [
        lambda g: g / 4,
        lambda g: g + 2**60,
        lambda g: g.astype(str),
        lambda g: g.astype(str).astype("category"),
        lambda g: pd.to_datetime(g, unit="D"),
        lambda g: g.astype(str).to_numpy(dtype=str),
        lambda g: g.astype(str).tolist(),
    ],
)
def test_any_kind_of_label_gives_the_same_clusters(rng, label):
    y, z, x = regression(rng, 800)
    numbers = pd.Series(rng.integers(40, size=800))
    groups = label(numbers)
    groups = dd.from_pandas(groups, npartitions=3) if isinstance(groups, pd.Series) else groups
    found = mf.LinearModel(lazy(y), z, x).fit(engine=FEW, cov_type="cluster", groups=groups)
    expected = mf.LinearModel(y, z, x).fit(engine=FEW, cov_type="cluster", groups=numbers)
    assert_same_fit(found, expected, CLOSE)


def test_a_label_is_the_same_as_an_integer_and_as_a_float(rng):
    y, z, x = regression(rng, 800)
    labels = lazy(rng.integers(-20, 20, size=800))
    mixed = labels.map_blocks(lambda part: part.astype(float if len(part) == 400 else int))
    found = mf.LinearModel(lazy(y), z, x).fit(engine=FEW, cov_type="cluster", groups=mixed)
    assert "40 clusters" in str(found.summary())


@pytest.mark.parametrize(("scale", "offset"), [(1e-120, 0), (1e120, 0), (1, 1e7)])
def test_units_and_offsets_are_harmless(rng, scale, offset):
    y, z, x = (part * scale + offset for part in regression(rng, 900))
    found, expected = (
        mf.LinearModel(*data).fit(engine=FEW) for data in (map(lazy, (y, z, x)), (y, z, x))
    )
    assert_same_fit(found, expected, CLOSE)


def test_a_close_fit_loses_nothing_to_single_precision(rng):
    z, errors = rng.normal(size=(3000, 3)), rng.normal(size=3000)
    close = mf.LinearModel(lazy(z @ [1, 2, 3] + 1e-9 * errors), z).fit(engine=FEW)
    expected = mf.LinearModel(errors, z).fit(engine=FEW).tvalues
    assert_allclose((close.params - [0, 1, 2, 3]) / close.bse, expected, atol=1e-3)


def test_dummies_that_span_a_constant_in_sorted_rows(rng):
    dummies = np.eye(3)[np.sort(rng.integers(3, size=1500))]
    z = np.column_stack([dummies, rng.normal(size=(1500, 2))])
    y = z @ [1, 2, 3, 1, 1] + rng.normal(size=1500)
    for standardize in (False, "whiten"):
        found, _ = both((y, z), standardize=standardize)
        assert "const" not in found.param_names


def warnings_of(fit):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = fit()
    return results, [(one.category, str(one.message)[:60]) for one in caught]


def test_the_bias_ratio_and_its_warning(rng):
    from scipy.signal import lfilter

    y = lfilter([1], [1, -1.6, 0.65], rng.normal(size=250))
    found, ours = warnings_of(lambda: mf.VAR(lazy(y, (150,)), 4).fit(engine="landmarks"))
    expected, theirs = warnings_of(lambda: mf.VAR(y, 4).fit(engine="landmarks"))
    assert [category for category, _ in ours] == [category for category, _ in theirs]
    assert ours[0][0] is mf.BiasWarning
    # Only the pairs of rows that straddle the edge are left out.
    assert_allclose(found.bias_ratio, expected.bias_ratio, atol=0.1 * max(expected.bias_ratio))
    whole, _ = warnings_of(lambda: mf.VAR(lazy(y, ()), 4).fit(engine="landmarks"))
    assert_allclose(whole.bias_ratio, expected.bias_ratio, atol=1e-6)


@pytest.mark.parametrize("rare", [1, 3])
def test_a_coefficient_that_rests_on_few_rows_is_named(rng, rare):
    z = np.column_stack([rng.normal(size=(900, 2)), np.arange(900) >= 900 - rare])
    y = rng.normal(size=900)
    ours, theirs = (
        warnings_of(
            lambda data=data: mf.LinearModel(data, z, standardize="whiten").fit(engine="landmarks")
        )[1]
        for data in (lazy(y), y)
    )
    assert ours == theirs
    assert "'x3' rest on" in ours[-1][1]


def test_a_coefficient_that_rests_on_few_clusters_is_named(rng):
    groups = np.arange(900) % 45
    model = mf.LinearModel(lazy(rng.normal(size=900)), np.c_[rng.normal(size=900), groups < 2])
    with pytest.warns(mf.DataWarning, match="'x2' rest on a few of the clusters"):
        model.fit(engine="landmarks", cov_type="cluster", groups=groups)


def test_the_summary_notes_serial_correlation(rng):
    z, errors = rng.normal(size=(2, 9000))
    errors = np.convolve(errors, np.ones(6), "same")
    found, _ = both((errors, np.column_stack([z, np.roll(z, 1)])))
    assert "neighbouring rows are correlated (0.8" in " ".join(str(found.summary()).split())


def test_an_instrument_that_adds_nothing_is_noticed_as_in_memory(rng):
    y, z, x = rng.normal(size=(3, 3000, 3))
    found, expected = both((y, z, x))
    assert_allclose(found._fit.answer(own_rows), expected._fit.answer(own_rows), rtol=1e-4)
