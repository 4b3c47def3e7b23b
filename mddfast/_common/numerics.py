"""Column statistics and products of tall, thin arrays, which neither overflow nor underflow.

Most call the compiled `thin_products` and not BLAS, whose sums depend on its number of threads.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mddfast._common.types import Array
from mddfast._kernels import thin_products

EPSILON = float(np.finfo(np.float64).eps)
# Above this smallest eigenvalue of a correlation matrix, the normal equations are accurate enough.
WELL_CONDITIONED = 1e-6
# An eigenvalue of the curvature Ω below this, once the Jacobian is whitened, counts as zero.
SINGULAR_CURVATURE = 1e-13
# Past this many multiplications a row, BLAS gains more than its spinning threads cost.
_MOST_THIN_MULTIPLICATIONS = 2500
_MOST_CHOLESKY_COLUMNS = 256


def safe_divisor(scale: Array) -> Array:
    """The scale with its zeros replaced by ones."""
    return np.where(scale, scale, 1.0)


def _as_table(a: Array) -> Array:
    return a.reshape(len(a), math.prod(a.shape[1:]), order="F")


def _column_sizes(a: Array, by_squares: bool) -> Array:
    if a.ndim == 2:
        return thin_products.column_sizes(a, by_squares)
    return thin_products.column_sizes(_as_table(a), by_squares).reshape(a.shape[1:], order="F")


def max_abs(a: Array) -> Array:
    """The largest magnitude in each column."""
    return _column_sizes(a, False)


def root_mean_square(a: Array) -> Array:
    """The root mean square of each column, even where the squares would overflow or underflow."""
    return _column_sizes(a, True)


def column_means(a: Array) -> Array:
    return np.add.reduce(a, axis=0) / len(a)


def centred(a: Array) -> Array:
    """A column-major copy without the column means, accurate however large those are."""
    if a.ndim == 2:
        return thin_products.centre(a)[0]
    return thin_products.centre(_as_table(a))[0].reshape(a.shape, order="F")


def column_std(a: Array) -> Array:
    """The standard deviation of each column, with divisor n."""
    table = _as_table(a)
    return thin_products.column_sizes(table, True, thin_products.mean_shift(table)).reshape(
        a.shape[1:], order="F"
    )


def shifted_copy(a: Array, shift: Array | None) -> Array:
    """A column-major copy, minus a `shift` if there is one. `ColumnMoments` defines a shift."""
    out = np.empty(a.shape, order="F")
    thin_products.shifted(a, shift, out)
    return out


def all_finite(a: Array) -> bool:
    return bool(np.isfinite(max_abs(a)).all())


class ColumnMoments:
    """The means and standard deviations (`spreads`) of a table's columns, found without a copy.

    `shift` holds the means as the sum of two rows. The kernels subtract one and then the other,
    which centres the data to full precision however large their offset.
    """

    def __init__(self, values: Array) -> None:
        self._values, self.shift = values, thin_products.mean_shift(values)
        self.means: Array = self.shift[0] + self.shift[1]
        self._covariance: Array | None = None
        self._whitened: tuple[Array, Array] | None = None
        # The covariance of a thin table takes no longer than its variances alone.
        variances = (
            self._find_covariance().diagonal()
            if len(self.means) ** 2 <= _MOST_THIN_MULTIPLICATIONS
            else None
        )
        if variances is not None and all(1e-180 < v < 1e180 for v in variances.tolist()):
            self.spreads: Array = np.sqrt(variances)
        else:
            self.spreads = thin_products.column_sizes(values, True, self.shift)

    def deviations(self) -> Array:
        return shifted_copy(self._values, self.shift)

    def correlation(self) -> Array:
        sizes = safe_divisor(self.spreads)
        if sizes.min() > 1e-90 and sizes.max() < 1e90:
            return self._find_covariance() / sizes / sizes[:, None]
        standardized = self.deviations() / sizes
        return crossprod(standardized, standardized) / len(standardized)

    def whitened(self) -> tuple[Array, Array] | None:
        """The table [1, (values − means)·W], and the inverse Cholesky factor W of the covariance.

        This is a fast path. It returns None if the columns are many, nearly constant, nearly
        collinear or near overflow. The arrays are cached, so callers must not change them.
        """
        if self._whitened is None and len(self.means) <= _MOST_CHOLESKY_COLUMNS:
            pairs = zip(self.means.tolist(), self.spreads.tolist(), strict=True)
            if not all(1e-100 + 1e-9 * abs(mean) < spread < 1e100 for mean, spread in pairs):
                return None
            if (inverse_root := inverse_cholesky(self._find_covariance())) is not None:
                table = np.empty((len(self._values), 1 + len(inverse_root)), order="F")
                table[:, 0] = 1.0
                thin_products.times(self._values, inverse_root, table[:, 1:], None, self.shift)
                self._whitened = table, inverse_root
        return self._whitened

    def _find_covariance(self) -> Array:
        if self._covariance is None:
            if len(self.means) <= _MOST_CHOLESKY_COLUMNS:
                products = thin_products.cross(self._values, self._values, self.shift)
            else:
                deviations = self.deviations()
                products = deviations.T @ deviations
            self._covariance = products / len(self._values)
        return self._covariance


def row_chunks(rows: int, columns: int, values: int = 1 << 18) -> list[slice]:
    """Slices of about `values` numbers each, so that temporaries stay small."""
    step = max(256, values // max(columns, 1))
    return [slice(first, min(first + step, rows)) for first in range(0, rows, step)]


def crossprod(a: Array, b: Array) -> Array:
    """aᵀb for tall a and b."""
    return (
        thin_products.cross(a, b)
        if a.shape[1] * b.shape[1] <= _MOST_THIN_MULTIPLICATIONS
        else a.T @ b
    )


def thin_matmul(
    a: Array, matrix: Array, out: Array | None = None, row_weights: Array | None = None
) -> Array:
    """a·matrix for tall a, in column-major order, with each row times its weight."""
    if out is None:
        out = np.empty((len(a), matrix.shape[1]), order="F")
    if matrix.size > _MOST_THIN_MULTIPLICATIONS:
        np.matmul(matrix.T, a.T, out=out.T)
        if row_weights is not None:
            out *= row_weights[:, None]
    elif out.size:
        thin_products.times(a, matrix, out, row_weights)
    return out


def subtract_product(target: Array, a: Array, matrix: Array) -> None:
    """target −= a·matrix, for tall a."""
    if matrix.size > _MOST_THIN_MULTIPLICATIONS or target.strides[0] != target.itemsize:
        target -= thin_matmul(a, matrix)
    elif target.size:
        thin_products.times(a, matrix, target, None, None, True)


@contextmanager
def thread_limit(threads: int) -> Iterator[None]:
    """Within the block, the helpers here use at most this many threads. Zero is the default."""
    token = thin_products.thread_limit.set(threads)
    try:
        yield
    finally:
        thin_products.thread_limit.reset(token)


def inverse_cholesky(gram: Array) -> Array | None:
    """An upper triangular W with Wᵀ·gram·W = I, or None if gram is ill conditioned or large.

    A Gram matrix squares the condition number of its columns, so callers fall back on QR or SVD.
    """
    if len(gram) > _MOST_CHOLESKY_COLUMNS:
        return None
    return thin_products.whitening(gram, WELL_CONDITIONED)


def ols_residuals(a: Array, x: Array) -> Array:
    """The residuals of each column of a on x and a constant. No column of x may be constant."""
    unit, remainder = centred(x), centred(a)
    unit /= root_mean_square(unit)
    sizes = safe_divisor(root_mean_square(remainder))
    slopes = np.asarray(np.linalg.lstsq(unit, remainder / sizes, rcond=1e-10)[0], np.float64)
    remainder -= thin_matmul(unit, slopes) * sizes
    return remainder


def norm(a: Array) -> float:
    """The Euclidean length of all the values."""
    return float(root_mean_square(a.ravel(order="K"))) * a.size**0.5 if a.size else 0.0
