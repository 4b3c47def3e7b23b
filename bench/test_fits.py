"""Whole fits, from the arrays to the standard errors."""

import dcor
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize

import mddfast as mf
from mddfast import simulation
from mddfast.backend import distance_matmul

import peers
from harness import alone, normal, regression, repeated

N = 20_000


def ols(y, x):
    return sm.OLS(y, np.column_stack([np.ones(len(y)), x])).fit(cov_type="HC0").bse


@pytest.mark.parametrize("q", [2, 4, 9])
def test_fit_beside_its_product(race, q):
    y, x = regression(N, q)
    product = {"its product": lambda: distance_matmul(x, x)}
    race(f"Fit, n = 20,000, q = {q}", lambda: mf.LinearModel(y, x).fit().bse, product, 15)


@pytest.mark.parametrize("q", [1, 3])
def test_small_fit(race, q):
    y, x = regression(200, q)
    race(
        f"200 fits, n = 200, q = {q}",
        repeated(lambda: mf.LinearModel(y, x).fit().bse, 200),
        {"statsmodels OLS": repeated(lambda: ols(y, x), 200)},
        rounds=9,
    )


def test_var_memory(benchmark, record):
    def measure():
        for n in (10_000, 100_000):
            record(f"VAR(3), n = {n:,}", **alone(f"y = normal({n}, 3)", "mf.VAR(y, 3).fit()"))

    benchmark.pedantic(measure)


@pytest.mark.parametrize("dgp", [3, 5, 7])
def test_nonlinear_fit(race, record, dgp):
    sample = simulation.draw(dgp, N, seed=0)
    curve = simulation._designs.DESIGNS[dgp].curve
    y, z, start = sample.y, sample.z, 1.2 * sample.truth["theta"]
    x = np.column_stack([z, z.std() * normal(N, 2)])
    cdist = peers.best_cdist(x, y[:, None])

    def ours(given=x):
        return mf.MomentModel(lambda theta: y - curve.mean(theta[0], z), given, [start]).fit()

    def objective_and_gradient(theta):
        h = y - curve.mean(theta[0], z)
        h -= h.mean()
        weighted, slope = cdist(x, x, h[:, None])[:, 0] / N**2, curve.derivative(theta[0], z)
        return -h @ weighted, 2 * (slope - slope.mean()) @ weighted

    def bfgs():
        # SciPy's default tolerance would stop far short on so flat an objective.
        found = optimize.minimize(objective_and_gradient, [start], jac=True, tol=1e-8)
        assert_allclose(found.x, fit.params, atol=1e-3 * fit.bse[0])

    fit = ours()
    race(f"Nonlinear fit, DGP {dgp}, q = 3", ours, {"BFGS over cdist": bfgs}, rounds=2)
    record(f"Passes, DGP {dgp}", q1=ours(z)._fit.solution.passes, q3=fit._fit.solution.passes)


def test_simulation_study(race):
    y, x = regression(100, 1)
    race(
        "A twentieth of the study, 4,800 fits, in one process",
        lambda: simulation.study(reps=50, workers=1),
        {"4,800 OLS fits": repeated(lambda: ols(y, x), 4800)},
        rounds=2,
    )


def test_bootstrap(race, record):
    fit, a, v = mf.LinearModel(*regression(N, 4)).fit(), normal(4000, N), normal(N, 499)
    race("499 draws, n = 20,000", fit.spec_test, {"dgemm": lambda: a @ v}, 3, {"dgemm": N / 4000})
    setup = f"fit = mf.LinearModel(*regression({N}, 4)).fit()"
    record("499 draws, memory", **alone(setup, "fit.spec_test()"))


def test_mdd_beside_dcor(race):
    y, x = regression(10_000, 4)

    def from_matrices():
        # One centred matrix is enough, as the other factor is an outer product.
        distances = dcor.distances.pairwise_distances(x)
        return -y @ dcor.double_centered(distances, out=distances) @ y / len(y) ** 2

    assert_allclose(mf.mdd(y, x), from_matrices())
    race("mdd, q = 4, n = 10,000", lambda: mf.mdd(y, x), {"dcor": from_matrices})
