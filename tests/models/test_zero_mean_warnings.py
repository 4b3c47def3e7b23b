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
