"""Kernel products and their gradients, on every instruction set and in both precisions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from mddfast.backend import kernel_gradient, kernel_matmul

from kernels.products import AWKWARD_POINTS, TOLERANCE, layouts

pytestmark = pytest.mark.usefixtures("kernel")

KERNELS = ["distance", "gaussian", "laplace"]
each_kernel = pytest.mark.parametrize("name", KERNELS)
each_precision = pytest.mark.parametrize("dtype", [np.float64, np.float32])


def weights_and_slopes(r, name, b):
    """k(r), and k′(r)/r with 0 at r = 0."""
    inverse = 1 / np.where(r > 0, r, np.inf)
    if name == "distance":
        return r, inverse
    if name == "gaussian":
        return (k := np.exp(-((r / b) ** 2) / 2)), -k / b / b
    return (k := np.exp(-r / b)), -k / b * inverse


def assert_close(found, expected, size, dtype):
    assert (found.shape, found.dtype) == (expected.shape, dtype)
    limit = TOLERANCE if dtype == np.float64 else 2e-5
    assert (np.abs(found - expected) <= limit * size + np.finfo(dtype).tiny).all()


def check(x, y, u, v, name, bandwidth=1.0):
    """Both sums against long double, relative to the magnitudes of their terms."""
    options = {"y": y, "kernel": name, "bandwidth": bandwidth}
    product, gradient = kernel_matmul(x, v, **options), kernel_gradient(x, u, v, **options)
    dtype, b = x.dtype, np.longdouble(bandwidth)
    x, u, v = (a.astype(np.longdouble) for a in (x, u, v))
    gaps = x[:, None] - (x if y is None else y)
    k, slopes = weights_and_slopes(np.sqrt((gaps**2).sum(axis=2)), name, b)
    # The far tail of a weight is as accurate as its exponent, and may end early.
    floor = 0 if name == "distance" else np.finfo(dtype).eps ** 2
    assert_close(product, k @ v, (k + floor) @ np.abs(v), dtype)
    counts, sizes = u @ v.T, np.abs(u) @ np.abs(v.T)
    if y is None:
        counts, sizes = counts + counts.T, sizes + sizes.T
    expected = np.einsum("ij,ijk->ik", slopes * counts, gaps)
    size = np.einsum("ij,ijk->ik", np.abs(slopes) * sizes, np.abs(gaps))
    assert_close(gradient, expected, size + floor * sizes.sum(axis=1, keepdims=True) / b, dtype)


def sample(rng, n, p, q, m, dtype=np.float64):
    """x, y, u and v. With p = 0 there is no y."""
    shapes = [(n, q), (p, q), (n, m), (p or n, m)]
    return [rng.normal(size=shape).astype(dtype) if shape[0] else None for shape in shapes]


@each_kernel
def test_against_scipy_and_finite_differences(rng, name):
    x, other, u, v = sample(rng, 20, 20, 3, 2)
    step = 1e-6 * rng.normal(size=x.shape)
    for y in (None, other):

        def product(x, y=y):
            return weights_and_slopes(cdist(x, x if y is None else y), name, 0.7)[0] @ v

        options = {"y": y, "kernel": name, "bandwidth": 0.7}
        np.testing.assert_allclose(kernel_matmul(x, v, **options), product(x), atol=1e-13)
        change = (u * (product(x + step) - product(x - step))).sum() / 2
        found = (kernel_gradient(x, u, v, **options) * step).sum()
        assert found == pytest.approx(change, rel=1e-7)


@given(
    st.tuples(st.integers(1, 70), st.integers(0, 70), st.integers(1, 14), st.integers(1, 33)),
    st.sampled_from(KERNELS),
    st.sampled_from([np.float64, np.float32]),
    st.floats(0.1, 100),
)
def test_any_shape(shape, name, dtype, bandwidth):
    check(*sample(np.random.default_rng(shape), *shape, dtype), name, bandwidth)


@each_precision
@pytest.mark.parametrize(
    ("shape", "name"),
    [
        ((520, 0, 2, 1), "distance"),
        ((260, 0, 1, 2), "laplace"),
        ((3, 17_000, 2, 1), "gaussian"),
        ((17_000, 3, 2, 2), "distance"),
        ((260, 600, 1, 1), "laplace"),
        ((9, 800, 2, 30), "distance"),
        ((520, 9, 2, 49), "gaussian"),
    ],
)
def test_several_blocks(rng, shape, name, dtype):
    check(*sample(rng, *shape, dtype), name)


@each_kernel
@pytest.mark.parametrize("kind", AWKWARD_POINTS)
def test_awkward_points(rng, kind, name):
    x, _, u, v = sample(rng, 50, 0, 3, 2)
    x, bandwidth = AWKWARD_POINTS[kind](x), {"huge": 1e170, "tiny": 1e-170}.get(kind, 1.0)
    check(x, None, u, v, name, bandwidth)
    check(x[:20], x[10:], u[:20], v[10:], name, bandwidth)


@each_kernel
@pytest.mark.parametrize(("unit", "offset"), [(1e30, 0), (1e-30, 0), (1, 1e5)])
def test_float32_in_any_units(rng, name, unit, offset):
    x, y, u, v = sample(rng, 40, 30, 2, 2, np.float32)
    x, y = (a * np.float32(unit) + np.float32(offset) for a in (x, y))
    check(x, y, u, v, name, unit)


@each_precision
@pytest.mark.parametrize("name", KERNELS[1:])
@pytest.mark.parametrize("bandwidth", [1e-25, 1e-3, 1e9, 1e18, 1e33, 1e100, 1e300])
def test_any_bandwidth(rng, name, bandwidth, dtype):
    x, _, u, v = sample(rng, 40, 0, 2, 1, dtype)
    check(x, None, u, v, name, bandwidth)


def test_each_column_of_u_and_v_has_its_own_units(rng):
    x, y, u, v = sample(rng, 30, 20, 2, 4)
    check(x, y, u * [1e200, 1e-200, 0, 1e300], v * [1e-200, 1e200, 1e300, 0], "distance")
    assert not kernel_gradient(x, 0 * u, v, y=y).any()


@each_precision
@each_kernel
def test_equal_points_add_exactly_nothing(name, dtype):
    x, v = np.full((9, 2), 3, dtype), np.ones(9, dtype)
    assert not kernel_gradient(x, v, v, kernel=name).any()
    assert (kernel_matmul(x, v, kernel=name) == (0 if name == "distance" else 9)).all()


@each_precision
@pytest.mark.parametrize("shape", [(1100, 0, 3, 2), (40, 20_000, 3, 2), (3000, 300, 2, 30)])
def test_the_bits_do_not_depend_on_the_threads(rng, shape, dtype):
    x, y, u, v = sample(rng, *shape, dtype)
    for function, arrays, name in (
        (kernel_matmul, [v], "gaussian"),
        (kernel_gradient, [u, v], "distance"),
    ):
        one, *others = (function(x, *arrays, y=y, kernel=name, threads=k) for k in (1, 2, 7))
        assert all(np.array_equal(one, other) for other in others)


def test_the_layout_of_the_input_does_not_matter(rng):
    x, y, u, v = arrays = sample(rng, 140, 150, 3, 2)
    expected = kernel_gradient(x, u, v, y=y)
    for x, y, u, v in zip(*map(layouts, arrays), strict=True):
        assert np.array_equal(kernel_gradient(x, u, v, y=y), expected)


def test_long_float32_sums_keep_their_accuracy(rng):
    """Terms of one sign are the worst case for the growth of rounding errors."""
    x, y, _, v = sample(rng, 4, 300_000, 2, 1, np.float32)
    found = kernel_matmul(x, np.abs(v), y=y)
    np.testing.assert_allclose(found, cdist(x, y) @ np.abs(v), rtol=2e-6)
