"""Distance covariance, energy distance and screening, against their definitions and dcor."""

import dcor
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import mddfast as mf

from kernels.products import AWKWARD_POINTS, distances, layouts

both_estimators = pytest.mark.parametrize("unbiased", [False, True])


def centred_distances(x, unbiased):
    d, n = distances(x), len(x)
    rows = d.sum(axis=1) / (n - 2 * unbiased)
    d = d - rows - rows[:, None] + d.sum() / ((n - 1) * (n - 2) if unbiased else n**2)
    return d * (1 - np.eye(n)) if unbiased else d


def check_dcov(x, y, unbiased):
    a, b, n = centred_distances(x, unbiased), centred_distances(y, unbiased), len(x)
    expected = (a * b).sum() / (n * (n - 3 * unbiased))
    size = (distances(x) * distances(y)).mean() + distances(x).mean() * distances(y).mean()
    assert abs(mf.dcov(x, y, unbiased=unbiased) - expected) <= 1e-13 * size


@pytest.mark.parametrize(("p", "q"), [(1, 1), (1, 3), (3, 2)])
def test_dcov_and_dcor_agree_with_dcor(rng, p, q):
    x = rng.normal(size=(300, p))
    y = x[:, :1] ** 2 + rng.normal(size=(300, q))
    for found, peer in [
        (mf.dcov(x, y), dcor.distance_covariance_sqr),
        (mf.dcor(x, y), dcor.distance_correlation_sqr),
        (mf.dcov(x, y, unbiased=True), dcor.u_distance_covariance_sqr),
        (mf.dcor(x, y, unbiased=True), dcor.u_distance_correlation_sqr),
    ]:
        assert found == pytest.approx(peer(x, y, method="naive"), rel=1e-11)


@given(st.integers(4, 90), st.integers(1, 4), st.integers(1, 4), st.booleans(), st.integers(0, 2))
def test_dcov_of_any_shape_and_with_ties(n, p, q, unbiased, digits):
    rng = np.random.default_rng([n, p, q])
    x, y = (rng.normal(size=(n, k)).round(digits) for k in (p, q))
    check_dcov(x, y, unbiased)
    check_dcov(x[:, :1], y[:, :1], unbiased)


@both_estimators
@pytest.mark.parametrize("q", [1, 2])
@pytest.mark.parametrize("kind", AWKWARD_POINTS)
def test_dcov_of_awkward_points(rng, kind, q, unbiased):
    x, y = AWKWARD_POINTS[kind](rng.normal(size=(60, q))), rng.normal(size=(60, 1))
    check_dcov(x, y, unbiased)
    check_dcov(y, x, unbiased)


@pytest.mark.parametrize("n", [4096, 4097, 9000, 12_289])
def test_sorting_agrees_with_all_pairs_on_any_threads(rng, n):
    x, y = rng.standard_t(2, size=n).round(2), rng.normal(size=n).round(2)
    wide = np.column_stack([x, np.zeros(n)])
    assert mf.dcov(x, y) == pytest.approx(mf.dcov(wide, y), rel=1e-10)
    for points in (x, wide):
        assert len({mf.dcov(points, y, threads=threads) for threads in (1, 2, 5)}) == 1


def test_a_long_sort_keeps_its_accuracy(rng):
    """For two dummies, dCov² is 4·gap·gap·Cov², and the terms of the sum are all alike."""
    x, y = rng.integers(2, size=(2, 300_000))
    covariance = (300_000 * int(x @ y) - int(x.sum()) * int(y.sum())) / 300_000**2
    assert mf.dcov(0.1 * x, 0.7 * y) == pytest.approx(0.28 * covariance**2, abs=1e-16)


@both_estimators
@pytest.mark.parametrize("q", [1, 3])
def test_dcor_has_no_units_and_is_zero_for_a_constant(rng, q, unbiased):
    x, y = rng.normal(size=(2, 50, q))
    expected = mf.dcor(x, y, unbiased=unbiased)
    assert mf.dcor(x * 1e300, y * 1e-300, unbiased=unbiased) == pytest.approx(expected, rel=1e-11)
    assert 1 - 1e-14 < mf.dcor(x, 3 - 2 * x, unbiased=unbiased) <= 1
    for measure in (mf.dcov, mf.dcor):
        assert measure(x, np.full((50, q), 0.1), unbiased=unbiased) == 0


@pytest.mark.parametrize("n", [4, 50, 3000])
def test_unbiased_dcor_is_zero_if_one_row_alone_differs(rng, n):
    """U-centring then leaves only rounding errors."""
    for row in ([0.3], [0.3, 0.7]):
        assert mf.dcor(np.eye(n, 1) * row, rng.normal(size=n), unbiased=True) == 0


