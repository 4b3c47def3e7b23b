"""The cost of the bias check, of IV and of absorbed effects."""

import warnings

import numpy as np
import pandas as pd
import pytest

import mddfast as mf
from mddfast._models.cautions import bias_cautions

from harness import alone, normal, regression

PANEL = """
rng = np.random.default_rng(0)
worker, firm = rng.integers(100_000, size=1_000_000), rng.integers(1000, size=1_000_000)
y, x = regression(1_000_000, 3)
x += (np.sin(worker) + np.cos(firm))[:, None]
data = {"y": y + x.sum(axis=1), "a": x[:, 0], "b": x[:, 1], "c": x[:, 2]}
data = pd.DataFrame(data | {"worker": worker, "firm": firm})
"""
ABSORBED = (
    'mf.LinearModel.from_formula("y ~ a + b + c", data, absorb="worker + firm")'
    '.fit(engine="landmarks", cov_type="cluster", groups="worker")'
)


@pytest.mark.parametrize(
    ("n", "q", "engine"),
    [
        (200, 1, "exact"),
        (200, 3, "exact"),
        (1000, 3, "exact"),
        (2000, 1, "exact"),
        (2000, 3, "exact"),
        (20_000, 9, "exact"),
        (1_000_000, 1, "exact"),
        (1_000_000, 3, "landmarks"),
    ],
)
def test_bias_check(race, n, q, engine):
    """Small samples differ in whether they need the full ratios, so many of them are timed."""
    count = max(1, 100_000 // n // q)
    y, x = regression(n * count, q)
    samples = list(zip(np.split(y, count), np.split(x, count), strict=True))

    def fit_all():
        return [mf.LinearModel(y, x).fit(engine=engine)._fit for y, x in samples]

    def check_all():
        for fit in fits:
            fit.answers = {"sandwich": fit.covariance}  # a fit keeps what its checks found
            list(bias_cautions(fit, has_lags=False))

    fits = fit_all()
    race(
        f"bias check, n={n} q={q} {engine}",
        check_all,
        {"whole fit": fit_all},
    )


@pytest.mark.parametrize("q", [1, 2, 10])
def test_iv(race, q):
    w, z, v = normal(50_000, 20), normal(50_000, q), normal(50_000)
    d = z.sum(axis=1) + w[:, 0] + v
    y, columns = d + w.sum(axis=1) + v, normal(50_000, 3)
    race(
        f"IV with 20 controls, n=50000 q={q}",
        lambda: mf.IV(y, w, d, z).fit(),
        {"one product": lambda: mf.backend.distance_matmul(z, columns)},
    )


def test_two_effects(race, record):
    import pyfixest

    names = {"np": np, "pd": pd, "mf": mf, "regression": regression}
    exec(PANEL, names)

    def peer(**options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of singletons
            formula, vcov = "y ~ a + b + c | worker + firm", {"CRV1": "worker"}
            lean = {"copy_data": False, "store_data": False, "lean": True}
            return pyfixest.feols(formula, names["data"], vcov, **lean, **options)

    race(
        "two absorbed effects, n=1000000",
        lambda: eval(ABSORBED, names),
        {"feols": peer, "feols, LSMR": lambda: peer(demeaner=pyfixest.LsmrDemeaner())},
    )
    record("two absorbed effects, alone", **alone("import pandas as pd" + PANEL, ABSORBED))
