"""The Dask engine on a real cluster of processes, on loopback."""

import asyncio
import os
import pickle
import signal
import sys
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import mddfast as mf
from mddfast._common.progress import Progress
from mddfast._dask import workers as cluster
from mddfast._operators.dask import ClusterPairs
from mddfast._operators.pair_weights import DISTANCE
from mddfast._operators.protocol import ExecutionOptions

from clusters import LOOPBACK
from samples import assert_same_fit, regression


@pytest.fixture(scope="module")
def client():
    with LocalCluster(n_workers=2, **LOOPBACK) as local, Client(local, set_as_default=False) as one:
        yield one


@pytest.fixture
def empty():
    """A client of a cluster that has no workers yet, and starts them as threads."""
    with (
        LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOOPBACK) as local,
        Client(local, set_as_default=False) as one,
    ):
        yield one


class Midway(Progress):
    """Does something once, when a share of the product is done."""

    def __init__(self, action, share=1 / 3):
        super().__init__()
        self.action, self.share = action, share

    def report(self, fraction):
        if fraction > self.share and self.action:
            action, self.action = self.action, None
            action()


def tasks_left(client):
    for _ in range(600):
        if not (left := client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))):
            break
        time.sleep(0.05)
    return left


@pytest.mark.parametrize(("method", "n"), [("mdd", 1500), ("dl", 700), ("icm", 20)])
@pytest.mark.filterwarnings("ignore:.*rest on two or three rows")  # in the sample of 20
def test_it_equals_the_local_fit_and_cleans_up(rng, client, method, n):
    model = mf.LinearModel(*regression(rng, n, equations=2))
    assert_same_fit(model.fit(method, engine=mf.Dask(client)), model.fit(method), 1e-10)
    assert tasks_left(client) == 0


def test_tests_and_measures_use_it_too(rng, client):
    y, z, x = regression(rng, 400)
    fit = mf.LinearModel(y, z, x).fit(engine=mf.Dask(client))
    local = pickle.loads(pickle.dumps(fit))
    assert (fit.engine, local.engine) == ("exact (Dask)", "exact")
    assert fit.spec_test(39, 0).pvalue == local.spec_test(39, 0).pvalue
    assert_allclose(mf.mdc(y, x, engine=mf.Dask(client)), mf.mdc(y, x), rtol=1e-10)


def test_x_is_sent_once_a_fit(rng, client, monkeypatch):
    x = rng.normal(size=(600, 5))
    y = np.exp(0.3 * x[:, 0]) + rng.normal(size=600)
    sent, scatter = [], client.scatter
    monkeypatch.setattr(client, "scatter", lambda a, **k: sent.extend(a) or scatter(a, **k))
    model = mf.MomentModel(lambda t: y - np.exp(t * x[:, 0]), x, [0.1])
    assert_same_fit(model.fit(engine=mf.Dask(client)), model.fit(), 1e-10)
    assert sum(len(part) for part in sent if part.shape[1] == 5) == 600
    assert sum(len(part) for part in sent if part.shape[1] == 2) > 600


def test_a_killed_worker_changes_nothing(rng, client):
    x, v = rng.normal(size=(4000, 3)), rng.normal(size=(4000, 2))
    victim = min(client.run(os.getpid).values())
    progress = Midway(lambda: os.kill(victim, signal.SIGKILL))
    operator = ClusterPairs(x, DISTANCE, client, ExecutionOptions(0, progress))
    assert_allclose(operator.multiply(v), mf.backend.distance_matmul(x, v), rtol=1e-10)
    operator.close()
    client.wait_for_workers(2, timeout=120)
    assert victim not in client.run(os.getpid).values()


def test_ctrl_c_cancels_the_tasks(rng, client):
    def interrupt():
        raise KeyboardInterrupt

    x = rng.normal(size=(4000, 3))
    operator = ClusterPairs(x, DISTANCE, client, ExecutionOptions(0, Midway(interrupt)))
    with pytest.raises(KeyboardInterrupt):
        operator.multiply(x)
    operator.close()
    assert tasks_left(client) == 0


def test_a_worker_without_the_package_is_named(rng, client):
    def hide():
        sys.hidden, sys.modules["mddfast"] = sys.modules.get("mddfast"), None

    def restore():
        del sys.modules["mddfast"]
        if sys.hidden:
            sys.modules["mddfast"] = sys.hidden

    worker = min(client.nthreads())
    client.run(hide, workers=[worker])
    try:
        with pytest.raises(ValueError, match=f"{worker} cannot import mddfast"):
            mf.LinearModel(*regression(rng)).fit(engine=mf.Dask(client))
    finally:
        client.run(restore, workers=[worker])


