"""Whitened coordinates for θ, in which the Jacobian is orthonormal whatever the units."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mddfast._common.lazy import Lazy
from mddfast._common.numerics import (
    centred,
    condensed,
    crossprod,
    root_mean_square,
    safe_divisor,
    thin_matmul,
)
from mddfast._common.types import Array
from mddfast._common.whitening import whitening
from mddfast._operators.projection import CENTRING, Projection


@dataclass(frozen=True)
class WhitenedJacobian:
    """J in whitened coordinates.

    Attributes:
        transform: A step s changes θ by `transform`·s.
        values: J·`transform`, of shape (n, l, k). The step changes h by `values`·s.
        selection: S, which picks the equations that have a zero-mean condition.
        constraint: G = S·J̄ in these coordinates.
        null_space: The changes in θ·`column_scales` that affect neither Q nor S·h̄.
        column_scales: The size of each column of J.
    """

    transform: Array
    values: Array
    selection: Array
    constraint: Array
    null_space: Array
    column_scales: Array


def stack_equations(a: Array) -> Array:
    """An n×l×d array as nl×d, one equation under another."""
    return a.reshape(a.shape[0] * a.shape[1], a.shape[2], order="F")


def sums_against(a: Array, h: Array) -> Array:
    """Σ_t a_tᵀ·h_t, for n×l×d a and n×l h."""
    return crossprod(stack_equations(a), stack_equations(h[:, :, None]))[:, 0]


def whiten_jacobian(
    jacobian: Array,
    selection: Array,
    *,
    centre: bool,
    rank_tolerance: float,
    projection: Projection = CENTRING,
) -> WhitenedJacobian:
    """Whitens an n×l×d Jacobian, and finds its null space.

    With `centre`, a column's mean counts only through the conditions S·h̄ = 0, as for MDD.
    `rank_tolerance` is the relative error of the Jacobian, and `projection` weights the means.
    """
    n, equations, d = jacobian.shape
    jacobian = jacobian if isinstance(jacobian, Lazy) else np.asfortranarray(jacobian)
    sizes = safe_divisor(root_mean_square(stack_equations(jacobian)) * math.sqrt(equations))
    constraint = selection @ projection.means(jacobian)
    rows = condensed(stack_equations(centred(jacobian) if centre else jacobian))
    visible = np.empty((len(rows) + len(selection), d), order="F")
    scales = math.sqrt(len(visible)) / sizes
    np.multiply(rows, scales / math.sqrt(n), out=visible[: len(rows)])
    visible[len(rows) :] = constraint * scales
    matrix, null, _ = whitening(visible, rank_tolerance)
    del visible, rows
    transform = matrix / sizes[:, None]
    working = thin_matmul(stack_equations(jacobian), transform).reshape(n, equations, -1, order="F")
    return WhitenedJacobian(transform, working, selection, constraint @ transform, null, sizes)
