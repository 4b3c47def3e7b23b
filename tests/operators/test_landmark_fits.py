"""Fits with the landmark engine, beside the exact fit."""

import pickle

import numpy as np
import pytest
from operators.test_landmarks import dense_interpolant, interpolant_of

import mddfast as mf
from mddfast._operators.landmarks import engine
from mddfast._results.fit import Fit

import reference

N = 6000


def linear(rng, x, **options):
    errors = rng.normal(size=len(x)) * (1 + (x[:, 0] > 0))
    return mf.LinearModel(x.sum(axis=1) + errors, x, **options)


def instrumented(rng, x):
    u = rng.normal(size=N)
    d = x[:, 0] + x[:, 1] ** 2 + u
    return mf.IV(d + x[:, 2] + u + rng.normal(size=N), x[:, 2], d, x[:, :2])


def exponential(rng, x):
    y = np.exp(0.5 + 0.3 * x[:, 0]) + rng.normal(size=N)
    return mf.MomentModel(
        lambda theta: y - np.exp(theta[0] + theta[1] * x[:, 0]), x, [0.0, 0.0], zero_mean=True
    )


MODELS = {
    "plain": linear,
    "close fit": lambda rng, x: mf.LinearModel(x.sum(axis=1) + 1e-6 * rng.normal(size=N), x),
    "weights": lambda rng, x: linear(rng, x + 5, weights=rng.uniform(0.2, 2, N)),
    "no intercept": lambda rng, x: linear(rng, x + 1, intercept=False),
    "offset": lambda rng, x: linear(rng, x + 1e7),
    "sorted": lambda rng, x: linear(rng, x[np.argsort(x[:, 0])]),
    "repeated": lambda rng, x: linear(rng, np.repeat(x[: N // 2], 2, axis=0)),
    "heavy tails": lambda rng, x: linear(rng, rng.standard_t(3, x.shape)),
    "rare dummy": lambda rng, x: linear(
        rng, np.column_stack([x[:, :2], np.arange(N) < 25]), standardize="whiten"
    ),
    "far cluster": lambda rng, x: linear(rng, x + 1e4 * (np.arange(N) < 40)[:, None]),
    "weights and effects": lambda rng, x: linear(
        rng, x, weights=rng.uniform(0.2, 2, N), absorb=rng.integers(30, size=N)
    ),
    "VAR": lambda rng, x: mf.VAR(x[:, :2], 2, standardize="whiten"),
    "TAR": lambda rng, x: mf.TAR(x[:, 0], 2, threshold=0.0),
    "IV": instrumented,
    "nonlinear": exponential,
}


@pytest.mark.parametrize("name", MODELS)
def test_every_model_is_within_its_reported_error(rng, name):
    model = MODELS[name](rng, rng.normal(size=(N, 3)))
    exact, fit = model.fit(), model.fit(engine="landmarks")
    assert fit.engine.startswith("landmarks")
    assert fit.converged
    gap = np.abs((fit.params - exact.params) / exact.bse).max()
    assert 0 < gap < min(0.1, 2 * fit.approximation_error)
    assert fit.approximation_error <= 0.1
    np.testing.assert_allclose(fit.bse, exact.bse, rtol=0.01)


def test_rounding_in_the_products_does_not_slow_the_optimiser(rng):
    x = rng.normal(size=(N, 3))
    y = np.exp(x @ [0.3, 0.2, -0.4]) + rng.normal(size=N)
    model = mf.MomentModel(lambda theta: y - np.exp(x @ theta), x, [0.0, 0.0, 0.0])
    exact, fit = model.fit(), model.fit(engine=mf.Landmarks(128))
    assert fit._fit.solution.passes <= exact._fit.solution.passes + 1


@pytest.mark.parametrize("method", ["mdd", "icm"])
def test_the_fit_and_its_tests_use_the_same_interpolant(rng, monkeypatch, method):
    x = rng.normal(size=(400, 3))
    y = x.sum(axis=1) + rng.normal(size=400)
    fit = mf.LinearModel(y, x).fit(method, engine=mf.Landmarks(24, seed=5))
    matrix = dense_interpolant(x, interpolant_of(x, 24, seed=5).landmarks.points)
    monkeypatch.setattr(reference, "distances", lambda *_: matrix)
    expected = reference.linear_fit(y, reference.with_constant(x), x, method, zero_mean=True)
    np.testing.assert_allclose(fit.params, expected.params, atol=1e-5)
    np.testing.assert_allclose(fit.bse, expected.bse, rtol=1e-4)
    statistic = pickle.loads(pickle.dumps(fit)).spec_test(9, seed=0).statistic
    assert statistic == pytest.approx(400 * reference.objective(x, expected.resid), rel=1e-4)


@pytest.mark.filterwarnings("ignore::mddfast.MddfastWarning")
@pytest.mark.parametrize("name", MODELS)
def test_one_step_finds_the_error_that_a_second_fit_would(rng, monkeypatch, name):
    model = MODELS[name](rng, rng.normal(size=(N, 3)))
    stepped = model.fit(engine=mf.Landmarks(64))
    monkeypatch.setattr(Fit, "reweighted", lambda *_: None)
    refitted = model.fit(engine=mf.Landmarks(64))
    assert stepped.approximation_error == pytest.approx(refitted.approximation_error, rel=0.02)


def test_rounding_does_not_move_a_close_fit(rng):
    x, errors = rng.normal(size=(3000, 3)), rng.normal(size=3000)

    def t_statistics(noise):
        fit = mf.LinearModel(x @ [1, 2, 3] + noise * errors, x).fit(engine=mf.Landmarks(32))
        return (fit.params - [0, 1, 2, 3]) / fit.bse

    np.testing.assert_allclose(t_statistics(1e-9), t_statistics(1.0), atol=1e-3)


@pytest.mark.filterwarnings("ignore::mddfast.MddfastWarning")
def test_a_perfect_fit_does_not_grow(rng):
    x = rng.normal(size=(N, 3))
    fit = mf.LinearModel(x[:, 0] + 2 * x[:, 1], x).fit(engine="landmarks")
    assert fit.engine == "landmarks (128, seed 0)"
    np.testing.assert_allclose(fit.params, [0, 1, 2, 0], atol=1e-12)


def test_a_tighter_tolerance_adds_landmarks_and_ends_exact(rng):
    model = linear(rng, rng.normal(size=(N, 3)))
    grown = model.fit(engine=mf.Landmarks(tolerance=0.005))
    assert grown.engine == "landmarks (512, seed 0)"
    assert "Approximation error" in str(grown.summary())
    np.testing.assert_array_equal(grown.params, model.fit(engine=mf.Landmarks(512)).params)
    exact = model.fit(engine=mf.Landmarks(tolerance=1e-9))
    assert (exact.engine[:5], exact.approximation_error) == ("exact", 0.0)
    np.testing.assert_array_equal(exact.params, model.fit().params)


def test_it_warns_at_the_cap(rng, monkeypatch):
    monkeypatch.setattr(engine, "CAP", 256)
    with pytest.warns(mf.ApproximationWarning, match="256 landmarks.*valid if the model is right"):
        fit = linear(rng, rng.normal(size=(N, 3))).fit(engine=mf.Landmarks(tolerance=1e-4))
    assert fit.approximation_error > 1e-4


@pytest.mark.parametrize("shape", ["short", "one column", "few distinct"])
def test_the_exact_product_is_used_where_it_is_cheaper(rng, shape):
    x = rng.normal(size={"short": (900, 3), "one column": (N, 1)}.get(shape, (N, 2)))
    model = linear(rng, x.round() if shape == "few distinct" else x)
    fit = model.fit(engine="landmarks")
    assert (fit.engine, fit.approximation_error) == ("exact (cheaper than landmarks here)", 0.0)
    np.testing.assert_array_equal(fit.params, model.fit().params)


@pytest.mark.filterwarnings("ignore::mddfast.BiasWarning")
def test_too_few_landmarks_are_loud(rng):
    model = linear(rng, rng.normal(size=(500, 5)))
    with pytest.raises(ValueError, match="more landmarks"):
        model.fit(engine=mf.Landmarks(3))
    assert model.fit(engine=mf.Landmarks(8)).approximation_error == np.inf


@pytest.mark.parametrize("measure", [mf.mdd, mf.mdc])
@pytest.mark.parametrize("unbiased", [False, True])
def test_measures_are_close_to_the_exact_ones(rng, measure, unbiased):
    x = rng.normal(size=(3000, 3))
    y = np.sin(x[:, 0]) + x[:, 1] ** 2 + rng.normal(size=3000)
    found = measure(y, x, unbiased=unbiased, engine=mf.Landmarks(256))
    assert found == pytest.approx(measure(y, x, unbiased=unbiased), rel=0.02)
    assert found != measure(y, x, unbiased=unbiased)


@pytest.mark.parametrize(
    "options",
    [{"count": 1}, {"count": 2.5}, {"count": 10**6}, {"seed": -1}]
    + [{"tolerance": value} for value in (0, -1, np.nan, "0.1", True, None)],
)
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        mf.Landmarks(**options)


def test_dl_is_refused(rng):
    with pytest.raises(ValueError, match="landmarks.* is not available with method=.dl"):
        linear(rng, rng.normal(size=(50, 2))).fit("dl", engine="landmarks")
