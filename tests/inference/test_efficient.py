import numpy as np
import pytest
from numpy.testing import assert_allclose

import mddfast as mf

import reference
from samples import assert_same_fit, regression


def by_definition(y, z, x, count, eligible=True):
    first = reference.linear_fit(y, z, x, zero_mean=True)
    h, jacobian, n = first.resid, first.jacobian, len(y)
    apart = np.where(eligible, reference.distances(x / x.std(axis=0)), np.inf)
    np.fill_diagonal(apart, np.inf)
    near = 1.0 * (apart <= np.sort(apart, axis=1)[:, [count - 1]])
    counts = near.sum(axis=1)[:, None, None]
    variance = (np.einsum("ts,si,sj->tij", near, h, h) + h.T @ h / n) / (counts + 1)
    line = reference.with_constant(x)
    projected = np.einsum("ts,sld->tld", line @ np.linalg.pinv(line), jacobian)
    expected = projected + np.einsum("ts,sld->tld", near, jacobian - projected) / counts
    u = np.linalg.solve(variance, expected)
    inverse = np.linalg.inv(np.einsum("tld,tle->de", u, jacobian) / n)
    step = -inverse @ np.einsum("tld,tl->d", u, h) / n
    psi = np.einsum("tld,tl->td", u, h + jacobian @ step) @ inverse.T
    return first.params + step, psi


@pytest.mark.parametrize("equations", [None, 2])
@pytest.mark.parametrize("neighbors", [None, 5])
@pytest.mark.parametrize("exogenous", [False, True])
def test_it_equals_the_dense_step(rng, equations, neighbors, exogenous):
    y, z, x = regression(rng, equations=equations)
    first = mf.LinearModel(y, z, None if exogenous else x).fit()
    before, fit = first.params.copy(), first.efficient(neighbors)
    x = z if exogenous else x
    params, psi = by_definition(y, reference.with_constant(z), x, neighbors or 18)
    assert_allclose(fit.params, params)
    assert_allclose(fit.cov_params(), reference.robust_covariance(psi))
    assert_allclose(fit.predict(z) + fit.resid, y)
    assert_allclose(fit.objective, reference.objective(x, fit.resid))
    assert np.array_equal(first.params, before)


def test_tied_rows_count_together_whatever_their_order(rng):
    x = np.array([0.0, 1.0, 2.3, 4.7])[rng.integers(4, size=200), None]
    y = x[:, 0] + rng.normal(size=200) * (1 + x[:, 0])
    fit = mf.LinearModel(y, x).fit().efficient(60)
    assert_allclose(fit.params, by_definition(y, reference.with_constant(x), x, 60)[0])


def test_units_do_not_matter(rng):
    y, z, x = regression(rng, equations=2)
    plain = mf.LinearModel(y, z, x).fit().efficient()
    scaled = mf.LinearModel(y * [1e-9, 1e9], z, x * 1e170).fit().efficient()
    assert_allclose(scaled.tvalues, plain.tvalues, rtol=1e-7)


def test_results_keep_their_kind(rng):
    y = rng.normal(size=(200, 2))
    fit = mf.VAR(y, 1).fit(cov_type="HC3").efficient()
    assert_allclose(fit.forecast(1)[0], fit.intercept + fit.coefs[0] @ y[-1])
    assert "one efficient step" in str(fit.summary())
    assert_same_fit(fit, mf.LinearModel(y[1:], y[:-1], y[:-1]).fit(cov_type="HC3").efficient())


def test_bad_input_is_refused(rng):
    y, z, x = regression(rng)
    with pytest.raises(ValueError, match="neighbors must be"):
        mf.LinearModel(y, z, x).fit().efficient(120)
    with pytest.raises(ValueError, match="repeats a combination"):
        mf.LinearModel(np.column_stack([y, 2 * y]), z, x).fit().efficient()


def test_a_step_that_loses_precision_says_so(rng):
    x = rng.uniform(-2, 2, 2000)
    fit = mf.LinearModel(x + np.exp(x) * rng.normal(size=2000), x).fit()
    assert "gains nothing" not in fit.efficient().summary().as_text()
    assert "gains nothing" in fit.efficient(neighbors=1999).summary().as_text()


@pytest.mark.parametrize("cov_type", ["cluster", "HAC"])
def test_dependent_rows_are_not_neighbours(rng, cov_type):
    y, z, x = regression(rng, 200)
    row, groups = np.arange(200), np.arange(200) // 5
    if cov_type == "cluster":
        options, eligible = {"groups": groups}, groups[:, None] % 10 != groups % 10
    else:
        first = row[:, None] // 20 * 20
        options, eligible = {"maxlags": 2}, (row < first - 4) | (row >= first + 24)
    fit = mf.LinearModel(y, z, x).fit(cov_type=cov_type, **options).efficient(15)
    params, psi = by_definition(y, reference.with_constant(z), x, 15, eligible)
    assert_allclose(fit.params, params)
    covariance = getattr(reference, f"{cov_type.lower()}_covariance")
    assert_allclose(fit.cov_params(), covariance(psi, *options.values()))


def test_intervals_for_a_new_y_use_the_residuals_after_the_step(rng):
    x, e = rng.normal(size=(2, 300))
    first = mf.LinearModel(x + x * e, x).fit()
    first.predict_interval([0.0], observation=True)
    stepped = first.efficient()
    point, _, upper = stepped.predict_interval([0.0], observation=True)
    variance = stepped.bse[0] ** 2 + np.mean(stepped.resid**2)
    assert_allclose(upper - point, 1.959963984540054 * np.sqrt(variance), rtol=1e-9)
