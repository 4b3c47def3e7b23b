"""Says when the excluded instruments of an index model are not what identifies it."""

from __future__ import annotations

import numpy as np

from mddfast._common.numerics import crossprod, root_mean_square, side_by_side
from mddfast._common.types import Array
from mddfast._common.whitening import orthonormal
from mddfast._estimation.single_index.instruments import (
    RegressorSplit,
    outside_controls,
    without_controls,
)
from mddfast._operators.projection import Projection

# A regressor that X predicts this well is taken for a function of X, such as a square.
_FUNCTION_OF_X = 0.5


def rests_on_the_controls(
    split: RegressorSplit, instruments: Array, projection: Projection, given: Array
) -> bool:
    """Whether the first stage comes mostly from curvature or interactions in the controls.

    `instruments` are those of the endogenous regressors, and `given` is X as the user passed it.
    """
    if not (split.controls_in_distances and split.controls.size):
        return False
    partial = without_controls(split.controls, projection)

    def least_explained_share(columns: Array) -> float:
        """The smallest squared canonical correlation with the endogenous regressors."""
        basis = projection.weighted(orthonormal(columns, projection.weights, 1e-6))
        correlations = crossprod(basis, split.endogenous) / len(basis)
        return float(np.linalg.eigvalsh(correlations.T @ correlations)[0])

    if (explained := least_explained_share(instruments)) >= _FUNCTION_OF_X:
        return False
    excluded = projection.centred(given[:, outside_controls(given, partial)])
    if not excluded.size:
        return False
    excluded /= root_mean_square(excluded)
    powers = partial.residuals(side_by_side([excluded, np.square(excluded)]))
    # The square of a dummy adds only rounding errors.
    return least_explained_share(powers[:, root_mean_square(powers) > 1e-6]) < explained / 2
