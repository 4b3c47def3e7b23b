"""MomentModel's controls, jackknife and first stage, against dense fits from the definitions."""

import pickle
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal

import mddfast as mf

import reference

quiet = pytest.mark.filterwarnings("ignore::mddfast.DataWarning")


def counts(rng, n=150, equations=1):
    """y·exp(−zᵀβ) − 1. Each equation has its own constant and control, and all share the slope."""
    w, z, v = rng.normal(size=(3, n))
    d = z + 0.3 * w + 0.6 * v
    y = np.exp(1 + 0.2 * w + 0.3 * d + 0.2 * v + 0.3 * rng.normal(size=(equations, n))).T
    own = np.array([np.kron(np.eye(equations), [1, one]) for one in w])
    x = np.concatenate([own, np.tile(d[:, None, None], (1, equations, 1))], axis=2)
    return SimpleNamespace(
        h=lambda t: y * np.exp(-x @ t) - 1,
        jacobian=lambda t: -(y * np.exp(-x @ t))[:, :, None] * x,
        conditions=own,
        w=w,
        z=z,
        start=np.zeros(x.shape[2]),
    )


class Dense:
    """The profile in the last parameter, with n×n matrices."""

    def __init__(self, model, weights, near=None):
        self.model, self.weights = model, weights
        self.m = reference.annihilator(reference.with_constant(model.w), weights)
        self.kernel = self.m @ reference.jackknife_kernel(model.z, weights, near) * weights @ self.m

    def sums(self, a, b):
        return np.einsum("t,tlj,tl...->j...", self.weights, a, b)

    def theta(self, slope):
        model = self.model
        found = optimize.root(
            lambda t: self.sums(model.conditions, model.h(np.append(t, slope))),
            model.start[:-1] + 0.5,
            tol=1e-13,
        )
        return np.append(found.x, slope)

    def ratios(self, h):
        """(hᵀh)⁻¹·hᵀK°h."""
        return np.linalg.solve(h.T * self.weights @ h, h.T * self.weights @ self.kernel @ h)

    def refit(self, theta, errors):
        pinned, conditions = self.model.jacobian(theta)[:, :, :-1], self.model.conditions
        steps = np.linalg.solve(self.sums(conditions, pinned), self.sums(conditions, errors))
        return errors - pinned @ steps


def weak_euler(rng, n=200):
    shock, noise = rng.normal(size=(2, n + 1))
    growth = 0.02 + signal.lfilter([0.03], [1, -0.1], shock)
    returns = 5 * growth - 0.08 * shock + 0.07 * noise + 0.025
    return mf.MomentModel(
        lambda t: t["beta"] * np.exp(returns[1:] - t["gamma"] * growth[1:]) - 1,
        np.column_stack([growth, returns])[:-1],
        {"beta": 1, "gamma": 1},
        standardize="whiten",
    )


