import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import mddfast as mf
from mddfast._estimation.nonlinear.finite_differences import FiniteDifferences

import reference
from samples import assert_same_fit, regression


def euler(rng, n=600, assets=1):
    """h and X for consumption growth and returns that satisfy the equation at (0.97, 2)."""
    x = rng.normal(size=n)
    growth = np.exp(0.02 + 0.02 * x + 0.01 * rng.normal(size=n))[:, None]
    returns = growth**2 / 0.97 * np.exp(0.03 * rng.normal(size=(n, assets)) - 0.03**2 / 2)
    return (lambda theta: theta[0] * growth ** -theta[1] * returns - 1), x


@pytest.fixture
def curve(rng):
    x = rng.normal(size=(200, 2))
    y = 0.5 + 2 * np.exp(0.6 * x[:, 0]) + rng.normal(size=200) * (0.5 + np.abs(x[:, 1]))

    def moments(theta):
        return y - theta[0] - theta[1] * np.exp(theta[2] * x[:, 0])

    def jacobian(theta):
        rise = np.exp(theta[2] * x[:, 0])
        return -np.column_stack([np.ones(200), rise, theta[1] * x[:, 0] * rise])

    return moments, jacobian, x


@pytest.mark.filterwarnings("ignore:The mean of")  # the data have a constant that half omit
@pytest.mark.parametrize("method", ["mdd", "dl"])
@pytest.mark.parametrize("equations", [1, 2])
@pytest.mark.parametrize("intercept", [True, False])
def test_a_linear_model_gives_the_closed_form(rng, method, equations, intercept):
    y, z, x = regression(rng, equations=equations)
    full = reference.with_constant(z) if intercept else z
    model = mf.MomentModel(
        lambda theta: y - full @ theta.reshape(equations, -1).T, x, [0] * equations * full.shape[1]
    )
    for options in (
        {},
        {"cov_type": "HAC"},
        {"cov_type": "cluster", "groups": np.arange(120) % 40},
    ):
        expected = mf.LinearModel(y, z, x, intercept=intercept).fit(method, **options)
        assert_same_fit(fit := model.fit(method, **options), expected, 1e-7)
    assert_allclose(fit.objective, expected.objective)
    assert fit.spec_test(49, 1).pvalue == expected.spec_test(49, 1).pvalue
    assert_same_fit(fit.efficient(), expected.efficient(), 1e-7)


@pytest.mark.parametrize("method", ["mdd", "dl"])
@pytest.mark.parametrize("analytic", [True, False])
@pytest.mark.parametrize("start", [[0, 1, 1], [0, 0, 0], [50, 30, 0.1], [0, 1, 6]])
def test_it_finds_the_dense_minimum_and_sandwich(curve, method, analytic, start):
    moments, jacobian, x = curve
    fit = mf.MomentModel(moments, x, start, jacobian=jacobian if analytic else None).fit(method)
    values, vectors = np.linalg.eigh(reference.weight_matrix(x, method))
    root = np.sqrt(values.clip(0))[:, None] * vectors.T
    if method == "mdd":
        root = np.vstack([root - root.mean(axis=1, keepdims=True), np.ones(200)])
    best = optimize.least_squares(
        lambda t: root @ moments(t),
        [0.5, 2, 0.6],
        lambda t: root @ jacobian(t),
        xtol=1e-15,
        ftol=1e-15,
    ).x
    selected = [0] if method == "mdd" else []
    psi = reference.influence(x, moments(best), jacobian(best)[:, None], method, selected)
    assert fit.converged
    assert_allclose((fit.params - best) / fit.bse, 0, atol=1e-5)
    assert_allclose(fit.cov_params(), reference.robust_covariance(psi), rtol=1e-4)
    assert_allclose(fit.objective, reference.objective(x, moments(best), method))


@given(st.lists(st.integers(-9, 9), min_size=3, max_size=3), st.sampled_from([-170, -9, 0, 9, 170]))
def test_units_do_not_matter(powers, power_of_h):
    rng = np.random.default_rng(0)
    x = rng.normal(size=80)
    y = 1 + 2 * np.exp(0.5 * x) + rng.normal(size=80)
    units, unit = 10.0 ** np.array(powers), 10.0**power_of_h

    def moments(theta):
        return y - theta[0] - theta[1] * np.exp(theta[2] * x)

    plain = mf.MomentModel(moments, x, [0, 1, 1]).fit()
    fit = mf.MomentModel(lambda t: unit * moments(t / units), x * units[0], units * [0, 1, 1]).fit()
    assert_allclose((fit.params / units - plain.params) / plain.bse, 0, atol=1e-6)
    assert_allclose(fit.bse / units, plain.bse, rtol=1e-6)


