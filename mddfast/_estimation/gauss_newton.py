"""The quadratic model of the objective at a point, from one product of K with [h, J]."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from mddfast._common.numerics import (
    as_table,
    crossprod,
    max_abs,
    root_mean_square,
    thin_matmul,
)
from mddfast._common.types import Array, Indices
from mddfast._estimation.bordered_system import BorderedSystem
from mddfast._estimation.whitened_jacobian import WhitenedJacobian, stack_equations
from mddfast._operators.weighting import Weighting


class GaussNewtonModel:
    """Q(s) ≈ root_objective² + 2·gradientᵀs + sᵀ·curvature·s, for a whitened step s.

    `gradient` is n⁻¹ Σ U_tᵀh_t and `curvature` is Ω = n⁻¹ Σ U_tᵀJ_t, where U = K·J/n.
    """

    def __init__(self, h: Array, whitened: WhitenedJacobian, weighting: Weighting) -> None:
        self.h, self.whitened, self._projection = h, whitened, weighting.projection
        (n, equations), slopes = h.shape, as_table(whitened.values)
        self._size = size = float(root_mean_square(h).max()) or 1.0
        # In a system most equations depend on few parameters, so many columns are zero.
        self._used = np.ones(equations + slopes.shape[1], dtype=bool)
        if equations > 1:
            self._used[equations:] = max_abs(slopes) > 0
            slopes = slopes.T[self._used[equations:]].T
        self._product = weighting.product([h / size, slopes], 1 / n)
        left, right = (stack_equations(self._by_equation(one)) for one in self._product.factors)
        forms = crossprod(left, right) / n
        self.root_objective = size * math.sqrt(max(forms[0, 0], 0.0))
        self.gradient: Array = size * forms[1:, 0]
        self.curvature: Array = (forms[1:, 1:] + forms[1:, 1:].T) / 2
        self.system = BorderedSystem(self.curvature, whitened.constraint)

    def move_by(self, step: Array) -> None:
        """Updates the objective for a Gauss–Newton step too short to change anything else."""
        if self.root_objective:
            change = (self.gradient / self.root_objective) @ (step / self.root_objective)
            self.root_objective *= math.sqrt(max(1 + float(change), 0.0))

    def _by_equation(self, table: Array) -> Array:
        """The columns for h and then for each parameter, with the zero ones put back."""
        if not self._used.all():
            table, used = np.zeros((len(table), len(self._used)), order="F"), table
            table[:, self._used] = used
        return table.reshape(len(table), self.h.shape[1], -1, order="F")

    @cached_property
    def _products(self) -> Array:
        return self._by_equation(self._product.instruments())

    def instruments(self, rows: Indices | None = None) -> Array:
        """U at these rows or all, without its last factor W."""
        found = (
            self._products if rows is None else self._by_equation(self._product.instruments(rows))
        )
        return found[:, :, 1:]

    def smoothed_moments(self) -> Array:
        """K·h/n, without its last factor W."""
        return self._size * self._products[:, :, 0]

    def gradient_noise(self, directions: Array) -> Array:
        """The standard error of the gradient along each direction."""
        rows = self._product.typical_rows()
        instruments, h = self.instruments(rows), self.h if rows is None else self.h[rows]
        scores = thin_matmul(instruments[:, 0], directions, row_weights=h[:, 0])
        for e in range(1, h.shape[1]):
            scores += thin_matmul(instruments[:, e], directions, row_weights=h[:, e])
        return root_mean_square(self._projection.weighted_rows(scores, rows)) / math.sqrt(
            len(self.h)
        )

    def influence_weights(
        self, selection: Array | None = None, rows: Indices | None = None
    ) -> Array | None:
        """W, such that errors e move the estimate by −Σ_t W_tᵀe_t, or None if M is singular.

        `selection` puts other zero-mean conditions in place of the fit's own.
        """
        system = self.system
        if selection is None:
            selection = self.whitened.selection
        else:
            means = self.whitened.means
            system = BorderedSystem(self.curvature, selection @ means)
        if system.singular_directions().size:
            return None
        n, instruments = len(self.h), self.instruments(rows)
        of_scores, of_means = system.inverse_blocks()
        weights = thin_matmul(stack_equations(instruments), of_scores.T / n)
        weights = weights.reshape(*instruments.shape, order="F")
        weights += (of_means @ selection).T / n
        return self._projection.weighted_rows(weights, rows)
