"""Small array helpers that hold for any units."""

from __future__ import annotations

import math

import numpy as np

from mddfast import _tall
from mddfast._types import Array

EPSILON = float(np.finfo(np.float64).eps)
# The least eigenvalue of a correlation matrix that is safe to work with.
WELL_CONDITIONED = 1e-6
# A curvature, in working coordinates, that counts as zero.
SINGULAR_CURVATURE = 1e-13
# Past this many multiplications a row, BLAS gains more than its spinning threads cost.
_THIN = 600


def or_one(scale: Array) -> Array:
    """A scale that is safe to divide by."""
    return np.where(scale, scale, 1.0)


def _as_table(a: Array) -> Array:
    return a.reshape(len(a), math.prod(a.shape[1:]), order="F")


def _column_sizes(a: Array, by_squares: bool) -> Array:
    if a.ndim == 2:
        return _tall.column_sizes(a, by_squares)
    return _tall.column_sizes(_as_table(a), by_squares).reshape(a.shape[1:], order="F")


def largest(a: Array) -> Array:
    """The largest magnitude in each column."""
    return _column_sizes(a, False)


def root_mean_square(a: Array) -> Array:
    """Of each column, also where the squares would overflow or underflow."""
    return _column_sizes(a, True)


def column_means(a: Array) -> Array:
    return np.add.reduce(a, axis=0) / len(a)


def centred(a: Array) -> Array:
    """A column-major copy with the column means taken out, to rounding whatever the offset."""
    if a.ndim == 2:
        return _tall.centre(a)[0]
    return _tall.centre(_as_table(a))[0].reshape(a.shape, order="F")


def spreads(a: Array) -> Array:
    """The standard deviation of each column."""
    return _tall.centre(_as_table(a))[2].reshape(a.shape[1:], order="F")


def column_moments(a: Array) -> tuple[Array, Array, Array]:
    """The means, standard deviations and correlations of the columns."""
    deviations, means, sizes = _tall.centre(a)
    deviations /= or_one(sizes)
    return means, sizes, cross(deviations, deviations) / len(a)


def row_chunks(rows: int, columns: int, values: int = 1 << 18) -> list[slice]:
    """Slices of about `values` numbers each, so that temporaries stay small."""
    step = max(256, values // max(columns, 1))
    return [slice(first, min(first + step, rows)) for first in range(0, rows, step)]


def cross(a: Array, b: Array) -> Array:
    """aᵀb for tall a and b."""
    return _tall.cross(a, b) if a.shape[1] * b.shape[1] <= _THIN else a.T @ b


def times(
    a: Array, matrix: Array, out: Array | None = None, row_weights: Array | None = None
) -> Array:
    """a·matrix for tall a, in column-major order, with each row times its weight."""
    if out is None:
        out = np.empty((len(a), matrix.shape[1]), order="F")
    if matrix.size > _THIN:
        np.matmul(matrix.T, a.T, out=out.T)
        if row_weights is not None:
            out *= row_weights[:, None]
    elif out.size:
        _tall.times(a, matrix, out, row_weights)
    return out


def quick_whitening(gram: Array) -> Array | None:
    """A triangular W with Wᵀ·gram·W = I, if squaring the condition number is harmless."""
    return _tall.whitening(gram, WELL_CONDITIONED) if len(gram) <= 256 else None


def linear_remainder(a: Array, x: Array) -> Array:
    """What least squares on x and a constant leaves of each column. No column of x is constant."""
    unit, remainder = centred(x), centred(a)
    unit /= root_mean_square(unit)
    sizes = or_one(root_mean_square(remainder))
    slopes = np.asarray(np.linalg.lstsq(unit, remainder / sizes, rcond=1e-10)[0], np.float64)
    remainder -= times(unit, slopes) * sizes
    return remainder


def norm(a: Array) -> float:
    """The Euclidean length of all the values."""
    return float(root_mean_square(a.ravel(order="K"))) * a.size**0.5 if a.size else 0.0
