"""Instruments that depend on their neighbours, or that the controls nearly explain."""

import numpy as np
import pytest
from block_jackknife import clustered, model_of, nearly_explained, two_stage_least_squares
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mddfast as mf
from mddfast._kernels.band_sums import range_sums
from mddfast._operators.methods import METHODS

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
