"""How many threads run, and life beside signals, forks and Python's own threads."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mddfast import backend
from mddfast._kernels.pairwise import Points
from mddfast._kernels.threads import cgroup_quota, thread_count

from kernels.scripts import words_printed, words_printed_with_interrupts

OPENMP = backend.info()["openmp"]
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def test_an_explicit_count_is_taken_as_it_is():
    assert thread_count(5) == (5 if OPENMP else 1)


def test_threadpoolctl_limits_the_default():
    before = backend.info()["threads"]
    with threadpool_limits(1, user_api="openmp"):
        assert backend.info()["threads"] == 1
    assert backend.info()["threads"] == before


def test_omp_num_threads_limits_the_default():
    assert words_printed("print(mf.backend.info()['threads'])", OMP_NUM_THREADS="1") == ["1"]


@linux_only
def test_affinity_and_quota_limit_the_default():
    script = """
        print(mf.backend.info()["threads"])
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        print(mf.backend.info()["threads"])
    """
    cpus = len(os.sched_getaffinity(0)) if OPENMP else 1
    allowed = min(cpus, cgroup_quota() or cpus)
    assert words_printed(script, OMP_NUM_THREADS="999") == [str(allowed), "1"]


def test_omp_thread_limit_caps_any_count():
    script = (
        "from mddfast._kernels.threads import thread_count; print(thread_count(0), thread_count(9))"
    )
    assert words_printed(script, OMP_THREAD_LIMIT="1") == ["1", "1"]


def quota_among(root, files, groups, mounts):
    """The quota of a process with these groups and mounts, in a mock tree."""
    mountinfo = "20 1 8:1 / / rw - ext4 /dev/sda1 rw\n" + "".join(
        f"30 20 0:26 {mounted} {root}/{folder} rw shared:4 - {kind}\n"
        for mounted, folder, kind in mounts
    )
    for name, text in {**files, "cgroup": groups, "mountinfo": mountinfo}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return cgroup_quota(root)


@pytest.mark.parametrize(
    ("limits", "cpus"),
    [
        ({"": "200000 100000\n"}, 2),
        ({"": "250000 100000\n"}, 3),
        ({"": "10000 100000\n"}, 1),
        ({"": "max 100000\n"}, 0),
        ({"": ""}, 0),
        ({"": "1 0"}, 0),
        ({}, 0),
        ({"/job/step": "300000 100000"}, 3),
        ({"/job": "200000 100000", "/job/step": "max 100000"}, 2),
        ({"": "800000 100000", "/job": "400000 100000", "/job/step": "600000 100000"}, 4),
        ({"/other": "100000 100000", "/job/step/child": "100000 100000"}, 0),
    ],
)
def test_the_tightest_enclosing_cgroup_sets_the_quota(tmp_path, limits, cpus):
    files = {f"v 2{group}/cpu.max": text for group, text in limits.items()}
    mounts = [("/", r"v\0402", "cgroup2 cgroup2 rw")]
    assert quota_among(tmp_path, files, "0::/job/step\n", mounts) == cpus


@pytest.mark.parametrize(
    ("mounted", "limited", "allowed", "cpus"),
    [
        ("/", "/pod/box", 400_000, 4),
        ("/", "/pod", 200_000, 2),
        ("/", "/pod", -1, 0),
        ("/pod", "/box", 300_000, 3),
        ("/pod/box", "", 100_000, 1),
        ("/elsewhere", "", 100_000, 1),
    ],
)
def test_version_1_cgroups_are_found_wherever_mounted(tmp_path, mounted, limited, allowed, cpus):
    files = {
        f"cpu,cpuacct{limited}/cpu.cfs_quota_us": f"{allowed}\n",
        f"cpu,cpuacct{limited}/cpu.cfs_period_us": "100000\n",
    }
    groups = "4:cpu,cpuacct:/pod/box\n3:cpuset:/\n0::/\n"
    mounts = [
        ("/", "cpuset", "cgroup cgroup rw,cpuset"),
        (mounted, "cpu,cpuacct", "cgroup cgroup rw,cpu,cpuacct"),
    ]
    assert quota_among(tmp_path, files, groups, mounts) == cpus


def test_missing_or_garbled_cgroup_files_set_no_quota(tmp_path):
    assert cgroup_quota(tmp_path) == 0
    assert quota_among(tmp_path, {}, "nonsense", []) == 0
    assert quota_among(tmp_path, {}, "0::/", [("/", "v2", "cgroup2")]) == 0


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


def another_library_using_openmp():
    """Source that runs a team in each OpenMP runtime that this process has, ours among them."""
    paths = [pool["filepath"] for pool in threadpool_info() if pool["user_api"] == "openmp"]
    return f"""
        import ctypes, os, signal
        for path in {paths!r}:
            ctypes.CDLL(path).GOMP_parallel(ctypes.CDLL(None).getpid, None, 2, 0)
    """


@linux_only
def test_a_child_that_imports_after_the_fork_keeps_its_threads():
    fork = """
        if os.fork():
            os._exit(os.wait()[1] != 0)
        signal.alarm(100)
    """
    script = """
        x, v = rng.normal(size=(3000, 2)), rng.normal(size=3000)
        expected = mf.backend.distance_matmul(x, v, threads=1)
        for generation in range(2):
            before = len(os.listdir("/proc/self/task"))
            print(np.array_equal(mf.backend.distance_matmul(x, v, threads=2), expected))
            print(len(os.listdir("/proc/self/task")) > before)
            if os.fork():
                os._exit(os.wait()[1] != 0)
            signal.alarm(100)
    """
    words = words_printed(script, another_library_using_openmp() + fork, OPENBLAS_NUM_THREADS="1")
    assert words == ["True", str(OPENMP)] * 2


@linux_only
@pytest.mark.parametrize(
    ("binding", "loaded_first"),
    [({"OMP_PROC_BIND": "true"}, False), ({"OMP_PLACES": "threads"}, True)],
)
def test_binding_openmp_threads_pins_none_of_the_users(binding, loaded_first):
    script = """
        from concurrent.futures import ThreadPoolExecutor
        from mddfast.simulation._pool import ordered_map

        def cpus_after_a_product():
            mf.backend.distance_matmul(rng.normal(size=(3000, 2)), np.ones(3000), threads=2)
            return len(os.sched_getaffinity(0))
        print(*map(len, ordered_map(os.sched_getaffinity, [0, 0], 2)))
        print(cpus_after_a_product(), ThreadPoolExecutor().submit(cpus_after_a_product).result())
    """
    words = words_printed(script, another_library_using_openmp() if loaded_first else "", **binding)
    assert words == [str(len(os.sched_getaffinity(0)))] * 4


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
        from mddfast._kernels.pairwise import Points

        x, v = rng.normal(size=(3_000_000, 2)), np.ones((3_000_000, 1))
        for weight in ("distance", "dominance"):
            points = Points(x, weight)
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
        Points(rng.normal(size=(1_000_000, 2)), "distance").multiply(
            np.ones((1_000_000, 1)), 1, report
        )
    assert 0 < fractions[0] < fractions[1] < 1
