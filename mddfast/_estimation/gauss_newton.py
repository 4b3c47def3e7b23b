"""The quadratic model of the objective at a point, from one product of K with [h, J]."""

from __future__ import annotations

import math

import numpy as np

from mddfast._common.lazy import Lazy
from mddfast._common.numerics import (
    as_table,
    centred,
    crossprod,
    root_mean_square,
    side_by_side,
    thin_matmul,
)
from mddfast._common.types import Array
from mddfast._estimation.bordered_system import BorderedSystem
from mddfast._estimation.whitened_jacobian import WhitenedJacobian, stack_equations
from mddfast._operators.weighting import Weighting


class GaussNewtonModel:
    """Q(s) ≈ root_objective² + 2·gradientᵀs + sᵀ·curvature·s, for a whitened step s.

    `gradient` is n⁻¹ Σ U_tᵀh_t and `curvature` is Ω = n⁻¹ Σ U_tᵀJ_t, where U = K·J/n.
    `instruments` is U and `smoothed_moments` is K·h/n, both without their last factor W.
    """

    def __init__(self, h: Array, whitened: WhitenedJacobian, weighting: Weighting) -> None:
        self.h, self.whitened, self._projection = h, whitened, weighting.projection
        n, equations, _ = whitened.values.shape
        size = float(root_mean_square(h).max()) or 1.0
        columns = side_by_side([h / size, as_table(whitened.values)])
        if weighting.ignores_shifts:
            columns = centred(columns)
        if isinstance(columns, Lazy) or (used := columns.any(axis=0)).all():
            product = weighting.instruments(columns)
        else:  # in a system most equations depend on few parameters, so many columns are zero
            product = np.zeros_like(columns)
            if used.any():
                product[:, used] = weighting.instruments(columns.T[used].T)
        product /= n
        both = stack_equations(columns.reshape(n, equations, -1, order="F"))
        blocks = product.reshape(n, equations, -1, order="F")
        forms = crossprod(stack_equations(self._projection.weighted(blocks)), both) / n
        self.root_objective = size * math.sqrt(max(forms[0, 0], 0.0))
        self.gradient: Array = size * forms[1:, 0]
        self.curvature: Array = (forms[1:, 1:] + forms[1:, 1:].T) / 2
        self.smoothed_moments: Array = size * blocks[:, :, 0]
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
        weights += (of_means @ selection).T / n
        return self._projection.weighted(weights)