def test_results_outlive_their_client(rng, client):
    model = mf.LinearModel(*regression(rng))
    with Client(client.scheduler.address, set_as_default=False) as brief:
        fit = model.fit(engine=(engine := mf.Dask(brief)))
    assert_allclose(fit.objective, model.fit().objective)
    with pytest.raises(ValueError, match="closed"):
        model.fit(engine=engine)
    with pytest.raises(ValueError, match="needs a synchronous"):
        mf.Dask("127.0.0.1:8786")


def test_an_adaptive_cluster_starts_from_no_workers_and_again_after_it_shrinks(rng, empty):
    x = rng.normal(size=(500, 3))
    empty.cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=4)
    operator = mf.backend.DistanceOperator(x, engine=mf.Dask(empty))
    for _ in range(3000):
        if not empty.nthreads():
            break
        time.sleep(0.02)
    assert not empty.nthreads()
    assert_allclose(operator @ x, mf.backend.distance_matmul(x, x), atol=1e-9)


def test_workers_that_join_later_get_tasks(rng, empty, monkeypatch):
    monkeypatch.setattr(cluster, "POLL_SECONDS", 0.0)
    x = rng.normal(size=(3000, 3))
    empty.cluster.scale(1)
    out, submit = [], empty.submit

    def counting(*args, **options):
        out.append(sum(key.startswith("mddfast") for key in list(empty.futures)))
        return submit(*args, **options)

    def grow():
        empty.cluster.new_spec["options"]["nthreads"] = 15
        empty.cluster.scale(2)
        empty.wait_for_workers(2)

    monkeypatch.setattr("mddfast._operators.dask._LONGEST_BLOCK", 240)
    operator = ClusterPairs(x, DISTANCE, empty, ExecutionOptions(0, Midway(grow, 0.05)))
    monkeypatch.setattr(empty, "submit", counting)
    assert_allclose(operator.multiply(x), mf.backend.distance_matmul(x, x), atol=1e-8)
    assert max(out[:32]) < 32 < 50 < max(out)


def test_the_rows_are_cut_again_for_a_cluster_that_has_grown(rng, empty, monkeypatch):
    x = rng.normal(size=(3000, 3))
    empty.cluster.scale(1)
    operator = mf.backend.DistanceOperator(x, engine=mf.Dask(empty))
    tasks, submit = [], empty.submit
    monkeypatch.setattr(empty, "submit", lambda *a, **k: tasks.append(1) or submit(*a, **k))
    expected, before = operator @ x, len(tasks)
    empty.cluster.new_spec["options"]["nthreads"] = 15
    empty.cluster.scale(2)
    empty.wait_for_workers(2)
    assert_allclose(operator @ x, expected, atol=1e-8)
    assert len(tasks) - before > 2 * before


def test_a_cluster_without_workers_is_refused(rng, empty, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_WAIT_FOR_A_WORKER", 0.05)
    model = mf.LinearModel(*regression(rng))
    with Client(empty.scheduler.address, set_as_default=False) as by_address:
        for one in (empty, by_address):
            with pytest.raises(ValueError, match="no workers"):
                model.fit(engine=mf.Dask(one))
    assert tasks_left(empty) == 0


def test_the_fit_waits_for_workers_that_are_on_order(rng, empty, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_WAIT_FOR_A_WORKER", 0.05)
    monkeypatch.setattr(LocalCluster, "requested", {"a queued job"})
    notices = []
    monkeypatch.setattr(cluster, "warn", lambda *a: notices.append(a) or empty.cluster.scale(1))
    model = mf.LinearModel(*regression(rng))
    assert_same_fit(model.fit(engine=mf.Dask(empty)), model.fit(), 1e-10)
    assert notices[0][1] is mf.SlowWarning


@pytest.mark.parametrize("timeout", [TimeoutError, asyncio.TimeoutError])
def test_a_timeout_while_sending_is_retried(rng, client, monkeypatch, timeout):
    scatter = client.scatter

    def failing_once(*args, **options):
        monkeypatch.setattr(client, "scatter", scatter)
        raise timeout

    monkeypatch.setattr(client, "scatter", failing_once)
    model = mf.LinearModel(*regression(rng))
    assert_same_fit(model.fit(engine=mf.Dask(client)), model.fit(), 1e-10)
