import math

import numpy as np
import pytest

from mddfast._kernels.row_groups import distinct_rows, group_sums

from kernels.products import layouts


@pytest.mark.parametrize(("n", "levels"), [(1, 1), (500, 1), (500, 4), (100_000, 70)])
def test_distinct_rows_are_found_in_order_of_appearance(rng, n, levels):
    x = rng.integers(levels, size=(n, 3))
    expected = np.sort(np.unique(x @ [1, 100, 10_000], return_index=True)[1])
    for stored in layouts(x.astype(float)):
        groups, firsts = distinct_rows(stored, n)
        assert np.array_equal(firsts, expected)
        assert np.array_equal(x[firsts][groups], x)


def test_rows_with_equal_hashes_stay_apart(rng):
    """About 30 pairs among this many rows share their 32-bit hash."""
    n = 500_000
    assert np.array_equal(distinct_rows(rng.normal(size=(n, 2)), n)[0], np.arange(n))


def test_zeros_of_either_sign_are_equal_and_neighbours_are_not():
    x = np.array([[0.0, 1.0], [-0.0, 1.0], [5e-324, 1.0], [0.0, np.nextafter(1, 2)], [1.0, 0.0]])
    assert distinct_rows(x, 5)[0].tolist() == [0, 0, 1, 2, 3]


def test_the_search_gives_up_past_the_limit():
    x = np.arange(20.0).reshape(10, 2)
    assert len(distinct_rows(x, 10)[1]) == 10
    assert distinct_rows(x, 9) is None
    assert distinct_rows(x, 0) is None


def test_group_sums_lose_nothing_to_rounding(rng):
    v, groups = rng.normal(size=(30_000, 2)) + 1e8, rng.integers(3, size=30_000).astype(np.intp)
    expected = [[math.fsum(column[groups == g]) for column in v.T] for g in range(4)]
    np.testing.assert_allclose(group_sums(v, groups, 4), expected, rtol=2.3e-16)


@pytest.mark.parametrize("groups", [[0, 2], [-1, 0], [0]])
def test_groups_that_do_not_fit_are_refused(groups):
    with pytest.raises(ValueError, match="group"):
        group_sums(np.ones((2, 1)), np.array(groups, dtype=np.intp), 2)
