"""Dask data on threads, and on a real cluster of processes on loopback."""

import os
import signal
import time

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import mddfast as mf

from clusters import LOOPBACK
from samples import assert_same_fit, regression

OPTIONS = {"engine": mf.Landmarks(32), "cov_type": "cluster"}


@pytest.fixture(scope="module")
def client():
    with LocalCluster(n_workers=2, **LOOPBACK) as local, Client(local, set_as_default=False) as one:
        yield one


@pytest.fixture
def frame(rng):
    y, z, x = regression(rng, 3000)
    frame = pd.DataFrame(np.column_stack([y, z, x]), columns=["y", "a", "b", "u", "v", "w"])
    return frame.assign(firm=rng.integers(100, size=3000))


@pytest.fixture
def data(frame, tmp_path):
    dd.from_pandas(frame, npartitions=10).to_parquet(tmp_path / "data", write_index=False)
    return dd.read_parquet(tmp_path / "data")


def model_of(data):
    return mf.LinearModel(data["y"], data[["a", "b"]], data[["u", "v", "w"]])


def fit(data, **options):
    return model_of(data).fit(groups=data["firm"], **OPTIONS, **options)


def test_every_scheduler_gives_the_same_bits(frame, data, client):
    serial = fit(data)
    assert_same_fit(serial, fit(frame), 2e-4)
    for scheduler in ("threads", client):
        with dask.config.set(scheduler=scheduler):
            results = fit(data)
            assert_allclose(results.resid.mean().compute(), 0, atol=1e-6)
        assert_array_equal([results.params, results.bse], [serial.params, serial.bse])


def test_a_weighted_iv_from_a_formula_and_its_tests(frame, data, client):
    def fit_and_test(table):
        table = table.assign(weight=1 + table["u"] ** 2)
        model = mf.IV.from_formula("y ~ C(firm % 3) + [a + b ~ u + v + w]", table, weights="weight")
        results = model.fit(groups="firm", **OPTIONS)
        return results, results.spec_test(19, seed=0)

    with dask.config.set(scheduler=client):
        found, ours = fit_and_test(data.repartition(npartitions=2))
    expected, theirs = fit_and_test(frame)
    assert_same_fit(found, expected, 2e-4)
    assert_allclose([ours.statistic, ours.pvalue], [theirs.statistic, theirs.pvalue], rtol=1e-3)


def test_a_worker_killed_midway_changes_nothing(data, client, tmp_path):
    armed = tmp_path / "armed"

    def fatal_once(part, partition_info=None):
        """The worker dies in the third pass of the fit, when it holds sums of other partitions."""
        if partition_info["number"] == 7 and armed.exists():
            with armed.open("a") as passes:
                passes.write(".")
            if armed.read_text() == "...":
                os.kill(os.getpid(), signal.SIGKILL)
        return part

    expected, before = fit(data), set(client.nthreads())
    data = data.map_partitions(fatal_once, meta=data._meta)
    # The client stays out of Dask's settings, which old versions pickle to restart a worker.
    with client.as_current(), dask.config.set(scheduler="distributed"):
        model = model_of(data)
        armed.touch()
        found = model.fit(groups=data["firm"], **OPTIONS)
    assert_array_equal([found.params, found.bse], [expected.params, expected.bse])
    client.wait_for_workers(2, timeout=120)
    assert len(before - set(client.nthreads())) == 1


def test_ctrl_c_and_bad_data_leave_no_tasks(data, client, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with dask.config.set(scheduler=client):
        with pytest.raises(ValueError, match="z has text in column 'a'"):
            model_of(data.assign(a="text"))
        monkeypatch.setattr("mddfast._common.progress.Progress.report", interrupt)
        with pytest.raises(KeyboardInterrupt):
            model_of(data.map_partitions(lambda part: time.sleep(0.3) or part, meta=data._meta))
    for _ in range(600):
        if not (left := client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))):
            break
        time.sleep(0.05)
    assert left == 0
