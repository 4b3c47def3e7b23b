"""Means and covariances that merge across blocks of rows, without squaring a condition number."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mddfast._common.numerics import all_finite, column_lengths, column_means, root_mean_square
from mddfast._common.types import Array
from mddfast._common.whitening import triangle
from mddfast._kernels import thin_products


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
    width = table.shape[1]
    if not all_finite(table):
        return [Moments(1.0, np.full((2, width), np.nan), np.full((width, width), np.nan))] * 2
    shift = thin_products.mean_shift(table)
    unit = np.empty(table.shape, order="F")
    thin_products.shifted(table, shift, unit)
    spreads = root_mean_square(unit)
    if len(varies := np.flatnonzero(spreads)) < width:
        unit = unit[:, varies]
    unit /= spreads[varies]
    found = []
    for own in [None] if weights is None else [None, weights / weights.mean()]:
        root = np.zeros((width, width))
        if own is not None:
            unit -= (means := column_means(unit, own))
            shift = shift.copy()
            shift[1, varies] += means * spreads[varies]
        if len(varies):
            root[np.ix_(varies, varies)] = triangle(unit, own) * spreads[varies]
        weight = len(table) if own is None or weights is None else float(weights.sum())
        found.append(Moments(weight, shift, root))
    return found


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
