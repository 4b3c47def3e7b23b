"""Says when the instruments of an index model are weak, or are not what identifies it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mddfast._common.errors import listing
from mddfast._common.numerics import crossprod, root_mean_square, safe_divisor
from mddfast._common.types import Array, Mask
from mddfast._estimation.single_index.instruments import (
    RegressorSplit,
    orthonormal,
    without_controls,
)
from mddfast._estimation.single_index.quantile import effective_rows
from mddfast._operators.projection import Projection

# Staiger and Stock's rule of thumb for the first-stage F statistic.
_WEAK = 10.0
_IN_THE_CONTROLS = 1e-6
# A regressor that X predicts this well is taken for a function of X, such as a square.
_FUNCTION_OF_X = 0.5


def first_stage_cautions(
    split: RegressorSplit,
    instruments: Array,
    projection: Projection,
    z: Array,
    names: list[str],
    given: Array,
    information: float = 1.0,
) -> Iterator[str]:
    """Warnings for a weak first stage, and for one that rests on nonlinearity in the controls.

    `instruments` come from `jackknife_instruments`, and `given` holds X as the user passed it.
    `information` is the model's efficiency relative to a linear mean. The first-stage F is
    multiplied by it before it is compared with 10.
    """
    if not split.endogenous.size:
        return
    n, count = split.controls.shape
    partial = without_controls(split.controls, projection)
    endogenous = projection.weighted(split.endogenous) / n
    instruments = instruments[:, count:]
    explained = _least_explained_share(endogenous, instruments, projection)
    # A jackknife instrument can point away from its regressor, which is no sign of strength.
    products = crossprod(instruments, endogenous)
    if np.linalg.eigvalsh(products + products.T)[0] <= 0:
        explained = 0.0
    rows = effective_rows(n, projection.weights) - count
    strength = rows * explained / max(1 - explained, 1e-12)
    regressors = listing(names[k] for k in np.flatnonzero(_outside_controls(z, partial)))
    if information * strength < _WEAK:
        yield (
            f"The instruments for {regressors} are weak: the first-stage F statistic is "
            f"{strength:.3g}, and this model needs at least {_WEAK / information:.0f}. The "
            "estimates may be far off, and their intervals may miss. Use stronger instruments or, "
            "for the mean of a linear model, the Anderson-Rubin set of mddfast.IV."
        )
    elif split.controls_in_distances and count and explained < _FUNCTION_OF_X:
        excluded = given[:, _outside_controls(given, partial)]
        if excluded.size:
            excluded = projection.centred(excluded)
            excluded /= root_mean_square(excluded)
            powers = partial.residuals(np.hstack([excluded, np.square(excluded)]))
            if _least_explained_share(endogenous, powers, projection) < explained / 2:
                yield (
                    f"The coefficients of {regressors} are identified mostly by curvature or "
                    "interactions in the controls, and little by the excluded instruments, so "
                    "any such term that the model omits will bias them. To rely on the "
                    'instruments alone, use a formula with brackets: "y ~ controls + [d ~ z]".'
                )


def _least_explained_share(endogenous: Array, instruments: Array, projection: Projection) -> float:
    """The smallest squared canonical correlation. `endogenous` is W·D / n, for orthonormal D."""
    correlations = crossprod(orthonormal(instruments, projection), endogenous)
    return max(float(np.linalg.eigvalsh(correlations.T @ correlations)[0]), 0.0)


def _outside_controls(columns: Array, partial: Projection) -> Mask:
    """Which columns are not linear functions of the controls that `partial` takes out."""
    sizes = safe_divisor(root_mean_square(partial.centred(columns)))
    return root_mean_square(partial.residuals(columns)) > _IN_THE_CONTROLS * sizes
