"""The quadratic model of the objective at a point, from one product of K with [h, J]."""

from __future__ import annotations

import math

import numpy as np

from mddfast._common.numerics import centred, crossprod, max_abs, thin_matmul
from mddfast._common.types import Array
from mddfast._estimation.bordered_system import BorderedSystem
from mddfast._estimation.whitened_jacobian import WhitenedJacobian, stack_equations
from mddfast._operators.weightings import Weighting


class GaussNewtonModel:
    """Q(s) ≈ root_objective² + 2·gradientᵀs + sᵀ·curvature·s, for a whitened step s.

    `gradient` is n⁻¹ Σ U_tᵀh_t and `curvature` is Ω = n⁻¹ Σ U_tᵀJ_t, where U = K·J/n is
    `instruments`. `weighted_moments` is K·h/n. Both products include the rows' weights.
    """

    def __init__(self, h: Array, whitened: WhitenedJacobian, weighting: Weighting) -> None:
        self.h, self.whitened, self._projection = h, whitened, weighting.projection
        n, equations, k = whitened.values.shape
        size = float(max_abs(h).max()) or 1.0
        columns = np.empty((n, equations * (1 + k)), order="F")
        np.divide(h, size, out=columns[:, :equations])
        columns[:, equations:] = whitened.values.reshape(n, -1, order="F")
        if weighting.ignores_shifts:
            columns = centred(columns)
        product = np.zeros_like(columns)
        # In a system most equations depend on few parameters, so many columns are zero.
        if len(used := np.flatnonzero(columns.any(axis=0))):
            product[:, used] = weighting.multiply(columns.T[used].T) / n
        both = stack_equations(columns.reshape(n, equations, -1, order="F"))
        blocks = product.reshape(n, equations, -1, order="F")
        forms = crossprod(stack_equations(blocks), both) / n
        self.root_objective = size * math.sqrt(max(forms[0, 0], 0.0))
        self.gradient: Array = size * forms[1:, 0]
        self.curvature: Array = (forms[1:, 1:] + forms[1:, 1:].T) / 2
        self.weighted_moments: Array = size * blocks[:, :, 0]
        self.instruments: Array = blocks[:, :, 1:]
        self.system = BorderedSystem(self.curvature, whitened.constraint)

    def influence_weights(self, selection: Array | None = None) -> Array | None:
        """W, such that errors e move the estimate by −Σ_t W_tᵀe_t, or None if M is singular.

        `selection` puts other zero-mean conditions in place of the fit's own.
        """
        system = self.system
        if selection is None:
            selection = self.whitened.selection
        else:
            means = self._projection.means(self.whitened.values)
            system = BorderedSystem(self.curvature, selection @ means)
        if system.singular_directions().size:
            return None
        n, equations, k = self.instruments.shape
        of_scores, of_means = system.inverse_blocks()
        weights = thin_matmul(stack_equations(self.instruments), of_scores.T / n)
        weights = weights.reshape(n, equations, k, order="F")
        through_means, row_weights = (of_means @ selection).T / n, self._projection.weights
        weights += through_means * (1.0 if row_weights is None else row_weights[:, None, None])
        return weights
