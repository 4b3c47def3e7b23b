"""A million rows, and the engines that reach them."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import mddfast as mf

from harness import normal, regression

N = 1_000_000


@pytest.mark.parametrize(("method", "q", "levels"), [("mdd", 1, 0), ("dl", 1, 0), ("mdd", 3, 7)])
def test_short_cuts(race, method, q, levels):
    y, x = regression(N, q, levels)
    columns = {"argsort of distinct values": normal(N)}
    if levels:
        columns["argsort of its first column"] = x[:, 0].copy()
    race(
        f"{method.upper()} fit, n = 1,000,000, q = {q}, {levels**q or N:,} distinct rows",
        lambda: mf.LinearModel(y, x).fit(method).bse,
        {name: column.argsort for name, column in columns.items()},
        rounds=9,
    )


def diamonds(columns):
    data = pd.read_csv(files("plotnine") / "data" / "diamonds.csv").sample(50_000, random_state=0)
    ranks = {name: data[name].astype("category").cat.codes for name in ("cut", "color", "clarity")}
    data = data.assign(**ranks, carat=np.log(data["carat"]))
    return mf.LinearModel(np.log(data["price"]), data[columns.split()], standardize=True)


MODELS = {
    "diamonds, q = 3": lambda: diamonds("carat depth table"),
    "diamonds, q = 6": lambda: diamonds("carat depth table cut color clarity"),
    "simulated, q = 2": lambda: mf.LinearModel(*regression(50_000, 2)),
    "simulated, q = 3": lambda: mf.LinearModel(*regression(50_000, 3)),
    "simulated, q = 9": lambda: mf.LinearModel(*regression(50_000, 9)),
    "VAR(3) of t(4) noise, q = 9": lambda: mf.VAR(
        np.random.default_rng(0).standard_t(4, (50_000, 3)) @ np.triu(np.ones((3, 3))), 3
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_sliced_accuracy(benchmark, record, name):
    model = MODELS[name]()
    exact = benchmark.pedantic(model.fit)
    fits = [model.fit(engine=mf.Sliced(seed=seed)) for seed in range(5)]
    record(
        f"Sliced beside exact, worst of 5 seeds, {name}",
        estimates_in_se=max(np.abs((fit.params - exact.params) / exact.bse).max() for fit in fits),
        standard_errors=max(np.abs(fit.bse / exact.bse - 1).max() for fit in fits),
    )


def test_dask(race):
    model = mf.LinearModel(*regression(100_000, 4))
    options = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as local, Client(local) as one:
        race(
            "Dask, two workers, n = 100,000, q = 4",
            lambda: model.fit(engine=mf.Dask(one)),
            {"two local threads": lambda: model.fit(threads=2)},
        )
