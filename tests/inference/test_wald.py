import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mddfast as mf


@pytest.fixture
def fit(rng):
    z = pd.DataFrame(rng.normal(size=(100, 4)), columns=["a", "ab", "lag(a, 1)", "x-1 = 2"])
    return mf.LinearModel(z["a"] / 4 + rng.normal(size=100), z).fit()


def by_definition(fit, matrix, values=0):
    matrix = np.atleast_2d(matrix)
    gaps = matrix @ np.asarray(fit.params) - values
    statistic = gaps @ np.linalg.solve(matrix @ np.asarray(fit.cov_params()) @ matrix.T, gaps)
    return statistic, stats.chi2.sf(statistic, len(matrix)), len(matrix)


@pytest.mark.parametrize(
    ("text", "matrix", "values"),
    [
        ("a", [0, 1, 0, 0, 0], 0),
        ("a = 0, ab = 2*const", [[0, 1, 0, 0, 0], [-2, 0, 1, 0, 0]], 0),
        (["a==1e-1", "ab"], [[0, 1, 0, 0, 0], [0, 0, 1, 0, 0]], [0.1, 0]),
        ("a = ab = .5", [[0, 1, 0, 0, 0], [0, 0, 1, 0, 0]], 0.5),
        ("-(a + ab)/2 + 1 = lag(a, 1)*3", [0, 0.5, 0.5, 3, 0], 1),
        ("x-1 = 2 = 3", [0, 0, 0, 0, 1], 3),
        ("(a = 0), (`x-1 = 2` = 1)", [[0, 1, 0, 0, 0], [0, 0, 0, 0, 1]], [0, 1]),
    ],
)
def test_text_and_matrices_equal_the_definition(fit, text, matrix, values):
    for test in (fit.wald_test(text), fit.wald_test((matrix, values))):
        assert_allclose((test.statistic, test.pvalue, test.df), by_definition(fit, matrix, values))


def test_a_bare_matrix_tests_against_zero(fit):
    assert_allclose(fit.wald_test(np.eye(5)[1]).pvalue, fit.pvalues["a"])
    shuffled = pd.DataFrame(np.eye(5)[1:3], columns=fit.param_names).iloc[:, ::-1]
    assert fit.wald_test(shuffled) == fit.wald_test("a, ab")


@pytest.mark.parametrize(
    ("restrictions", "message"),
    [
        ("abc = 0", "'abc', which is not a parameter. Did you mean 'ab'"),
        ("__import__('os')", "not a parameter"),
        ("a = 0, 2*a = 1", "linearly dependent"),
        ("a * ab = 1", "not linear"),
        ("a / 0", "not linear"),
        ("a ** 2", "not linear"),
        ("a(ab)", "not linear"),
        ("a = ", "not linear"),
        ("a = 1e999", "not linear"),
        ("a = a", "no parameter"),
        (" ", "no restrictions"),
        (np.eye(4), "4 columns"),
        ((np.eye(5), [1, 2]), "2 right sides"),
        ([np.nan] * 5, "NaN"),
    ],
)
def test_bad_restrictions_are_refused(fit, restrictions, message):
    with pytest.raises(ValueError, match=message):
        fit.wald_test(restrictions)


def test_more_restrictions_than_clusters_allow_are_refused(rng):
    model = mf.LinearModel(rng.normal(size=60), rng.normal(size=(60, 4)))
    with pytest.warns(mf.DataWarning):
        fit = model.fit(cov_type="cluster", groups=np.arange(60) % 3)
    with pytest.raises(ValueError, match="singular"):
        fit.wald_test(np.eye(5))


def test_granger_causality_is_a_wald_test_of_the_lags(rng):
    y = pd.DataFrame(rng.normal(size=(300, 3)), columns=["a", "b", "c"])
    y["a"] += 0.5 * y["b"].shift(2, fill_value=0)
    fit = mf.VAR(y, 2).fit()
    test = fit.test_causality("a", "b")
    assert_allclose(test.statistic, fit.wald_test("a:b.lag1, a:b.lag2").statistic)
    assert test.pvalue < 1e-6 < 0.01 < fit.test_causality(1, 0).pvalue
    assert fit.test_causality("a") == fit.test_causality([0], ["c", "b"])
    assert "Lags of b do not help to predict a" in str(test)
    with pytest.raises(ValueError, match="unknown name 'd'"):
        fit.test_causality("d")
