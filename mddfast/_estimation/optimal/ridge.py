"""Ridge regression with some unpenalised columns, whose penalty is chosen on held-out rows.

One eigendecomposition serves all the penalties.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mddfast._common.numerics import crossprod, side_by_side, thin_matmul
from mddfast._common.types import Array, Indices
from mddfast._operators.near import Folds

# In units of the features' total variance. The last leaves only the unpenalised columns.
_PENALTIES = np.array([1e-4, 5e-4, 2e-3, 1e-2, 5e-2, 0.2, 1.0, 1e12])


class Ridge(NamedTuple):
    """The best fit: its held-out errors, and its coefficients on [free, features] for each fold."""

    errors: Array
    coefficients: Array
    is_linear: bool

    @property
    def loss(self) -> float:
        return float(np.einsum("t,t->", self.errors, self.errors))


def _shrunk(gram: Array, sums: Array) -> tuple[Array, Array, Array]:
    """The Gram matrix's axes, and along them the inverse and the solution for each penalty."""
    values, axes = np.linalg.eigh(gram)
    inverses = 1 / (values.clip(0)[:, None] + _PENALTIES * max(values.sum(), 1e-10))
    return axes, inverses, inverses * (axes.T @ sums)[:, None]


def leave_one_out(free: Array, features: Array, target: Array) -> Ridge:
    """The columns of `free` are orthonormal, with mean squares of one."""
    n, both = len(target), side_by_side([features, target[:, None]])
    slopes = crossprod(free, both) / n
    both -= thin_matmul(free, slopes)
    gram = crossprod(both, both)
    axes, inverses, solutions = _shrunk(gram[:-1, :-1], gram[:-1, -1])
    rotated = thin_matmul(both[:, :-1], axes)
    errors = both[:, -1:] - thin_matmul(rotated, solutions)
    kept = 1 - np.einsum("tk,tk->t", free, free)[:, None] / n
    errors /= np.maximum(kept - thin_matmul(np.square(rotated, out=rotated), inverses), 1e-6)
    best = int(np.einsum("tk,tk->k", errors, errors).argmin())
    own = axes @ solutions[:, best]
    coefficients = np.append(slopes[:, -1] - slopes[:, :-1] @ own, own)
    return Ridge(errors[:, best].copy(), coefficients[:, None], best == len(_PENALTIES) - 1)


def leave_near_out(
    free: Array, features: Array, target: Array, folds: Folds, labels: Indices
) -> Ridge:
    """Each fold is predicted from those that are not near it."""
    table, f = side_by_side([free, features, target[:, None]]), free.shape[1]
    members = [np.flatnonzero(labels == fold) for fold in range(folds.count)]
    parts = [np.asfortranarray(table[rows]) for rows in members]
    grams = np.array([crossprod(part, part) for part in parts])
    errors = np.empty((len(target), len(_PENALTIES)))
    coefficients = np.empty((folds.count, table.shape[1] - 1, len(_PENALTIES)))
    for fold, gram in enumerate(grams.sum(axis=0) - folds.near_totals(grams)):
        # The far folds may not tell the free columns apart.
        slopes = np.linalg.solve(gram[:f, :f] + 1e-7 * len(target) * np.eye(f), gram[:f, f:])
        left = gram[f:, f:] - gram[f:, :f] @ slopes
        axes, _, solutions = _shrunk(left[:-1, :-1], left[:-1, -1])
        own = axes @ solutions
        coefficients[fold] = np.vstack([slopes[:, -1:] - slopes[:, :-1] @ own, own])
        errors[members[fold]] = parts[fold][:, -1:] - thin_matmul(
            parts[fold][:, :-1], coefficients[fold]
        )
    best = int(np.einsum("tk,tk->k", errors, errors).argmin())
    return Ridge(errors[:, best].copy(), coefficients[:, :, best].T, best == len(_PENALTIES) - 1)
