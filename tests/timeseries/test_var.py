import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.vector_ar import var_model

import mddfast as mf

import reference
from samples import assert_same_fit


def twin(fit, y, exog=None):
    """statsmodels' results, given our coefficients and covariance."""
    lags, theirs = len(fit.coefs), sm.tsa.VAR(y, exog).fit(len(fit.coefs))
    table = np.asarray(fit.params).reshape(y.shape[1], -1).T
    slopes = slice(1, 1 + lags * y.shape[1])
    params = np.vstack([table[:1], table[slopes.stop :], table[slopes]])
    return var_model.VARResults(
        *(theirs.endog, theirs.endog_lagged, params, np.asarray(fit.sigma_u), lags),
        model=theirs.model,
        names=theirs.names,
        exog=theirs.exog,
    )


@pytest.mark.parametrize("lags", [1, 2, 4])
def test_dynamics_equal_statsmodels_given_the_same_estimates(series, lags):
    y = series.to_numpy()
    fit = mf.VAR(y, lags, standardize="whiten").fit()
    theirs, close = twin(fit, y), {"rtol": 1e-10, "atol": 1e-12}
    assert_allclose(fit.sigma_u, fit.resid.T @ fit.resid / fit.nobs)
    assert_allclose(fit.roots, theirs.roots, **close)
    assert fit.is_stable()
    irf = theirs.irf(9)
    assert_allclose(fit.irf(9).values, irf.orth_irfs, **close)
    assert_allclose(fit.irf(9, orthogonal=False).values, irf.irfs, **close)
    assert_allclose(fit.irf(9, cumulative=True).values, irf.orth_cum_effects, **close)
    assert_allclose(fit.irf(9, orthogonal=False, cumulative=True).values, irf.cum_effects, **close)
    assert_allclose(fit.fevd(9).values, theirs.fevd(9).decomp.transpose(1, 0, 2), **close)
    assert_allclose(fit.forecast_interval(7, 0.1), theirs.forecast_interval(y, 7, 0.1), **close)


@pytest.mark.parametrize(("lags", "given_lags"), [(2, None), (1, 3), (0, None)])
@pytest.mark.filterwarnings("ignore:The errors of neighbouring")  # too few lags
def test_exog_enters_the_regressors_and_given(series, exog, lags, given_lags):
    y, start = series.to_numpy(), max(lags, given_lags or 0)
    z, x = (
        np.hstack([reference.lagged(y, k, start), exog[start:]]) if k else exog.to_numpy()
        for k in (lags, given_lags or lags)
    )
    fit = mf.VAR(series, lags, exog=exog, given_lags=given_lags).fit()
    expected = reference.linear_fit(y[start:], reference.with_constant(z), x, "mdd", True)
    assert_same_fit(fit, expected, 1e-8)
    assert fit.param_names[-2:] == ["b:oil", "b:tax"]
    assert_allclose(fit.predict(series, exog=exog[["tax", "oil"]])[-50:], fit.fittedvalues[-50:])


def test_forecasts_use_the_future_exog(series, exog):
    y, x = series.to_numpy()[:-4], exog.to_numpy()
    fit = mf.VAR(series[:-4], 2, exog=exog[:-4]).fit()
    expected = twin(fit, y, x[:-4]).forecast_interval(y, 4, exog_future=x[-4:])
    assert_allclose(fit.forecast_interval(4, exog=exog[-4:][["tax", "oil"]]), expected, rtol=1e-10)
    for row in (exog.iloc[-4][::-1], x[-4], list(x[-4])):
        assert_allclose(fit.forecast(1, exog=row), expected[0][:1])
    assert_allclose(fit.irf(3).values, twin(fit, y, x[:-4]).irf(3).orth_irfs)
    causality = fit.wald_test("c:a.lag1 = 0, c:a.lag2 = 0")
    assert fit.test_causality("c", "a").statistic == pytest.approx(causality.statistic)


