import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from numpy.testing import assert_allclose
from scipy import stats

import mddfast as mf

import reference
from samples import regression


@pytest.fixture
def fit(rng):
    z = pd.DataFrame(rng.normal(size=(100, 4)), columns=["a", "ab", "lag(a, 1)", "x-1 = 2"])
    return mf.LinearModel(z["a"] / 4 + rng.normal(size=100), z).fit()


def by_definition(fit, matrix, values, terms, absorbed, slope=0.0):
    """`terms` are the independent parts of the influence, and `absorbed` is the variances' bias."""
    matrix = np.atleast_2d(matrix)
    gaps, m = matrix @ np.asarray(fit.params) - values, len(matrix)
    statistic = gaps @ np.linalg.solve(matrix @ np.asarray(fit.cov_params()) @ matrix.T, gaps)
    if m == 1:
        return statistic, stats.chi2.sf(statistic, 1), 1
    terms = terms @ matrix.T
    shares = np.diag(terms @ np.linalg.solve(terms.T @ terms, terms.T))
    df = min(m * (m + 1) / (shares @ shares - m / len(terms)), len(terms) - 1)
    df *= (1 - slope**2) / (1 + slope**2)
    statistic *= (1 - absorbed) * (1 - slope) / (1 + slope) * (df - m + 1) / (df * m)
    return statistic, stats.f.sf(statistic, m, df - m + 1), m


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
    z = np.asarray(fit._design.z)
    psi = reference.linear_fit(fit._design.y, reference.with_constant(z), z, zero_mean=True).psi
    expected = by_definition(fit, matrix, values, psi, 5 / 100)
    for test in (fit.wald_test(text), fit.wald_test((matrix, values))):
        assert_allclose((test.statistic, test.pvalue, test.df), expected)


LABELS = np.random.default_rng(0).integers(40, size=(240, 2)) % [40, 30]