@pytest.mark.parametrize("dgp", [3, 5, 7])
def test_a_nearby_start_takes_few_passes(dgp):
    from mddfast import simulation

    assert simulation.draw(dgp, 20_000, 0).model().fit()._fit.solution.passes <= 8


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("method", ["mdd", "dl"])
def test_the_search_finds_the_global_minimum(seed, method):
    rng = np.random.default_rng(seed)
    z = rng.uniform(-2, 2, 300)
    y = np.sin(3 * z) + 0.3 * rng.normal(size=300)

    def fit(**options):
        model = mf.MomentModel(lambda t: y - np.sin(t * z), z, [-14], bounds=[(-40, 40)], **options)
        return model.fit(method)

    assert abs(fit().params[0] - 3) < 0.3
    with warnings.catch_warnings():  # a false minimum may draw warnings
        warnings.simplefilter("ignore", mf.MddfastWarning)
        assert fit(search=False).params[0] < -5
    assert fit(seed=3).params[0] == fit(seed=3).params[0]


def test_a_search_of_some_parameters_leaves_the_intercept_free(rng):
    z = rng.uniform(-2, 2, 300)
    y = 50 + np.sin(3 * z) + 0.3 * rng.normal(size=300)
    bounds = [(None, None), (0, 30)]
    fit = mf.MomentModel(lambda t: y - t[0] - np.sin(t[1] * z), z, [0, 20], bounds=bounds).fit()
    assert_allclose(fit.params, [50, 3], atol=0.2)


@pytest.mark.parametrize(
    ("mean", "start", "to_linear"),
    [
        (lambda t, z: np.exp(t[0]) + t[1] * z, [-4, 0], lambda t: [np.exp(t[0]), t[1]]),
        (lambda t, z: t[0] + t[1] + t[1] * z, [0, 0], lambda t: [t[0] + t[1], t[1]]),
        (lambda t, z: t[0] * (1 + z) + t[1] * (1 - z), [0, 0], lambda t: [sum(t), t[0] - t[1]]),
        (lambda t, z: t[0] * (z - t[1]), [1, 0], lambda t: [-t[0] * t[1], t[0]]),
    ],
)
def test_disguised_intercepts_give_the_two_step_estimator(rng, mean, start, to_linear):
    z = rng.normal(size=150)
    y = 3 + 2 * z + rng.normal(size=150)
    fit = mf.MomentModel(lambda t: y - mean(t, z), z, start).fit()
    expected = mf.LinearModel(y, z).fit()
    assert_allclose(to_linear(fit.params), expected.params, rtol=1e-7)
    change = optimize.approx_fprime(fit.params, lambda t: np.array(to_linear(t)))
    assert_allclose(change @ fit.cov_params() @ change.T, expected.cov_params(), rtol=1e-5)
    assert "Zero-mean condition: 'h'." in str(fit.summary())


def test_a_slope_at_a_start_of_zero_is_not_an_intercept(rng):
    z = rng.normal(size=150)
    y = 2 * np.exp(0.5 * z) + rng.normal(size=150)
    with pytest.warns(mf.DataWarning, match="zero_mean=True"):
        fit = mf.MomentModel(lambda t: y - t[0] * np.exp(t[1] * z), z, [1, 0]).fit()
    assert "Zero-mean condition: none" in str(fit.summary())


def test_only_the_equations_with_an_intercept_get_the_condition(rng):
    z = rng.normal(size=150)
    y = np.column_stack([z, 1 + z]) + rng.normal(size=(150, 2))

    def moments(t):
        return y - np.column_stack([t[0] * z, t[1] + t[0] * z])

    fit = mf.MomentModel(moments, z, [0, 0]).fit()
    assert "Zero-mean condition: 'h1'." in str(fit.summary())
    assert_same_fit(mf.MomentModel(moments, z, [0, 0], zero_mean=[1]).fit(), fit)
    jacobian = -np.array([[[t, 0], [t, 1]] for t in z])
    psi = reference.influence(z, fit.resid, jacobian, zero_mean=[1])
    assert_allclose(psi.mean(axis=0), 0, atol=1e-8)
    assert_allclose(fit.cov_params(), reference.robust_covariance(psi), rtol=1e-6)


