"""The product with the approximate matrix, in two passes over the rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

from mddfast._common.lazy import Lazy
from mddfast._common.progress import Progress
from mddfast._common.types import Array, Indices
from mddfast._data.sample import by_row
from mddfast._operators.landmarks.interpolant import Interpolant, LandmarkSet
from mddfast._operators.near import Folds, Near
from mddfast._operators.protocol import ExecutionOptions, TwoPasses

# Leaving out whole folds costs about one pair in this many, beside the near ones.
MOST_FOLDS = 64


@dataclass(frozen=True)
class _Features:
    """The weights to the landmarks, as the features of a `Lazy` table."""

    landmarks: LandmarkSet
    execution: ExecutionOptions

    @property
    def key(self) -> tuple[object, ...]:
        landmarks = self.landmarks
        folds = landmarks.folds and landmarks.folds.identity
        return landmarks.weight, landmarks.single_precision, landmarks.points.tobytes(), folds

    def sums(self, x: Array, v: Array) -> Array:
        return self.landmarks.sums(x, [v], self.execution)

    def evaluate(self, x: Array, coefficients: Array) -> Array:
        return self.landmarks.evaluate(x, coefficients, self.execution)


def _for_a_block(x: Array, execution: ExecutionOptions) -> ExecutionOptions:
    """The options for a block of x. Lazy blocks run side by side, so each takes one thread."""
    return (
        ExecutionOptions(execution.threads or 1, Progress()) if isinstance(x, Lazy) else execution
    )


class InterpolatedPairs(TwoPasses):
    """The operator Ŵ.

    Lazy rows are summed against the `finer` landmarks, which begin with the interpolant's own.
    So one pass serves the fits with both.
    """

    def __init__(
        self,
        x: Array,
        interpolant: Interpolant,
        execution: ExecutionOptions,
        finer: LandmarkSet | None = None,
    ) -> None:
        self._x, self._interpolant, self._execution = x, interpolant, _for_a_block(x, execution)
        self._summed = finer or interpolant.landmarks

    @property
    def _landmarks(self) -> LandmarkSet:
        return self._interpolant.landmarks

    def _features(self, landmarks: LandmarkSet, folds: Folds | None) -> _Features:
        return _Features(replace(landmarks, folds=folds) if folds else landmarks, self._execution)

    def _sums(self, v: Array, folds: Folds | None = None) -> Array:
        summed = self._features(self._summed, folds)
        with self._execution.progress.part(0.0, 0.5):
            return (
                v.feature_sums(summed, self._x) if isinstance(v, Lazy) else summed.sums(self._x, v)
            )

    def _values(self, coefficients: Array, v: Array, folds: Folds | None = None) -> Array:
        own = self._features(self._landmarks, folds)
        if isinstance(v, Lazy):
            return v.feature_values(own, self._x, coefficients, self._features(self._summed, folds))
        with self._execution.progress.part(0.5, 1.0):
            return own.evaluate(self._x, coefficients)

    def sums(self, tables: list[Array], shifts: list[Array]) -> Array:
        with self._execution.progress.part(0.0, 0.5):
            return self._landmarks.sums(self._x, tables, self._execution, shifts)

    def coefficients(self, sums: Array) -> Array:
        return self._interpolant.coefficients(sums)

    def evaluate(self, coefficients: Array, rows: Indices | None, out: Array | None) -> Array:
        x, share = (self._x, (0.5, 1.0)) if rows is None else (self._x[rows], (0.0, 0.0))
        with self._execution.progress.part(*share):
            return self._landmarks.evaluate(x, coefficients, self._execution, out)

    def multiply(self, v: Array) -> Array:
        return self._values(self.coefficients(self._sums(v)), v)

    def quadratic_forms(self, v: Array) -> Array:
        return self._interpolant.quadratic_forms(self._sums(v))

    def shifted_forms(self, v: Array, shift: Array) -> Array:
        return self._interpolant.quadratic_forms(self.sums([v], [shift]))

    def folds(self, near: Near) -> Folds:
        return near.folds(MOST_FOLDS)

    def fold_sums(self, v: Array, folds: Folds) -> Array:
        return self._sums(v, folds).reshape(-1, folds.count, v.shape[1])

    def fold_values(self, coefficients: Array, folds: Folds, v: Array) -> Array:
        return self._values(coefficients.reshape(-1, coefficients.shape[2]), v, folds)

    def use_double_precision(self) -> None:
        self._summed = self._interpolant.landmarks = replace(
            self._landmarks, single_precision=False
        )

    def diagonal(self) -> Array:
        with self._execution.progress.part(0.0, 0.0):
            return by_row(self._interpolant.diagonal, self._x, self._execution)
