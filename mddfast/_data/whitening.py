"""Whitening, which turns Euclidean distances into Mahalanobis distances."""

from __future__ import annotations

import numpy as np

from mddfast._common.numerics import EPSILON, crossprod, inverse_cholesky
from mddfast._common.types import Array
from mddfast._kernels import thin_products

# A combination of unit-variance columns that varies less than this is taken to be constant.
_NO_VARIANCE = 1e-10


def whitened(deviations: Array, means: Array, spreads: Array, weights: Array | None) -> Array:
    """Centred columns times an inverse root of their covariance matrix.

    Directions with no variance are left out, so the result can have fewer columns.
    """
    rooted = deviations if weights is None else deviations * np.sqrt(weights)[:, None]
    rounding = 4 * EPSILON * np.abs(means) / spreads
    inverse_root = None
    if rounding.max() < 1e-6 and spreads.min() > 1e-100 and spreads.max() < 1e100:
        inverse_root = inverse_cholesky(crossprod(rooted, rooted) / len(rooted))
    if inverse_root is None:
        triangle = np.linalg.qr(rooted / spreads, mode="r") / np.sqrt(len(rooted))
        inverse_root = inverse_root_by_svd(triangle, rounding)
        deviations = deviations / spreads
    out = np.empty((len(deviations), inverse_root.shape[1]), order="F")
    # Unlike BLAS, this rounds equal rows equally, so repeated rows stay repeated.
    thin_products.times(deviations, inverse_root, out, None)
    return out


def inverse_root_by_svd(triangle: Array, rounding: Array) -> Array:
    """An inverse root of the correlation matrix triangleᵀ·triangle, which may be singular.

    `rounding` is each column's rounding error, in units of its standard deviation. Directions that
    vary by no more than that are left out.
    """
    # A column that varies only in its last bits is a constant.
    used = np.flatnonzero((rounding < 0.5) | (rounding == rounding.min()))
    _, lengths, axes = np.linalg.svd(triangle[:, used], full_matrices=False)
    varies = lengths > _NO_VARIANCE + np.abs(axes) @ rounding[used]
    varies[0] = True
    inverse_root = np.zeros((len(rounding), int(varies.sum())))
    inverse_root[used] = axes[varies].T / lengths[varies]
    return inverse_root