def test_a_shared_intercept_sets_one_condition(rng):
    z = rng.normal(size=(150, 2))
    y = 1 + z + rng.normal(size=(150, 2))
    fit = mf.MomentModel(lambda t: y - t[0] - t[1:] * z, z, [0, 0, 0]).fit()
    slopes = mf.MomentModel(lambda t: y - t * z, z, [0, 0], zero_mean=False).fit().params
    assert_allclose(fit.params, [np.mean(y - slopes * z), *slopes], rtol=1e-7)


@pytest.mark.parametrize("assets", [1, 3])
@pytest.mark.parametrize("bounds", [None, [(0.01, 2), (-10, 10)]])
def test_the_euler_equation_does_not_collapse(rng, assets, bounds):
    moments, x = euler(rng, assets=assets)
    fit = mf.MomentModel(moments, x, [0.5, 0], bounds=bounds).fit()
    assert np.abs((fit.params - [0.97, 2]) / fit.bse).max() < 3
    assert "would shrink h" in str(fit.summary())
    assert fit.relevance_test(1, 99, 0).pvalue == 0.01


def test_euler_intervals_cover():
    covered = []
    for seed in range(100):
        fit = mf.MomentModel(*euler(np.random.default_rng(seed)), [1, 1], zero_mean=True).fit()
        covered.append(np.abs(fit.params - [0.97, 2]) < 1.96 * fit.bse)
    assert np.mean(covered, axis=0).min() >= 0.89


def warned(model, message):
    with pytest.warns(mf.ConvergenceWarning) as caught:
        fit = model.fit()
    assert any(message in str(warning.message) for warning in caught)
    assert not fit.converged
    assert message in " ".join(str(fit.summary()).split())
    return fit


def test_a_collapse_is_reported(rng):
    warned(mf.MomentModel(*euler(rng), [1, 1], zero_mean=False), "collapsed")
    y, z = rng.normal(size=(2, 100))
    warned(mf.MomentModel(lambda t: t[0] * y - t[1] * z, z, [1, 1]), "collapsed")
    warned(mf.MomentModel(lambda t: t[0] * (y - t[1] * z), z, [1, 1]), "collapsed")


def test_a_bound_is_respected_and_reported(curve):
    moments, _, x = curve

    def guarded(theta):
        assert 0 <= theta[2] <= 0.3
        return moments(theta)

    bounds = [(None, None), (None, None), (0, 0.3)]
    fit = warned(mf.MomentModel(guarded, x, [0, 1, 0], bounds=bounds), "on a bound for 'theta2'")
    held = mf.MomentModel(lambda t: moments([*t, 0.3]), x, [0, 1]).fit()
    assert_allclose(fit.params, [*held.params, 0.3], rtol=1e-7)


@given(st.integers(0, 10_000))
def test_several_bounds_give_the_constrained_minimum(seed):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(60, 4)) @ rng.normal(size=(4, 4))
    y = z @ rng.normal(size=4) + rng.normal(size=60)
    values, vectors = np.linalg.eigh(reference.weight_matrix(z, "dl"))
    root = np.sqrt(values.clip(0))[:, None] * vectors.T
    best = optimize.lsq_linear(root @ z, root @ y, (0, 0.2), method="bvls", tol=1e-14).x
    model = mf.MomentModel(
        lambda t: y - z @ t, z, [0, 0, 0.1, 0.2], bounds=[(0, 0.2)] * 4, search=False
    )
    with pytest.warns(mf.ConvergenceWarning, match="on a bound"):
        assert_allclose(model.fit("dl").params, best, atol=1e-6)


@pytest.mark.parametrize(
    ("mean", "options", "names"),
    [
        (lambda t, z: (t[0] + t[1]) * z, {}, "'theta0', 'theta1'"),
        (lambda t, z: t[0] * z, {}, "'theta1'"),
        (lambda t, z: t[0] + t[1] * z, {"zero_mean": False}, "'theta0'"),
    ],
)
def test_a_singular_curvature_gives_no_standard_errors(rng, mean, options, names):
    z = rng.normal(size=100)
    y = z + rng.normal(size=100)
    model = mf.MomentModel(lambda t: y - mean(t, z), z, [0.3, 0.4], **options)
    fit = warned(model, f"singular: {names} cannot")
    assert np.isnan(fit.bse).all()
    for use in (fit.spec_test, fit.efficient, lambda: fit.wald_test("theta0")):
        with pytest.raises(ValueError, match="singular"):
            use()


