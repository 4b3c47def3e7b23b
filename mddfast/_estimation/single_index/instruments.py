"""Jackknife instruments for index models, in which no row's instrument holds its own error.

The regressors are split into controls C, which are linear functions of the exogenous variables,
and the endogenous rest D. With M the projection that takes out C, and G = M·K·M,

    the instruments for C are K·C, or C itself if the controls are not in the distances,
    the instruments for D are M·G°·D, where G° is G with zeros for the near pairs.

Leaving those out makes this a jackknife. They are the pairs of G and not of K, since with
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
from mddfast._operators.weighting import Jackknifed, Weighting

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

    `regressors` are centred and whitened, and have no constant. If `exogenous` is None, all are
    controls.
    """
    is_ready = exogenous is None and projection.weights is None
    if is_ready or not regressors.size:
        return RegressorSplit(regressors, regressors[:, :0], controls_in_distances)
    values, weights = projection.centred(regressors), projection.weights
    if exogenous is None:
        return RegressorSplit(orthonormal(values, weights), values[:, :0], controls_in_distances)
    left = ols_residuals(values, exogenous)
    shares, vectors = np.linalg.eigh(crossprod(left, left) / len(left))
    controls = orthonormal(thin_matmul(values, vectors[:, shares <= _EXACT_FIT]), weights)
    rest = without_controls(controls, projection).residuals(
        thin_matmul(values, vectors[:, shares > _EXACT_FIT])
    )
    return RegressorSplit(controls, orthonormal(rest, weights), controls_in_distances)


def without_controls(controls: Array, projection: Projection) -> Projection:
    """The projection that partials out a constant or the effects, and these controls."""
    return Projection(
        projection.weights, projection.effects, controls=controls if controls.size else None
    )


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
    if not endogenous.size:
        return weighting.instruments(controls) / n, None
    jackknifed, partial = weighting.jackknifed(), without_controls(controls, projection)
    product = jackknifed.apart(side_by_side([controls, endogenous]), whole=count) / n
    of_controls, instruments = product[:, :count], product[:, count:]
    if count:
        instruments = instruments + _controls_in_near_pairs(split, of_controls, jackknifed)
    instruments = partial.residuals(instruments)
    outside = np.flatnonzero(outside_controls(z, partial))
    loadings = crossprod(projection.weighted(endogenous), projection.centred(z[:, outside])) / n
    stage = Instrumented([names[k] for k in outside], endogenous, loadings, instruments)
    return side_by_side(
        [of_controls if split.controls_in_distances else controls, instruments]
    ), stage


def _controls_in_near_pairs(split: RegressorSplit, product: Array, jackknifed: Jackknifed) -> Array:
    """The near pairs' part of (K − G)·W·D / n, from the controls' `product` K·W·C / n.

    K − G is C·Tᵀ + T·Cᵀ, where T is that product less half of its projection on C.
    """
    controls, weighted, n = split.controls, jackknifed.projection.weighted, len(product)
    halved = product - thin_matmul(controls, crossprod(weighted(controls), product) / (2 * n))
    left, right = side_by_side([controls, halved]), side_by_side([halved, controls])
    regressors = weighted(split.endogenous) / n
    sums = (
        jackknifed.near_sums(right * regressors[:, j : j + 1]) for j in range(regressors.shape[1])
    )
    return side_by_side([by_row(_row_products, left, one)[:, None] for one in sums])


def _row_products(a: Array, b: Array) -> Array:
    return np.einsum("tk,tk->t", a, b)
