"""All that one pass over the pairs tells about the objective near a point."""

from __future__ import annotations

import math

import numpy as np

from mddfast._estimation.frame import Frame, stacked
from mddfast._numerics import SINGULAR_CURVATURE, centred, cross, largest, times
from mddfast._operators.weighting import Weighting
from mddfast._types import Array

_DEPENDENT_CONDITIONS = 1e-8


def split_by(conditions: Array) -> tuple[Array, Array]:
    """The shortest steps that change each condition by one, and a basis of those that keep all."""
    if conditions.size == 0:
        return conditions.T, np.eye(conditions.shape[1])
    left, values, rows = np.linalg.svd(conditions)
    rank = int(np.count_nonzero(values > _DEPENDENT_CONDITIONS * values[0]))
    return rows[:rank].T / values[:rank] @ left[:, :rank].T, rows[rank:].T


class Quadratic:
    """Q(s) ≈ root² + 2·gradientᵀs + sᵀ·curvature·s, in the frame's coordinates.

    `weighted` is K·h/n and `instruments` is K·J/n.
    """

    def __init__(self, h: Array, frame: Frame, weighting: Weighting) -> None:
        self.h, self.frame = h, frame
        n, equations, k = frame.jacobian.shape
        size = float(largest(h).max()) or 1.0
        columns = np.empty((n, equations * (1 + k)), order="F")
        np.divide(h, size, out=columns[:, :equations])
        columns[:, equations:] = frame.jacobian.reshape(n, -1, order="F")
        if weighting.ignores_shifts:
            columns = centred(columns)
        product = np.zeros_like(columns)
        # In a system, most equations depend on few parameters.
        if len(used := np.flatnonzero(columns.any(axis=0))):
            product[:, used] = weighting.multiply(columns.T[used].T) / n
        both = stacked(columns.reshape(n, equations, -1, order="F"))
        blocks = product.reshape(n, equations, -1, order="F")
        forms = cross(stacked(blocks), both) / n
        self.root = size * math.sqrt(max(forms[0, 0], 0.0))
        self.gradient: Array = size * forms[1:, 0]
        self.curvature: Array = (forms[1:, 1:] + forms[1:, 1:].T) / 2
        self.weighted: Array = size * blocks[:, :, 0]
        self.instruments: Array = blocks[:, :, 1:]

    def unidentified(self) -> Array:
        """The steps that change neither the objective nor the zero-mean conditions."""
        free = split_by(self.frame.constraint)[1]
        values, vectors = np.linalg.eigh(free.T @ self.curvature @ free)
        return free @ vectors[:, values <= SINGULAR_CURVATURE * values.max(initial=1.0)]

    def weights(self) -> Array | None:
        """W, such that errors e move the estimate by −Σ_t W_tᵀe_t, or None if singular."""
        if self.unidentified().size:
            return None
        n, equations, k = self.instruments.shape
        restoring, free = split_by(self.frame.constraint)
        inverse = free @ np.linalg.solve(free.T @ self.curvature @ free, free.T)
        through_means = (restoring - inverse @ self.curvature @ restoring) @ self.frame.selection
        weights = times(stacked(self.instruments), inverse / n).reshape(n, equations, k, order="F")
        weights += through_means.T / n
        return weights
