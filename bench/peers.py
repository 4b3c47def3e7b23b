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


_NUMBA_TILE = """
def tile(x, v, out, top, bottom, first, last):
    for i in range(top, bottom):
        {start}
        for j in range(first, last):
            d = np.sqrt({squares})
            {add}
        {finish}
"""


def _numba_tile(q: int, m: int, mirrored: bool) -> Any:
    """Written out for one shape, so that the sums stay in registers and the loop vectorises."""
    import numba

    def each(line: str, count: int) -> list[str]:
        return [line.replace("#", str(k)) for k in range(count)]

    source = _NUMBA_TILE.format(
        start="; ".join(each("x# = x[#, i]", q) + each("v# = v[#, i]; s# = 0.0", m)),
        squares=" + ".join(each("(x[#, j] - x#) ** 2", q)),
        add="; ".join(
            each("s# += d * v[#, j]", m) + each("mirror[#, j - first] += d * v#", m * mirrored)
        ),
        finish="; ".join(each("out[#, i] += s#", m)),
    )
    if mirrored:
        source = source.replace("last):\n", f"last):\n    mirror = np.zeros(({m}, 1024))\n", 1)
        source += "    for j in range(first, last):\n        "
        source += "; ".join(each("out[#, j] += mirror[#, j - first]", m))
    names = {"np": np}
    exec(source, names)
    return numba.njit(fastmath=True, error_model="numpy")(names["tile"])


@cache
def _numba_kernel(q: int, m: int, symmetric: bool) -> Callable[..., Any]:
    import numba

    plain = _numba_tile(q, m, mirrored=False)
    other = _numba_tile(q, m, mirrored=True) if symmetric else plain

    @numba.njit(parallel=True)
    def product(x: Any, v: Any, out: Any, block: int) -> None:
        n, workers = x.shape[1], len(out)
        for worker in numba.prange(workers):
            for top in range(worker * block, n, workers * block):
                a, b = np.uint64(top), np.uint64(min(top + block, n))
                for left in range(top if symmetric else 0, n, block):
                    c, d = np.uint64(left), np.uint64(min(left + block, n))
                    if left == top:
                        plain(x, v, out[worker], a, b, c, d)
                    else:
                        other(x, v, out[worker], a, b, c, d)

    return product


def numba_product(x: Any, v: Any, block: int = 512, symmetric: bool = False) -> Any:
    out = np.zeros((THREADS, *v.T.shape))
    _numba_kernel(x.shape[1], v.shape[1], symmetric)(x.T.copy(), v.T.copy(), out, block)
    return out.sum(axis=0).T


def best_numba(x: Any, v: Any, symmetric: bool) -> Callable[..., Any]:
    forms = [partial(numba_product, block=b, symmetric=symmetric) for b in (128, 256, 512, 1024)]
    return fastest(forms, x[:8192], v[:8192])


def keops_product(rows: Any, x: Any, v: Any) -> Any:
    from pykeops.numpy import LazyTensor

    return ((LazyTensor(rows[:, None]) - LazyTensor(x[None])) ** 2).sum(2).sqrt() @ v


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
