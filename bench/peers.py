"""Other ways to compute D·V and the fit, each in the best form that we could give it."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import mddfast as mf

from harness import seconds

THREADS = mf.backend.info()["threads"]


def fastest(forms: list[Callable[..., Any]], *trial: Any) -> Callable[..., Any]:
    return min(forms, key=lambda form: min(seconds(lambda: form(*trial)) for _ in range(3)))


def cdist_product(rows: Any, x: Any, v: Any, block: int) -> Any:
    starts, buffer = range(0, len(rows), block), np.empty((block, len(x)))
    parts = (rows[first : first + block] for first in starts)
    return np.concatenate([cdist(part, x, out=buffer[: len(part)]) @ v for part in parts])


def best_cdist(x: Any, v: Any) -> Callable[..., Any]:
    forms = [partial(cdist_product, block=block) for block in (4, 16, 64, 256)]
    return fastest(forms, x[:512], x, v)


def on_all_cores(product: Callable[..., Any], rows: Any, x: Any, v: Any) -> Any:
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(THREADS) as pool:
        parts = pool.map(lambda part: product(part, x, v), np.array_split(rows, THREADS))
        return np.concatenate(list(parts))


@cache
def _numba_kernel(q: int, m: int, symmetric: bool) -> Callable[..., Any]:
    """Compiled for one shape, so that the loops over columns unroll."""
    import numba

    @numba.njit(parallel=True, fastmath=True, error_model="numpy")
    def product(x: Any, v: Any, block: int, workers: int) -> Any:
        n = x.shape[1]
        out = np.zeros((workers if symmetric else 1, m, n))
        for worker in numba.prange(workers):
            mine, distances = out[worker if symmetric else 0 * worker], np.empty(block)
            for top in range(worker * block, n, workers * block):
                for left in range(top if symmetric else 0, n, block):
                    first, width = np.uint64(left), np.uint64(min(block, n - left))
                    for i in range(top, min(top + block, n)):
                        for j in range(width):
                            square = 0.0
                            for k in range(q):
                                square += (x[k, first + j] - x[k, i]) ** 2
                            distances[j] = np.sqrt(square)
                        for c in range(m):
                            total, own = 0.0, v[c, i]
                            if symmetric and left != top:
                                for j in range(width):
                                    total += distances[j] * v[c, first + j]
                                    mine[c, first + j] += distances[j] * own
                            else:
                                for j in range(width):
                                    total += distances[j] * v[c, first + j]
                            mine[c, i] += total
        return out.sum(axis=0).T

    return product


def numba_product(x: Any, v: Any, block: int = 512, symmetric: bool = False) -> Any:
    kernel = _numba_kernel(x.shape[1], v.shape[1], symmetric)
    return kernel(x.T.copy(), v.T.copy(), block, THREADS)


def best_numba(x: Any, v: Any, symmetric: bool) -> Callable[..., Any]:
    forms = [partial(numba_product, block=b, symmetric=symmetric) for b in (128, 256, 512, 1024)]
    return fastest(forms, x[:8192], v[:8192])


def keops_product(x: Any, v: Any) -> Any:
    from pykeops.numpy import LazyTensor

    return ((LazyTensor(x[:, None]) - LazyTensor(x[None])) ** 2).sum(2).sqrt() @ v


def numpy_dominance(x: Any, v: Any, block: int = 32) -> Any:
    """AᵀA·v, a block of A's rows at a time."""
    out, columns = np.zeros_like(v), x.T.copy()
    for first in range(0, len(x), block):
        rows = x[first : first + block]
        below = columns[0] <= rows[:, :1]
        for k in range(1, len(columns)):
            below &= columns[k] <= rows[:, k : k + 1]
        a = below.astype(float)
        out += a.T @ (a @ v)
    return out


def linear_fit(y: Any, x: Any, product: Callable[[Any], Any]) -> tuple[Any, Any]:
    """The slopes and their standard errors, given a product with D."""
    z = x - x.mean(axis=0)
    u = product(z)
    u -= u.mean(axis=0)
    weights = np.linalg.solve(u.T @ z, u.T)
    slopes = weights @ y
    return slopes, np.linalg.norm(weights * (y - y.mean() - z @ slopes), axis=1)
