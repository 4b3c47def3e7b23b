"""A well-conditioned basis for the regressors, which also finds constants and collinearity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mddfast._errors import listing
from mddfast._numerics import EPSILON, column_means, cross, root_mean_square, times
from mddfast._types import Array

# Above this eigenvalue of the correlation matrix, squaring the condition number is harmless.
_WELL_CONDITIONED = 1e-6
_RANK_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Basis:
    """values + offset = Z·transform, with columns near orthogonal and of mean square near 1.

    Z includes the constant if one was added. If Z spans a constant, it is column 0 of `values`.
    """

    values: Array
    offset: Array
    transform: Array
    spans_constant: bool
    added_constant: bool


def _collinear(names: list[str]) -> ValueError:
    if len(names) == 1:
        return ValueError(f"The regressor {names[0]!r} is zero in every row used. Remove it.")
    return ValueError(
        f"The regressors {listing(names)} are collinear: one is a combination of the others "
        "or of a constant that is already there. Remove one of them."
    )


def _axes(unit: Array, noise: Array) -> tuple[Array, Array, int]:
    """Singular values and right vectors of unit/√n, smallest first, and how many are zero."""
    n = len(unit)
    if unit.shape[1] == 0:
        return np.empty(0), np.empty((0, 0)), 0
    squares, vectors = np.linalg.eigh(cross(unit, unit) / n)
    if squares[0] > _WELL_CONDITIONED:
        lengths = np.sqrt(squares)
    else:
        _, lengths, rows = np.linalg.svd(np.linalg.qr(unit, mode="r"))
        lengths = np.pad(lengths, (0, len(rows) - len(lengths)))[::-1] / np.sqrt(n)
        vectors = rows[::-1].T
    null = lengths <= _RANK_TOLERANCE + noise @ np.abs(vectors)
    order = np.argsort(~null, kind="stable")
    return lengths[order], vectors[:, order], int(null.sum())


def _sparse_null_vector(unit: Array, noise: Array, vector: Array, next_length: float) -> Array:
    """A null vector without its rounding errors, which a large offset would magnify."""
    floor = min(max(1e-8, 100 * EPSILON / next_length), 1e-3)
    support = np.flatnonzero(np.abs(vector) > floor)
    cleaned = np.zeros_like(vector)
    cleaned[support] = _axes(unit[:, support], noise[support])[1][:, 0]
    return cleaned


def centred_basis(z: Array, names: list[str], intercept: bool) -> Basis:
    """The basis in which all but the constant have mean zero. Refuses collinear regressors."""
    n, p = z.shape
    unit = np.subtract(z, z[0], order="F")
    shift = column_means(unit)
    unit -= shift
    means, spreads = z[0] + shift, root_mean_square(unit)
    sizes = np.abs(means) + spreads

    # Combinations of the regressors that do not vary: first single columns, then hidden ones.
    varies = spreads > 2 * EPSILON * sizes
    constants = [1.0 * (np.arange(p) == k) for k in np.flatnonzero(~varies)]
    used = np.flatnonzero(varies)
    unit = unit if varies.all() else unit.T[used].T
    unit /= spreads[used]
    while True:
        noise = 2 * EPSILON * sizes[used] / spreads[used]
        lengths, vectors, nullity = _axes(unit, noise)
        if nullity == 0:
            break
        next_length = lengths[nullity] if nullity < len(used) else 1.0
        null = _sparse_null_vector(unit, noise, vectors[:, 0], next_length)
        constants.append(np.zeros(p))
        constants[-1][used] = null / spreads[used]
        rest = np.arange(len(used)) != np.abs(null).argmax()
        unit, used = unit.T[rest].T, used[rest]

    for combination in constants:
        if abs(means @ combination) <= 1e-6 * (sizes @ np.abs(combination)):
            raise _collinear([names[k] for k in np.flatnonzero(combination)])
    if len(constants) > 1:
        raise _collinear([names[k] for k in np.flatnonzero(np.any(constants, axis=0))])

    added = bool(intercept) and not constants
    first = int(added or bool(constants))
    whitening = vectors / lengths
    values = np.empty((n, first + len(used)), order="F")
    times(unit, whitening, out=values[:, first:])
    transform = np.zeros((added + p, first + len(used)))
    transform[added + used, first:] = whitening / spreads[used, None]
    offset = means @ transform[added:]
    if first:
        values[:, 0] = 1.0
        one = np.eye(1, p + 1)[0] if added else constants[0] / (means @ constants[0])
        transform -= np.outer(one, offset)
        transform[:, 0] = one
        offset = np.zeros_like(offset)
    return Basis(values, offset, transform, bool(first), added)


def uncentred(basis: Basis) -> Basis:
    """The basis with its offset folded in, for methods that see the mean."""
    if not basis.offset.any():
        return basis
    # Rotate the whole offset into the first column, and shrink that column to match the rest.
    rotation = np.linalg.qr(basis.offset[:, None], mode="complete")[0]
    rotation[:, 0] /= np.hypot(1.0, np.linalg.norm(basis.offset))
    values = times(basis.values, rotation)
    values[:, 0] += basis.offset @ rotation[:, 0]
    return Basis(values, np.zeros_like(basis.offset), basis.transform @ rotation, False, False)
