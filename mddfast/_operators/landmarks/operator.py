"""The product with the approximate matrix, in two passes over the rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mddfast._common.lazy import Lazy
from mddfast._common.numerics import side_by_side
from mddfast._common.progress import Progress
from mddfast._common.types import Array, Indices
from mddfast._data.sample import by_row
from mddfast._operators.landmarks.interpolant import Interpolant, LandmarkSet
from mddfast._operators.near import Folds, Near, spread
from mddfast._operators.protocol import ExecutionOptions, Expansion

# Leaving out whole folds costs about one pair in this many, beside the near ones.
_FOLDS = 64


@dataclass(frozen=True)
class _Features:
    """The weights to the landmarks, as the features of a `Lazy` table."""

    landmarks: LandmarkSet
    execution: ExecutionOptions

    @property
    def key(self) -> tuple[object, ...]:
        landmarks = self.landmarks
        return landmarks.weight, landmarks.single_precision, landmarks.points.tobytes()

    def sums(self, x: Array, v: Array) -> Array:
        return self.landmarks.sums(x, v, self.execution)

    def evaluate(self, x: Array, coefficients: Array) -> Array:
        return self.landmarks.evaluate(x, coefficients, self.execution)


@dataclass(frozen=True)
class _FoldFeatures:
    """Each of the features times each fold's indicator. The last column of x is the fold."""

    features: _Features
    count: int
    identity: int

    @property
    def key(self) -> tuple[object, ...]:
        return *self.features.key, self.identity

    def _sorted(self, x: Array) -> tuple[Indices, Iterator[tuple[int, slice, Array]]]:
        """The rows in the order of their folds, and each fold with its rows and their points."""
        labels = x[:, -1].astype(np.uint16)
        order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
        points, stops = spread(order, x[:, :-1]), np.cumsum(sizes)
        rows = {
            int(fold): slice(stops[fold] - sizes[fold], stops[fold])
            for fold in np.flatnonzero(sizes)
        }
        return order, ((fold, own, points[own]) for fold, own in rows.items())

    def sums(self, x: Array, v: Array) -> Array:
        sums = np.zeros((1 + self.features.landmarks.count, self.count, v.shape[1]))
        order, folds = self._sorted(x)
        v = spread(order, v)
        for fold, rows, points in folds:
            sums[:, fold] = self.features.sums(points, v[rows])
        return sums.reshape(-1, v.shape[1])

    def evaluate(self, x: Array, coefficients: Array) -> Array:
        by_fold = coefficients.reshape(-1, self.count, coefficients.shape[1])
        order, folds = self._sorted(x)
        values = np.empty((len(x), coefficients.shape[1]), order="F")
        for fold, rows, points in folds:
            values[rows] = self.features.evaluate(points, np.ascontiguousarray(by_fold[:, fold]))
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        return spread(places, values)


def _for_a_block(x: Array, execution: ExecutionOptions) -> ExecutionOptions:
    """The options for a block of x. Lazy blocks run side by side, so each takes one thread."""
    return (
        ExecutionOptions(execution.threads or 1, Progress()) if isinstance(x, Lazy) else execution
    )


class InterpolatedPairs(Expansion):
    """The operator Ŵ.

    Lazy rows are summed against the `later` landmarks, which begin with the interpolant's own.
    That one pass then serves a later fit too.
    """

    def __init__(
        self,
        x: Array,
        interpolant: Interpolant,
        execution: ExecutionOptions,
        later: LandmarkSet | None = None,
    ) -> None:
        self._x, self._interpolant, self._execution = x, interpolant, _for_a_block(x, execution)
        self._summed = _Features(later or interpolant.landmarks, self._execution)

    def _sums(self, v: Array, shift: Array | None) -> Array:
        if isinstance(v, Lazy):
            return v.feature_sums(self._summed, self._x)
        return self._interpolant.landmarks.sums(self._x, v, self._execution, shift)

    def multiply(self, v: Array) -> Array:
        if isinstance(v, Lazy):
            features = _Features(self._interpolant.landmarks, self._execution)
            coefficients = self._interpolant.coefficients(self._sums(v, None))
            return v.feature_values(features, self._x, coefficients, self._summed)
        out = np.empty(v.shape, order="F")
        self.multiply_shifted(v, None, out)
        return out

    def multiply_shifted(self, v: Array, shift: Array | None, out: Array) -> None:
        interpolant, progress = self._interpolant, self._execution.progress
        with progress.part(0.0, 0.5):
            coefficients = interpolant.coefficients(self._sums(v, shift))
        with progress.part(0.5, 1.0):
            interpolant.landmarks.evaluate(self._x, coefficients, self._execution, out)

    def quadratic_forms(self, v: Array) -> Array:
        return self.shifted_forms(v, None)

    def shifted_forms(self, v: Array, shift: Array | None) -> Array:
        return self._interpolant.quadratic_forms(self._sums(v, shift))

    def folds(self, near: Near) -> Folds:
        return near.folds(_FOLDS)

    def _with_folds(self, folds: Folds) -> tuple[Array, _FoldFeatures, _FoldFeatures]:
        """x and the fold, the interpolant's features, and those that are summed."""
        own = _Features(self._interpolant.landmarks, self._execution)
        x = side_by_side([self._x, np.add(folds.labels[:, None], 0.0)])
        return x, *(_FoldFeatures(one, folds.count, folds.identity) for one in (own, self._summed))  # type: ignore[return-value]

    def fold_sums(self, v: Array, folds: Folds) -> Array:
        x, _, summed = self._with_folds(folds)
        with self._execution.progress.part(0.0, 0.0):
            sums = v.feature_sums(summed, x) if isinstance(v, Lazy) else summed.sums(x, v)
        return sums.reshape(-1, folds.count, v.shape[1])

    def coefficients(self, sums: Array) -> Array:
        return self._interpolant.coefficients(sums)

    def fold_values(self, coefficients: Array, folds: Folds, v: Array) -> Array:
        (x, own, summed), flat = (
            self._with_folds(folds),
            coefficients.reshape(-1, coefficients.shape[2]),
        )
        with self._execution.progress.part(0.0, 0.0):
            return (
                v.feature_values(own, x, flat, summed)
                if isinstance(v, Lazy)
                else own.evaluate(x, flat)
            )

    def use_double_precision(self) -> None:
        self._interpolant.landmarks = replace(self._interpolant.landmarks, single_precision=False)
        self._summed = _Features(self._interpolant.landmarks, self._execution)

    def diagonal(self) -> Array:
        with self._execution.progress.part(0.0, 0.0):
            return by_row(self._interpolant.diagonal, self._x, self._execution)
