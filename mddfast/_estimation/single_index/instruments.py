"""Jackknife instruments for index models, in which no row's instrument holds its own error.

The regressors are split into controls C, which are linear functions of the exogenous variables,
and the endogenous rest D. With M the projection that takes out C, and G = M·K·M,

    the instruments for C are K·C, or C itself if the controls are not in the distances,
    the instruments for D are M·(G − diag G)·D.

Leaving out the diagonal makes this a jackknife. It is the diagonal of G and not of K, since with
many controls the two differ by as much as the bias that is to be removed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mddfast._common.numerics import column_std, crossprod, ols_residuals, thin_matmul
from mddfast._common.types import Array
from mddfast._operators.projection import Projection
from mddfast._operators.weightings import Weighting

# The share of a regressor's variance that can be left by rounding alone.
_EXACT_FIT = 1e-12


@dataclass(frozen=True)
class RegressorSplit:
    """Bases of the controls C and of M·D, each with weighted means of zero and BᵀWB = n·I.

    `controls_in_distances` is False if X holds only the excluded instruments.
    """

    controls: Array
    endogenous: Array
    controls_in_distances: bool


def orthonormal(v: Array, projection: Projection) -> Array:
    """A basis B of the independent columns of v, with BᵀWB = n·I."""
    if not v.size:
        return v
    values, vectors = np.linalg.eigh(crossprod(v, projection.weighted(v)) / len(v))
    kept = values > _EXACT_FIT * values[-1]
    return thin_matmul(v, vectors[:, kept] / np.sqrt(values[kept]))


def split_regressors(
    regressors: Array, exogenous: Array | None, projection: Projection, controls_in_distances: bool
) -> RegressorSplit:
    """Splits the regressors' span into what `exogenous` explains exactly, and the rest.

    `regressors` are whitened and have no constant. If `exogenous` is None, all are controls.
    """
    values = projection.centred(regressors)
    if exogenous is None or not values.size:
        return RegressorSplit(orthonormal(values, projection), values[:, :0], controls_in_distances)
    varying = exogenous[:, column_std(exogenous) > 0]
    left = ols_residuals(values, varying) if varying.size else values
    shares, vectors = np.linalg.eigh(crossprod(left, left) / len(left))
    controls = orthonormal(thin_matmul(values, vectors[:, shares <= _EXACT_FIT]), projection)
    rest = without_controls(controls, projection).residuals(
        thin_matmul(values, vectors[:, shares > _EXACT_FIT])
    )
    return RegressorSplit(controls, orthonormal(rest, projection), controls_in_distances)


def without_controls(controls: Array, projection: Projection) -> Projection:
    """The projection that partials out a constant and these orthonormal controls."""
    return Projection(projection.weights, controls=controls if controls.size else None)


def jackknife_instruments(split: RegressorSplit, weighting: Weighting) -> Array:
    """n×p: the instruments for the controls, then for the rest, without the rows' weights."""
    controls, projection = split.controls, weighting.projection
    n, count = controls.shape
    columns = np.hstack([controls, split.endogenous])
    if not split.endogenous.size and not (split.controls_in_distances and count):
        return columns
    product = weighting.multiply(columns)
    if split.endogenous.size:
        product[:, count:] -= (
            _partialled_diagonal(controls, product[:, :count], weighting)[:, None]
            * split.endogenous
        )
    product /= n if projection.weights is None else n * projection.weights[:, None]
    if split.endogenous.size:
        product[:, count:] = without_controls(controls, projection).residuals(product[:, count:])
    if not split.controls_in_distances:
        product[:, :count] = controls
    return product


def _partialled_diagonal(controls: Array, product: Array, weighting: Weighting) -> Array:
    """The diagonal of M·K·M, from that of K and the product K·C."""
    diagonal = weighting.diagonal()
    assert diagonal is not None
    if not controls.size:
        return diagonal
    loadings = weighting.projection.weighted(controls) / len(controls)
    twice = 2 * product - thin_matmul(loadings, crossprod(controls, product))
    return diagonal - np.einsum("tk,tk->t", loadings, twice)