def test_exog_may_be_missing_only_where_it_is_not_used(series, exog):
    assert mf.VAR(series, 2, exog=exog.shift(2)).fit().nobs == len(series) - 2
    exog.iloc[100, 0] = np.nan
    with pytest.raises(ValueError, match=r"exog has NaN .* 'oil', row 100"):
        mf.VAR(series, 2, exog=exog)
    fit = mf.VAR(series, 2, exog=exog, missing="drop").fit()
    z = np.hstack([reference.lagged(series.to_numpy(), 2, 2), exog[2:]])
    assert_same_fit(fit, mf.LinearModel(series.to_numpy()[2:], z, missing="drop").fit())
    assert fit.dropped == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, y, x: fit.forecast(2), "'oil', 'tax'. Pass their values for the next 2"),
        (lambda fit, y, x: fit.plot_forecast(2), "Pass their values"),
        (lambda fit, y, x: fit.forecast(2, exog=np.ones((3, 2))), "3 rows for a forecast of 2"),
        (lambda fit, y, x: fit.forecast(2, exog=np.ones((2, 3))), "the fit had 2 columns"),
        (lambda fit, y, x: fit.forecast(1, exog=[[1, np.nan]]), "every future value"),
        (lambda fit, y, x: fit.forecast(2, exog=x[-2:]), "the forecast is for 2020Q1 to 2020Q2"),
        (lambda fit, y, x: fit.predict(y), "for the same rows"),
        (lambda fit, y, x: fit.predict(y, exog=x[1:]), "same rows"),
        (lambda fit, y, x: fit.predict(exog=x), "goes with a new series"),
        (lambda fit, y, x: mf.VAR(y, 1).fit().forecast(1, exog=x[:1]), "no exogenous"),
        (lambda fit, y, x: mf.VAR(y, 1, exog=x.shift(1, freq="Q")), "indexes .* differ"),
        (lambda fit, y, x: mf.VAR(y * 1e-170, 1).fit().forecast_interval(), "Change their units"),
        (lambda fit, y, x: mf.VAR(y * 1e170, 1).fit().irf(), "Change their units"),
        (lambda fit, y, x: fit.irf(-1), "periods must be"),
        (lambda fit, y, x: fit.irf(alpha=5), "alpha must"),
        (lambda fit, y, x: fit.irf(orthogonal="no"), "True or False"),
        (lambda fit, y, x: fit.fevd(0), "periods must be"),
        (lambda fit, y, x: fit.irf().plot(shock="d"), "unknown name 'd'"),
        (lambda fit, y, x: mf.VAR(y.assign(b=y.a - y.c), 0, exog=x).fit().irf(), "'b' are a comb"),
    ],
)
@pytest.mark.filterwarnings("ignore:The errors of neighbouring")  # too few lags
def test_impossible_requests_are_refused(series, exog, call, message):
    with pytest.raises(ValueError, match=message):
        call(mf.VAR(series, 1, exog=exog).fit(), series, exog)


def test_rounding_errors_are_not_decomposed_as_shocks(series):
    with pytest.warns(mf.DataWarning, match="fits 'b' exactly"):
        fit = mf.VAR(series.assign(b=series["a"].shift(1))[1:], 1, standardize="whiten").fit()
    with pytest.raises(ValueError, match="residuals of 'b' are zero"):
        fit.fevd()


@pytest.mark.parametrize("n", [100, 2000])
def test_prices_in_levels_are_warned_of(rng, n):
    prices = 100 + rng.normal(0.05, size=(n, 2)).cumsum(axis=0)
    with pytest.warns(mf.DataWarning, match="too near a unit root|inside the unit circle"):
        fit = mf.VAR(prices, 1, standardize="whiten").fit()
    assert "random walk" in fit.summary().as_text()
    assert "random walk" not in mf.VAR(np.diff(prices, axis=0), 1).fit().summary().as_text()


def test_an_explosive_model_says_so_instead_of_overflowing(rng):
    with pytest.warns(mf.DataWarning, match="inside the unit circle"):
        fit = mf.VAR(1.2 ** np.arange(60) + rng.normal(size=60), 1).fit()
    assert not fit.is_stable()
    for call in (fit.forecast, fit.forecast_interval, fit.irf, fit.fevd):
        with pytest.raises(ValueError, match="explosive"):
            call(5000)


@pytest.mark.filterwarnings("ignore:The errors of neighbouring")  # too few lags
def test_no_lags_leave_only_the_impact(series):
    fit = mf.VAR(series, 0, given_lags=1).fit()
    irf = fit.irf(2)
    assert_allclose(irf.values[0], np.linalg.cholesky(fit.sigma_u))
    assert not irf.values[1:].any()
    assert not fit.irf(2, orthogonal=False).stderr.any()
    assert (len(fit.roots), fit.is_stable()) == (0, True)


@pytest.mark.parametrize("engine", ["sliced", "landmarks"])
def test_every_engine_gives_nearly_the_same_responses(series, engine):
    model = mf.VAR(series, 2, standardize="whiten")
    exact, other = model.fit().irf(4), model.fit(engine=engine).irf(4)
    assert (np.abs(other.values - exact.values) <= 0.5 * exact.stderr).all()
    assert_allclose(other.stderr, exact.stderr, rtol=0.15)


