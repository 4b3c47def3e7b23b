"""Small array helpers that hold for any units."""

from __future__ import annotations

import numpy as np

from mddfast._types import Array

EPSILON = float(np.finfo(np.float64).eps)


def or_one(scale: Array) -> Array:
    """A scale that is safe to divide by."""
    return np.where(scale > 0, scale, 1.0)


def largest(a: Array) -> Array:
    """The largest magnitude in each column."""
    return np.maximum(a.max(axis=0), -a.min(axis=0))


def column_means(a: Array) -> Array:
    return np.add.reduce(a, axis=0) / len(a)


def centred(a: Array) -> Array:
    """A column-major copy with the column means taken out, to rounding whatever the offset."""
    out = np.subtract(a, a[0], order="F")
    out -= column_means(out)
    return out


def root_mean_square(a: Array) -> Array:
    """Of each column, also where the squares would overflow or underflow."""
    squares = np.einsum("i...,i...->...", a, a)
    if squares.size == 0 or 1e-200 < squares.min() <= squares.max() < 1e200:
        return np.sqrt(squares / len(a))
    size = or_one(largest(a))
    unit = a / size
    return size * np.sqrt(np.einsum("i...,i...->...", unit, unit) / len(a))


def spreads(a: Array) -> Array:
    """The standard deviation of each column."""
    return root_mean_square(centred(a))


def row_chunks(rows: int, columns: int, values: int = 1 << 18) -> list[slice]:
    """Slices of about `values` numbers each, so that temporaries stay small."""
    step = max(256, values // max(columns, 1))
    return [slice(first, min(first + step, rows)) for first in range(0, rows, step)]


def cross(a: Array, b: Array) -> Array:
    """aᵀb for tall a and b."""
    return a.T @ b


def times(a: Array, matrix: Array, out: Array | None = None) -> Array:
    """a·matrix for tall a, in column-major order."""
    if out is None:
        out = np.empty((len(a), matrix.shape[1]), order="F")
    np.matmul(matrix.T, a.T, out=out.T)
    return out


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
