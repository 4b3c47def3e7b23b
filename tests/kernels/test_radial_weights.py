"""The positive definite weights, exactly and by landmarks, on every instruction set."""

import numpy as np
import pytest

from mddfast._common.progress import Progress
from mddfast._kernels.pairwise import Points
from mddfast._operators.landmarks.engine import landmark_sequence
from mddfast._operators.pair_weights import GAUSSIAN
from mddfast._operators.protocol import ExecutionOptions

from kernels.products import AWKWARD_POINTS, assert_product, distances

pytestmark = pytest.mark.usefixtures("kernel")

RUN = ExecutionOptions(0, Progress())


def gaussian(x):
    return np.exp(-(distances(x) ** 2) / 2)


@pytest.mark.parametrize(("n", "q", "m"), [(1, 1, 1), (70, 1, 2), (600, 3, 3), (290, 9, 26)])
def test_whole_half_and_split_products(rng, n, q, m):
    x, v = rng.normal(size=(n, q)), rng.uniform(size=(n, m))
    points, matrix = Points(x, GAUSSIAN), gaussian(x)
    assert_product(points.multiply(v, 0), matrix, v)
    forms = 2 * (v * points.multiply(v, 0, half=True)).sum(0)
    np.testing.assert_allclose(forms, (v * (matrix @ v)).sum(0), rtol=1e-13)
    if n > 32:
        first = np.arange(n) < 32
        assert_product(points.multiply(v, 0, split=32), matrix * (first[:, None] != first), v)


def test_each_weight_is_accurate_down_to_underflow(rng):
    """Coordinates of few bits make the squares exact."""
    x = np.ldexp(np.r_[0, rng.integers(37 * 2**20, size=3000)], -20)[:, None]
    found = Points(x, GAUSSIAN).multiply(np.eye(len(x), 1), 1)[:, 0]
    exponents = x[:, 0].astype(np.longdouble) ** 2 / 2
    assert found[0] == 1.0
    assert (np.abs(found / np.exp(-exponents) - 1) < 5e-16 + 2e-17 * exponents).all()


@pytest.mark.parametrize("kind", AWKWARD_POINTS)
def test_awkward_points(rng, kind):
    x, v = AWKWARD_POINTS[kind](rng.normal(size=(70, 3))), rng.normal(size=(70, 2))
    assert_product(Points(x, GAUSSIAN).multiply(v, 0), gaussian(x), v)


@pytest.mark.parametrize(("q", "count"), [(1, 1), (1, 300), (2, 128), (3, 200), (9, 150)])
def test_landmarks_give_a_stable_nystrom_approximation(rng, q, count):
    x, v = rng.standard_t(4, size=(400, q)) / np.sqrt(q) + 1e3, rng.normal(size=(400, 3))
    sequence = landmark_sequence(x, 0, 0)
    interpolant, larger = (sequence.interpolant(size, GAUSSIAN) for size in (count, count + 60))
    landmarks = interpolant.landmarks
    weights = gaussian(np.vstack([landmarks.points, x])).astype(float)
    factor = np.linalg.cholesky(weights[:count, :count] + 1e-11 * np.eye(count))
    features = np.linalg.solve(factor, weights[:count, count:])
    matrix = features.T @ features
    assert np.linalg.eigvalsh(weights[count:, count:] - matrix)[0] > -1e-9

    sums = sum(
        larger.landmarks.sums(x[rows], [v[rows]], RUN) for rows in np.split(np.r_[:400], [77])
    )
    product = landmarks.evaluate(x, interpolant.coefficients(sums), RUN)
    at_once = landmarks.evaluate(x, interpolant.coefficients(landmarks.sums(x, [v], RUN)), RUN)
    np.testing.assert_allclose(product, at_once, rtol=0, atol=1e-9)
    # Rounding the weights by 1e-16 moves the ridge by a share of 1e-5, and Ŵ with it.
    np.testing.assert_allclose(product, matrix @ v, atol=1e-5)
    np.testing.assert_allclose(interpolant.diagonal(x, RUN), matrix.diagonal(), atol=1e-5)
    np.testing.assert_allclose(interpolant.bilinear_forms(sums, sums), v.T @ product, atol=1e-8)
    np.testing.assert_allclose(interpolant.quadratic_forms(sums), (v * product).sum(0), atol=1e-8)


def test_landmarks_on_every_distinct_row_are_exact(rng):
    x, v = np.round(rng.normal(size=(300, 1)), 1), rng.normal(size=(300, 2))
    interpolant = landmark_sequence(x, 0, 0).interpolant(128, GAUSSIAN)
    sums = interpolant.landmarks.sums(x, [v], RUN)
    product = interpolant.landmarks.evaluate(x, interpolant.coefficients(sums), RUN)
    assert interpolant.exhaustive
    np.testing.assert_allclose(product, (gaussian(x) @ v).astype(float), rtol=0, atol=1e-9)
