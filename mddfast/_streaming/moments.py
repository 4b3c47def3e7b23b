"""Means and covariances that merge across blocks of rows, without squaring a condition number."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mddfast._common.numerics import crossprod, root_mean_square
from mddfast._common.types import Array
from mddfast._kernels.thin_products import centre

# The least eigenvalue of a block's correlations for which their Cholesky factor will do.
_WELL_CONDITIONED = 1e-4


@dataclass(frozen=True)
class Moments:
    """The means are `origin` + `shift`, and the covariance is triangleᵀ·triangle.

    `origin` is a row of the data, so that a large offset costs the merged means no digits.
    """

    count: int
    origin: Array
    shift: Array
    triangle: Array

    @property
    def means(self) -> Array:
        return self.origin + self.shift

    @property
    def spreads(self) -> Array:
        return root_mean_square(self.triangle) * math.sqrt(len(self.triangle))

    def surrogate(self, pairs: int) -> Array:
        """2·`pairs` rows with the same means and covariance. `pairs` is at least the width."""
        steps = np.zeros((pairs, len(self.origin)))
        steps[: len(self.triangle)] = math.sqrt(pairs) * self.triangle
        return np.asfortranarray(self.means + np.vstack([steps, -steps]))


def differences(tables: list[Array], origin: Array) -> Array:
    """The tables side by side, less `origin`, in column-major order."""
    out, first = np.empty((len(tables[0]), len(origin)), order="F"), 0
    for table in tables:
        own = slice(first, first := first + table.shape[1])
        np.subtract(table, origin[own], out=out[:, own])
    return out


def moments_of(*tables: Array) -> Moments:
    """Of the tables' columns, side by side."""
    origin = np.concatenate([table[0] for table in tables])
    deviations, shift, spreads = centre(differences(list(tables), origin))
    varies = np.flatnonzero(spreads)
    triangle = np.zeros((len(origin), len(origin)))
    if len(varies):
        unit = deviations if len(varies) == len(origin) else deviations.T[varies].T
        unit /= spreads[varies]
        root = _correlation_root(unit)
        triangle[np.ix_(varies[: len(root)], varies)] = root * spreads[varies]
    return Moments(len(deviations), origin, shift, triangle)


def _triangle(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows, mode="r"), np.float64)


def _correlation_root(unit: Array) -> Array:
    correlations = crossprod(unit, unit) / len(unit)
    if np.linalg.eigvalsh(correlations)[0] > _WELL_CONDITIONED:
        return np.asarray(np.linalg.cholesky(correlations).T, np.float64)
    return _triangle(unit) / math.sqrt(len(unit))


def merged_moments(parts: list[Moments]) -> Moments:
    """The total covariance is that within the parts plus that between their means."""
    count, origin = sum(part.count for part in parts), parts[0].origin
    shares = np.array([part.count / count for part in parts])
    shifts = np.array([part.origin - origin + part.shift for part in parts])
    shift = shares @ shifts
    rows = [
        math.sqrt(share) * np.vstack([part.triangle, own - shift])
        for part, share, own in zip(parts, shares, shifts, strict=True)
    ]
    return Moments(count, origin, shift, _triangle(np.vstack(rows)))
