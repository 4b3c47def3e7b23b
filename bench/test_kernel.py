"""The exact product D·V. Every peer runs on as many threads as mddfast does."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

import mddfast as mf
from mddfast._common.progress import Progress
from mddfast._operators.dominance import DominanceGram
from mddfast._operators.exact import Exact
from mddfast._operators.protocol import ExecutionOptions
from mddfast.backend import distance_matmul

import peers
from harness import normal, repeated

N = 20_000
SHAPES = [(2, 2), (3, 3), (4, 1), (4, 5), (6, 14), (9, 1), (9, 9), (20, 20)]
PART = 2_000  # the slow peers multiply this many of the rows, which is the same work a row


def with_kernel(name, x, v):
    os.environ["MDDFAST_KERNEL"] = name
    try:
        return distance_matmul(x, v)
    finally:
        del os.environ["MDDFAST_KERNEL"]


@pytest.mark.parametrize(("q", "m"), SHAPES)
def test_product(race, q, m):
    x, v = normal(N, q), normal(N, m, 1)[:, :, 0]
    cdist, numba = peers.best_cdist(x, v), peers.best_numba(x, v)
    runners = {
        "Numba": lambda: numba(x, v),
        "cdist": lambda: peers.on_all_cores(cdist, x[:PART], x, v),
        "KeOps": lambda: peers.keops_product(x[:PART], x, v),
    }
    for name in mf.backend.info()["available"][1:]:
        runners[name] = lambda name=name: with_kernel(name, x, v)
    expected = distance_matmul(x, v)
    for runner in runners.values():
        found = runner()
        assert_allclose(found, expected[: len(found)], atol=1e-7)
    scale = dict.fromkeys(["cdist", "KeOps"], N / PART)
    measure = f"Product on {mf.backend.info()['instruction_set']}, q = {q}, m = {m}"
    race(measure, lambda: distance_matmul(x, v), runners, 5, scale)


def test_wide_product_beside_dgemm(race):
    x, v, a = normal(N, 4), normal(N, 256), normal(PART, N)
    race(
        "Product, q = 4, m = 256",
        lambda: distance_matmul(x, v),
        {"dgemm": lambda: a @ v},
        rounds=3,
        scale={"dgemm": N / PART},
    )


def test_two_threads(race, record):
    x, v, a = normal(N, 4), normal(N, 5), normal(2000, 2000)

    def dgemm(threads):
        with threadpool_limits(threads, "blas"):
            return a @ a

    runners = {
        "one thread": lambda: distance_matmul(x, v, threads=1),
        "dgemm on 1": lambda: dgemm(1),
        "dgemm on 2": lambda: dgemm(2),
    }
    times = race("Two threads", lambda: distance_matmul(x, v, threads=2), runners, 9)
    record("Gain of dgemm from two threads", ratio=times["dgemm on 1"] / times["dgemm on 2"])


@pytest.mark.parametrize("taken", [0, 1, 2])
@pytest.mark.parametrize(("n", "times"), [(1000, 400), (5000, 20)])
def test_threads_while_other_programs_take_cores(race, n, times, taken):
    x, v = normal(n, 3), normal(n, 3, 1)[:, :, 0]
    default, one = (
        repeated(lambda k=k: distance_matmul(x, v, threads=k), times) for k in (None, 1)
    )
    others = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(taken)]
    try:
        race(f"{times} products, n = {n}, {taken} cores taken", default, {"one thread": one}, 3)
    finally:
        for process in others:
            process.kill()
            process.wait()


@pytest.mark.parametrize(("q", "m"), [(2, 2), (9, 9)])
def test_dominguez_lobato_product(race, q, m):
    x, v = normal(N, q), normal(N, m, 1)[:, :, 0]

    def ours():
        return DominanceGram(x, None, Exact(), ExecutionOptions(0, Progress())).multiply(v)

    forms = [lambda x, v, block=block: peers.numpy_dominance(x, v, block) for block in (8, 32, 128)]
    peer = min(forms, key=lambda form: peers.seconds(lambda: form(x, v)))
    assert_allclose(ours(), peer(x, v), atol=1e-9 * np.abs(ours()).max())
    race(f"DL product, q = {q}, m = {m}", ours, {"NumPy": lambda: peer(x, v)}, rounds=3)
