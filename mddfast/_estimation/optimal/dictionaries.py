"""Two sets of features of X, made of distances to landmarks.

Each is scaled by the inverse root of the landmarks' own Brownian covariance. A ridge penalty on its
coefficients is then the norm that belongs to the MDD's distances.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mddfast._common.numerics import crossprod, safe_divisor, thin_matmul
from mddfast._common.progress import Progress
from mddfast._common.types import Array, Indices
from mddfast._common.whitening import ColumnMoments, whitening
from mddfast._kernels import thin_products
from mddfast._operators.landmarks.interpolant import LandmarkSet
from mddfast._operators.protocol import ExecutionOptions

_LANDMARKS, _PIECES, _MOST_COLUMNS = 40, 10, 4
# A column that explains less than this share of what the best does is left out.
_LEAST_SHARE = 0.1


def _distances(x: Array, landmarks: LandmarkSet, coefficients: Array) -> Array:
    execution = ExecutionOptions(thin_products.thread_limit.get(), Progress())
    return landmarks.evaluate(x, coefficients, execution)


class Part(NamedTuple):
    """Features [1 Φ]·`basis`, where Φ holds the distances from (x − `centre`)·`axes` to landmarks.

    `axes` may instead be the number of one column.
    """

    centre: Array
    axes: Array | int
    landmarks: LandmarkSet
    basis: Array

    def evaluate(self, x: Array, coefficients: Array) -> Array:
        if isinstance(self.axes, int):
            points = x[:, self.axes : self.axes + 1]
        else:
            points = np.empty((len(x), self.axes.shape[1]), order="F")
            thin_products.times(x, self.axes, points, None, self.centre)
        # Any function of X is a valid instrument, so rounding does no harm.
        landmarks = replace(self.landmarks, single_precision=True)
        return _distances(points, landmarks, self.basis @ coefficients)


@dataclass(frozen=True)
class Dictionary:
    """The `features` of the training rows, and the parts that give those of any rows."""

    name: str
    features: Array
    parts: list[Part]


class Dictionaries:
    """The joint dictionary and the additive one, for the training rows x."""

    def __init__(self, x: Array) -> None:
        moments = ColumnMoments(x)
        self._x, self._spreads = x, safe_divisor(moments.spreads)
        self._centre = np.array([moments.means, np.zeros_like(moments.means)])
        self._unit = moments.deviations() / self._spreads

    def for_target(self, target: Array) -> Iterator[Dictionary]:
        yield self._additive(target)
        if self._x.shape[1] > 1:
            yield self._joint

    @cached_property
    def _joint(self) -> Dictionary:
        """The landmarks are spread over the distances from the centre, whatever the rows' order."""
        matrix = whitening(self._unit, 1e-7).matrix
        points = thin_matmul(self._unit, matrix)
        radii = np.einsum("tq,tq->t", points, points)
        count = min(_LANDMARKS, len(points), 8 + len(points) // 64)
        ranks = (np.linspace(0, 1, count) ** 0.7 * (len(points) - 1)).astype(int)
        chosen = np.argsort(radii)[ranks]
        # Rows that are as far from the centre may be the same row, and one of them is enough.
        chosen = chosen[np.append(True, np.abs(np.diff(points[chosen], axis=0)).max(axis=1) > 1e-9)]
        landmarks = LandmarkSet(np.ascontiguousarray(points[chosen]), 1.0, False)
        among = _distances(landmarks.points, landmarks, np.eye(1 + len(chosen))[:, 1:])
        covariance = among[1:, :1] + among[:1, 1:] - among[1:, 1:] + 1e-8 * np.eye(len(chosen) - 1)
        root = np.linalg.inv(np.linalg.cholesky(covariance)).T
        basis = np.vstack([np.zeros(len(root)), root.sum(axis=0), -root])
        part = Part(self._centre, matrix / self._spreads[:, None], landmarks, basis)
        return Dictionary("joint", _distances(points, landmarks, basis), [part])

    @cached_property
    def _ramps(self) -> tuple[Array, Array, Array]:
        """Each column's knots, its centred features of shape (q, piece, n), and their inverse Gram.

        In one dimension the features are ramps between neighbouring knots, which are the deciles.
        """
        columns = np.ascontiguousarray(self._unit.T)
        ranks = np.linspace(0, columns.shape[1] - 1, _PIECES + 1).round().astype(int)
        knots = np.sort(columns, axis=1)[:, ranks]
        ramps = np.minimum(columns[:, None], knots[:, 1:, None])
        np.maximum(ramps, knots[:, :-1, None], out=ramps)
        ramps -= ramps.mean(axis=2, keepdims=True)
        grams = np.array([crossprod(block.T, block.T) for block in ramps])
        ridge = 1e-3 * grams.diagonal(0, 1, 2)[:, None] + 1e-9
        return knots, ramps, np.linalg.inv(grams + ridge * np.eye(_PIECES))

    def _additive(self, target: Array) -> Dictionary:
        """The columns that best predict the target, each scaled by its share of the best R²."""
        knots, ramps, inverses = self._ramps
        sums = crossprod(ramps.reshape(-1, len(target)).T, target[:, None]).reshape(len(ramps), -1)
        explained = np.einsum("qi,qij,qj->q", sums, inverses, sums)
        shares = explained / (explained.max() or 1.0)
        used = np.argsort(-shares, kind="stable")[:_MOST_COLUMNS]
        used = used[(shares[used] >= _LEAST_SHARE) | (used == used[0])]
        widths = np.diff(knots[used], axis=1)
        scales = shares[used, None] * (widths > 0) / np.sqrt(safe_divisor(widths))
        features = (ramps[used] * scales[:, :, None]).reshape(-1, len(target)).T
        parts = []
        for j, own, means in zip(used.tolist(), scales, self._ramp_means(used), strict=True):
            # A ramp from a to b is (|x − a| − |x − b| + a + b)/2.
            basis = np.vstack([(knots[j, :-1] + knots[j, 1:]) / 2 - means, _RAMP]) * own
            points = (self._centre[0, j] + knots[j] * self._spreads[j])[:, None]
            parts.append(
                Part(self._centre, j, LandmarkSet(points, 1 / self._spreads[j], False), basis)
            )
        return Dictionary("additive", features, parts)

    def _ramp_means(self, used: Indices) -> Array:
        """The means that centring took out, recovered from the first row."""
        knots, ramps, _ = self._ramps
        return self._unit[0, used, None].clip(knots[used, :-1], knots[used, 1:]) - ramps[used, :, 0]


_RAMP = (np.eye(_PIECES + 1, _PIECES) - np.eye(_PIECES + 1, _PIECES, -1)) / 2
