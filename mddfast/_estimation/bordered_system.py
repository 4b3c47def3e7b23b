"""The bordered system that defines each estimator and its influence rows.

With curvature Ω, instruments U, and zero-mean conditions S·h̄ = 0 whose Jacobian is G = S·J̄,

    M = [ Ω  Gᵀ ]        ψ_t = − the first d entries of M⁻¹ [ U_tᵀ h_t ]
        [ G  0  ]                                           [  S h_t   ]

The mean of ψ_t is the Gauss–Newton step, which is exact for a linear model. At the estimate, ψ_t
is the influence of row t. Callers first whiten the Jacobian, so that Ω and G are of order one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mddfast._common.numerics import SINGULAR_CURVATURE, max_abs
from mddfast._common.types import Array
from mddfast._common.whitening import inverse_cholesky

_DEPENDENT_CONDITIONS = 1e-8


class SingularSystemError(ArithmeticError):
    """M is singular, and `direction` is a change in the parameters that lies in its null space."""

    def __init__(self, direction: Array) -> None:
        super().__init__(direction)
        self.direction = direction


def pseudo_inverse_and_null_space(conditions: Array) -> tuple[Array, Array]:
    """The pseudo-inverse of the constraints' Jacobian G, and a basis of its null space."""
    if conditions.size == 0:
        return conditions.T, np.eye(conditions.shape[1])
    left, values, rows = np.linalg.svd(conditions)
    rank = int(np.count_nonzero(values > _DEPENDENT_CONDITIONS * values[0]))
    return rows[:rank].T / values[:rank] @ left[:, :rank].T, rows[rank:].T


@dataclass(frozen=True)
class BorderedSystem:
    """The KKT matrix M of `curvature` Ω and `constraint` G, solved by the null-space method."""

    curvature: Array
    constraint: Array

    def singular_directions(self) -> Array:
        """The unidentified directions, as columns: those in the null spaces of both Ω and G."""
        free = pseudo_inverse_and_null_space(self.constraint)[1]
        _, values, rows = np.linalg.svd(free.T @ self.curvature @ free)
        return free @ rows[values <= SINGULAR_CURVATURE * values.max(initial=1.0)].T

    def inverse_blocks(self) -> tuple[Array, Array]:
        """A and B in the first d rows of M⁻¹, so that ψ_t = −A·U_tᵀh_t − B·S·h_t."""
        pseudo_inverse, free = pseudo_inverse_and_null_space(self.constraint)
        of_scores = free @ np.linalg.solve(free.T @ self.curvature @ free, free.T)
        return of_scores, pseudo_inverse - of_scores @ self.curvature @ pseudo_inverse


def invert_with_intercepts(augmented: Array, intercepts: int) -> Array:
    """The block A of M⁻¹, where the first `intercepts` parameters are additive intercepts.

    Those parameters are in the null space of Ω, so the estimate can use A = (Ω + GᵀG)⁻¹ and B =
    A·Gᵀ. `augmented` is Ω + GᵀG. This is all that a linear model needs, and in small fits it is far
    cheaper than the null-space method.

    Raises:
        SingularSystemError: If Ω is singular in the other parameters.
    """
    diagonal = augmented.diagonal().tolist()
    if min(diagonal) > 1e-4 * max(1.0, *diagonal):
        root = inverse_cholesky(augmented)
        if root is not None:
            return root.dot(root.T)
    if intercepts < len(augmented):
        _, values, rows = np.linalg.svd(augmented[intercepts:, intercepts:])
        if not values[-1] > SINGULAR_CURVATURE * max(1.0, values[0]):
            raise SingularSystemError(np.concatenate([np.zeros(intercepts), rows[-1]]))
    sizes = max_abs(augmented.T)
    return np.linalg.inv(augmented / sizes[:, None]) / sizes
