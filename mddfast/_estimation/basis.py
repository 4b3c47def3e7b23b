"""A well-conditioned basis for the regressors, which also finds constants and collinearity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mddfast._common.errors import listing
from mddfast._common.numerics import EPSILON, after_constant, thin_matmul
from mddfast._common.types import Array, Indices
from mddfast._common.whitening import ColumnMoments, triangle, whitening

_RANK_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Basis:
    """The regressors Z in whitened coordinates: values + offset = Z·transform.

    The columns of `values` are nearly orthogonal, with mean squares near one. Coefficients c on
    them are the coefficients `transform`·c on Z. Z includes the constant if one was added. If Z
    spans a constant, that is column 0 of `values`.
    """

    values: Array
    offset: Array
    transform: Array
    spans_constant: bool
    added_constant: bool

    def parameters(self, coefficients: Array) -> Array:
        """The coefficients on Z, equation by equation, from a column of those on `values` each."""
        return self.transform.dot(coefficients).ravel("F")


def _collinear(names: list[str]) -> ValueError:
    if len(names) == 1:
        return ValueError(f"The regressor {names[0]!r} is zero in every row used. Remove it.")
    return ValueError(
        f"The regressors {listing(names)} are collinear: one is a combination of the others "
        "or of a constant that is already there. Remove one of them."
    )


def _sparse_null_vector(unit: Array, vector: Array, next_length: float) -> Array:
    """Recomputes a null vector on just the columns that it involves.

    That makes its other entries exactly zero. A large mean would magnify their rounding errors.
    """
    floor = min(max(1e-8, 100 * EPSILON / next_length), 1e-3)
    support = np.flatnonzero(np.abs(vector) > floor)
    cleaned = np.zeros_like(vector)
    cleaned[support] = np.linalg.svd(unit[:, support], full_matrices=False)[2][-1]
    return cleaned


def _independent_part(
    deviations: Array, spreads: Array, sizes: Array
) -> tuple[Indices, Array, list[Array]]:
    """A set of independent columns, the matrix that whitens them, and the constant combinations."""
    p = len(spreads)
    varies = spreads > 2 * EPSILON * sizes
    constants = [1.0 * (np.arange(p) == k) for k in np.flatnonzero(~varies)]
    if not len(used := np.flatnonzero(varies)):
        return used, np.empty((0, 0)), constants
    # These few rows have the correlations of all of them.
    unit = triangle(deviations[:, used] / spreads[used]) * np.sqrt(len(used))
    while True:
        found = whitening(unit, _RANK_TOLERANCE, noise=2 * EPSILON * sizes[used] / spreads[used])
        if not found.null.size:
            return used, found.matrix / spreads[used, None], constants
        null = _sparse_null_vector(unit, found.null[:, 0], found.shortest)
        constants.append(np.zeros(p))
        constants[-1][used] = null / spreads[used]
        rest = np.arange(len(used)) != np.abs(null).argmax()
        unit, used = unit[:, rest], used[rest]


def _hidden_constant(constants: list[Array], means: Array, sizes: Array, names: list[str]) -> Array:
    """The combination of the regressors that equals one, as a full set of dummies does.

    A combination that equals zero, or a second constant one, means that they are collinear.
    """
    for combination in constants:
        if abs(means @ combination) <= 1e-6 * (sizes @ np.abs(combination)):
            raise _collinear([names[k] for k in np.flatnonzero(combination)])
    if len(constants) > 1:
        raise _collinear([names[k] for k in np.flatnonzero(np.any(constants, axis=0))])
    return constants[0] / (means @ constants[0])


def centred_basis(
    z: Array, names: list[str], intercept: bool, moments: ColumnMoments | None = None
) -> Basis:
    """Whitens the regressors, and finds any constant that they span. Refuses collinear ones.

    `moments` are those of z, if the caller has them.
    """
    p, moments = z.shape[1], moments or ColumnMoments(z)
    means, hidden = moments.means, None
    if (found := moments.whitened()) is not None:
        values, matrix = found
    else:
        deviations, sizes = moments.deviations(), np.abs(means) + moments.spreads
        used, part, constants = _independent_part(deviations, moments.spreads, sizes)
        hidden = _hidden_constant(constants, means, sizes, names) if constants else None
        matrix = np.zeros((p, len(used)))
        matrix[used] = part
        # The first argument only sets the table's shape.
        values = after_constant(
            z[:, : len(used)], 1.0, lambda _, out: thin_matmul(deviations, matrix, out)
        )

    added, offset = intercept and hidden is None, means.dot(matrix)
    if not added and hidden is None:
        return Basis(values[:, 1:], offset, matrix, False, False)
    transform = np.zeros((added + p, added + p))
    if hidden is None:
        transform[0, 0], transform[0, 1:], transform[1:, 1:] = 1.0, -offset, matrix
    else:
        transform[:, 0], transform[:, 1:] = hidden, matrix - np.outer(hidden, offset)
    return Basis(values, np.zeros(added + p), transform, True, added)


def uncentred(basis: Basis) -> Basis:
    """The basis with a zero offset, for estimators that depend on the regressors' means."""
    if not basis.offset.any():
        return basis
    # Rotate the whole offset into the first column, and shrink that column to match the rest.
    rotation = np.linalg.qr(basis.offset[:, None], mode="complete")[0]
    rotation[:, 0] /= np.hypot(1.0, np.linalg.norm(basis.offset))
    values = thin_matmul(basis.values, rotation)
    values += basis.offset @ rotation[:, 0] * np.eye(len(rotation))[0]
    return Basis(values, np.zeros_like(basis.offset), basis.transform @ rotation, False, False)
