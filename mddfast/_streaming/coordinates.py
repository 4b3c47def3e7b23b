"""The affine maps from a block of rows to well-scaled columns, fixed by the data's moments."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from mddfast._common.numerics import EPSILON, root_mean_square, safe_divisor, thin_matmul
from mddfast._common.types import Array, Indices
from mddfast._data.conditioning import Metric
from mddfast._data.whitening import inverse_root_by_svd
from mddfast._estimation.basis import Basis, uncentred
from mddfast._kernels import thin_products
from mddfast._operators.landmarks.candidates import CandidateSampler
from mddfast._streaming.moments import Moments, differences


@dataclass(frozen=True)
class DistanceCoordinates:
    """Maps `given` to the X whose Euclidean distances are used: (given − origin)·matrix.

    Plain Euclidean distances have no `matrix`. `unit` is the root of the total variance of X.
    """

    varying: Indices
    origin: Array
    matrix: Array | None
    means: Array
    triangle: Array

    @classmethod
    def of(cls, given: Moments, metric: Metric) -> DistanceCoordinates:
        varying = np.flatnonzero(given.spreads)
        means, spreads = given.means[varying], given.spreads[varying]
        triangle = given.triangle[:, varying]
        if metric == "euclidean":
            return cls(varying, means, None, means, triangle)
        matrix = np.diag(1 / spreads)
        if metric == "whitened":
            rounding = 4 * EPSILON * np.abs(means) / spreads
            matrix = matrix @ inverse_root_by_svd(triangle / spreads, rounding)
        return cls(varying, means, matrix, np.zeros(matrix.shape[1]), triangle @ matrix)

    @property
    def spreads(self) -> Array:
        return root_mean_square(self.triangle) * math.sqrt(len(self.triangle))

    @property
    def unit(self) -> float:
        return math.hypot(*self.spreads.tolist())

    def sampler(self, n: int, seed: int) -> CandidateSampler:
        scaled = self.triangle / self.spreads
        return CandidateSampler.from_moments(n, self.means, self.spreads, scaled.T @ scaled, seed)

    def points(self, given: Array) -> Array:
        if len(self.varying) < given.shape[1]:
            given = given.T[self.varying].T
        if self.matrix is None:
            return given
        out = np.empty((len(given), self.matrix.shape[1]), order="F")
        if len(out):  # unlike BLAS, this rounds equal rows equally in every block
            thin_products.times(differences([given], self.origin), self.matrix, out, None)
        return out


@dataclass(frozen=True)
class WorkingColumns:
    """V = [1, C, R], where C is Z whitened and R is y's least-squares residuals at unit variance.

    Every column of a fit is a combination of these: the basis is V·`regressors`, and y less its
    mean is V·`outcomes`. Summing R in place of y keeps single precision harmless in a close fit.
    `root` has the products of V's columns: rootᵀ·root = VᵀV / n. `basis` has no rows.
    `means` and `triangle` are the moments of [Z, y].
    """

    means: Array
    triangle: Array
    matrix: Array
    root: Array
    basis: Basis
    regressors: Array
    outcomes: Array

    @classmethod
    def of(cls, moments: Moments, basis: Basis, *, ignores_shifts: bool) -> WorkingColumns:
        """`moments` are those of [Z, y]."""
        first = int(basis.spans_constant)
        whitening = basis.transform[int(basis.added_constant) :, first:]
        (p, k), l = whitening.shape, len(moments.means) - len(whitening)
        whitened, y = moments.triangle[:, :p] @ whitening, moments.triangle[:, p:]
        slopes = np.linalg.solve(whitened.T @ whitened, whitened.T @ y)
        sizes = safe_divisor(root_mean_square(y - whitened @ slopes) * math.sqrt(len(y)))
        matrix = np.block(
            [[whitening, -whitening @ (slopes / sizes)], [np.zeros((l, k)), np.diag(1 / sizes)]]
        )
        root = np.zeros((1 + p + l, 1 + k + l))
        root[0, 0], root[1:, 1:] = 1.0, moments.triangle @ matrix

        # The basis is affine in C, so its values at zero and at the unit vectors determine it.
        corners = np.hstack([np.ones((1 + k, first)), np.eye(1 + k)[:, 1:]])
        basis = replace(basis, values=np.asfortranarray(corners))
        basis = basis if ignores_shifts else uncentred(basis)
        regressors = np.vstack([basis.values, np.zeros((l, first + k))])
        regressors[1 : 1 + k] -= regressors[0]
        outcomes = np.vstack([np.zeros(l), slopes, np.diag(sizes)])
        empty = replace(basis, values=basis.values[:0])
        return cls(moments.means, moments.triangle, matrix, root, empty, regressors, outcomes)

    @property
    def outcome_means(self) -> Array:
        return self.means[len(self.means) - self.outcomes.shape[1] :]

    def values(self, z: Array, y: Array) -> Array:
        out = np.empty((len(y), len(self.outcomes)), order="F")
        out[:, 0] = 1.0
        thin_matmul(differences([z, y], self.means), self.matrix, out=out[:, 1:])
        return out

    def basis_values(self, v: Array) -> Array:
        width = self.regressors.shape[1]
        if np.array_equal(self.regressors, np.eye(len(self.regressors), width)):
            return v[:, :width]  # the usual case, with a constant
        return thin_matmul(v, self.regressors)
