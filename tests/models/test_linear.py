import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mddfast as mf

import reference
from samples import assert_same_fit, regression

METHODS = ["mdd", "dl", "icm"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("equations", [None, 1, 3])
@pytest.mark.parametrize("intercept", [True, False])
def test_it_equals_the_dense_definition(rng, method, equations, intercept):
    y, z, x = regression(rng, equations=equations)
    fit = mf.LinearModel(y, z, x, intercept=intercept).fit(method)
    full = reference.with_constant(z) if intercept else z
    expected = reference.linear_fit(y, full, x, method, zero_mean=intercept)
    assert_same_fit(fit, expected)
    assert_allclose(fit.cov_params(), expected.cov, rtol=1e-8, atol=1e-12)
    assert_allclose(fit.resid, expected.resid.reshape(y.shape), atol=1e-9)
    assert_allclose(fit.fittedvalues + fit.resid, y, atol=1e-12)
    assert_allclose(fit.objective, reference.objective(x, expected.resid, method), rtol=1e-8)
    assert (fit.nobs, fit.converged, fit.method) == (len(y), True, method)


@pytest.mark.filterwarnings("ignore::mddfast.MddfastWarning")  # tiny, heavy-tailed samples
@given(st.integers(0, 2**32), st.integers(15, 400), st.integers(1, 4), st.booleans(), st.booleans())
def test_every_short_cut_equals_the_dense_definition(seed, n, q, ties, dl):
    rng = np.random.default_rng(seed)
    x = rng.standard_t(3, size=(n, q))
    x = np.round(x) if ties else x
    z = x.sum(axis=1) + 0.3 * rng.normal(size=n)
    y, method = z + rng.normal(size=n), "dl" if dl else "mdd"
    expected = reference.linear_fit(y, reference.with_constant(z), x, method, zero_mean=True)
    assert_same_fit(mf.LinearModel(y, z, x).fit(method), expected, 1e-8)


def test_the_intercept_is_the_papers_second_step(rng):
    y, z, x = regression(rng)
    slopes = mf.LinearModel(y, z, x, intercept=False).fit().params
    assert_allclose(mf.LinearModel(y, z, x).fit().params, [np.mean(y - z @ slopes), *slopes])


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("method", METHODS)
# The dummy takes up most of what X says about the first endogenous regressor.
@pytest.mark.filterwarnings("ignore::mddfast.BiasWarning")
def test_a_hidden_constant_gets_the_zero_mean_condition(rng, intercept, method):
    y, z, x = regression(rng)
    high = x[:, 0] > 0
    z = np.column_stack([2.0 * high, z, 3.0 * ~high])
    fit = mf.LinearModel(y, z, x, intercept=intercept).fit(method)
    assert_same_fit(fit, reference.linear_fit(y, z, x, method, zero_mean=True))
    assert fit.param_names == ["x1", "x2", "x3", "x4"]


def test_a_model_of_only_a_constant_gives_the_mean(rng):
    y, _, x = regression(rng)
    fit = mf.LinearModel(y, np.empty((len(y), 0)), x).fit()
    assert_allclose([*fit.params, *fit.bse], [y.mean(), y.std() / np.sqrt(len(y))])


def test_icm_equals_mdd_on_centred_data_without_an_intercept(rng):
    y, z, x = (a - a.mean(axis=0) for a in regression(rng))
    model = mf.LinearModel(y, z, x, intercept=False)
    assert_allclose(model.fit("icm").params, model.fit("mdd").params, rtol=1e-11)


def test_intervals_and_pvalues_are_normal(rng):
    fit = mf.LinearModel(*regression(rng, 2000)).fit()
    assert_allclose(fit.pvalues, 2 * stats.norm.sf(np.abs(fit.params / fit.bse)), rtol=1e-10)
    assert_allclose(fit.conf_int(0.1).T, stats.norm.interval(0.9, fit.params, fit.bse))
    with pytest.raises(ValueError, match="between 0 and 1"):
        fit.conf_int(95)


def test_standardize_scales_only_given(rng):
    y, z, x = regression(rng)
    x = x * [1, 1e3, 1e-3]
    fit = mf.LinearModel(y, z, x, standardize=True).fit()
    assert_same_fit(fit, mf.LinearModel(y, z, x / x.std(axis=0)).fit())
    assert "standardized" in str(fit.summary())


def test_the_bits_do_not_depend_on_the_threads(rng):
    model = mf.LinearModel(*regression(rng, 3000))
    one, three = model.fit(threads=1), model.fit(threads=3)
    assert np.array_equal([one.params, one.bse], [three.params, three.bse])


def test_the_sliced_fit_is_close_and_says_so(rng):
    model = mf.LinearModel(*regression(rng, 3000))
    exact, sliced = model.fit(), model.fit(engine="sliced")
    assert 0 < np.abs((sliced.params - exact.params) / exact.bse).max() < 0.25
    assert_allclose(sliced.bse, exact.bse, rtol=0.05)
    assert "sliced" in str(sliced.summary())


@pytest.fixture
def frames(rng):
    y, z, x = regression(rng, equations=2)
    index = pd.date_range("2020-01-01", periods=len(y))
    names = (["a", "b"], ["p", "q"], ["u", "v", "w"])
    return [pd.DataFrame(a, index, c) for a, c in zip((y, z, x), names, strict=True)]


def test_pandas_labels_carry_through(frames):
    y, z, x = frames
    fit = mf.LinearModel(y, z, x).fit()
    names = ["a:const", "a:p", "a:q", "b:const", "b:p", "b:q"]
    for labelled in (fit.params, fit.bse, fit.tvalues, fit.pvalues, fit.conf_int()):
        assert list(labelled.index) == names
    assert list(fit.cov_params().columns) == names
    pd.testing.assert_frame_equal(fit.resid + fit.fittedvalues, y)
    assert mf.LinearModel(y["a"], z, x).fit().resid.name == "a"


def test_polars_frames_give_names_and_arrays(frames):
    fit = mf.LinearModel(*map(pl.from_pandas, frames)).fit()
    assert isinstance(fit.params, np.ndarray)
    assert fit.param_names[1] == "a:p"
    assert_same_fit(fit, mf.LinearModel(*frames).fit())
    assert_allclose(fit.predict(pl.from_pandas(frames[1][["q", "p"]])), fit.fittedvalues)


def test_predict_matches_columns_by_name(frames):
    y, z, x = frames
    fit = mf.LinearModel(y, z, x).fit()
    pd.testing.assert_frame_equal(fit.predict(x.join(z[["q", "p"]])), fit.fittedvalues)
    assert_allclose(fit.predict(z.to_numpy()[:3]), fit.predict()[:3])
    assert np.isnan(fit.predict([[np.nan, 1.0]])).all()
    with pytest.raises(ValueError, match="no column 'p'"):
        fit.predict(x)
    with pytest.raises(ValueError, match="the fit had 2 columns"):
        fit.predict(x.to_numpy())


def test_results_are_read_only(rng, frames):
    fit = mf.LinearModel(*regression(rng)).fit()
    with pytest.raises(ValueError, match="read-only"):
        fit.params[0] = 0
    with pytest.raises(AttributeError):
        fit.params = 0
    labelled = mf.LinearModel(*frames).fit()
    params = labelled.params
    params.iloc[0] = 99.0
    assert labelled.params.iloc[0] != 99.0


def test_results_survive_pickling(frames):
    fit = mf.LinearModel(*frames).fit(engine="sliced")
    copy = pickle.loads(pickle.dumps(fit))
    assert str(copy.summary()) == str(fit.summary())
    assert (copy.objective, copy.spec_test(9, 0)) == (fit.objective, fit.spec_test(9, 0))
    assert_same_fit(copy.efficient(), fit.efficient())


def test_the_summary_and_the_plot_show_the_fit(frames):
    fit = mf.LinearModel(*frames).fit(cov_type="hac", maxlags=3)
    assert_allclose(fit.summary().as_frame()["coef"], fit.params)
    assert "HAC (Bartlett, 3 lags)" in fit.summary()._repr_html_()
    assert "a:p" in mf.summary_col([fit, fit]).as_text()
    labels = [label.get_text() for label in fit.plot().axes[0].get_yticklabels()]
    assert labels == fit.param_names
