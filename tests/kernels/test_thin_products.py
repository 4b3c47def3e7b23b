"""The sweeps over tall arrays, against NumPy in extended precision."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mddfast._common import numerics
from mddfast._common.whitening import ColumnMoments
from mddfast._data.sample import sample_of
from mddfast._estimation.dependence.base import MAMMEN, Dependence
from mddfast._kernels import thin_products

from kernels.products import layouts


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.sampled_from([1, 31, 32, 513, 2049, 4200]), st.integers(1, 8), st.integers(1, 7))
def test_products_hold_for_any_shape_and_layout(n, p, m):
    rng = np.random.default_rng([n, p, m])
    a, b, matrix = rng.normal(size=(n, p)), rng.normal(size=(n, m)), rng.normal(size=(p, m))
    for view in layouts(a):
        np.testing.assert_allclose(numerics.crossprod(view, b), a.T @ b, atol=1e-11)
        np.testing.assert_allclose(numerics.crossprod(view, view), a.T @ a, atol=1e-10)
        weighted = numerics.thin_matmul(view, matrix, row_weights=b[:, 0])
        np.testing.assert_allclose(weighted, a @ matrix * b[:, :1], atol=1e-13)
        gram = thin_products.gram_of_product(view, matrix, b[:, 0])
        np.testing.assert_allclose(gram, weighted.T @ weighted, rtol=1e-12, atol=1e-9)
        target = np.array(b, order="F")
        numerics.subtract_product(target, view, matrix)
        np.testing.assert_allclose(target, b - a @ matrix, atol=1e-13)
        np.testing.assert_array_equal(numerics.max_abs(view), np.abs(a).max(axis=0))


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_moments_survive_offsets_and_extreme_units(rng, scale):
    a = (rng.normal(size=(5000, 3)) @ np.triu(np.ones((3, 3))) + [0, 1e9, -1e5]) * scale
    deviations = (a - a[0]) / scale
    moments = ColumnMoments(a)
    np.testing.assert_allclose(moments.spreads / scale, deviations.std(axis=0), rtol=1e-13)
    np.testing.assert_allclose(moments.correlation(), np.corrcoef(deviations.T), rtol=1e-12)
    assert np.abs((moments.deviations() / scale).mean(axis=0)).max() < 1e-14


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_one_bad_value_is_seen_anywhere(bad):
    for row in (0, 17, 511, 512, 4999):
        a = np.full((5000, 2), 1e308)
        assert numerics.all_finite(a)
        a[row, 1] = bad
        assert not numerics.all_finite(a)


def test_equal_rows_round_equally_and_threads_change_no_bit(rng):
    a, matrix = np.tile(rng.normal(size=5), (300_001, 1)), rng.normal(size=(5, 4))
    assert not np.ptp(numerics.thin_matmul(a, matrix), axis=0).any()
    a, results = rng.normal(size=a.shape), set()
    for threads in (1, 2, 3):
        with numerics.thread_limit(threads):
            results.add(numerics.crossprod(a, a).tobytes() + thin_products.centre(a)[1].tobytes())
    assert len(results) == 1


def test_exponentials_match_numpy_over_the_whole_range(rng):
    ends = [0.0, 699.9, 709.7, 710.0, -745.0, -746.0, 1e300, -1e300, np.inf, -np.inf, np.nan]
    values = np.concatenate([rng.normal(size=3001), rng.uniform(-750, 750, 2000), ends])[::-1]
    with np.errstate(over="ignore"):
        expected = np.exp(values)
    found, usual = thin_products.exponentials(values), np.abs(values) < 700
    gaps = np.abs(found[usual] / expected[usual] - 1)
    assert (gaps < 5e-16 * (1 + np.abs(values[usual]))).all()
    np.testing.assert_allclose(found[~usual], expected[~usual], rtol=1e-15, atol=1e-323)
    assert thin_products.exponentials(values[:0]).shape == (0,)


@pytest.mark.parametrize("n", [1, 33, 5000])
def test_a_cross_product_takes_weights_of_any_sign(rng, n):
    a, b, weights = rng.normal(size=(n, 4)), rng.normal(size=(n, 2)), rng.normal(size=2 * n)[::2]
    for right in a, b:
        expected = (a.T * weights) @ right
        np.testing.assert_allclose(thin_products.cross(a, right, weights), expected, atol=1e-11)


def test_many_multipliers_have_mammens_moments(rng):
    independent = Dependence(name="robust", sample=sample_of(np.empty(1)))
    values = independent.multipliers(1_000_001, rng, MAMMEN)
    moments = [np.mean(values**power) for power in (1, 2, 3)]
    assert len(values) == 1_000_001
    np.testing.assert_allclose(moments, [0, 1, 1], atol=0.008)
