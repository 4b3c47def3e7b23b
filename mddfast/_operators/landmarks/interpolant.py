"""Approximations Ŵ = [1 Φ]·C·[1 Φ]ᵀ of the matrix W of weights between the rows.

Φ holds the weights from the rows to the landmarks, and C depends on the landmarks alone. Each
rests on the Nyström approximation f(x)ᵀf(y) of a positive definite function k(x, y), where
f(x) = R⁻¹·k(landmarks, x) and R·Rᵀ is k among the landmarks.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mddfast._common.numerics import crossprod
from mddfast._common.types import Array
from mddfast._kernels.landmarks import Pass, solve_lower
from mddfast._kernels.pairwise import kernel_name
from mddfast._operators.near import Folds
from mddfast._operators.pair_weights import DISTANCE, PairWeight
from mddfast._operators.protocol import ExecutionOptions

# Single precision is used if the landmarks' spacing is at least the first share of their radius,
# and their smallest principal standard deviation is at least the second share of their largest.
_FINEST_SPACING = 1e-3
_THINNEST_SPREAD = 0.03


@dataclass(frozen=True)
class LandmarkSet:
    """The landmarks, and the two passes over the rows. Distances are multiplied by `scale`.

    With `folds`, Φ holds each feature times each fold's indicator.
    """

    points: Array
    scale: float
    single_precision: bool
    weight: PairWeight = DISTANCE
    folds: Folds | None = None

    @property
    def count(self) -> int:
        return len(self.points)

    def sums(
        self,
        x: Array,
        tables: list[Array],
        execution: ExecutionOptions,
        shifts: list[Array] | None = None,
    ) -> Array:
        """The first pass, [1 Φ]ᵀ·(tables − shifts). The sums of chunks of rows add up."""
        shifts = shifts or [np.zeros((2, table.shape[1])) for table in tables]
        if not (used := [k for k, table in enumerate(tables) if table.size]):
            return np.zeros((1 + self.count, sum(table.shape[1] for table in tables)))
        return self._pass(x, execution).sums([tables[k] for k in used], [shifts[k] for k in used])

    def evaluate(
        self, x: Array, coefficients: Array, execution: ExecutionOptions, out: Array | None = None
    ) -> Array:
        """The second pass, [1 Φ]·coefficients, for any rows."""
        if out is None:
            out = np.empty((len(x), coefficients.shape[1]), order="F")
        if out.size:
            self._pass(x, execution).interpolate(coefficients, out, False)
        return out

    def first_column_minus_squares(
        self, x: Array, triangle: Array, execution: ExecutionOptions
    ) -> Array:
        """The first column of [1 Φ]·triangle, less the squares of the other columns."""
        out = np.empty((len(x), 1), order="F")
        if out.size:
            self._pass(x, execution).interpolate(triangle, out, True)
        return out[:, 0]

    def _pass(self, x: Array, execution: ExecutionOptions) -> Pass:
        return Pass(
            x,
            self.points,
            self.scale,
            kernel_name(),
            self.single_precision,
            execution.threads,
            execution.progress.report,
            self.weight,
            None if self.folds is None else np.ascontiguousarray(self.folds.labels, np.intp),
            1 if self.folds is None else self.folds.count,
        )


def _single_precision_suffices(offsets: Array, radii: Array, factor: Array) -> bool:
    """False for outliers, far clusters or near collinearity, which need more digits."""
    if len(offsets) <= offsets.shape[1]:
        return False
    # A squared pivot is about the distance from a landmark to the nearest one before it.
    spacing = np.quantile(factor.diagonal(), 0.1) ** 2
    variances = np.linalg.eigvalsh(crossprod(offsets, offsets))
    return bool(
        spacing > _FINEST_SPACING * radii.max()
        and variances[0] > _THINNEST_SPREAD**2 * variances[-1]
    )


class Interpolant:
    """The solves between the two passes, for a weight that is itself positive definite.

    Ŵ(x, y) is f(x)ᵀf(y), so Ŵ and W − Ŵ are positive semidefinite. `factor` is R. It includes a
    tiny ridge, which keeps the solves stable however close the landmarks lie.

    The methods take first-pass sums, which may include further landmarks of the same sequence.
    `exhaustive` says that every distinct row is a landmark.
    """

    def __init__(self, landmarks: LandmarkSet, factor: Array, *, exhaustive: bool) -> None:
        self.landmarks, self._factor, self.exhaustive = landmarks, factor, exhaustive

    def coefficients(self, sums: Array) -> Array:
        """C·sums, from which the second pass gives Ŵ·v."""
        return np.vstack([np.zeros_like(sums[0]), self._slopes(sums)])

    def bilinear_forms(self, left: Array, right: Array) -> Array:
        """uᵀ·Ŵ·v, from the sums of u and of v."""
        return crossprod(self._features(left), self._features(right))

    def quadratic_forms(self, sums: Array) -> Array:
        """vᵀ·Ŵ·v for each column v."""
        return np.square(self._features(sums)).sum(axis=0)

    def diagonal(self, x: Array, execution: ExecutionOptions) -> Array:
        """Ŵ(x, x), at a cost of L²/2 operations a row."""
        return -self._minus_squared_features(np.zeros(1 + self.landmarks.count), x, execution)

    def _features(self, sums: Array) -> Array:
        """Σ_t f(x_t)·v_t."""
        return solve_lower(self._factor, sums[1 : 1 + self.landmarks.count], kernel_name())

    def _slopes(self, sums: Array) -> Array:
        """R⁻ᵀ times the features. Rᵀ with its rows and columns reversed is lower triangular."""
        features = self._features(sums)[::-1]
        return solve_lower(self._factor.T[::-1, ::-1], features, kernel_name())[::-1]

    def _minus_squared_features(self, first: Array, x: Array, execution: ExecutionOptions) -> Array:
        """[1 Φ]·first − ‖f(x)‖² for each row."""
        triangle = np.column_stack([first, self._features(np.eye(len(first))).T])
        return self.landmarks.first_column_minus_squares(x, triangle, execution)


class DistanceInterpolant(Interpolant):
    """D̂, for which C is the inverse of the landmarks' own distance matrix, bordered by ones.

    D̂·v equals D·v at every landmark, and interpolates it between them. With the first landmark z₀
    as anchor, k(x, y) = ‖x − z₀‖ + ‖y − z₀‖ − ‖x − y‖ is the covariance of a Brownian field. D̂ is D
    with k replaced by its Nyström approximation on the other landmarks. So −H·D̂·H is positive
    semidefinite, as a weight matrix must be.
    """

    def __init__(self, points: Array, scale: float, factor: Array, *, exhaustive: bool) -> None:
        offsets = (points[1:] - points[0]) * scale
        self._radii = np.sqrt(np.square(offsets).sum(axis=1))[:, None]
        single = _single_precision_suffices(offsets, self._radii, factor)
        super().__init__(LandmarkSet(points, scale, single), factor, exhaustive=exhaustive)

    def coefficients(self, sums: Array) -> Array:
        slopes = self._slopes(sums)
        constant = sums[1] - (self._radii * slopes).sum(axis=0)
        return np.vstack([constant, sums[0] - slopes.sum(axis=0), slopes]) / self.landmarks.scale

    def bilinear_forms(self, left: Array, right: Array) -> Array:
        anchored = np.outer(left[0], right[1]) + np.outer(left[1], right[0])
        return (anchored - super().bilinear_forms(left, right)) / self.landmarks.scale

    def quadratic_forms(self, sums: Array) -> Array:
        return (2.0 * sums[0] * sums[1] - super().quadratic_forms(sums)) / self.landmarks.scale

    def diagonal(self, x: Array, execution: ExecutionOptions) -> Array:
        """D̂(x, x) = 2‖x − z₀‖ − ‖f(x)‖²."""
        anchor = np.zeros(1 + self.landmarks.count)
        anchor[1] = 2.0
        return self._minus_squared_features(anchor, x, execution) / self.landmarks.scale

    def _features(self, sums: Array) -> Array:
        covariances = sums[1] + self._radii * sums[0] - sums[2 : 1 + self.landmarks.count]
        return solve_lower(self._factor, covariances, kernel_name())
