"""The approximation D̂ = [1 Φ]·B⁻¹·[1 Φ]ᵀ of the distance matrix.

Φ holds the distances from the rows to the landmarks, and B is the landmarks' own distance matrix,
bordered by ones. D̂·v equals D·v at every landmark, and interpolates it between them.

B is indefinite, so the solve goes through a positive definite form. With the first landmark z₀
as anchor, k(x, y) = ‖x − z₀‖ + ‖y − z₀‖ − ‖x − y‖ is the covariance of a Brownian field. D̂ is D
with k replaced by its Nyström approximation f(x)ᵀf(y), where f(x) = R⁻¹·k(landmarks, x) and R·Rᵀ
is k among the other landmarks. So −H·D̂·H is positive semidefinite, as a weight matrix must be.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mddfast._common.numerics import crossprod
from mddfast._common.types import Array
from mddfast._kernels.landmarks import Pass, solve_lower
from mddfast._kernels.pairwise import kernel_name
from mddfast._operators.protocol import ExecutionOptions, Operator

# Single precision is used if the landmarks' spacing is at least the first share of their radius,
# and their smallest principal standard deviation is at least the second share of their largest.
_FINEST_SPACING = 1e-3
_THINNEST_SPREAD = 0.03


@dataclass(frozen=True)
class LandmarkSet:
    """The landmarks, and the two passes over the rows. Distances are multiplied by `scale`."""

    points: Array
    scale: float
    single_precision: bool

    @property
    def count(self) -> int:
        return len(self.points)

    def sums(
        self, x: Array, v: Array, execution: ExecutionOptions, shift: Array | None = None
    ) -> Array:
        """The first pass, [1 Φ]ᵀ·(v − shift). The sums of chunks of rows add up."""
        if v.size == 0:
            return np.zeros((1 + self.count, v.shape[1]))
        return self._pass(x, execution).sums(
            v, np.zeros((2, v.shape[1])) if shift is None else shift
        )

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
        precision, report = self.single_precision, execution.progress.report
        return Pass(x, self.points, self.scale, kernel_name(), precision, execution.threads, report)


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
    """The solve with B between the two passes. `factor` is the Cholesky factor R.

    Its methods take first-pass sums, which may include further landmarks of the same sequence.
    `exhaustive` says that every distinct row is a landmark.
    """

    def __init__(self, points: Array, scale: float, factor: Array, *, exhaustive: bool) -> None:
        offsets = (points[1:] - points[0]) * scale
        self._factor, self._radii = factor, np.sqrt(np.square(offsets).sum(axis=1))[:, None]
        single = _single_precision_suffices(offsets, self._radii, factor)
        self.landmarks, self.exhaustive = LandmarkSet(points, scale, single), exhaustive

    def coefficients(self, sums: Array) -> Array:
        """B⁻¹·sums, from which the second pass gives D̂·v."""
        # Reversing the rows and columns of Rᵀ makes it lower triangular.
        features = self._features(sums)[::-1]
        slopes = solve_lower(self._factor.T[::-1, ::-1], features, kernel_name())[::-1]
        constant = sums[1] - (self._radii * slopes).sum(axis=0)
        return np.vstack([constant, sums[0] - slopes.sum(axis=0), slopes]) / self.landmarks.scale

    def bilinear_forms(self, left: Array, right: Array) -> Array:
        """uᵀ·D̂·v, from the sums of u and of v."""
        anchored = np.outer(left[0], right[1]) + np.outer(left[1], right[0])
        nystrom = crossprod(self._features(left), self._features(right))
        return (anchored - nystrom) / self.landmarks.scale

    def quadratic_forms(self, sums: Array) -> Array:
        """vᵀ·D̂·v for each column v."""
        nystrom = np.square(self._features(sums)).sum(axis=0)
        return (2.0 * sums[0] * sums[1] - nystrom) / self.landmarks.scale

    def diagonal(self, x: Array, execution: ExecutionOptions) -> Array:
        """D̂(x, x) = 2‖x − z₀‖ − ‖f(x)‖², at a cost of L²/2 operations a row."""
        count = self.landmarks.count
        coefficients = np.zeros((1 + count, count))
        coefficients[1, 0] = 2.0
        coefficients[:, 1:] = self._features(np.eye(1 + count)).T
        return (
            self.landmarks.first_column_minus_squares(x, coefficients, execution)
            / self.landmarks.scale
        )

    def _features(self, sums: Array) -> Array:
        """Σ_t f(x_t)·v_t."""
        covariances = sums[1] + self._radii * sums[0] - sums[2 : 1 + self.landmarks.count]
        return solve_lower(self._factor, covariances, kernel_name())


class InterpolatedDistances(Operator):
    """The operator D̂ for rows that are in memory."""

    def __init__(self, x: Array, interpolant: Interpolant, execution: ExecutionOptions) -> None:
        self._x, self._interpolant, self._execution = x, interpolant, execution

    def multiply(self, v: Array) -> Array:
        out = np.empty(v.shape, order="F")
        self.multiply_shifted(v, None, out)
        return out

    def multiply_shifted(self, v: Array, shift: Array | None, out: Array) -> None:
        landmarks, progress = self._interpolant.landmarks, self._execution.progress
        with progress.part(0.0, 0.5):
            sums = landmarks.sums(self._x, v, self._execution, shift)
        with progress.part(0.5, 1.0):
            landmarks.evaluate(self._x, self._interpolant.coefficients(sums), self._execution, out)

    def quadratic_forms(self, v: Array) -> Array:
        return self.shifted_forms(v, None)

    def shifted_forms(self, v: Array, shift: Array | None) -> Array:
        sums = self._interpolant.landmarks.sums(self._x, v, self._execution, shift)
        return self._interpolant.quadratic_forms(sums)

    def use_double_precision(self) -> None:
        landmarks = self._interpolant.landmarks
        self._interpolant.landmarks = replace(landmarks, single_precision=False)

    def diagonal(self) -> Array:
        with self._execution.progress.part(0.0, 0.0):
            return self._interpolant.diagonal(self._x, self._execution)
