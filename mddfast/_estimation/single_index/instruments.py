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

from mddfast._common.numerics import (
    crossprod,
    root_mean_square,
    safe_divisor,
    side_by_side,
    thin_matmul,
)
from mddfast._common.types import Array, Mask
from mddfast._common.whitening import orthonormal
from mddfast._data.sample import by_row
from mddfast._estimation.solution import Instrumented
from mddfast._operators.projection import Projection, ols_residuals
from mddfast._operators.weighting import Weighting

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


def split_regressors(
    regressors: Array, exogenous: Array | None, projection: Projection, controls_in_distances: bool
) -> RegressorSplit:
    """Splits the regressors' span into what `exogenous` explains exactly, and the rest.

    `regressors` are whitened and have no constant. If `exogenous` is None, all are controls.
    """
    values, weights = projection.centred(regressors), projection.weights
    if exogenous is None or not values.size:
        return RegressorSplit(orthonormal(values, weights), values[:, :0], controls_in_distances)
    left = ols_residuals(values, exogenous)
    shares, vectors = np.linalg.eigh(crossprod(left, left) / len(left))
    controls = orthonormal(thin_matmul(values, vectors[:, shares <= _EXACT_FIT]), weights)
    rest = without_controls(controls, projection).residuals(
        thin_matmul(values, vectors[:, shares > _EXACT_FIT])
    )
    return RegressorSplit(controls, orthonormal(rest, weights), controls_in_distances)


def without_controls(controls: Array, projection: Projection) -> Projection:
    """The projection that partials out a constant and these orthonormal controls."""
    return Projection(projection.weights, controls=controls if controls.size else None)


def outside_controls(columns: Array, partial: Projection) -> Mask:
    """Which columns are not linear functions of the controls that `partial` takes out."""
    sizes = safe_divisor(root_mean_square(partial.centred(columns)))
    return root_mean_square(partial.residuals(columns)) > np.sqrt(_EXACT_FIT) * sizes


def jackknife_instruments(
    split: RegressorSplit, weighting: Weighting, z: Array, names: list[str]
) -> tuple[Array, Instrumented | None]:
    """The n×p instruments of the controls and then the rest, and any first stage.

    `z` holds the regressors as the user passed them, and `names` names them.
    """
    controls, endogenous, projection = split.controls, split.endogenous, weighting.projection
    n, count = controls.shape
    if not endogenous.size and not (split.controls_in_distances and count):
        return controls, None
    product = weighting.instruments(side_by_side([controls, endogenous])) / n
    if not endogenous.size:
        return product, None
    partial, of_controls = without_controls(controls, projection), product[:, :count]
    diagonal = _partialled_diagonal(controls, of_controls, weighting)
    own = projection.weighted(diagonal[:, None] * endogenous)
    instruments = partial.residuals(product[:, count:] - own)
    outside = np.flatnonzero(outside_controls(z, partial))
    loadings = crossprod(projection.weighted(endogenous), projection.centred(z[:, outside])) / n
    stage = Instrumented([names[k] for k in outside], endogenous, loadings, instruments)
    return side_by_side(
        [of_controls if split.controls_in_distances else controls, instruments]
    ), stage


def _partialled_diagonal(controls: Array, product: Array, weighting: Weighting) -> Array:
    """The diagonal of M·A·M / n, from that of A and the controls' `product` A·W·C / n."""
    n, diagonal = len(controls), weighting.diagonal()
    if not controls.size:
        return diagonal / n
    forms = crossprod(weighting.projection.weighted(controls), product) / n
    return (
        diagonal / n
        - by_row(_row_products, controls, 2 * product - thin_matmul(controls, forms)) / n
    )


def _row_products(a: Array, b: Array) -> Array:
    return np.einsum("tk,tk->t", a, b)
