"""Instruments that depend on their neighbours, or that the controls nearly explain."""

import numpy as np
import pytest
from block_jackknife import clustered, model_of, nearly_explained, two_stage_least_squares
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mddfast as mf
from mddfast._data.groups import groupings
from mddfast._data.sample import MEMORY
from mddfast._kernels.band_sums import line_sums_in_groups, line_sums_in_ranges, range_sums
from mddfast._operators.computation import Computation
from mddfast._operators.exact import Exact
from mddfast._operators.methods import METHODS
from mddfast._operators.near import NearInClusters, NearInTime, Pairs

import reference
from samples import assert_same_fit


@given(st.integers(0, 2**32), st.integers(1, 70), st.integers(1, 4), st.integers(1, 6))
def test_sums_over_ranges_of_rows_are_a_masked_product(seed, n, q, m):
    rng = np.random.default_rng(seed)
    x, v = (np.asfortranarray(rng.normal(size=(n, k))) for k in (q, m))
    times, reach = np.sort(rng.integers(20, size=n)), rng.integers(4)
    starts, stops = np.searchsorted(times, [times - reach, times + reach + 1])
    inside = np.abs(times - times[:, None]) <= reach
    distances = np.linalg.norm(x[:, None] - x, axis=2)
    found = range_sums(x, METHODS["mdd"].weight, v, starts, stops, 2)
    assert_allclose(found, (distances * inside) @ v, atol=1e-12)


@given(st.integers(0, 2**32), st.integers(1, 200), st.integers(0, 40), st.integers(1, 5))
def test_sums_on_a_line_are_a_masked_product_whatever_the_offset(seed, n, reach, m):
    rng = np.random.default_rng(seed)
    x, v = 1e9 + rng.standard_t(2, size=n).round(1), np.asfortranarray(rng.normal(size=(n, m)))
    offsets, times, groups = (
        rng.normal(size=n),
        np.sort(rng.integers(99, size=n)),
        rng.integers(9, size=n),
    )
    weights, line = (
        np.abs(x - x[:, None]) - offsets - offsets[:, None],
        (x, np.argsort(x), offsets, v),
    )
    found = line_sums_in_ranges(*line, *np.searchsorted(times, [times - reach, times + reach + 1]))
    assert_allclose(found, (weights * (np.abs(times - times[:, None]) <= reach)) @ v, atol=1e-10)
    found = line_sums_in_groups(*line, groups, 9)
    assert_allclose(found, (weights * (groups == groups[:, None])) @ v, atol=1e-10)


@given(st.integers(0, 2**32), st.sampled_from([1, 2]), st.sampled_from(["mdd", "gaussian"]))
def test_clusters_of_any_sizes_in_one_or_two_ways_lose_just_their_pairs(seed, q, method):
    rng = np.random.default_rng(seed)
    x, v = rng.normal(size=(300, q)), rng.normal(size=(300, 2))
    labels = [rng.geometric(p, 300) for p in rng.uniform(0.02, 0.8, rng.integers(1, 3))]
    model = mf.LinearModel(v[:, 0], x)
    near = NearInClusters(MEMORY, groupings(labels, model._layout.rows))
    computation = Computation(model._given, Exact(), 1, False, near=near)
    with computation.weighting(method, "") as (weighting, _):
        v -= v.mean(axis=0)
        found, whole = weighting.jackknifed().apart(v), weighting.multiply(np.eye(300))
    is_far = np.all([one != one[:, None] for one in labels], axis=0)
    gaps = found - (whole * is_far) @ v
    assert_allclose(gaps - gaps.mean(axis=0), 0, atol=1e-10)  # the fit takes out the constant


@pytest.mark.parametrize("is_panel", [False, True])
def test_stretches_of_a_long_line_join_up(rng, is_panel):
    n = 9000
    times, order = (
        (np.sort(rng.choice(2 * n, n, False)), rng.permutation(n)) if is_panel else (None, None)
    )
    near = NearInTime(times, n * (1 + is_panel), order, 30)
    x, v, offsets = rng.normal(size=(n, 1)), rng.normal(size=(n, 3)), rng.normal(size=n)
    by_pairs, on_line = (
        near.centred_product(Pairs(x, METHODS["mdd"].weight, 1, None, ascending=rows), offsets, v)
        for rows in (None, np.argsort(x[:, 0]))
    )
    assert_allclose(on_line, by_pairs, atol=1e-10)


@pytest.mark.parametrize("engine", ["exact", mf.Landmarks(64)], ids=["exact", "landmarks"])
@pytest.mark.parametrize("kind", [mf.IV, mf.QuantileModel])
def test_noise_that_varies_by_cluster_is_called_weak(rng, kind, engine):
    sample = clustered(rng, [15] * 50, count=10, strength=0.0)
    with pytest.warns(mf.MddfastWarning) as caught:
        model_of(kind, sample).fit(engine=engine, **sample.options)
    assert any("however weak" in str(one.message) for one in caught)


def test_clusters_on_both_sides_of_the_size_for_tiles_equal_the_dense_fit(rng):
    sample = clustered(rng, [200, 129, 128, 1] + [4] * 60, count=2, strength=2.0)
    z, groups = sample.z + rng.normal(size=sample.z.shape), sample.options["groups"]
    fit = mf.IV(sample.y, None, sample.d, z).fit(**sample.options)
    ones, near = np.ones((len(z), 1)), groups == groups[:, None]
    expected = reference.jackknife_fit(sample.y, ones, sample.d, z, near=near)
    expected.bse = np.sqrt(reference.cluster_covariance(expected.psi, groups).diagonal())
    assert_same_fit(fit, expected, 1e-7)


@pytest.mark.parametrize("loading", [3, 10, 1e4])
def test_an_instrument_that_a_control_nearly_explains_is_as_strong_as_in_2sls(rng, loading):
    sample = nearly_explained(rng, loading)
    fit = model_of(mf.IV, sample).fit()
    estimate, width = two_stage_least_squares(sample)
    assert abs(fit.params[-1] - estimate) < 0.3 * width
    assert 1.96 * fit.bse[-1] < 1.15 * width
