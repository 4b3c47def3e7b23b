"""How many threads run, and life beside signals, forks and Python's own threads."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from mddfast import backend
from mddfast._pairwise import Points
from mddfast._threads import container_quota, thread_count

from kernels.scripts import words_printed, words_printed_with_interrupts

OPENMP = backend.info()["openmp"]


def test_an_explicit_count_is_taken_as_it_is():
    assert thread_count(5) == (5 if OPENMP else 1)


def test_threadpoolctl_limits_the_default():
    before = backend.info()["threads"]
    with threadpool_limits(1, user_api="openmp"):
        assert backend.info()["threads"] == 1
    assert backend.info()["threads"] == before


def test_omp_num_threads_limits_the_default():
    assert words_printed("print(mf.backend.info()['threads'])", OMP_NUM_THREADS="1") == ["1"]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_affinity_and_quota_limit_the_default():
    script = """
        print(mf.backend.info()["threads"])
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        print(mf.backend.info()["threads"])
    """
    cpus = len(os.sched_getaffinity(0)) if OPENMP else 1
    allowed = min(cpus, container_quota("/sys/fs/cgroup") or cpus)
    assert words_printed(script, OMP_NUM_THREADS="999") == [str(allowed), "1"]


@pytest.mark.parametrize(
    ("files", "cpus"),
    [
        ({"cpu.max": "200000 100000\n"}, 2),
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu.max": "10000 100000\n"}, 1),
        ({"cpu.max": "max 100000\n"}, 0),
        ({"cpu.max": ""}, 0),
        ({"cpu.max": "1 0"}, 0),
        ({"cpu/cpu.cfs_quota_us": "400000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 4),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 0),
        ({}, 0),
    ],
)
def test_container_quotas_are_read(tmp_path, files, cpus):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert container_quota(str(tmp_path)) == cpus


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_computes_the_same_bits():
    script = """
        from mddfast._operators.checked import CheckedDistances

        x, v = rng.normal(size=(20_000, 2)), rng.normal(size=20_000)
        jobs = [(x[:3000], "exact"), (x[:, 0], "exact"), (x, mf.Sliced(4))]
        def products():
            return [CheckedDistances(a, engine, 2).product(v[: len(a)]) for a, engine in jobs]
        expected = products()
        if os.fork() == 0:
            signal.alarm(100)
            print(all(map(np.array_equal, products(), expected)), mf.backend.info()["threads"])
            os._exit(0)
        print(os.wait()[1], all(map(np.array_equal, products(), expected)))
    """
    assert words_printed(script) == ["True", "1", "0", "True"]


@pytest.mark.parametrize(("n", "q", "engine"), [(1500, 3, "exact"), (20_000, 1, "exact"),
                                                (2000, 2, "sliced")])  # fmt: skip
def test_python_threads_share_an_operator(rng, n, q, engine):
    operator = backend.DistanceOperator(rng.normal(size=(n, q)), engine=engine, threads=2)
    values = [rng.normal(size=(n, m)) for m in (1, 2, 3, 30) * 2]
    with ThreadPoolExecutor(4) as pool:
        products = list(pool.map(operator.dot, values))
    for v, product in zip(values, products, strict=True):
        assert np.array_equal(product, operator @ v)


def test_ctrl_c_stops_products_that_would_take_many_minutes():
    """No Python runs inside these products, so only the driver can notice the signal."""
    script = """
        import threading
        from mddfast._pairwise import Points

        x, v = rng.normal(size=(3_000_000, 2)), np.ones((3_000_000, 1))
        for dominance in (False, True):
            points = Points(x, dominance)
            signal.alarm(100)
            try:
                threading.Timer(0.2, print, ["busy"]).start()
                points.multiply(v, 2)
            except KeyboardInterrupt:
                print("stopped")
        print(mf.backend.distance_matmul([[0, 0], [3, 4]], [1, 1]).round(12)[0])
    """
    assert words_printed_with_interrupts(script, 2) == ["busy", "stopped"] * 2 + ["5.0"]


def test_reports_rise_and_an_error_in_one_ends_the_product(rng):
    fractions = []

    def report(fraction):
        fractions.append(fraction)
        if len(fractions) == 2:
            raise LookupError("enough")

    with pytest.raises(LookupError, match="enough"):
        Points(rng.normal(size=(1_000_000, 2)), False).multiply(np.ones((1_000_000, 1)), 1, report)
    assert 0 < fractions[0] < fractions[1] < 1
