import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from mddfast._common.progress import Progress
from mddfast._operators.dominance import SortedDominanceGram
from mddfast._operators.protocol import ExecutionOptions
from mddfast._operators.sorted import SortedDistances

import reference
from kernels.products import AWKWARD_POINTS, assert_product, distances, layouts


def product(x, v, dominance, threads=0):
    if dominance:
        return SortedDominanceGram(x[:, 0]).multiply(v)
    return SortedDistances(x[:, 0], ExecutionOptions(threads, Progress())).multiply(v)


def check_both_products(x, v):
    below = reference.dominance(x)
    assert_product(product(x, v, False), distances(x), v)
    assert_product(product(x, v, True), below.T @ below, v)


@pytest.mark.parametrize("n", [1, 2, 3, 25, 255, 256, 257, 513])
@pytest.mark.parametrize("m", [0, 1, 4, 7])
def test_shapes(rng, n, m):
    check_both_products(rng.normal(size=(n, 1)), rng.normal(size=(n, m)))


@pytest.mark.parametrize("kind", AWKWARD_POINTS)
def test_awkward_points(rng, kind):
    check_both_products(AWKWARD_POINTS[kind](rng.normal(size=(600, 1))), rng.normal(size=(600, 2)))


@given(st.data(), st.integers(1, 300))
def test_any_values(data, n):
    values = st.floats(width=32, allow_nan=False, allow_infinity=False)
    x = data.draw(arrays(float, (n, 1), elements=values))
    check_both_products(x, data.draw(arrays(float, (n, 2), elements=values)))


@pytest.mark.parametrize("kind", ["offset", "ties", "heavy tails"])
def test_errors_do_not_grow_with_the_rows(rng, kind):
    n = 300_000
    x, v = AWKWARD_POINTS[kind](rng.normal(size=(n, 1))), rng.uniform(size=(n, 1))
    rows = [0, 1, x.argmin(), x.argmax()]
    counts = n - np.searchsorted(np.sort(x[:, 0]), x[:, 0])
    gaps = np.abs(x[rows].astype(np.longdouble) - x.T)
    shared = np.minimum(counts[rows, None], counts).astype(np.longdouble)
    np.testing.assert_allclose(product(x, v, False)[rows], gaps @ v, rtol=1e-14)
    np.testing.assert_allclose(product(x, v, True)[rows], shared @ v, rtol=1e-14)


@pytest.mark.parametrize("dominance", [False, True])
def test_the_bits_depend_on_neither_threads_nor_layout(rng, dominance):
    x, v = rng.normal(size=(40_000, 1)), rng.normal(size=(40_000, 3))
    expected = product(x, v, dominance, 1)
    for threads, other_x, other_v in zip((2, 3, 4, 7), layouts(x), layouts(v), strict=True):
        assert np.array_equal(product(other_x, other_v, dominance, threads), expected)
        assert np.array_equal(other_v, v)
