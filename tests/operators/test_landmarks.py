"""The landmark operator and the choice of landmarks, against dense definitions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import mddfast as mf
from mddfast._common.progress import Progress
from mddfast._operators.landmarks.candidates import Candidates, CandidateSampler
from mddfast._operators.landmarks.engine import landmark_sequence
from mddfast._operators.landmarks.interpolant import LandmarkSet
from mddfast._operators.landmarks.operator import InterpolatedPairs
from mddfast._operators.near import Folds
from mddfast._operators.protocol import ExecutionOptions

from kernels.products import layouts
from kernels.scripts import words_printed, words_printed_with_interrupts

RUN = ExecutionOptions(0, Progress())


def interpolant_of(x, count, seed=0):
    return landmark_sequence(x, seed, 0).interpolant(count)


def dense_interpolant(x, points):
    def bordered(rows):
        return np.column_stack([cdist(rows, points), np.ones(len(rows))])

    among = np.vstack([bordered(points), [1.0] * len(points) + [0.0]])
    return bordered(x) @ np.linalg.solve(among, bordered(x).T)


@pytest.mark.parametrize("kernel", mf.backend.info()["available"])
@pytest.mark.parametrize(
    ("thinnest", "single", "tolerance"), [(1, True, 3e-6), (1e-3, False, 1e-11)]
)
def test_it_applies_the_bordered_interpolant(rng, monkeypatch, kernel, thinnest, single, tolerance):
    monkeypatch.setenv("MDDFAST_KERNEL", kernel)
    x = rng.normal(size=(701, 3)) * [1, 1, thinnest] + 1e6
    v = (rng.normal(size=(701, 8)) + 0.5) * 10.0 ** np.arange(-120, 120, 30)
    interpolant = interpolant_of(x, 150)
    assert interpolant.landmarks.single_precision == single
    matrix = dense_interpolant(x, interpolant.landmarks.points)
    operator, sizes = InterpolatedPairs(x, interpolant, RUN), matrix @ np.abs(v)
    for layout in layouts(v):
        assert (np.abs(operator.multiply(layout) - matrix @ v) < tolerance * sizes).all()
    np.testing.assert_allclose(operator.quadratic_forms(v), (v * (matrix @ v)).sum(0), tolerance)
    np.testing.assert_allclose(operator.diagonal(), matrix.diagonal(), atol=5 * tolerance)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 300), st.integers(1, 12), st.integers(1, 14), st.integers(1, 140))
def test_the_passes_hold_for_any_shape(n, q, m, count):
    rng = np.random.default_rng([n, q, m, count])
    x, v, points = rng.normal(size=(n, q)), rng.normal(size=(n, m)), rng.normal(size=(count, q))
    basis, slopes = np.column_stack([np.ones(n), cdist(x, points)]), rng.normal(size=(1 + count, m))
    for single, tolerance in (True, 3e-6), (False, 1e-13):
        landmarks = LandmarkSet(points, 1.0, single)
        sizes = (1 + basis.T) @ np.abs(v)
        assert (np.abs(landmarks.sums(x, [v], RUN) - basis.T @ v) < tolerance * sizes).all()
        errors = np.abs(landmarks.evaluate(x, slopes, RUN) - basis @ slopes)
        assert (errors < tolerance * ((1 + basis) @ np.abs(slopes))).all()


@pytest.mark.parametrize(("n", "folds", "count"), [(5, 3, 2), (4000, 3, 130), (40_000, 64, 9)])
def test_each_fold_has_its_own_sums_and_coefficients(rng, n, folds, count):
    x, v, points = rng.normal(size=(n, 2)), rng.normal(size=(n, 4)), rng.normal(size=(count, 2))
    labels = rng.integers(folds - 1, size=n) ** 2 % folds  # uneven, and some folds are empty
    features = np.column_stack([np.ones(n), cdist(x, points)])
    slopes = rng.normal(size=(1 + count, folds, 4))
    landmarks = LandmarkSet(points, 1.0, False, folds=Folds(labels, (folds,)))
    sums = landmarks.sums(x, [v[:, :1], v[:, :0], v[:, 1:]], RUN).reshape(slopes.shape)
    values = landmarks.evaluate(x, slopes.reshape(-1, 4), RUN)
    for fold in range(folds):
        own = labels == fold
        assert_allclose(sums[:, fold], features[own].T @ v[own], atol=1e-10)
        assert_allclose(values[own], features[own] @ slopes[:, fold], atol=1e-11)
    with pytest.raises(ValueError, match="folds do not fit"):
        LandmarkSet(points, 1.0, False, folds=Folds(labels + folds, (folds,))).sums(x, [v], RUN)


def test_sums_of_chunks_add_up_and_serve_fewer_landmarks(rng):
    x, v = rng.normal(size=(900, 2)) * [1, 1e-3], rng.normal(size=(900, 2))
    sequence = landmark_sequence(x, 0, 0)
    few, many = sequence.interpolant(40), sequence.interpolant(200)
    sums = sum(
        many.landmarks.sums(x[rows], [v[rows]], RUN) for rows in np.split(np.arange(900), [7])
    )
    expected = v.T @ dense_interpolant(x, few.landmarks.points) @ v
    np.testing.assert_allclose(few.bilinear_forms(sums, sums), expected, rtol=1e-9)


def test_landmarks_depend_on_the_seed_and_the_geometry_alone(rng):
    x = rng.standard_t(3, size=(5000, 3))
    rotation = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    points = interpolant_of(x, 300).landmarks.points
    assert len(np.unique(points, axis=0)) == 300
    np.testing.assert_array_equal(interpolant_of(x, 77).landmarks.points, points[:77])
    turned = interpolant_of(1e-150 * (x @ rotation + 5), 300).landmarks.points
    np.testing.assert_allclose(turned, 1e-150 * (points @ rotation + 5))
    assert not np.array_equal(interpolant_of(x, 300, seed=1).landmarks.points, points)


def test_the_sample_ignores_chunks_and_its_chances_are_right(rng):
    x = np.exp(rng.normal(size=(60_000, 2)))
    sampler = CandidateSampler.from_rows(x, 3)
    whole = sampler.draw(x, 0, 2000)
    parts = [sampler.draw(x[a:b], a, 2000) for a, b in [(0, 0), (0, 11), (11, 60_000)]]
    np.testing.assert_array_equal(Candidates.concatenate(parts).positions, whole.positions)
    np.testing.assert_array_equal(whole.within(500).positions, sampler.draw(x, 0, 500).positions)
    assert (1 / whole.chances).sum() == pytest.approx(60_000, rel=0.06)


def test_rare_and_remote_rows_become_landmarks(rng):
    x = np.column_stack([rng.normal(size=(100_000, 2)), np.zeros(100_000)])
    x[[5, 70_000], 2], x[99_999, 0], x[300:310, 1] = 1.0, 1e7, -500.0
    landmarks = interpolant_of(x, 128).landmarks
    assert landmarks.points.max(axis=0)[[0, 2]].tolist() == [1e7, 1.0]
    assert landmarks.points[:, 1].min() == -500.0
    assert not landmarks.single_precision


def test_with_few_distinct_rows_the_interpolant_is_exact(rng):
    x, v = rng.integers(3, size=(400, 2)).astype(float), rng.normal(size=(400, 1))
    interpolant = interpolant_of(x, 64)
    assert (interpolant.exhaustive, interpolant.landmarks.count) == (True, 9)
    product = InterpolatedPairs(x, interpolant, RUN).multiply(v)
    np.testing.assert_allclose(product, cdist(x, x) @ v, atol=1e-4)


def test_a_few_ordinary_rows_among_repeats_are_found(rng):
    x = rng.choice([-1.0, 1.0], size=(100_000, 2))
    x[::500] = rng.uniform(-1, 1, size=(200, 2))
    assert interpolant_of(x, 128).landmarks.count == 128


def test_a_fit_has_the_same_bits_on_any_number_of_threads():
    script = """
        x = rng.normal(size=(70_001, 4))
        model = mf.LinearModel(x.sum(axis=1) + rng.normal(size=70_001), x)
        for threads in (1, 2, 3):
            fit = model.fit(engine=mf.Landmarks(200), threads=threads)
            print(np.r_[fit.params, fit.bse, fit.approximation_error].tobytes().hex())
    """
    words = words_printed(script, OMP_NUM_THREADS="1") + words_printed(script, OMP_NUM_THREADS="2")
    assert len(words) == 6
    assert len(set(words)) == 1


def test_ctrl_c_stops_both_passes():
    script = """
        import threading
        from mddfast._kernels.landmarks import Pass
        x, points = np.broadcast_to(1.0, (10**9, 2)), rng.normal(size=(8192, 2))
        wide = np.broadcast_to(1.0, (10**7, 2000))
        signal.alarm(100)
        for work in (
            lambda: Pass(x, points, 1.0, "portable", True, 2, None).sums([x], [np.zeros((2, 2))]),
            lambda: Pass(wide, np.ones((2048, 2000)), 1.0, "portable", True, 2, None).interpolate(
                np.ones((2049, 1)), np.empty((10**7, 1), order="F"), False
            ),
        ):
            try:
                threading.Timer(0.2, print, ["busy"]).start()
                work()
            except KeyboardInterrupt:
                print("stopped")
    """
    assert words_printed_with_interrupts(script, 2) == ["busy", "stopped"] * 2