@pytest.mark.parametrize("equations", [1, 2])
@pytest.mark.parametrize("clustered", [False, True])
def test_the_fit_its_strength_and_its_test_equal_their_definitions(rng, equations, clustered):
    model, groups = counts(rng, equations=equations), np.arange(150) // (1 + 2 * clustered)
    weights = rng.uniform(0.5, 2, 150) if clustered else np.ones(150)
    weights, near = weights / weights.mean(), groups[:, None] == groups
    fit = mf.MomentModel(
        model.h, model.z, model.start, controls=model.w, weights=weights, standardize="whiten"
    ).fit(cov_type="cluster", groups=groups)
    dense = Dense(model, weights, near)
    slope = optimize.minimize_scalar(
        lambda b: dense.ratios(model.h(dense.theta(b))).trace(), (0.2, 0.35), tol=1e-10
    ).x
    theta = dense.theta(slope)
    assert fit.method == "jackknife"
    assert_allclose(fit.params, theta, atol=1e-6)

    h, jacobian = model.h(theta), model.jacobian(theta)
    r, precision = dense.refit(theta, jacobian[:, :, -1]), np.linalg.inv(h.T * weights @ h)
    instrument = (dense.kernel @ r - r @ dense.ratios(h)) @ precision
    v = np.concatenate([model.conditions, instrument[:, :, None]], axis=2)
    psi = np.einsum("t,tlj,tl->tj", weights, v, h) @ np.linalg.inv(dense.sums(v, jacobian)).T
    assert_allclose(fit.bse, np.sqrt((psi.T @ near @ psi).diagonal()), rtol=1e-5)

    u = dense.kernel @ r
    weighted = weights[:, None] * u @ precision
    scores = (weighted * (r - u * (weighted * r).sum() / (weighted * u).sum())).sum(axis=1)
    [(name, stage)] = fit.first_stage(9).items()
    assert name == fit.param_names[-1]
    assert_allclose(stage.f_statistic, (weighted * r).sum() ** 2 / (scores @ near @ scores), 1e-5)

    theta = dense.theta(0.37)
    h = model.h(theta)
    precision = np.linalg.inv(h.T * weights @ h)

    def statistic(e):
        weighted = weights[:, None] * e @ precision
        return (weighted * (dense.kernel @ e)).sum() / (weighted * e).sum()

    signs = np.where(np.random.default_rng(3).random((99, groups.max() + 1)) < 0.5, -1, 1)
    draws = [statistic(dense.refit(theta, h * one[groups, None])) for one in signs]
    test = fit.anderson_rubin_test({name: 0.37}, draws=99, seed=3)
    expected = statistic(h), (1 + np.sum(draws >= statistic(h))) / 100
    assert_allclose((test.statistic, test.pvalue), expected, rtol=1e-6)


@quiet
@pytest.mark.parametrize("cov_type", ["robust", "HC3", "HAC", "EWC"])
def test_a_linear_model_is_iv(rng, cov_type):
    w, z, v = rng.normal(size=(3, 120, 2))
    d = z + v + 0.3 * w
    y = d.sum(axis=1) + v[:, 0] + rng.normal(size=120)
    x = np.column_stack([np.ones(120), w, d])
    expected = mf.IV(y, w, d, z).fit(cov_type=cov_type)
    fit = mf.MomentModel(
        lambda t: y - x @ t,
        z,
        np.full(5, 100.0),
        names=expected.param_names,
        controls=w,
        standardize="whiten",
    ).fit(cov_type=cov_type)
    assert_allclose(fit.params, expected.params, atol=1e-6)
    assert_allclose(fit.bse, expected.bse, rtol=1e-5)
    for use in (
        lambda one: one.first_stage(19)["d2"],
        lambda one: one.relevance_test("d1", 19, 0),
        lambda one: one.anderson_rubin_test([1, 1], 19, 0),
        lambda one: one.anderson_rubin_test({"d2": 1}, 19, 0),
        lambda one: one.spec_test(19, 0),
    ):
        ours, theirs = use(fit), use(expected)
        assert_allclose((ours.statistic, ours.pvalue), (theirs.statistic, theirs.pvalue), 1e-5)


def test_the_units_of_an_equation_change_nothing(rng):
    model = counts(rng, equations=2)
    fits = [
        mf.MomentModel(
            lambda t, units=units: model.h(t) * units, model.z, model.start, controls=model.w
        ).fit()
        for units in ([1, 1], [1e-6, 1e4])
    ]
    assert_allclose(fits[0].params, fits[1].params, atol=1e-7)
    assert_allclose(fits[0].bse, fits[1].bse, rtol=1e-6)
    assert_allclose(*(fit.anderson_rubin_test(0.3, 99, 0).pvalue for fit in fits))


@pytest.mark.parametrize("slope", [lambda t: t[2], lambda t: t[2] + t[3]])
def test_a_parameter_with_no_effect_of_its_own_is_reported(rng, slope):
    model = counts(rng)
    with pytest.warns(mf.ConvergenceWarning, match="singular"):
        fit = mf.MomentModel(
            lambda t: model.h(np.append(t[:2], slope(t))), model.z, [0] * 4, controls=model.w
        ).fit()
    assert np.isnan(fit.bse).all()


