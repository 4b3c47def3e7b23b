"""The exact product D·V."""

import importlib.util
import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

import mddfast as mf
from mddfast._operators.dominance import DominanceGram
from mddfast._operators.exact import Exact
from mddfast._operators.protocol import Run
from mddfast._progress import Progress
from mddfast.backend import distance_matmul

import peers
from harness import normal

N = 20_000
SHAPES = [(2, 2), (4, 1), (4, 5), (9, 1), (9, 9), (3, 3), (6, 14), (20, 20)]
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
    cdist = peers.best_cdist(x, v)
    plain, symmetric = (peers.best_numba(x, v, symmetric) for symmetric in (False, True))
    runners = {
        "Numba": lambda: plain(x, v),
        "Numba with symmetry": lambda: symmetric(x, v),
        "cdist": lambda: cdist(x[:PART], x, v),
        "cdist in threads": lambda: peers.on_all_cores(cdist, x[:PART], x, v),
    }
    if importlib.util.find_spec("pykeops"):
        runners["KeOps"] = lambda: peers.keops_product(x[:PART], x, v)
    for name in mf.backend.info()["available"][1:]:
        runners[name] = lambda name=name: with_kernel(name, x, v)
    expected = distance_matmul(x, v)
    for runner in runners.values():
        found = runner()
        assert_allclose(found, expected[: len(found)], atol=1e-7)
    scale = dict.fromkeys(["cdist", "cdist in threads", "KeOps"], N / PART)
    race(f"Product, q = {q}, m = {m}", lambda: distance_matmul(x, v), runners, 5, scale)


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


@pytest.mark.parametrize(("q", "m"), [(2, 2), (9, 9)])
def test_dominguez_lobato_product(race, q, m):
    x, v = normal(N, q), normal(N, m, 1)[:, :, 0]

    def ours():
        return DominanceGram(x, Exact(), Run(0, Progress())).multiply(v)

    forms = [lambda x, v, block=block: peers.numpy_dominance(x, v, block) for block in (8, 32, 128)]
    peer = min(forms, key=lambda form: peers.seconds(lambda: form(x, v)))
    assert_allclose(ours(), peer(x, v), atol=1e-9 * np.abs(ours()).max())
    race(f"DL product, q = {q}, m = {m}", ours, {"NumPy": lambda: peer(x, v)}, rounds=3)
