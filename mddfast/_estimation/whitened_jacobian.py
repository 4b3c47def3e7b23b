"""Whitened coordinates for θ, in which the Jacobian is orthonormal whatever the units."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mddfast._common.numerics import (
    centred,
    crossprod,
    inverse_cholesky,
    root_mean_square,
    safe_divisor,
    thin_matmul,
)
from mddfast._common.types import Array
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


def whitening_and_null_space(unit: Array, rank_tolerance: float) -> tuple[Array, Array]:
    """A matrix that makes the columns orthonormal, and a basis of their null space."""
    gram = crossprod(unit, unit)
    # A triangular factor keeps the zeros of a system with separate parameters.
    well_scaled = gram.diagonal().min(initial=1.0) > (1e3 * rank_tolerance) ** 2
    if well_scaled and (whitening := inverse_cholesky(gram)) is not None:
        return whitening, gram[:, :0]
    _, values, rows = np.linalg.svd(np.linalg.qr(unit, mode="r"))
    rank = int(np.count_nonzero(values > rank_tolerance))
    return rows[:rank].T / values[:rank], rows[rank:].T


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
    jacobian = np.asfortranarray(jacobian)
    sizes = safe_divisor(root_mean_square(stack_equations(jacobian)) * math.sqrt(equations))
    constraint = selection @ projection.means(jacobian)
    visible = np.empty((n * equations + len(selection), d), order="F")
    np.divide(
        stack_equations(centred(jacobian) if centre else jacobian),
        sizes * math.sqrt(n),
        out=visible[: n * equations],
    )
    visible[n * equations :] = constraint / sizes
    whitening, null = whitening_and_null_space(visible, rank_tolerance)
    del visible
    transform = whitening / sizes[:, None]
    working = thin_matmul(stack_equations(jacobian), transform).reshape(n, equations, -1, order="F")
    return WhitenedJacobian(transform, working, selection, constraint @ transform, null, sizes)