def test_controls_far_from_zero_are_still_the_ones_that_are_pinned_down(rng):
    age, z, v = rng.normal(size=(3, 300)) + np.array([[40], [0], [0]])
    d = 12 + 3 * (age - 40) + z + v
    y = np.exp(0.1 * d - 0.3 * v + 0.1 * rng.normal(size=300))
    x = np.column_stack([d, np.ones(300), age, age**2])
    fit = mf.MomentModel(lambda t: y * np.exp(-x @ t) - 1, z, [0] * 4, controls=x[:, 1:]).fit()
    assert list(fit.first_stage(9)) == ["theta0"]
    assert abs(fit.params[0] - 0.1) < 3 * fit.bse[0] < 0.1


@pytest.mark.parametrize("method", ["mdd", "gaussian", "dl"])
def test_a_weak_euler_equation_warns_and_its_advice_runs(rng, method):
    x, e, v = rng.normal(size=(3, 200))
    model = mf.MomentModel(lambda t: v + e - t[0] - t[1] * v, x, [0, 0])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = (model if method == "dl" else weak_euler(rng)).fit(method)
    [name] = fit.first_stage(9)
    [message] = [str(one.message) for one in caught if "weak for" in str(one.message)]
    assert name == fit.param_names[1]
    assert all(cure in message for cure in ("anderson_rubin_set", '"jackknife"', "controls"))
    with pytest.warns(mf.DataWarning, match="reaches the end of its grid at 4 and 6"):
        assert fit.anderson_rubin_set(name, [4, 5, 6], 0.01, 99, 0) == [(4, 6)]


def test_a_bias_that_a_strong_first_stage_leaves_is_reported(rng):
    z, (v, e) = rng.normal(size=(300, 4)), rng.normal(size=(2, 300))
    d = 0.35 * z[:, 0] + v
    model = mf.MomentModel(lambda t: v + 0.1 * e - t[0] - t[1] * d, z, [0, 0])
    with pytest.warns(mf.BiasWarning, match='look biased.*method="jackknife"'):
        default = model.fit()
    assert default.first_stage(1)[0].f_statistic > 10
    assert model.fit("jackknife").params[1] < default.params[1] - default.bse[1]


@pytest.mark.filterwarnings("ignore::mddfast.BiasWarning")
def test_slopes_that_are_a_function_of_x_are_not_called_weak(rng):
    x = rng.normal(size=150)
    y = np.sin(4 * x) + 0.3 * rng.normal(size=150)
    fit = mf.MomentModel(lambda t: y - np.sin(t[0] * x), x, [4]).fit()
    assert fit.first_stage(1)[0].f_statistic < 10


@quiet
def test_the_search_finds_a_far_minimum_and_bounds_hold(rng):
    x = rng.normal(size=300)
    y = np.sin(x) + 0.3 * rng.normal(size=300)

    def fit(start, bounds):
        return mf.MomentModel(lambda t: y - np.sin(t * x), x, start, bounds=bounds).fit("jackknife")

    assert abs(fit(11, (0, 12)).params[0] - 1) < 0.15
    with pytest.warns(mf.ConvergenceWarning, match="on a bound"):
        bounded = fit(1.4, (1.3, None))
    assert bounded.params[0] == 1.3
    with pytest.raises(ValueError, match="outside its bounds"):
        bounded.anderson_rubin_test(1.0)


def test_the_search_passes_over_values_at_which_one_row_makes_up_h():
    z, v, e = np.random.default_rng(1).normal(size=(3, 100))
    d, y = z + 0.5 * v, np.exp(0.3 * z + 0.3 * v + 0.2 * e + 0.1 * z**2)
    fit = mf.MomentModel(
        lambda t: y - t[0] * np.exp(t[1] * d), z, [1, 0], zero_mean=True, bounds={1: (-40, 40)}
    ).fit("jackknife")
    assert abs(fit.params[1] - 0.3) < 0.2


@quiet
def test_a_perfect_fit_is_found_and_not_tested(rng):
    w, z = rng.normal(size=(2, 100))
    y = 1 + w + np.exp(0.5 * z)
    fit = mf.MomentModel(lambda t: y - t[0] - t[1] * w - np.exp(t[2] * z), z, [0, 0, 1], controls=w)
    assert_allclose((fit := fit.fit()).params, [1, 1, 0.5], atol=1e-10)
    with pytest.raises(ValueError, match="nothing to test"):
        fit.anderson_rubin_test(0.5)


