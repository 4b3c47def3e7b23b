"""Kernel products, gradients and distance measures beside their peers, by median times."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mddfast as mf
from mddfast.backend import kernel_gradient, kernel_matmul

import peers
from harness import normal, repeated

N = 20_000
PART = 2_000  # scikit-learn multiplies this many of the rows, which is the same work a row
KERNELS = ["distance", "gaussian", "laplace"]
shapes = pytest.mark.parametrize(("q", "m"), [(3, 1), (10, 4)])


def points_and_values(q, m, n=N):
    return normal(n, q), normal(n, m, 1)[:, :, 0]


@shapes
def test_gaussian_product(race, q, m):
    x, v = points_and_values(q, m)
    chunked = [partial(peers.sklearn_gaussian, block=block) for block in (8, 32, 128, 512)]
    threaded = [partial(peers.on_all_cores, form) for form in chunked]
    sklearn = peers.fastest(chunked + threaded, x[:1024], x, v)
    numba = peers.best_numba(x, v, peers.GAUSSIAN)
    runners = {
        "scikit-learn": lambda: sklearn(x[:PART], x, v),
        "Numba": lambda: numba(x, v),
        "KeOps": lambda: peers.keops_gaussian(x, v),
    }
    ours = partial(kernel_matmul, x, v, kernel="gaussian")
    for runner in runners.values():
        found = runner()
        assert_allclose(found, ours()[: len(found)], atol=1e-9)
    race(f"Gaussian product, q = {q}, m = {m}", ours, runners, 5, {"scikit-learn": N / PART})


@shapes
@pytest.mark.parametrize("kernel", KERNELS)
def test_float32_and_gradient(race, kernel, q, m):
    x, v = points_and_values(q, m)
    u, single = v[::-1].copy(), [x.astype(np.float32), v.astype(np.float32)]
    runners = {
        "float32": lambda: kernel_matmul(*single, kernel=kernel),
        "gradient": lambda: kernel_gradient(x, u, v, kernel=kernel),
    }
    race(f"{kernel}, q = {q}, m = {m}", lambda: kernel_matmul(x, v, kernel=kernel), runners, 7)


@shapes
@pytest.mark.parametrize(("n", "p"), [(100, 40_000), (40_000, 100)])
def test_two_sets(race, n, p, q, m):
    x, (y, v) = normal(n, q), points_and_values(q, m, p)
    blocked = [
        partial(peers.cdist_product, block=block) for block in (1, 4, 16, 256, 1024) if block < n
    ]
    cdist = peers.fastest(
        blocked + [partial(peers.on_all_cores, form) for form in blocked], x, y, v
    )
    ours = partial(kernel_matmul, x, v, y=y)
    assert_allclose(ours(), cdist(x, y, v), atol=1e-9)
    runners = {
        "cdist": repeated(lambda: cdist(x, y, v), 20),
        "one thread": repeated(partial(ours, threads=1), 20),
    }
    race(f"20 products of {n} rows against {p}, q = {q}, m = {m}", repeated(ours, 20), runners, 7)


@pytest.mark.parametrize(
    ("n", "q", "methods"), [(5_000, 3, ["naive"]), (1_000_000, 1, ["mergesort", "avl"])]
)
def test_dcov(race, n, q, methods):
    import dcor  # which takes many seconds to compile

    x = normal(n, q)
    y = x**2 + normal(n, q, 1)[:, :, 0]
    runners = {name: partial(dcor.distance_covariance_sqr, x, y, method=name) for name in methods}
    for runner in runners.values():
        assert_allclose(mf.dcov(x, y), runner(), rtol=1e-8)
    scale = dict.fromkeys(methods, 5)
    race(f"5 of dcov, n = {n}, q = {q}", repeated(lambda: mf.dcov(x, y), 5), runners, 5, scale)


def test_mdc_scores(race):
    X, y = normal(2_000, 5_000), normal(2_000)
    columns = X.T.copy()

    def loop():
        return [mf.mdc(y, column) for column in columns]

    assert_allclose(mf.mdc_scores(X, y), loop(), rtol=1e-9)
    race("mdc_scores of 2,000 × 5,000", lambda: mf.mdc_scores(X, y), {"a loop over mdc": loop})