def test_a_model_without_a_minimum_does_not_claim_one(rng):
    z = rng.normal(size=100)
    with pytest.warns(mf.ConvergenceWarning):
        assert not mf.MomentModel(lambda t: z + np.exp(t) * z, z, [0.0]).fit().converged


@pytest.mark.parametrize("step", [1e-6, 1e-2, 1e2])
def test_a_slope_that_is_lost_in_rounding_stays_small(rng, step):
    z, unbounded = rng.normal(size=(100, 1)), np.array([np.inf])

    def moments(theta):
        return z + np.exp(theta) * z if theta[0] < 700 else None

    differences = FiniteDifferences(moments, -unbounded, unbounded, np.finfo(float).eps)
    for theta in np.linspace(-37, -35, 100)[:, None]:
        found = differences.column(theta, moments(theta), np.ones(1), 0, step)
        assert np.abs(found.slope).max() < 1e-6  # the true slope is about 1e-15


def test_noisy_moments_do_not_claim_convergence(rng):
    z = rng.normal(size=100)
    with pytest.warns(mf.ConvergenceWarning):
        fit = mf.MomentModel(lambda t: z - t * z + rng.normal(size=100), z, [5.0]).fit()
    assert not fit.converged


@pytest.mark.parametrize("analytic", [True, False])
def test_moments_in_float32_keep_their_intercept(curve, analytic):
    moments, jacobian, x = curve
    slopes = (lambda t: jacobian(t).astype("f4")) if analytic else None
    fit = mf.MomentModel(lambda t: moments(t).astype("f4"), x, [0, 1, 1], jacobian=slopes).fit()
    assert_same_fit(fit, mf.MomentModel(moments, x, [0, 1, 1]).fit(), 2e-3)


@pytest.mark.parametrize(("y_offset", "z_offset"), [(1e8, 0), (0, 1e5), (1e6, 1e4)])
@pytest.mark.parametrize("start", [[0, 0], [1, 1]])
def test_offsets_do_not_upset_finite_differences(rng, y_offset, z_offset, start):
    z = z_offset + rng.normal(size=200)
    y = y_offset + 2 * z + rng.normal(size=200)
    fit = mf.MomentModel(lambda t: y - t[0] - t[1] * z, z, start).fit()
    assert_same_fit(fit, mf.LinearModel(y, z).fit(), 1e-4)


@pytest.mark.parametrize("start", [10, 30])
def test_a_huge_h_at_the_start_sets_no_scale(rng, start):
    z = rng.normal(size=200)
    y = np.exp(0.5 * z) + rng.normal(size=200)
    far, near = (mf.MomentModel(lambda t: y - np.exp(t * z), z, t).fit() for t in (start, 0.5))
    assert_same_fit(far, near, 1e-6)


@pytest.mark.filterwarnings("ignore:The model fits .h. exactly")
def test_an_exact_fit_converges(rng):
    z = rng.normal(size=100)
    y = 1 + np.exp(0.5 * z)
    fit = mf.MomentModel(lambda t: y - t[0] - np.exp(t[1] * z) - t[2] * z, z, [0, 0.7, 0.1]).fit()
    assert_allclose(fit.params, [1, 0.5, 0], atol=1e-10)


def test_a_mean_that_mdd_cannot_see_warns(rng):
    z = rng.normal(size=100)
    y = 100 + z + rng.normal(size=100)
    with pytest.warns(mf.DataWarning, match="far from zero"):
        mf.MomentModel(lambda t: y - t * z, z, [0]).fit()


def test_it_backs_off_where_h_is_not_finite(rng):
    z = rng.normal(size=200)
    y = -5 * z + rng.normal(size=200)
    fit = mf.MomentModel(lambda t: y - np.log(t) * z, z, [10.0]).fit()
    assert_allclose(np.log(fit.params), mf.LinearModel(y, z, intercept=False).fit().params)


def test_the_functions_may_reuse_a_buffer_and_change_theta(curve):
    moments, _, x = curve
    buffer = np.empty(200)

    def careless(theta):
        buffer[:], theta[:] = moments(theta), np.nan
        return buffer

    expected = mf.MomentModel(moments, x, [0, 1, 1]).fit()
    assert_same_fit(mf.MomentModel(careless, x, [0, 1, 1]).fit(), expected)


