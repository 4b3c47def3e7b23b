"""Makes the columns of a tall table orthonormal, and finds those that depend on the others.

A Gram matrix squares the condition number of its columns. So its Cholesky factor is only a fast
path, and nearly collinear columns go through QR and SVD.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mddfast._common.lazy import Lazy
from mddfast._common.numerics import (
    MOST_THIN_MULTIPLICATIONS,
    after_constant,
    centred,
    column_means,
    column_std,
    crossprod,
    root_mean_square,
    safe_divisor,
    shifted_copy,
    thin_matmul,
    weighted,
)
from mddfast._common.types import Array
from mddfast._kernels import thin_products

# Above this smallest eigenvalue of a correlation matrix, the normal equations are accurate enough.
_WELL_CONDITIONED = 1e-6
_MOST_THIN_COLUMNS = 256


def inverse_cholesky(gram: Array) -> Array | None:
    """An upper triangular W with Wᵀ·gram·W = I, or None if gram is ill conditioned."""
    if len(gram) <= _MOST_THIN_COLUMNS:
        return thin_products.whitening(gram, _WELL_CONDITIONED)
    try:
        np.linalg.cholesky(gram - _WELL_CONDITIONED * np.diag(gram.diagonal()))
    except np.linalg.LinAlgError:
        return None
    return np.triu(np.linalg.inv(np.linalg.cholesky(gram).T))


def triangle(v: Array, weights: Array | None = None) -> Array:
    """A square, upper triangular R with RᵀR = vᵀWv / n. The columns of v are of order one."""
    if isinstance(v, Lazy):
        rows = v.root(weights is not None)
    elif inverse_cholesky(gram := crossprod(v, v, weights) / len(v)) is not None:
        return np.asarray(np.linalg.cholesky(gram).T, np.float64)
    else:
        rows = weighted(v, None if weights is None else np.sqrt(weights)) / math.sqrt(len(v))
    found = np.asarray(np.linalg.qr(rows, mode="r"), np.float64)
    return np.pad(found, ((0, v.shape[1] - len(found)), (0, 0)))


class Whitening(NamedTuple):
    """v·`matrix` has orthonormal columns, and v·`null` is zero, up to the tolerance.

    `shortest` is the root mean square of the weakest combination that was kept, or 1 if none is
    weak.
    """

    matrix: Array
    null: Array
    shortest: float = 1.0


def whitening_if_clear(gram: Array, tolerance: float) -> Whitening | None:
    """The fast path of `whitening`, from the columns' mean products, if none is nearly null."""
    # A triangular factor keeps the zeros of a system with separate parameters.
    is_clear = gram.diagonal().min(initial=1.0) > (1e3 * tolerance) ** 2
    matrix = inverse_cholesky(gram) if is_clear else None
    return None if matrix is None else Whitening(matrix, gram[:, :0])


def whitening(
    v: Array, tolerance: float, weights: Array | None = None, noise: Array | None = None
) -> Whitening:
    """Whitens columns of order one, so that their products average to I over the rows.

    A combination of unit length is null if its root mean square is within the `tolerance`, plus
    its share of each column's rounding error in `noise`.
    """
    floor = tolerance if noise is None else max(tolerance, noise.max(initial=0.0))
    if found := whitening_if_clear(crossprod(v, v, weights) / len(v), floor):
        return found
    _, lengths, axes = np.linalg.svd(triangle(v, weights))
    kept = lengths > tolerance + (0.0 if noise is None else np.abs(axes) @ noise)
    shortest = float(lengths[kept].min(initial=1.0))
    return Whitening(axes[kept].T / lengths[kept], axes[~kept][::-1].T, shortest)


def orthonormal(v: Array, weights: Array | None = None, tolerance: float = 1e-10) -> Array:
    """A basis B of the independent columns of v, in any units, with BᵀWB = n·I."""
    unit = v / safe_divisor(root_mean_square(v))
    found = whitening(unit, tolerance, weights)
    basis = thin_matmul(unit, found.matrix)
    # Rounding errors grow as the weakest combination shrinks, and a second round removes them.
    return basis if found.shortest > 1e-3 else orthonormal(basis, weights, tolerance)


class ColumnMoments:
    """The means and standard deviations (`spreads`) of a table's columns, found without a copy.

    For an array, a shift holds the means as the sum of two rows. The kernels subtract one and then
    the other, which centres the data to full precision however large their offset.
    """

    def __init__(self, values: Array) -> None:
        self._values = values
        self._covariance: Array | None = None
        self._whitened: tuple[Array, Array] | None = None
        if isinstance(values, Lazy):
            self._shift, self.means, self.spreads = None, column_means(values), column_std(values)
            return
        # The covariance of a thin table takes no longer than its variances alone.
        if is_thin := values.shape[1] ** 2 <= MOST_THIN_MULTIPLICATIONS:
            self._shift, self._covariance = thin_products.shift_and_covariance(values)
        else:
            self._shift = thin_products.mean_shift(values)
        self.means = self._shift[0] + self._shift[1]
        variances = self._find_covariance().diagonal() if is_thin else None
        if variances is not None and all(1e-180 < v < 1e180 for v in variances.tolist()):
            self.spreads = np.sqrt(variances)
        else:
            self.spreads = thin_products.column_sizes(values, True, self._shift)

    def deviations(self) -> Array:
        values = self._values
        return centred(values) if self._shift is None else shifted_copy(values, self._shift)

    def correlation(self) -> Array:
        sizes = safe_divisor(self.spreads)
        if all(1e-90 < size < 1e90 for size in sizes.tolist()):
            return self._find_covariance() / sizes / sizes[:, None]
        standardized = self.deviations() / sizes
        return crossprod(standardized, standardized) / len(standardized)

    def whitened(self) -> tuple[Array, Array] | None:
        """The table [1, (values − means)·W], and the inverse Cholesky factor W of the covariance.

        This is the fast path of `whitening`, with no copy. It returns None if the columns are
        many, nearly constant, nearly collinear or near overflow. Callers must not change the
        arrays, which are cached.
        """
        if self._whitened is None and len(self.means) <= _MOST_THIN_COLUMNS:
            pairs = zip(self.means.tolist(), self.spreads.tolist(), strict=True)
            if not all(1e-100 + 1e-9 * abs(mean) < spread < 1e100 for mean, spread in pairs):
                return None
            if (matrix := inverse_cholesky(self._find_covariance())) is None:
                return None

            def fill(values: Array, out: Array | None) -> Array:
                if out is None:
                    return self.deviations() @ matrix
                thin_products.times(values, matrix, out, None, self._shift)
                return out

            self._whitened = after_constant(self._values, 1.0, fill), matrix
        return self._whitened

    def _find_covariance(self) -> Array:
        if self._covariance is None:
            if self._shift is not None and len(self.means) <= _MOST_THIN_COLUMNS:
                self._covariance = thin_products.shift_and_covariance(self._values)[1]
            else:
                deviations = self.deviations()
                self._covariance = crossprod(deviations, deviations) / len(deviations)
        return self._covariance
