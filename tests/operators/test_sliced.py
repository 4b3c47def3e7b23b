import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.special import gamma

from mddfast import Sliced
from mddfast._operators.directions import random_directions
from mddfast.backend import DistanceOperator

import reference
from kernels.products import AWKWARD_POINTS, assert_product, layouts


def dense_sliced(x, count, seed):
    q = x.shape[1]
    gaps = x[:, None].astype(np.longdouble) - x
    total = sum(np.abs(gaps @ direction) for direction in random_directions(q, count, seed))
    return total * np.sqrt(np.pi) * gamma((q + 1) / 2) / gamma(q / 2) / count


def sliced_matrix(x, count, seed):
    return DistanceOperator(x, engine=Sliced(count, seed)) @ np.eye(len(x))


@pytest.mark.parametrize(
    ("n", "q", "count"), [(1, 2, 3), (2, 2, 2), (300, 2, 1), (300, 3, 7), (60, 9, 4), (60, 9, 20)]
)
def test_it_equals_the_dense_average_of_projections(rng, n, q, count):
    x, v = rng.normal(size=(n, q)), rng.normal(size=(n, 3))
    found = DistanceOperator(x, engine=Sliced(count, seed=5)) @ v
    assert_product(found, dense_sliced(x, count, 5), v)


@pytest.mark.parametrize("kind", AWKWARD_POINTS)
def test_awkward_points(rng, kind):
    x, v = AWKWARD_POINTS[kind](rng.normal(size=(260, 2))), rng.normal(size=(260, 2))
    assert_product(DistanceOperator(x, engine=Sliced(4)) @ v, dense_sliced(x, 4, 0), v)


def test_points_whose_projections_would_overflow_are_refused(rng):
    with pytest.raises(ValueError, match="Rescale x"):
        DistanceOperator(rng.uniform(-1, 1, size=(100, 3)) * 1.7e308, engine="sliced")


def test_directions_come_in_orthonormal_frames():
    directions = np.array(list(random_directions(4, 10, 0)))
    assert directions.shape == (10, 4)
    for frame in np.split(directions, [4, 8]):
        np.testing.assert_allclose(frame @ frame.T, np.eye(len(frame)), atol=1e-14)


def test_the_seed_alone_decides_the_bits(rng):
    x, v = rng.normal(size=(20_000, 3)), rng.normal(size=(20_000, 2))
    operator = DistanceOperator(x, engine=Sliced(7, seed=1), threads=1)
    expected = operator @ v
    assert np.array_equal(operator @ v, expected)
    for threads, other_x, other_v in zip((2, 3, 4, 9), layouts(x), layouts(v), strict=True):
        found = DistanceOperator(other_x, engine=Sliced(7, seed=1), threads=threads) @ other_v
        assert np.array_equal(found, expected)
    assert not np.allclose(DistanceOperator(x, engine=Sliced(7, seed=2)) @ v, expected)


@pytest.mark.parametrize("q", [2, 3, 9])
def test_it_converges_to_the_distances(rng, q):
    x = rng.normal(size=(12, q))
    exact = reference.distances(x)
    for count in (36, 3600):
        # One direction has a relative deviation below sqrt(pi/2 - 1), and frames only help.
        error = np.linalg.norm(sliced_matrix(x, count, 0) - exact) / np.linalg.norm(exact)
        assert error < 0.76 / np.sqrt(count)


@pytest.mark.parametrize(("q", "count"), [(2, 1), (3, 2), (5, 7)])
def test_it_is_unbiased_with_any_number_of_directions(q, count):
    x = np.vstack([np.zeros(q), np.eye(q)[0], np.eye(q)[-1], np.full(q, q**-0.5)])
    draws = np.array([sliced_matrix(x, count, seed)[0, 1:] for seed in range(500)])
    assert (np.abs(draws.mean(axis=0) - 1) < 4 * draws.std(axis=0) / np.sqrt(500)).all()


def test_one_variable_is_exact(rng):
    x = rng.normal(size=(30, 1))
    np.testing.assert_allclose(sliced_matrix(x, 1, 0), reference.distances(x), rtol=1e-14)


def test_memory_does_not_grow_with_the_directions(rng):
    x, v = rng.normal(size=(5000, 3)), rng.normal(size=5000)
    peaks = []
    for count in (96, 960):  # 96 are turned together
        tracemalloc.start()
        DistanceOperator(x, engine=Sliced(count), threads=1) @ v
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize(
    "options",
    [{"directions": 0}, {"directions": 2.5}, {"directions": 10**9}, {"seed": -1}, {"seed": "a"}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be a whole number"):
        Sliced(**options)


def test_the_engine_pickles():
    assert pickle.loads(pickle.dumps(Sliced(12, seed=3))) == Sliced(12, seed=3)
