"""Column statistics and products of tall, thin tables, which neither overflow nor underflow.

Most call the compiled `thin_products` and not BLAS, whose sums depend on its number of threads.
Sampling weights have a mean of one, and are None if they are equal.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from mddfast._common.lazy import Lazy
from mddfast._common.types import Array
from mddfast._kernels import thin_products

EPSILON = float(np.finfo(np.float64).eps)
# An eigenvalue of the curvature Ω below this, once the Jacobian is whitened, counts as zero.
SINGULAR_CURVATURE = 1e-13
# Past this many multiplications a row, BLAS gains more than its spinning threads cost.
MOST_THIN_MULTIPLICATIONS = 2500


def safe_divisor(scale: Array) -> Array:
    """The scale with its zeros replaced by ones."""
    return np.where(scale, scale, 1.0)


def over_power_of_two(values: Array, exponent: int) -> Array:
    """In two factors, as the power may be out of range. `np.ldexp` is several times slower."""
    out = values * 2.0 ** -(exponent // 2)
    out *= 2.0 ** (exponent // 2 - exponent)
    return out


def as_table(a: Array) -> Array:
    """An array of any number of dimensions as n×m."""
    return a.reshape(len(a), math.prod(a.shape[1:]), order="F")


def _column_sizes(a: Array, by_squares: bool) -> Array:
    if a.ndim == 2:
        return thin_products.column_sizes(a, by_squares)
    return thin_products.column_sizes(as_table(a), by_squares).reshape(a.shape[1:], order="F")


def column_lengths(a: Array) -> Array:
    return _column_sizes(a, True) * math.sqrt(len(a))


def max_abs(a: Array) -> Array:
    """The largest magnitude in each column of an array."""
    return _column_sizes(a, False)


def root_mean_square(a: Array, weights: Array | None = None) -> Array:
    """The root mean square of each column, even where the squares would overflow or underflow."""
    if isinstance(a, Lazy):
        return column_lengths(a.root(weights is not None))
    return _column_sizes(a if weights is None else weighted(a, np.sqrt(weights)), True)


def column_means(a: Array, weights: Array | None = None) -> Array:
    if isinstance(a, Lazy):
        return a.means(weights is not None)
    sums = np.add.reduce(a, axis=0) if weights is None else np.einsum("t,t...->...", weights, a)
    return sums / len(a)


def weighted(a: Array, weights: Array | None) -> Array:
    """W·a, which is a itself if the weights are equal."""
    if weights is None:
        return a
    return a.weighted() if isinstance(a, Lazy) else (a.T * weights).T


def centred(a: Array, weights: Array | None = None) -> Array:
    """A column-major copy without the column means, accurate however large those are."""
    if isinstance(a, Lazy):
        return a.centred(weights is not None)
    if a.ndim == 2:
        out = thin_products.centre(a)[0]
    else:
        out = thin_products.centre(as_table(a))[0].reshape(a.shape, order="F")
    if weights is not None:
        out -= column_means(out, weights)
    return out


def centred_and_means(a: Array) -> tuple[Array, Array]:
    if isinstance(a, Lazy):
        return centred(a), column_means(a)
    out, shift = thin_products.centre(a)
    return out, shift[0] + shift[1]


def column_std(a: Array) -> Array:
    """The standard deviation of each column, with divisor n."""
    if isinstance(a, Lazy):
        return root_mean_square(centred(a))
    table = as_table(a)
    return thin_products.column_sizes(table, True, thin_products.mean_shift(table)).reshape(
        a.shape[1:], order="F"
    )


def shifted_copy(a: Array, shift: Array | None = None) -> Array:
    """A column-major copy, minus a `shift` if there is one. `ColumnMoments` defines a shift."""
    if isinstance(a, Lazy):  # nothing can change it in place
        return a
    out = np.empty(a.shape, order="F")
    thin_products.shifted(a, shift, out)
    return out


def all_finite(a: Array) -> bool:
    a = a.root(False) if isinstance(a, Lazy) else a
    return thin_products.all_finite(a if a.ndim <= 2 else as_table(a))


def side_by_side(tables: Sequence[Array]) -> Array:
    """The columns of all the tables, in column-major order."""
    if isinstance(tables[0], Lazy):
        return tables[0].beside(tables[1:])
    return np.concatenate([table.T for table in tables]).T


def after_constant(
    a: Array, value: float = 1.0, fill: Callable[[Array, Array | None], Array] | None = None
) -> Array:
    """[value, a], or [value, fill(a, out)] for a function that can write in place to `out`."""
    if isinstance(a, Lazy):
        return side_by_side([a.constant(value), a if fill is None else fill(a, None)])
    out = np.empty((len(a), 1 + a.shape[1]), order="F")
    out[:, 0] = value
    if fill is None:
        out[:, 1:] = a
    else:
        fill(a, out[:, 1:])
    return out


def condensed(a: Array) -> Array:
    """An array whose columns have the same cross products as those of the table."""
    return a.root(False) * math.sqrt(len(a)) if isinstance(a, Lazy) else a


def row_chunks(rows: int, columns: int, values: int = 1 << 18) -> list[slice]:
    """Slices of about `values` numbers each, so that temporaries stay small."""
    step = max(256, values // max(columns, 1))
    return [slice(first, min(first + step, rows)) for first in range(0, rows, step)]


def crossprod(a: Array, b: Array, weights: Array | None = None) -> Array:
    """aᵀWb for tall a and b."""
    if isinstance(a, Lazy):
        return a.cross(weighted(b, weights))
    if a.shape[1] * b.shape[1] <= MOST_THIN_MULTIPLICATIONS:
        return thin_products.cross(a, b, weights)
    return a.T @ weighted(b, weights)


def thin_matmul(
    a: Array, matrix: Array, out: Array | None = None, row_weights: Array | None = None
) -> Array:
    """a·matrix for tall a, in column-major order, with each row times its weight."""
    if isinstance(a, Lazy):
        return a @ matrix if row_weights is None else a @ matrix * row_weights[:, None]
    if out is None:
        out = np.empty((len(a), matrix.shape[1]), order="F")
    if matrix.size > MOST_THIN_MULTIPLICATIONS:
        np.matmul(matrix.T, a.T, out=out.T)
        if row_weights is not None:
            out *= row_weights[:, None]
    elif out.size:
        thin_products.times(a, matrix, out, row_weights)
    return out


def subtract_product(target: Array, a: Array, matrix: Array) -> Array:
    """target − a·matrix, for tall a. An array is changed in place."""
    is_array = not isinstance(target, Lazy) and target.strides[0] == target.itemsize
    if not is_array or matrix.size > MOST_THIN_MULTIPLICATIONS:
        target -= thin_matmul(a, matrix)
    elif target.size:
        thin_products.times(a, matrix, target, None, None, True)
    return target


@contextmanager
def thread_limit(threads: int) -> Iterator[None]:
    """Within the block, the helpers here use at most this many threads. Zero is the default."""
    token = thin_products.thread_limit.set(threads)
    try:
        yield
    finally:
        thin_products.thread_limit.reset(token)


def norm(a: Array) -> float:
    """The Euclidean length of all the values."""
    a = condensed(a)
    return float(root_mean_square(a.ravel(order="K"))) * a.size**0.5 if a.size else 0.0
