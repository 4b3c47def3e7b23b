import re
import warnings

import numpy as np
import pytest
from scipy import signal, special

import mddfast as mf
from mddfast import simulation
from mddfast.simulation._designs import DESIGNS

from samples import assert_same_fit


def test_a_level_that_is_far_off_warns_and_keeps_its_numbers(rng):
    x = rng.uniform(-1, 1, 2000)
    y = rng.poisson(1 + np.exp(1 + 1.5 * x))

    def model(**options):
        return mf.MomentModel(lambda t: y - np.exp(t[0] + t[1] * x), x, [0, 1], **options)

    with pytest.warns(mf.DataWarning, match="far from zero.*zero_mean=True"):
        fit = model().fit()
    assert "zero_mean=True" in str(fit.summary())
    assert_same_fit(fit, model(zero_mean=False).fit())


def test_a_noisy_logit_intercept_warns_with_about_the_true_gain(rng):
    x = rng.normal(size=3000)
    y = 1.0 * (rng.random(3000) < special.expit(x))

    def fit(**options):
        return mf.MomentModel(
            lambda t: y - special.expit(t[0] + t[1] * x), x, [0, 1], **options
        ).fit()

    with pytest.warns(mf.DataWarning, match="'theta0' up to .* zero_mean=True") as caught:
        gain = fit().bse[0] / fit(zero_mean=True).bse[0]
    assert float(str(caught[0].message).split("up to ")[1].split()[0]) == pytest.approx(gain, 0.1)


def test_the_mean_is_judged_by_the_fits_covariance_type(rng):
    x, errors = rng.normal(size=2000), signal.lfilter([1], [1, -0.9], rng.normal(size=2000))
    y = x + errors - errors.mean() + 0.25
    model = mf.MomentModel(lambda t: y - t * x, x, [0])
    with pytest.warns(mf.DataWarning, match="far from zero"):
        model.fit()
    assert "far from zero" not in str(model.fit(cov_type="HAC", maxlags=40).summary())


@pytest.mark.parametrize("dgp", [3, 7])
def test_the_papers_designs_do_not_warn(dgp):
    for seed in range(10):
        s, mean = simulation.draw(dgp, 200, seed), DESIGNS[dgp].curve.mean
        model = mf.MomentModel(lambda t, s=s, mean=mean: s.y - mean(t[0], s.z), s.z, [1.0])
        assert "zero_mean" not in str(model.fit().summary())


def conditions(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.MddfastWarning)
        fit = model.fit()
    return fit, "Zero-mean condition: none" not in str(fit.summary())


@pytest.mark.parametrize("start", [[4, 0.9, -0.5], [0, 0.5, 0]])
def test_an_arma_residual_has_an_intercept(rng, start):
    y = 4 + signal.lfilter([1, -0.4], [1, -0.8], rng.normal(size=400))

    def shocks(t):
        return signal.lfilter([1], [1, t[2]], y[1:] - t[0] - t[1] * (y[:-1] - t[0]))[1:]

    fit, found = conditions(mf.MomentModel(shocks, np.c_[y[1:-1], y[:-2]], start))
    assert found
    assert abs(fit.resid.mean()) < 1e-9
    assert abs(fit.params[0] - y.mean()) < 0.1


@pytest.mark.parametrize("form", [np.subtract, lambda squares, variances: squares / variances - 1])
def test_a_garch_residual_has_an_intercept_or_a_scale(rng, form):
    squares, variance = np.square(rng.normal(size=500)), 1.0
    for t in range(500):
        squares[t] *= variance
        variance = 0.2 + 0.2 * squares[t] + 0.6 * variance

    def moments(t):
        variances = signal.lfilter([1], [1, -t[2]], t[0] + t[1] * squares[:-1], zi=[t[2]])[0]
        return form(squares[1:], variances)[1:]

    given = np.sqrt(np.c_[squares[1:-1], squares[:-2]])
    fit, found = conditions(mf.MomentModel(moments, given, [0.1, 0.1, 0.8]))
    assert found
    assert abs(fit.resid.mean()) < 1e-6


def test_a_curve_that_levels_off_in_sorted_rows_has_no_intercept(rng):
    dose = np.sort(rng.uniform(0, 30, 200))
    y = 2 * -np.expm1(-dose) + 0.1 * rng.normal(size=200)
    assert not conditions(
        mf.MomentModel(lambda t: y + t[0] * np.expm1(-t[1] * dose), dose, [1, 1])
    )[1]


@pytest.mark.parametrize("collapses", [False, True])
def test_advice_for_more_equations_than_parameters_can_be_followed(rng, collapses):
    state, shock = rng.normal(size=(2, 400))
    factor = 0.01 - 0.005 * state + 0.04 * np.exp(0.4 * state) * shock
    excess = factor[:, None] * np.linspace(0.7, 1.3, 4) + 0.02 * rng.normal(size=(400, 4))

    def moments(t):
        return t * (1 + excess) - 1 if collapses else excess * (1 - t * factor)[:, None]

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mf.MomentModel(moments, state, [1.0], zero_mean=False if collapses else "auto").fit()
    advice = {
        found for one in caught for found in re.findall(r"zero_mean=([^.,]+)", str(one.message))
    }
    assert advice == {"[0]"}
    assert (
        abs(conditions(mf.MomentModel(moments, state, [1.0], zero_mean=[0]))[0].resid[:, 0].mean())
        < 1e-9
    )