@pytest.mark.parametrize("equations", [None, 2])
@pytest.mark.parametrize(
    ("options", "blocks"),
    [
        ({"cov_type": "cluster", "groups": LABELS[:, 0]}, LABELS[:, 0]),
        ({"cov_type": "cluster", "groups": LABELS}, LABELS[:, 1]),
        ({"cov_type": "CR3", "groups": LABELS[:, 0]}, LABELS[:, 0]),
        ({"cov_type": "HAC", "maxlags": 6}, np.arange(240) // 7),
        ({"cov_type": "EWC"}, np.arange(240) // 16),
    ],
)
@pytest.mark.filterwarnings("ignore::mddfast.MddfastWarning")
def test_dependent_rows_are_summed_by_block(rng, equations, options, blocks):
    y, z, _ = regression(rng, 240, equations=equations)
    z += rng.normal(size=(40, 2))[blocks] + 3 * np.sin(np.arange(240) / 25)[:, None]
    y = (y.T + 5 * np.cos(np.arange(240) / 40)).T
    fit = mf.LinearModel(y, z).fit(**options)
    dense = reference.linear_fit(y, reference.with_constant(z), z, zero_mean=True)
    members = reference.dummies(blocks)
    sizes, weights = members.sum(axis=0), dense.maps[:, :3, 0] / 240
    # The blocks' mean residuals, if each block has one shock of unit variance.
    left = members.T @ (members - reference.with_constant(z) @ weights.T @ members) / sizes[:, None]
    common = 1 - np.square(left).sum(axis=1)
    between, usual = members.T @ weights[:, 1:], 3 / 240 + 1 / len(sizes)
    shares = (
        np.diag(between @ np.linalg.solve(weights[:, 1:].T @ weights[:, 1:], between.T)) / sizes
    )
    excess = np.average(common - usual, weights=shares * sizes) * shares.sum() / 2
    absorbed = (usual + excess) * (options["cov_type"] != "CR3")
    matrix, slope = np.eye(len(fit.params))[[1, -1]], 0.0
    if "groups" not in options:
        terms = members.T @ dense.psi @ matrix.T
        slope = np.trace(np.linalg.solve(terms.T @ terms, terms[1:].T @ terms[:-1])) / 2
        slope = np.clip(slope + (1 + 3 * slope) / len(terms), 0, 0.9)
    test = fit.wald_test((matrix, 1.0))
    expected = by_definition(fit, matrix, 1.0, members.T @ dense.psi, absorbed, slope)
    assert_allclose((test.statistic, test.pvalue, test.df), expected)
    assert_allclose(fit.wald_test(([[1, 1], [1, -3]] @ matrix, [2, -2])).pvalue, test.pvalue)


def test_hc3_has_the_degrees_of_freedom_of_its_rows(rng):
    fit = mf.LinearModel(*regression(rng, 50)).fit(cov_type="HC3")
    assert "F(2, 48)" in str(fit.wald_test("x1, x2"))


def test_many_rows_need_no_correction(rng):
    fit = mf.LinearModel(*regression(rng, 400)).fit()
    slopes, test = fit.params[1:], fit.wald_test("x1, x2")
    assert_allclose(test.statistic, slopes @ np.linalg.solve(fit.cov_params()[1:, 1:], slopes))
    assert test.df_denom is None


@pytest.mark.parametrize("cov_type", ["robust", "HC3", "HAC", "EWC", "cluster", "CR3"])
@pytest.mark.filterwarnings("ignore::mddfast.MddfastWarning")
def test_the_test_is_the_same_on_dask_without_data_and_for_derived_estimates(rng, cov_type):
    y, z, _ = regression(rng, 200)
    labels, reads = np.arange(200) % 31, []

    def fitted(wrap):
        groups = wrap(labels) if cov_type in ("cluster", "CR3") else None
        model = mf.LinearModel(wrap(y), wrap(z))
        return model.fit(cov_type=cov_type, groups=groups, engine=mf.Landmarks(count=16))

    memory, lazy = fitted(np.asarray), fitted(lambda a: da.from_array(a, (73, -1)[: a.ndim]))
    expected = memory.wald_test("x1 = 1, x2 = 1")
    with Callback(start=reads.append):
        found = [lazy.wald_test("x1 = 1, x2 = 1")]
    assert not reads
    memory = fitted(np.asarray)
    memory.remove_data()
    found.append(pickle.loads(pickle.dumps(memory)).wald_test("x1 = 1, x2 = 1"))
    found.append(memory.delta_method({"a": "x1", "b": "1e9 * x2"}).wald_test("a = 1, b = 1e9"))
    for test in found:
        assert_allclose(
            (test.statistic, test.df_denom), (expected.statistic, expected.df_denom), 1e-4
        )


@pytest.mark.filterwarnings("ignore::mddfast.MddfastWarning")
def test_twenty_restrictions_keep_their_size(rng):
    fits = (mf.VAR(rng.normal(size=(204, 6)), 4).fit() for _ in range(150))
    assert np.mean([fit.test_causality(0).pvalue < 0.05 for fit in fits]) < 0.08


@pytest.mark.filterwarnings("ignore::mddfast.MddfastWarning")
def test_the_noise_in_a_quantiles_density_is_allowed_for(rng):
    """Without that, these tests reject 16% of the time."""
    tables = rng.normal(size=(120, 300, 9))
    fits = (mf.QuantileModel(table[:, 0], table[:, 1:]).fit() for table in tables)
    assert 0.01 < np.mean([fit.wald_test(np.eye(9)[1:]).pvalue < 0.05 for fit in fits]) < 0.09


def test_a_quantiles_test_is_the_same_on_dask_and_plain_with_many_rows(rng):
    y, z, _ = regression(rng, 400)
    memory, lazy = (
        mf.QuantileModel(*columns).fit(engine=mf.Landmarks(count=16)).wald_test("x1 = 1, x2 = 1")
        for columns in ((y, z), (da.from_array(y, 250), da.from_array(z, (250, -1))))
    )
    assert_allclose((lazy.statistic, lazy.df_denom), (memory.statistic, memory.df_denom), 1e-2)
    large = mf.QuantileModel(*rng.normal(size=(2, 20_000))).fit()
    assert large.wald_test(np.eye(2)).df_denom is None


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
        ("a(ab)", "not a parameter"),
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
