"""The short cuts of large nonlinear fits give what the full descent gives."""

import re
import warnings

import numpy as np
import pytest

import mddfast as mf
from mddfast._estimation.nonlinear import solve
from mddfast._estimation.single_index import mean
from mddfast._operators import weighting
from mddfast._operators.landmarks import growth

N = 4000


def curve(rng, x, noise=1.0, start=(0.5, 2.0, 0.1), output=np.asarray, **options):
    y = 1 + np.exp(0.5 * x[:, 0]) + noise * rng.normal(size=N)
    return mf.MomentModel(
        lambda t: output(y - t[0] - t[1] * np.exp(t[2] * x[:, 0])), x, start, **options
    )


def collinear(rng, x):
    y = np.exp(0.5 * x[:, 0]) + rng.normal(size=N)
    return mf.MomentModel(lambda t: y - np.exp((t[0] + 3 * t[1]) * x[:, 0]), x, [0.1, 0.1])


def weak(rng, x):
    u = rng.normal(size=N)
    d = 0.02 * x[:, 0] + u
    y = np.exp(0.3 * d) + 0.5 * u + rng.normal(size=N)
    return mf.MomentModel(lambda t: y - t[0] - np.exp(t[1] * d), x, [0.0, 0.1])


def system(rng, x):
    y = np.column_stack([np.exp(0.3 * x[:, 0]), 1e3 * np.tanh(x[:, 1])]) + rng.normal(size=(N, 2))

    def moments(t):
        return y - np.column_stack([t[0] + np.exp(t[1] * x[:, 0]), t[2] * np.tanh(t[3] * x[:, 1])])

    return mf.MomentModel(moments, x, [0.1, 0.1, 900.0, 0.8])


def kink(rng, x):
    y = 2 * np.abs(x[:, 0] - 0.3) + rng.normal(size=N)
    return mf.MomentModel(lambda t: y - t[0] * np.abs(x[:, 0] - t[1]), x, [1.0, 0.0])


def counts(rng, x, **options):
    return mf.IndexModel(rng.poisson(np.exp(0.5 + x @ [0.5, -0.3, 0.1])), x, **options)


DESIGNS = {
    "curve": curve,
    "nearly exact": lambda rng, x: curve(rng, x, 1e-7),
    "far start": lambda rng, x: curve(rng, x, start=(0.0, 1e-3, 3.0)),
    "on a bound": lambda rng, x: curve(rng, x, bounds=[(None, None), (1.5, None), (None, None)]),
    "float32": lambda rng, x: curve(rng, x, output=np.float32),
    "weighted": lambda rng, x: curve(rng, x, weights=rng.uniform(0.1, 3, N)),
    "collinear": collinear,
    "weak": weak,
    "system": system,
    "kink": kink,
    "counts": counts,
    "counts with an offset": lambda rng, x: counts(
        rng, x, offset=rng.normal(size=N) / 10, weights=rng.uniform(0.1, 3, N)
    ),
    "a rare category": lambda rng, x: counts(
        rng, np.column_stack([x[:, :2], np.arange(N) % 200 == 1])
    ),
    "shares": lambda rng, x: mf.IndexModel(x[:, 0] + rng.logistic(size=N) > 0, x, link="logit"),
}


def fitted(name):
    rng = np.random.default_rng(3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = DESIGNS[name](rng, rng.normal(size=(N, 3))).fit(engine=mf.Landmarks(64))
    return fit, [re.sub(r"[\d.]+", "", str(one.message)) for one in caught]


@pytest.mark.parametrize("name", DESIGNS)
def test_short_cuts_keep_the_estimate_and_the_warnings(monkeypatch, name):
    full, expected = fitted(name)
    monkeypatch.setattr(solve, "MANY_ROWS", 0)
    monkeypatch.setattr(weighting, "MANY_ROWS", 0)
    monkeypatch.setattr(mean, "_SAMPLED_ROWS", 500)
    quick, found = fitted(name)
    assert found == expected
    np.testing.assert_allclose(quick.bse, full.bse, rtol=1e-3)
    if name != "collinear":
        assert np.abs((quick.params - full.params) / full.bse).max() < 1e-3
    if name in ("curve", "counts", "shares"):
        assert quick._fit.solution.passes < full._fit.solution.passes
        assert quick.objective == pytest.approx(full.objective, rel=1e-4)
        assert abs(np.mean(quick.resid)) < 1e-12
    if name in ("curve", "weak"):
        roots = (np.sqrt([*one._fit.answers["first_stage"].values()]) for one in (quick, full))
        np.testing.assert_allclose(*roots, rtol=0.02, atol=0.3)


def test_more_landmarks_start_from_the_last_estimate(rng, monkeypatch):
    monkeypatch.setattr(growth, "_FEWEST_LANDMARKS", 32)
    model = curve(rng, rng.normal(size=(N, 3)), start=(0.0, 0.2, 1.5))
    grown = model.fit(engine="landmarks")
    count = grown._fit.computation.engine.count
    direct = model.fit(engine=mf.Landmarks(count))
    assert count > 32
    assert grown._fit.solution.passes < direct._fit.solution.passes
    assert np.abs((grown.params - direct.params) / direct.bse).max() < 1e-6
