"""The standard errors of impulse responses."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.vector_ar.var_model import ma_rep

import mddfast as mf
from mddfast._timeseries import shock_covariance
from mddfast._timeseries.shock_covariance import ShockInfluence

import reference
from time_series_proofs import shocks


def dense_errors(y, lags, given_lags, orthogonal, cumulative, groups=None):
    """Each row's influence on the slopes and on Σ, through numerical derivatives."""
    start, count = max(lags, given_lags), y.shape[1]
    z, x = reference.lagged(y, lags, start), reference.lagged(y, given_lags, start)
    y, n = y[start:], len(z)
    distances = np.linalg.norm(x[:, None] - x, axis=2)
    product = distances @ (z - z.mean(axis=0))
    z, instruments = (reference.with_constant(a) for a in (z, product - product.mean(axis=0)))
    weights = np.linalg.solve(instruments.T @ z, instruments.T)
    table = weights @ y
    resid = y - z @ table
    sigma = resid.T @ resid / n

    def responses(table, sigma):
        values = ma_rep(table[1:].reshape(lags, count, count).transpose(0, 2, 1), 4)
        values = values @ np.linalg.cholesky(sigma) if orthogonal else values
        return values.cumsum(axis=0) if cumulative else values

    def moved(t, size):
        step = size * np.outer(weights[:, t], resid[t])
        errors = resid - z @ step if given_lags < lags else resid
        own = size * (np.outer(resid[t], resid[t]) - sigma) / n
        return responses(table + step, errors.T @ errors / n + own)

    rows = np.array([(moved(t, 1e-4) - moved(t, -1e-4)) / 2e-4 for t in range(n)])
    if groups is not None:
        rows = np.array([rows[groups == group].sum(axis=0) for group in np.unique(groups)])
    return np.sqrt(np.square(rows).sum(axis=0))


@pytest.fixture
def without_filters(monkeypatch):
    monkeypatch.setattr(shock_covariance, "_DECAYS", ())


@pytest.mark.usefixtures("without_filters")
@pytest.mark.filterwarnings("ignore::mddfast.MddfastWarning")
@pytest.mark.parametrize(
    ("given_lags", "orthogonal", "cumulative", "clusters"),
    [(2, 1, 0, 0), (2, 0, 0, 0), (3, 1, 1, 0), (2, 0, 1, 1), (2, 1, 0, 1), (1, 1, 0, 0)],
)
def test_errors_equal_the_dense_delta_method(series, given_lags, orthogonal, cumulative, clusters):
    y = np.exp(series.to_numpy()[:120] / 4)  # skewed, so that Σ and the slopes are correlated
    groups = np.arange(118) // 3 if clusters else None
    options = {"cov_type": "cluster", "groups": groups} if clusters else {}
    fit = mf.VAR(y, 2, given_lags=given_lags).fit(**options)
    irf = fit.irf(4, orthogonal=bool(orthogonal), cumulative=bool(cumulative))
    expected = dense_errors(y, 2, given_lags, orthogonal, cumulative, groups)
    assert_allclose(irf.stderr, expected, rtol=1e-5, atol=1e-10)


@pytest.mark.usefixtures("without_filters")
@pytest.mark.filterwarnings("ignore::mddfast.MddfastWarning")
@pytest.mark.parametrize(("count", "lags"), [(1, 3), (4, 1), (3, 3), (2, 5)])
def test_errors_equal_the_dense_delta_method_at_any_shape(rng, count, lags):
    y = rng.gamma(2.0, size=(70, count)) @ np.triu(np.ones((count, count)))
    irf = mf.VAR(y, lags).fit().irf(4, cumulative=lags == 3)
    assert_allclose(irf.stderr, dense_errors(y, lags, lags, True, lags == 3), rtol=1e-5, atol=1e-10)


@pytest.mark.parametrize("cov_type", ["robust", "HC3", "HAC", "EWC", "cluster", "CR3"])
def test_bands_follow_the_covariance_type(series, cov_type):
    groups = np.arange(len(series)) // 6 if cov_type in ("cluster", "CR3") else None
    fit = mf.VAR(series["a"], 1).fit(cov_type=cov_type, groups=groups)
    plain, orthogonal = fit.irf(1, orthogonal=False, alpha=0.1), fit.irf(1, alpha=0.1)
    assert_allclose([plain.lower[1, 0, 0], plain.upper[1, 0, 0]], fit.conf_int(0.1).iloc[1])
    reaches = [(irf.upper - irf.values)[1] / irf.stderr[1] for irf in (plain, orthogonal)]
    assert_allclose(*reaches)
    scaled, units = fit._joint_covariance()
    assert_allclose((np.sqrt(scaled.diagonal()) * units)[:2], fit.bse)


def test_errors_approach_statsmodels_under_normal_shocks(rng):
    errors = rng.normal(size=(4001, 2)) @ [[1, 0.5], [0, 1]]
    y = errors[1:] + 0.3 * errors[:-1]
    irf, theirs = mf.VAR(y, 2).fit().irf(2), sm.tsa.VAR(y).fit(2).irf(2)
    assert_allclose(irf.stderr, theirs.stderr(orth=True), rtol=0.15)


def test_units_only_rescale_the_bands(series):
    units = np.array([1e-60, 1.0, 1e60])
    first, second = (
        mf.VAR(y, 2, standardize="whiten").fit().irf(3) for y in (series, series * units + units)
    )
    assert_allclose(second.stderr / units[:, None], first.stderr, rtol=1e-6)


def test_the_impact_is_covered_under_garch(rng):
    """Treating the squared shocks as uncorrelated covers about 68% here."""
    covered = []
    for y in shocks(rng, (0.1, 0.8), 500, 300).T:
        irf = mf.VAR(y, 0, given_lags=1).fit().irf(0)
        covered.append(irf.lower.item() <= 1 <= irf.upper.item())
    assert 0.90 <= np.mean(covered) <= 0.98


def test_filtered_rows_have_the_long_run_variance_of_a_garch(rng):
    a, b = 0.1, 0.8
    resid = shocks(rng, (a, b), 20_000, 2)
    influence = ShockInfluence(np.eye(2), resid)
    rows = influence.rows(resid, slice(None))
    kurtosis = 3 * (1 - (a + b) ** 2) / (1 - (a + b) ** 2 - 2 * a**2)
    square = 2 * kurtosis / 3 * ((1 - b) / (1 - a - b)) ** 2
    assert_allclose(rows.std(axis=0), np.sqrt([square, 1, square]), rtol=0.2)
    assert abs(stats.pearsonr(rows[1:, 0], rows[:-1, 0]).statistic) < 0.04
    assert_allclose(influence.rows(resid, slice(9000, 9100)), rows[9000:9100], atol=1e-12)


def test_nearly_integrated_volatility_keeps_the_impact_significant():
    data = sm.datasets.macrodata.load_pandas().data[["infl", "unemp", "tbilrate"]][1:]
    impact = mf.VAR(data, 3, standardize="whiten").fit().irf(0)
    assert (impact.lower[0].diagonal() > 0).all()
