"""Coordinates for θ in which a unit step changes h by about one, whatever the units."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mddfast._numerics import (
    centred,
    column_means,
    cross,
    or_one,
    quick_whitening,
    root_mean_square,
    times,
)
from mddfast._types import Array


@dataclass(frozen=True)
class Frame:
    """A step s changes θ by `transform`·s, h by `jacobian`·s and S·h̄ by `constraint`·s.

    `null` holds the directions that change nothing the estimator sees, in units of `sizes`.
    """

    transform: Array
    jacobian: Array
    selection: Array
    constraint: Array
    null: Array
    sizes: Array


def stacked(a: Array) -> Array:
    """An n×l×d array as nl×d, one equation under another."""
    return a.reshape(a.shape[0] * a.shape[1], a.shape[2], order="F")


def axes_of(unit: Array, noise: float) -> tuple[Array, Array]:
    """A matrix that makes the columns orthonormal, and a basis of their null space."""
    gram = cross(unit, unit)
    # A triangular factor keeps the zeros of a system with separate parameters.
    plain = gram.diagonal().min(initial=1.0) > (1e3 * noise) ** 2
    if plain and (whitening := quick_whitening(gram)) is not None:
        return whitening, gram[:, :0]
    _, values, rows = np.linalg.svd(np.linalg.qr(unit, mode="r"))
    rank = int(np.count_nonzero(values > noise))
    return rows[:rank].T / values[:rank], rows[rank:].T


def frame_of(jacobian: Array, selection: Array, *, centre: bool, noise: float) -> Frame:
    """`centre` says that only S·h̄ sees the mean. `noise` is the Jacobian's relative error."""
    n, equations, d = jacobian.shape
    jacobian = np.asfortranarray(jacobian)
    sizes = or_one(root_mean_square(stacked(jacobian)) * math.sqrt(equations))
    constraint = selection @ column_means(jacobian)
    seen = np.empty((n * equations + len(selection), d), order="F")
    np.divide(
        stacked(centred(jacobian) if centre else jacobian),
        sizes * math.sqrt(n),
        out=seen[: n * equations],
    )
    seen[n * equations :] = constraint / sizes
    whitening, null = axes_of(seen, noise)
    del seen
    transform = whitening / sizes[:, None]
    working = times(stacked(jacobian), transform).reshape(n, equations, -1, order="F")
    return Frame(transform, working, selection, constraint @ transform, null, sizes)
