"""Whitened coordinates for θ, in which the Jacobian is orthonormal whatever the units."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mddfast._common.lazy import Lazy
from mddfast._common.numerics import (
    centred,
    column_lengths,
    condensed,
    crossprod,
    safe_divisor,
    thin_matmul,
)
from mddfast._common.types import Array
from mddfast._common.whitening import ColumnMoments, Whitening, whitening, whitening_if_clear
from mddfast._operators.projection import CENTRING, Projection


@dataclass(frozen=True)
class WhitenedJacobian:
    """J in whitened coordinates.

    Attributes:
        transform: A step s changes θ by `transform`·s.
        jacobian: J in the model's own parameters.
        means: The weighted means of the `values`.
        selection: S, which picks the equations that have a zero-mean condition.
        null_space: The changes in θ·`column_scales` that affect neither Q nor S·h̄.
        column_scales: The size of each column of J.
    """

    transform: Array
    jacobian: Array
    means: Array
    selection: Array
    null_space: Array
    column_scales: Array

    @cached_property
    def values(self) -> Array:
        """J·`transform`, of shape (n, l, k). The step changes h by `values`·s."""
        table = thin_matmul(stack_equations(self.jacobian), self.transform)
        return table.reshape(*self.jacobian.shape[:2], -1, order="F")

    @cached_property
    def constraint(self) -> Array:
        """G = S·J̄ in these coordinates."""
        return self.selection @ self.means

    def change_in_h(self, step: Array) -> Array:
        table = thin_matmul(stack_equations(self.values), step[:, None])
        return table.reshape(self.jacobian.shape[:2], order="F")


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
    moments = [ColumnMoments(jacobian[:, e]) for e in range(equations)]
    means, spreads = np.array([[one.means, one.spreads] for one in moments]).swapaxes(0, 1)
    sizes = safe_divisor(column_lengths(np.vstack([means, spreads])))
    weighted_means = means if projection.weights is None else projection.means(jacobian)
    constraint = selection @ weighted_means / sizes
    fixed = constraint if centre else np.vstack([constraint, means / sizes])
    gram = fixed.T @ fixed
    for one, shares in zip(moments, spreads / sizes, strict=True):
        gram += one.correlation() * shares * shares[:, None]
    # An intercept without a condition is null by itself, and need not cost the fast path.
    seen, axes = gram.diagonal() > (rank_tolerance / 10) ** 2, np.eye(d)
    if found := whitening_if_clear(gram[seen][:, seen], rank_tolerance):
        found = Whitening(axes[:, seen] @ found.matrix, axes[:, ~seen])
    else:
        rows = condensed(stack_equations(centred(jacobian)))
        visible = np.empty((len(rows) + len(fixed), d), order="F")
        np.multiply(rows, math.sqrt(len(visible) / n) / sizes, out=visible[: len(rows)])
        visible[len(rows) :] = fixed * math.sqrt(len(visible))
        found = whitening(visible, rank_tolerance)
    transform = found.matrix / sizes[:, None]
    means = weighted_means @ transform
    return WhitenedJacobian(transform, jacobian, means, selection, found.null, sizes)