def test_values_without_a_solution_stay_in_the_set_with_a_warning(rng):
    z, e = rng.normal(size=(2, 200))
    y = 1 + 2 * z + e
    fit = mf.MomentModel(lambda t: y - t[0] - t[1] ** 0.5 * z, z, [0, 1]).fit()
    with pytest.raises(ValueError, match="not finite"):
        fit.anderson_rubin_test(-1)
    with pytest.warns(mf.DataWarning) as caught:
        assert fit.anderson_rubin_set("theta1", [-1, 1, 4, 9], draws=99, seed=0) == [
            (-1, -1),
            (4, 4),
        ]
    assert "1 value of 'theta1'" in str(caught[0].message)


def test_missing_controls_pickles_and_removed_data(rng):
    model = counts(rng)
    controls = pd.Series(model.w).mask(np.arange(150) == 7)
    fit = mf.MomentModel(model.h, model.z, model.start, controls=controls, missing="drop").fit()
    assert fit.nobs == 149
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.first_stage(9)[0] == fit.first_stage(9)[0]
    with pytest.raises(ValueError, match="pickling"):
        copy.anderson_rubin_test(0.3)
    fit.remove_data()
    assert "First-stage F" in str(fit.summary())
    with pytest.raises(ValueError, match="remove_data"):
        fit.anderson_rubin_test(0.3)


@pytest.mark.parametrize(
    ("options", "use", "message"),
    [
        (lambda m: {"controls": np.c_[m.w, m.w**2]}, None, "3 conditions on 3 parameters"),
        (lambda m: {"zero_mean": False}, None, "List in zero_mean"),
        (lambda m: {"controls": 2 * m.z}, None, "among the controls"),
        (lambda m: {"controls": m.w[1:]}, None, "controls has 149"),
        (None, lambda model: model.fit("dl"), 'Use method="mdd"'),
        (None, lambda model: model.fit().efficient(), "not available with controls"),
        (None, lambda model: model.fit().anderson_rubin_test({"theta0": 1}), "of 'theta2'"),
        (None, lambda model: model.fit().anderson_rubin_set("theta0"), "name one of 'theta2'"),
        (None, lambda model: model.fit().anderson_rubin_set("theta2", [1]), "two or more"),
    ],
)
def test_bad_input_is_refused(rng, options, use, message):
    model = counts(rng)
    arguments = {"controls": model.w} | (options(model) if options else {})
    with pytest.raises(ValueError, match=message):
        (use or repr)(mf.MomentModel(model.h, model.z, model.start, **arguments))


def test_functions_and_bounds_may_use_names(rng):
    x = rng.normal(size=100)
    y = 1 + np.exp(0.5 * x) + 0.1 * rng.normal(size=100)

    def moments(theta):
        assert isinstance(theta, np.ndarray)
        assert type(theta * 2) is type(theta[:1]) is np.ndarray
        a, _ = theta
        return y - a - np.exp(theta["b"] * x)

    def jacobian(theta):
        return -np.column_stack([np.ones(100), x * np.exp(theta["b"] * x)])

    start = {"a": 0, "b": 1}
    fit = mf.MomentModel(moments, x, start, jacobian=jacobian, bounds={"b": (0, 2)}).fit()
    plain = mf.MomentModel(lambda t: y - t[0] - np.exp(t[1] * x), x, [0, 1]).fit()
    assert_allclose(fit.params, plain.params, rtol=1e-7)
    assert "within the bounds of 'b'" in str(fit.summary())
    with pytest.raises(ValueError, match="no parameter 'gama'. Did you mean 'gamma'"):
        mf.MomentModel(lambda t: y - t["gama"], x, {"gamma": 1})
    with pytest.raises(ValueError, match="bounds is the unknown name 'c'"):
        mf.MomentModel(moments, x, start, bounds={"c": (0, 1)})
