import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mddfast as mf
from mddfast._kernels.row_groups import distinct_rows

import reference
from samples import assert_same_fit, regression


def whitened_fit(y, z, x, **options):
    return mf.LinearModel(y, z, x, standardize="whiten").fit(**options)


@pytest.mark.parametrize("method", ["mdd", "icm"])
def test_it_equals_the_fit_with_mahalanobis_distances(rng, method):
    y, z, x = regression(rng)
    x = x @ rng.normal(size=(3, 3))
    full = reference.with_constant(z)
    expected = reference.linear_fit(y, full, reference.whiten(x), method, zero_mean=True)
    fit = whitened_fit(y, z, x, method=method)
    assert_same_fit(fit, expected)
    assert "(whitened)" in str(fit.summary())


@given(st.integers(0, 2**32), st.integers(0, 140), st.booleans())
def test_units_mixes_and_redundant_columns_change_nothing(seed, decades, redundant):
    rng = np.random.default_rng(seed)
    y, z, x = regression(rng, 300)
    mixed = x @ (np.eye(3) + np.triu(rng.normal(size=(3, 3)), 1)) + 100
    if redundant:
        almost_constant = np.where(x[:, 0] > 0, 0.1 + 0.2, 0.3)
        extra = [mixed @ [1, 2, -3], np.ones(300), mixed[:, 0], almost_constant]
        mixed = np.column_stack([mixed, *extra])
    mixed *= 10.0 ** rng.uniform(-decades, decades, mixed.shape[1])
    assert_same_fit(whitened_fit(y, z, mixed), whitened_fit(y, z, x), 1e-8)


def test_nearly_collinear_columns_keep_their_difference(rng):
    y, z, x = regression(rng, 300)
    thin = x @ [[1, 1, 0], [0, 1e-7, 0], [0, 0, 1]]
    assert_same_fit(whitened_fit(y, z, thin), whitened_fit(y, z, x), 1e-6)


def test_the_base_category_does_not_matter(rng):
    y, z, x = regression(rng, 300)
    dummies = reference.dummies(rng.integers(4, size=300))
    first, *others = (
        whitened_fit(y, z, np.hstack([x, part]))
        for part in (dummies, dummies[:, 1:], dummies[:, :-1])
    )
    for fit in others:
        assert_same_fit(fit, first)


def test_the_short_cuts_still_apply(rng):
    x = rng.normal(size=1000)
    twice = mf.LinearModel(x, x**3, np.column_stack([x, 3 * x]), standardize="whiten")
    assert twice._given.x.shape == (1000, 1)
    repeated = rng.normal(size=(70, 40))[rng.integers(70, size=1003)]
    model = mf.LinearModel(repeated[:, 0] ** 2, repeated[:, 0], repeated, standardize="whiten")
    assert len(distinct_rows(model._given.x, 1003)[1]) == 70


def test_every_model_whitens(rng):
    y, z, x = regression(rng, 300)
    general = mf.MomentModel(lambda t: y - t[0] - z @ t[1:], x, [0, 0, 0], standardize="whiten")
    assert_same_fit(general.fit(), whitened_fit(y, z, x), 1e-6)
    series = rng.normal(size=(300, 2)) * [1, 1000]
    lags = reference.lagged(series, 2, 2)
    var = mf.VAR(series, 2, standardize="whiten").fit()
    assert_same_fit(var, whitened_fit(series[2:], lags, lags))


def test_dl_and_misspellings_are_refused(rng):
    with pytest.raises(ValueError, match="column by column"):
        whitened_fit(*regression(rng), method="dl")
    with pytest.raises(ValueError, match="\"whiten\", not 'white'"):
        mf.LinearModel(*regression(rng), standardize="white")