def test_the_users_exceptions_pass_through(curve):
    moments, _, x = curve

    def failing(theta):
        if theta[2] < 0.9:
            raise KeyError("mine")
        return moments(theta)

    with pytest.raises(KeyError, match="mine") as caught:
        mf.MomentModel(failing, x, [0, 1, 1]).fit()
    assert caught.traceback[-1].name == "failing"


def test_a_wrong_jacobian_entry_is_named_even_if_right_at_the_start(curve):
    moments, jacobian, x = curve
    for wrong, start in ((1.01, [0, 1, 1]), (-1, [0, 0, 0])):
        with pytest.raises(ValueError, match=r"parameter 2 \('c'\), equation 0"):
            mf.MomentModel(
                moments,
                x,
                start,
                jacobian=lambda t, w=wrong: jacobian(t) * [1, 1, w],
                names=["a", "b", "c"],
            )


@pytest.mark.parametrize(
    ("mean", "slope", "start"),
    [
        (lambda t, z: t**3 * z, lambda t, z: 3 * t**2 * z, 0.0),
        (lambda t, z: t**2 * z, lambda t, z: 2 * t * z, 0.0),
        (lambda t, z: np.maximum(t * z, 0), lambda t, z: z * (t * z > 0), 0.0),
        (lambda t, z: np.sin(1e6 * t * z), lambda t, z: 1e6 * z * np.cos(1e6 * t * z), 1e-6),
        (lambda t, z: t * z, lambda t, z: z, 1e-30),
    ],
)
def test_a_right_jacobian_passes_at_awkward_starts(rng, mean, slope, start):
    z = rng.normal(size=200)
    y = mean(start * 1.1 if start > 1e-9 else 1.0, z) + 0.1 * rng.normal(size=200)
    fits = [
        mf.MomentModel(lambda t: y - mean(t, z), z, start, jacobian=jacobian).fit()
        for jacobian in (lambda t: -slope(t, z), None)
    ]
    assert_same_fit(*fits, 1e-6)


def test_labels_missing_rows_and_pickling(rng):
    data = pd.DataFrame(rng.normal(size=(100, 2)), pd.date_range("2020", periods=100), ["y", "z"])
    model = mf.MomentModel(
        lambda t: data.y - t[0] * data.y.shift(), data.y.shift(), {"rho": 0}, missing="drop"
    )
    fit = pickle.loads(pickle.dumps(model.fit()))
    assert_same_fit(fit, mf.VAR(data.y, 1, intercept=False).fit(), 1e-7)
    assert (list(fit.params.index), fit.resid.index[0]) == (["rho"], data.index[1])
    assert fit.spec_test(19, 0) == model.fit().spec_test(19, 0)
    with pytest.raises(ValueError, match="did not survive pickling"):
        fit.efficient()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moments": [1.0]}, "must be functions"),
        ({"moments": lambda t: None}, "returned None"),
        ({"moments": lambda t: np.log(np.arange(200) - t[1])}, "NaN.*row 0"),
        ({"moments": lambda t: np.ones(7)}, "7 rows and given has 200"),
        ({"moments": lambda t: np.arange(200 if t[0] == 0 else 199)}, r"returned shape \(199,\)"),
        ({"jacobian": lambda t: np.ones((3, 200))}, r"must return shape \(200, 3\)"),
        ({"jacobian": lambda t: np.full((200, 3), np.nan)}, "not finite for parameter 'theta0'"),
        ({"start": [0, np.nan, 1]}, "start has NaN"),
        ({"start": [[0, 1, 1]]}, "one value for each"),
        ({"names": ["a"]}, "names has 1"),
        ({"bounds": [(0, 1)]}, "each of the 3"),
        ({"bounds": [(1, 1)] * 3}, "low must be below"),
        ({"bounds": [(0, 0.5)] * 3}, "outside its bounds"),
        ({"zero_mean": [1]}, "from 0 to 0"),
        ({"zero_mean": "yes"}, "zero_mean must be"),
    ],
)
def test_bad_input_is_refused(curve, options, message):
    with pytest.raises(ValueError, match=message):
        mf.MomentModel(**{"moments": curve[0], "given": curve[2], "start": [0, 1, 1]} | options)


def test_icm_is_refused(curve):
    with pytest.raises(ValueError, match="linear models only"):
        mf.MomentModel(curve[0], curve[2], [0, 1, 1]).fit("icm")
