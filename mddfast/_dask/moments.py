"""Means and covariances that merge across blocks of rows, without squaring a condition number."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mddfast._common.numerics import all_finite, column_lengths, column_means, root_mean_square
from mddfast._common.types import Array
from mddfast._common.whitening import inverse_cholesky, triangle
from mddfast._kernels import thin_products

# Weights no lighter than this keep the weighted mean within about 30 deviations of the plain one.
_LIGHTEST = 1e-3


class Moments(NamedTuple):
    """The means are the sum of the two rows of `shift`, and the covariance is RᵀR, for R = `root`.

    The first row of `shift` is a row of the data, so that a large offset costs no digits.
    """

    weight: float
    shift: Array
    root: Array

    @property
    def spreads(self) -> Array:
        return column_lengths(self.root)

    def uncentred_root(self, shift: Array) -> Array:
        """The root of the mean cross products of a constant and the columns less `shift`."""
        root = np.pad(self.root, ((1, 0), (1, 0)))
        root[0] = np.append(1.0, (self.shift - shift).sum(axis=0))
        return root


def moments_of(table: Array, weights: Array | None) -> list[Moments]:
    """The plain moments, and then the weighted ones if there are weights."""
    found = [_moments(table, float(len(table)), None)]
    if weights is not None:
        found.append(
            _moments(table, weight := float(weights.sum()), weights * (len(table) / weight))
        )
    return found


def _moments(table: Array, weight: float, weights: Array | None) -> Moments:
    shift, covariance = thin_products.shift_and_covariance(table, weights)
    variances, root = covariance.diagonal(), np.zeros_like(covariance)
    if not np.isfinite(shift).all() and not all_finite(table):
        return Moments(1.0, shift * np.nan, root * np.nan)
    is_in_range = ((variances > 1e-180) & (variances < 1e180)).all()
    is_accurate = is_in_range and (weights is None or weights.min() > _LIGHTEST)
    if is_accurate and inverse_cholesky(covariance) is not None:
        return Moments(weight, shift, np.asarray(np.linalg.cholesky(covariance).T, np.float64))
    unit, shift = thin_products.centre(table)
    spreads = root_mean_square(unit)
    if len(varies := np.flatnonzero(spreads)) < len(spreads):
        unit = unit[:, varies]
    unit /= spreads[varies]
    if weights is not None:
        unit -= (means := column_means(unit, weights))
        shift[1, varies] += means * spreads[varies]
    if len(varies):
        root[np.ix_(varies, varies)] = triangle(unit, weights) * spreads[varies]
    return Moments(weight, shift, root)


def _merged(parts: tuple[Moments, ...]) -> Moments:
    """The total covariance is that within the parts plus that between their means."""
    weight, origin = sum(part.weight for part in parts), parts[0].shift[0]
    shares = np.array([part.weight / weight for part in parts])
    offsets = np.array([part.shift[0] - origin + part.shift[1] for part in parts])
    offset = shares @ offsets
    rows = [
        math.sqrt(share) * np.vstack([part.root, own - offset])
        for part, share, own in zip(parts, shares, offsets, strict=True)
    ]
    root = np.asarray(np.linalg.qr(np.vstack(rows), mode="r"), np.float64)
    return Moments(weight, np.array([origin, offset]), root)


def merged_moments(parts: list[list[Moments]]) -> list[Moments]:
    return [_merged(same) for same in zip(*parts, strict=False)]
