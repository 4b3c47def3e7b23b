"""The bootstrap by pools of rows, beside the same draws made row by row."""

from copy import deepcopy

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mddfast as mf
from mddfast._inference import pooled
from mddfast._inference.bootstrap import _measured

pytestmark = pytest.mark.filterwarnings("ignore::mddfast.MddfastWarning")

N, POOLS, DRAWS, FEW = 900, 128, 9, mf.Landmarks(24)
COVARIANCES = {
    "robust": {},
    "HC3": {"cov_type": "HC3"},
    "HAC": {"cov_type": "HAC", "maxlags": 2},
    "EWC": {"cov_type": "EWC"},
    "few clusters": {"cov_type": "CR3", "groups": np.arange(N) % 11},
    "many clusters": {"cov_type": "cluster", "groups": np.arange(N) // 3},
}


@pytest.fixture
def data(rng):
    x, e = rng.normal(size=(N, 3)), rng.normal(size=(N, 2)) @ [[1, 0.6], [0, 1]]
    return 1 + x[:, :2] + e * (1 + np.abs(x[:, 2:])), x, rng.uniform(0.2, 3, N)


@pytest.fixture
def calls(monkeypatch):
    """Uses pools at any size, and records the arguments and the answer of each call."""
    seen, draws = [], pooled.Pooled.draws

    def recorded(self, h, mixing, count, generator):
        seen.append(
            (self, h, mixing, deepcopy(generator), draws(self, h, mixing, count, generator))
        )
        return seen[-1][-1]

    monkeypatch.setattr(pooled.Pooled, "draws", recorded)
    for name, value in (("_FEWEST_ROWS", 0), ("_POOLS", POOLS), ("_LARGEST_SHARE", 0.3)):
        monkeypatch.setattr(pooled, name, value)
    return seen


def assert_equals_draws_by_row(weighting, h, mixing, generator, found):
    blocks = weighting._dependence.multiplier_blocks(len(h))
    pools = np.arange(len(h)) % POOLS if blocks is None else blocks.folds(POOLS).labels
    signs = np.where(generator.random((1 + DRAWS, POOLS)) < 0.5, -1.0, 1.0)[1:, pools]
    errors = np.asfortranarray((h[:, :, None] * signs.T[:, None]).reshape(len(h), -1))
    if weighting._solution is not None:
        errors = weighting._solution.remove_estimation_effect(errors)
    expected = np.hstack([_measured(v, mixing, weighting, blocks) for v in (h, errors)])
    compared = 1 if blocks is None else 2
    assert_allclose(found[:compared], expected[:compared], rtol=1e-4)


def two_equations(theta, y, x):
    return y - np.exp(theta[0] / 4) - x[:, :2] * theta[1:]


MODELS = {
    "weights": lambda y, x, w: (mf.LinearModel(y[:, 0], x, weights=w), "mdd"),
    "gaussian": lambda y, x, _: (mf.LinearModel(y, x), "gaussian"),
    "optimal system": lambda y, x, _: (mf.LinearModel(y, x), "optimal"),
    "optimal": lambda y, x, _: (mf.LinearModel(y[:, 0], x), "optimal"),
    "IV": lambda y, x, w: (mf.IV(y[:, 0], x[:, 0], y[:, 1], x[:, 1:], weights=w), "jackknife"),
    "median": lambda y, x, _: (mf.QuantileModel(y[:, 0], x), "mdd"),
    "moments": lambda y, x, w: (
        mf.MomentModel(lambda theta: two_equations(theta, y, x), x, np.ones(3), weights=w),
        "mdd",
    ),
}


@pytest.mark.parametrize("covariance", ["robust", "many clusters"])
@pytest.mark.parametrize("name", MODELS)
def test_every_estimation_effect_is_that_of_the_rows(data, calls, name, covariance):
    model, method = MODELS[name](*data)
    model.fit(method, engine=FEW, **COVARIANCES[covariance]).spec_test(DRAWS, 0)
    assert_equals_draws_by_row(*calls[0])


@pytest.mark.parametrize("covariance", COVARIANCES)
def test_every_covariance_in_memory_and_on_dask(data, calls, covariance):
    (y, x, _), options = data, COVARIANCES[covariance]
    lazy = {k: da.from_array(v, 400) if k == "groups" else v for k, v in options.items()}
    mf.LinearModel(y, x).fit(engine=FEW, **options).spec_test(DRAWS, 0)
    model = mf.LinearModel(da.from_array(y, (400, 2)), da.from_array(x, (400, 3)))
    model.fit(engine=FEW, **lazy).spec_test(DRAWS, 0)
    assert_equals_draws_by_row(*calls[0])
    assert_allclose(calls[1][-1], calls[0][-1], rtol=1e-3)


def test_mean_independence_moves_the_generator_on(data, calls, rng):
    for _ in range(2):
        mf.mean_independence_test(*data[:2], draws=DRAWS, seed=rng, engine=FEW)
    assert_equals_draws_by_row(*calls[1])
    assert not np.allclose(calls[0][-1], calls[1][-1])


def test_a_dominant_row_keeps_the_draws_by_row(data, calls, monkeypatch):
    y, x, _ = data
    y[5, 1] = 60
    fit = mf.LinearModel(y, x).fit(engine=FEW)
    found = fit.spec_test(99, 0).pvalue
    assert calls[0][-1] is None
    monkeypatch.setattr(pooled, "_FEWEST_ROWS", N + 1)
    assert found == fit.spec_test(99, 0).pvalue
