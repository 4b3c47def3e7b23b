"""The tiled products, on every instruction set."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from mddfast._kernels.pairwise import Points

import reference
from kernels.products import AWKWARD_POINTS, assert_product, distances, layouts

pytestmark = pytest.mark.usefixtures("kernel")

NARROW, WIDE = 3, 26


def check_both_products(x, v, threads=0):
    assert_product(Points(x, "distance").multiply(v, threads), distances(x), v)
    assert_product(Points(x, "dominance").multiply(v, threads), reference.dominance(x), v)


@pytest.mark.parametrize("m", [1, WIDE])
def test_every_short_length(rng, m):
    for n in range(1, 70):
        check_both_products(rng.normal(size=(n, 2)), rng.normal(size=(n, m)))


@pytest.mark.parametrize("n", [255, 256, 257, 512, 513, 1025])
def test_lengths_around_whole_blocks(rng, n):
    check_both_products(rng.normal(size=(n, 2)), rng.normal(size=(n, 2)))


@pytest.mark.parametrize("q", [1, 2, 3, 4, 5, 9, 12, 13])
def test_every_specialised_shape(rng, q):
    x = rng.normal(size=(260, q))
    points, matrix = Points(x, "distance"), distances(x)
    for m in range(1, 9):
        v = rng.normal(size=(260, m))
        assert_product(points.multiply(v, 0), matrix, v)


@pytest.mark.parametrize("exponent", [0, -1, -200, -401, -520])
def test_each_root_is_accurate_to_the_last_place(rng, kernel, exponent):
    """Whole coordinates make the squares exact, and a unit vector picks out one column of D."""
    x = np.ldexp(rng.integers(2**25, size=(1000, 2)), exponent - 25)
    x[-1] = 1.0  # holds the span, so that the packed squares are as small as the exponent says
    points = Points(x, "distance")
    for row in range(0, 1000, 37):
        found = points.multiply(np.eye(1000, 1, -row), 1)[:-1, 0]
        exact = np.sqrt(((x[:-1].astype(np.longdouble) - x[row]) ** 2).sum(axis=1))
        limit = 1.5 if kernel == "avx512" else 0.503
        assert (np.abs(found - exact) <= limit * np.spacing(found)).all()


@pytest.mark.parametrize(("q", "m"), [(3, 11), (3, 12), (3, 19), (3, 20), (3, 24), (70, 2)])
def test_many_columns(rng, q, m):
    check_both_products(rng.normal(size=(260, q)), rng.normal(size=(260, m)))


def test_hundreds_of_columns(rng):
    x, v = rng.normal(size=(530, 3)), rng.normal(size=(530, 259))
    sample = [0, 23, 24, 130, 255, 256, 258]
    assert_product(Points(x, "distance").multiply(v, 0)[:, sample], distances(x), v[:, sample])


def test_long_blocks_keep_their_accuracy(rng):
    """Terms of one sign are the worst case for the growth of rounding errors."""
    x, v = rng.normal(size=(24_100, 2)), rng.uniform(size=(24_100, 1))
    rows = np.r_[0:24_100:601, 24_099]
    gaps = x[rows, None].astype(np.longdouble) - x
    expected = np.sqrt((gaps**2).sum(axis=2)) @ v
    np.testing.assert_allclose(Points(x, "distance").multiply(v, 0)[rows], expected, rtol=1e-14)


@pytest.mark.parametrize("kind", AWKWARD_POINTS)
def test_awkward_points(rng, kind):
    x = AWKWARD_POINTS[kind](rng.normal(size=(270, 3)))
    check_both_products(x, rng.normal(size=(270, NARROW)))
    check_both_products(x[:50], rng.normal(size=(50, WIDE)))


@pytest.mark.parametrize("repeats", [1, 6])
def test_each_column_of_v_has_its_own_units(rng, repeats):
    units = np.tile([1e-300, 1e-170, 0.0, 1e170, 1e300], repeats)
    check_both_products(rng.normal(size=(90, 2)), rng.normal(size=(90, len(units))) * units)


def test_points_whose_differences_overflow(rng):
    x, v = rng.uniform(-1, 1, size=(40, 2)) * 1.7e308, rng.normal(size=(40, 1)) * 1e-20
    check_both_products(x, v)


def test_the_distance_of_a_row_to_itself_is_zero(rng):
    for n, m in ((5, 5), (40, 40), (300, 2), (300, 7)):
        points, unit = Points(rng.normal(size=(n, 3)), "distance"), np.eye(n)
        found = np.hstack([points.multiply(unit[:, k : k + m], 0) for k in range(0, n, m)])
        assert not found.diagonal().any()
        assert np.array_equal(found, found.T)


@given(st.data(), st.integers(1, 70), st.integers(1, 6), st.integers(1, 30))
def test_any_values(data, n, q, m):
    values = st.floats(-(2.0**60), 2.0**60, width=32)
    x = data.draw(arrays(float, (n, q), elements=values))
    check_both_products(x, data.draw(arrays(float, (n, m), elements=values)))


@pytest.mark.parametrize("m", [NARROW, WIDE])
def test_the_layout_of_the_input_does_not_matter(rng, m):
    x, v = rng.normal(size=(300, 3)), rng.normal(size=(300, m))
    expected = Points(x, "distance").multiply(v, 0)
    for other_x, other_v in zip(layouts(x), layouts(v), strict=True):
        assert np.array_equal(Points(other_x, "distance").multiply(other_v, 0), expected)
        assert np.array_equal(other_x, x)
        assert np.array_equal(other_v, v)


@pytest.mark.parametrize(
    ("weight", "m"), [("distance", NARROW), ("distance", WIDE), ("dominance", NARROW)]
)
@pytest.mark.parametrize("options", [{}, {"half": True}, {"split": 1024}])
def test_the_bits_do_not_depend_on_the_threads(rng, weight, m, options):
    points, v = Points(rng.normal(size=(2100, 3)), weight), rng.normal(size=(2100, m))
    expected = points.multiply(v, 1, **options)
    for threads in (2, 3, 7):
        assert np.array_equal(points.multiply(v, threads, **options), expected)


@pytest.mark.parametrize(("n", "m"), [(40, NARROW), (600, NARROW), (290, WIDE)])
def test_half_a_product_gives_the_quadratic_form(rng, n, m):
    x, v = rng.normal(size=(n, 3)), rng.uniform(size=(n, m))
    half = Points(x, "distance").multiply(v, 0, half=True)
    np.testing.assert_allclose(2 * (v * half).sum(0), (v * (distances(x) @ v)).sum(0), rtol=1e-13)


@pytest.mark.parametrize(
    ("n", "split", "m"), [(33, 32, 1), (600, 32, 2), (600, 576, 2), (850, 288, 1), (330, 288, WIDE)]
)
def test_a_split_keeps_only_the_pairs_across_it(rng, n, split, m):
    x, v = np.round(rng.normal(size=(n, 2)), 1), rng.normal(size=(n, m))
    first = np.arange(n) < split
    for weight, matrix in (("distance", distances(x)), ("dominance", reference.dominance(x))):
        found = Points(x, weight).multiply(v, 0, split=split)
        assert_product(found, matrix * (first[:, None] != first), v)


@pytest.mark.parametrize("m", [NARROW, WIDE])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_value_that_is_not_finite_spoils_only_its_column(rng, m, bad):
    x, v = rng.normal(size=(50, 2)), rng.normal(size=(50, m))
    v[7, 0] = bad
    found = Points(x, "distance").multiply(v, 0)
    assert not np.isfinite(found[:, 0]).any()
    assert_product(found[:, 1:], distances(x), v[:, 1:])


def test_shapes_that_do_not_fit_are_refused():
    points = Points(np.ones((40, 2)), "distance")
    assert points.multiply(np.ones((40, 0)), 0).shape == (40, 0)
    for rows, split in ((39, 0), (40, 5), (40, 64), (40, -32)):
        with pytest.raises(ValueError, match="does not fit"):
            points.multiply(np.ones((rows, 1)), 0, split=split)
    with pytest.raises(ValueError, match="at least one row"):
        Points(np.ones((0, 2)), "distance")


def test_an_unknown_weight_is_refused():
    with pytest.raises(ValueError, match="no weight named 'cosine'"):
        Points(np.ones((3, 2)), "cosine")