def test_the_efficient_step_does_not_inherit_the_first_fits_shocks(series):
    fit = mf.VAR(series, 1).fit()
    first, stepped = fit.irf(1), fit.efficient()
    assert_allclose(stepped.sigma_u, stepped.resid.T @ stepped.resid / fit.nobs)
    assert_array_equal(stepped.irf(1).stderr, mf.VAR(series, 1).fit().efficient().irf(1).stderr)
    assert_array_equal(fit.irf(1).stderr, first.stderr)


@pytest.mark.parametrize(
    "labels",
    [pd.Index([30, 10, 20]), pd.MultiIndex.from_tuples([("us", "y"), ("us", "p"), ("eu", "y")])],
)
def test_labels_come_back_as_they_went_in(series, labels):
    fit = mf.VAR(series.set_axis(labels, axis=1), 1).fit()
    frames = [fit.resid, fit.sigma_u, fit.forecast(2), *fit.forecast_interval(2)]
    for found in [fit.intercept.index, fit.sigma_u.index, *(frame.columns for frame in frames)]:
        pd.testing.assert_index_equal(found, labels)
    shocks = fit.irf(1).to_frame().index.get_level_values("shock")
    assert shocks[:3].tolist() == labels.tolist()
    assert mf.VAR(series["a"].rename(7), 1).fit().forecast(2).name == 7


def test_a_series_can_be_chosen_by_its_own_label(series):
    labels = pd.MultiIndex.from_tuples([("us", "y"), ("us", "p"), ("eu", "y")])
    fit = mf.VAR(series.set_axis(labels, axis=1), 1).fit()
    assert fit.test_causality(("us", "p"), [("eu", "y")]) == fit.test_causality(1, 2)


def test_the_dynamics_survive_removing_the_data(rng):
    n = 20_000
    y = pd.DataFrame(rng.normal(size=(n, 2)), pd.Index(range(0, 2 * n, 2)).astype(float))
    fit = mf.VAR(y, 1, exog=rng.normal(size=n)).fit(engine="sliced")
    calls = [
        lambda fit: fit.sigma_u,
        lambda fit: fit.roots,
        lambda fit: fit.irf(3).to_frame(),
        lambda fit: fit.fevd(3).values,
        lambda fit: fit.forecast_interval(2, exog=[1, 2]).to_frame().reset_index(),
    ]
    whole = pickle.loads(pickle.dumps(fit))
    fit.remove_data()
    small = pickle.dumps(fit)
    assert len(small) < 10_000
    for call in calls:
        assert_array_equal(call(pickle.loads(small)), call(whole))
    with pytest.raises(ValueError, match="remove_data"):
        fit.plot_forecast(2, exog=[1, 2])


_STORED_AS = {
    "periods": lambda index: index,
    "dates": lambda index: index.to_timestamp(),
    "zoned": lambda index: index.to_timestamp().tz_localize("UTC"),
    "objects": lambda index: pd.Index(index.to_timestamp().date),
    "text": lambda index: index.to_timestamp().strftime("%Y-%m-%d"),
}


@pytest.mark.parametrize("of_exog", _STORED_AS.values(), ids=_STORED_AS)
@pytest.mark.parametrize("of_fit", _STORED_AS.values(), ids=_STORED_AS)
def test_the_times_of_future_exog_are_checked_however_stored(series, exog, of_fit, of_exog):
    y, x = (part.set_axis(of_fit(part.index))[:-2] for part in (series, exog))
    fit, later = mf.VAR(y, 1, exog=x).fit(), exog.set_axis(of_exog(exog.index))
    assert_allclose(fit.forecast(2, exog=later[-2:]), fit.forecast(2, exog=exog.to_numpy()[-2:]))
    with pytest.raises(ValueError, match="but the forecast is for"):
        fit.forecast(2, exog=later[-3:-1])


def test_a_number_that_is_a_label_and_another_position_is_not_guessed_in_silence(rng):
    y = rng.normal(size=(200, 3))

    def pvalue(labels, *chosen):
        return mf.VAR(pd.DataFrame(y, columns=labels), 1).fit().test_causality(*chosen).pvalue

    expected = pvalue([0, 1, 2], 1, 2)
    assert pvalue([1, 2, 3], "2", "3") == pvalue([10, 20, 30], 20, [30]) == expected
    with pytest.warns(mf.DataWarning, match="1 in caused is both.*series '2'.*text: '1'"):
        assert pvalue([1, 2, 3], 1, "3") == expected
