"""The product with the approximate matrix, in two passes over the rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mddfast._common.lazy import Lazy
from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._data.sample import by_row
from mddfast._operators.landmarks.interpolant import Interpolant, LandmarkSet
from mddfast._operators.protocol import ExecutionOptions, Operator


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


def _for_a_block(x: Array, execution: ExecutionOptions) -> ExecutionOptions:
    """The options for a block of x. Lazy blocks run side by side, so each takes one thread."""
    return (
        ExecutionOptions(execution.threads or 1, Progress()) if isinstance(x, Lazy) else execution
    )


class InterpolatedPairs(Operator):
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

    def use_double_precision(self) -> None:
        self._interpolant.landmarks = replace(self._interpolant.landmarks, single_precision=False)
        self._summed = _Features(self._interpolant.landmarks, self._execution)

    def diagonal(self) -> Array:
        with self._execution.progress.part(0.0, 0.0):
            return by_row(self._interpolant.diagonal, self._x, self._execution)
