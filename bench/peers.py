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
# Weights for the Numba loop, as functions of the squared distance.
DISTANCE, GAUSSIAN = "np.sqrt({})", "np.exp(-0.5 * ({}))"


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
    {allocate}
    for group in range((bottom - top) // np.uint64({rows})):
        i = np.int64(top) + np.int64(group) * {rows}
        {start}
        for j in range(first, last):
            {distances}
            {add}
        {finish}
    for j in range(first, last):
        {add_mirror}
"""


def _numba_tile(q: int, m: int, rows: int, mirrored: bool, weight: str) -> Any:
    """Written out for one shape, so that the sums stay in registers and the loop vectorises.

    It takes `rows` rows at a time, which must divide the block. In the source, # stands for a
    column and @ for one of those rows.
    """
    import numba

    def columns(code: str, count: int, joint: str = "; ") -> str:
        return joint.join(code.replace("#", str(k)) for k in range(count))

    def each_row(code: str, joint: str = "; ") -> str:
        return joint.join(code.replace("@", str(r)) for r in range(rows))

    mirror = "mirror[#, j - first]"
    add = each_row(columns("s#_@ += d@ * v[#, j]", m))
    if mirrored:
        add += "; " + columns(f"{mirror} += {each_row('d@ * v#_@', ' + ')}", m)
    source = _NUMBA_TILE.format(
        rows=rows,
        allocate=f"mirror = np.zeros(({m}, 1024))" if mirrored else "",
        start=each_row(
            f"{columns('x#_@ = x[#, i + @]', q)}; {columns('v#_@ = v[#, i + @]; s#_@ = 0.0', m)}"
        ),
        distances=each_row("d@ = " + weight.format(columns("(x[#, j] - x#_@) ** 2", q, " + "))),
        add=add,
        finish=each_row(columns("out[#, i + @] += s#_@", m)),
        add_mirror=columns(f"out[#, j] += {mirror}", m) if mirrored else "pass",
    )
    names = {"np": np}
    exec(source, names)
    return numba.njit(fastmath=True, error_model="numpy")(names["tile"])


@cache
def _numba_kernel(q: int, m: int, rows: int, symmetric: bool, weight: str) -> Callable[..., Any]:
    import numba

    plain = _numba_tile(q, m, rows, False, weight)
    other = _numba_tile(q, m, rows, True, weight) if symmetric else plain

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


def numba_product(
    x: Any, v: Any, block: int = 512, rows: int = 1, symmetric: bool = False, weight: str = DISTANCE
) -> Any:
    out = np.zeros((THREADS, *v.T.shape))
    _numba_kernel(x.shape[1], v.shape[1], rows, symmetric, weight)(
        x.T.copy(), v.T.copy(), out, block
    )
    return out.sum(axis=0).T


def best_numba(x: Any, v: Any, weight: str = DISTANCE) -> Callable[..., Any]:
    """The fastest loop that uses each distance twice. The length of x is a multiple of four."""
    forms = [
        partial(numba_product, block=block, rows=rows, symmetric=True, weight=weight)
        for block in (128, 256, 512, 1024)
        for rows in (1, 2, 4)
    ]
    return fastest(forms, x[:8192], v[:8192])


def keops_product(rows: Any, x: Any, v: Any) -> Any:
    from pykeops.numpy import LazyTensor

    return ((LazyTensor(rows[:, None]) - LazyTensor(x[None])) ** 2).sum(2).sqrt() @ v


def keops_gaussian(x: Any, v: Any) -> Any:
    from pykeops.numpy import LazyTensor

    return (-0.5 * LazyTensor(x[:, None]).sqdist(LazyTensor(x[None]))).exp() @ v


def sklearn_gaussian(rows: Any, x: Any, v: Any, block: int) -> Any:
    from sklearn import config_context
    from sklearn.metrics.pairwise import rbf_kernel

    with config_context(assume_finite=True, skip_parameter_validation=True):
        parts = (rows[first : first + block] for first in range(0, len(rows), block))
        return np.concatenate([rbf_kernel(part, x, gamma=0.5) @ v for part in parts])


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