def test_outliers_cost_the_unbiased_estimators_of_one_column_nothing(rng):
    x = rng.normal(size=(50, 1))
    near, far = (np.vstack([[-size], x, [size]]) for size in (10, 1e15))
    expected = (centred_distances(near, True) ** 2).sum() / (52 * 49)
    assert mf.dcov(far, far, unbiased=True) == pytest.approx(expected, rel=1e-12)
    assert mf.dcor(near, far, unbiased=True) == pytest.approx(1, rel=1e-12)


def test_dcor_of_spans_at_the_ends_of_float64(rng):
    x, y = rng.integers(-7, 8, size=(2, 60))
    assert mf.dcor(x * 5e-324, y * 2.5e307) == pytest.approx(mf.dcor(x, y), rel=1e-12)


@pytest.mark.parametrize("q", [1, 3])
def test_energy_distance(rng, q):
    x, y = rng.normal(size=(300, q)), rng.normal(0.3, size=(41, q))
    expected = 2 * cdist(x, y).mean() - cdist(x, x).mean() - cdist(y, y).mean()
    assert mf.energy_distance(x, y) == pytest.approx(expected, rel=1e-12)
    assert mf.energy_distance(x * 1e200, y * 1e200) == pytest.approx(expected * 1e200, rel=1e-12)
    unbiased = dcor.energy_distance(x, y, estimation_stat="u_statistic")
    assert mf.energy_distance(x, y, unbiased=True) == pytest.approx(unbiased, rel=1e-12)
    assert 0 <= mf.energy_distance(x, x[::-1]) < 1e-14
    root = stats.energy_distance(x[:, 0], y[:, 0])
    assert mf.energy_distance(x[:, 0], y[:, 0]) == pytest.approx(root**2, rel=1e-12)


@pytest.mark.parametrize("outcomes", [1, 3])
def test_scores_are_the_mdc_of_each_column(rng, outcomes):
    kinds = AWKWARD_POINTS.values()
    X = np.hstack([kind(rng.normal(size=(200, 1))) for kind in kinds])
    y = X[:, :1] ** 2 + rng.normal(size=(200, outcomes))
    scores = mf.mdc_scores(X, y)
    np.testing.assert_allclose(scores[:-1], [mf.mdc(y, column) for column in X.T[:-1]], rtol=1e-10)
    assert scores[-1] == 0
    assert all(np.array_equal(mf.mdc_scores(other, y), scores) for other in layouts(X))
    assert not mf.mdc_scores(X, np.full(200, 0.1)).any()


def test_scores_of_spans_at_the_ends_of_float64(rng):
    x, y = rng.integers(-7, 8, size=(60, 1)), rng.normal(size=60)
    scores = mf.mdc_scores(x * [1, 5e-324, 2.5e307], y * 1e300)
    np.testing.assert_allclose(scores, mf.mdc(y, x), rtol=1e-12)


def test_scores_of_many_columns_and_of_a_frame(rng):
    X, y = rng.normal(size=(30, 6001)), rng.integers(2, size=30)
    scores = mf.mdc_scores(X, y)
    labelled = mf.mdc_scores(pd.DataFrame(X[:, -2:], columns=["a", 7]), y)
    assert labelled.to_dict() == {"a": scores[-2], 7: scores[-1]}
    assert scores[-1] == pytest.approx(mf.mdc(y, X[:, -1]), rel=1e-12)


@pytest.mark.parametrize("measure", [mf.dcov, mf.dcor, mf.energy_distance, mf.mdc_scores])
@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ([1, np.nan], [1, 2], "has NaN"),
        ([1, 2], [1, np.inf], "y has an infinity"),
        ([1, 2], ["a", "b"], "text"),
        ([], [], "no rows"),
        ([1, 2], np.ones((3, 2)), "has 2 rows and y has 3|x has 1 columns and y has 2"),
    ],
)
def test_bad_data_are_refused(measure, x, y, message):
    with pytest.raises(ValueError, match=message):
        measure(x, y)


def test_other_mistakes_are_refused():
    x = pd.DataFrame({"a": [1.0, 2, 4], "b": [0.0, 1, 0]})
    for call, message in [
        (lambda: mf.dcov(x, x, unbiased=True), "at least 4 rows"),
        (lambda: mf.energy_distance(x, x[:1], unbiased=True), "at least 2 rows"),
        (lambda: mf.dcor(x, x, unbiased="no"), "True or False"),
        (lambda: mf.dcov(x, x, threads=0), "threads must be"),
        (lambda: mf.dcov(x, x[::-1]), "indexes of x and y differ"),
        (lambda: mf.energy_distance(x, x[["b", "a"]]), "different orders"),
        (lambda: mf.dcov(x * 1e200, x * 1e200), "too large for float64"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
