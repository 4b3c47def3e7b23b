"""Solves the just-identified equations Σ_t w_t·V_t·h_t(zᵀβ) = 0, for fixed instruments V."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from mddfast._common.numerics import (
    after_constant,
    crossprod,
    norm,
    root_mean_square,
    safe_divisor,
    shifted_copy,
    thin_matmul,
)
from mddfast._common.pickling import MaybePicklable
from mddfast._common.types import Array
from mddfast._common.whitening import orthonormal, whitening
from mddfast._data.sample import Reduction, by_row, sample_of, total
from mddfast._estimation.basis import Basis, uncentred
from mddfast._estimation.solution import GeneralSolution, GradientTerms, Instrumented, Linearisation
from mddfast._operators.projection import Projection

# A root is reached when ‖Vᵀh‖ is this small, in standard errors. The second applies when rounding
# in h stops all progress.
TOLERANCE, _TOLERANCE_IF_STALLED = 1e-8, 1e-3
_MOST_STEPS, _MOST_HALVINGS = 100, 30
_UNCORRELATED = 1e-7
# This share of the mean slope is added to each row's slope. A coefficient whose rows all have a
# flat h then gets a huge standard error, where the Jacobian would otherwise be singular.
_LEAST_SLOPE = 1e-10
NO_ROOT = (
    "The fit did not converge, as its equations have no root nearby. The usual causes are weak "
    "instruments, and too few rows for some coefficient."
)


class IndexMoment(Protocol):
    """h and its derivative in the index zᵀβ, for every row."""

    def moment(self, index: Array) -> Array: ...

    def slope(self, index: Array) -> Array: ...


@dataclass(frozen=True)
class LinearResidual:
    """h = y − index."""

    y: Array

    def moment(self, index: Array) -> Array:
        return self.y - index

    def slope(self, index: Array) -> Array:
        return np.full(len(index), -1.0)


@dataclass(frozen=True, kw_only=True)
class IndexSolution(GeneralSolution):
    """A root of the estimating equations. `pairs` is what the bias check needs, if it applies."""

    pairs: GradientTerms | None = None

    def gradient_terms(self) -> GradientTerms | None:
        return self.pairs


class _Iterate(NamedTuple):
    """Coefficients c, with their index, VᵀWh and ‖h‖, and the `_jacobian` there if it is known."""

    coefficients: Array
    index: Array  # type: ignore[assignment]
    sums: Array
    length: float
    jacobian: tuple[Array, float] | None


class EstimatingEquations:
    """VᵀW·h = 0, solved for the coefficients c on an orthonormal basis, where β = transform·c.

    `instruments` has a column for each regressor but the constant. The constant is an instrument
    too, which is the zero-mean condition. A model without a constant then has one instrument to
    spare, and uses the combinations that best predict its regressors.

    The last instruments are K·`multiplied`. The bias check needs to know those columns. Without
    `add_constant`, the instruments are complete as they are. If there are none, the regressors are
    their own.
    """

    def __init__(
        self,
        basis: Basis,
        instruments: Array | None,
        projection: Projection,
        multiplied: Array | None = None,
        instrumented: Instrumented | None = None,
        *,
        add_constant: bool = True,
    ) -> None:
        basis, n = uncentred(basis), len(basis.values)
        self.regressors, self.transform = basis.values, basis.transform
        self.has_constant, self.projection = basis.spans_constant, projection
        self._instrumented = instrumented
        self._multiplied = basis.values[:, :0] if multiplied is None else multiplied
        if instruments is None:
            weights = projection.weights
            columns = self.regressors if weights is None else orthonormal(self.regressors, weights)
            self._weighted, self._mix = projection.weighted(columns), np.eye(columns.shape[1])
            self._moments = crossprod(self._weighted, self.regressors)
            return
        columns = after_constant(instruments) if add_constant else shifted_copy(instruments)
        sizes = safe_divisor(root_mean_square(columns))
        columns /= sizes
        weighted = projection.weighted(columns)
        matrix = whitening(columns, _UNCORRELATED, projection.weights).matrix
        loadings = matrix.T @ crossprod(weighted, self.regressors) / n
        best, correlations, _ = np.linalg.svd(loadings, full_matrices=False)
        if np.count_nonzero(correlations > _UNCORRELATED) < len(self.transform):
            raise ValueError(
                "The model is not identified: given carries no information on a regressor, or on "
                "a combination of them. Add conditioning variables that predict the regressors, "
                "or remove a regressor."
            )
        self._mix = (matrix @ best) / sizes[:, None]
        self._weighted = thin_matmul(weighted, matrix @ best)
        self._moments = n * best.T @ loadings

    def index(self, coefficients: Array) -> Array:
        return thin_matmul(self.regressors, coefficients[:, None])[:, 0]

    def linear_estimate(self, y: Array) -> Array:
        """The solution for h = y − zᵀβ."""
        sums = crossprod(self._weighted, y[:, None])[:, 0]
        return np.asarray(np.linalg.solve(self._moments, sums), np.float64)

    def _evaluate(self, function: IndexMoment, coefficients: Array) -> _Iterate:
        index = self.index(coefficients)
        sample, arguments = sample_of(index), (index, function, self._weighted)
        jobs = [Reduction(partial(_sums_and_length, *arguments), _joined)]
        if sample.is_lazy:  # a second pass would cost more than a Jacobian that is not needed
            jobs.append(
                Reduction(partial(_jacobian_and_slope, *arguments, self.regressors, len(index)))
            )
        (sums, length), *jacobian = sample.run(jobs)
        return _Iterate(coefficients, index, sums, length, jacobian[0] if jacobian else None)

    def _jacobian(self, function: IndexMoment, index: Array) -> tuple[Array, float]:
        """VᵀW·∂h/∂c, and the mean of the rows' slopes."""
        return total(
            _jacobian_and_slope, index, function, self._weighted, self.regressors, len(index)
        )

    def solve(
        self, function: IndexMoment, start: Array, tolerance: float = TOLERANCE
    ) -> tuple[Array, bool]:
        """The root by damped Newton steps, and whether they reached it.

        Rows whose h is flat in the index would make a step enormous. So, as in the method of
        Levenberg and Marquardt, each row's slope gets an addition that vanishes at the root.
        """
        point = self._evaluate(function, start)
        for _ in range(_MOST_STEPS):
            distance = norm(point.sums) / (point.length or 1.0)
            if distance < tolerance:
                return point.coefficients, True
            jacobian, slope = point.jacobian or self._jacobian(function, point.index)
            for damping in (min(0.01, 0.01 * distance), 0.1, 1.0):
                damped = jacobian + damping * slope * self._moments
                if found := self._line_search(function, point, damped):
                    break
            else:
                break
            point = found
        return point.coefficients, distance < _TOLERANCE_IF_STALLED

    def _line_search(
        self, function: IndexMoment, point: _Iterate, jacobian: Array
    ) -> _Iterate | None:
        """Halves Newton's step until ‖VᵀWh‖ falls."""
        try:
            step = np.linalg.solve(jacobian, -point.sums)
        except np.linalg.LinAlgError:
            return None
        for halvings in range(_MOST_HALVINGS if np.isfinite(step).all() and step.any() else 0):
            trial = self._evaluate(function, point.coefficients + step / 2**halvings)
            if norm(trial.sums) < norm(point.sums):
                return trial
        return None

    def solution(
        self,
        function: IndexMoment,
        coefficients: Array,
        converged: bool,
        shift: Array | float = 0.0,
    ) -> IndexSolution:
        """The estimate with its influence rows −(VᵀJ)⁻¹·V_t·h_t. `shift` is added to β."""
        index, (n, p) = self.index(coefficients), self.regressors.shape
        summed, slope = self._jacobian(function, index)
        # In these units of the step the Jacobian is of order one, whatever the units of y.
        unit = abs(slope) or 1.0
        slopes = (by_row(function.slope, index) + _LEAST_SLOPE * slope) / unit
        jacobian = self.regressors * slopes[:, None]
        try:
            inverse = np.linalg.inv((summed + _LEAST_SLOPE * slope * self._moments) / unit)
        except np.linalg.LinAlgError:
            inverse = np.full((p, p), np.nan)
        multiplied = self._multiplied
        move = partial(_apply_step, function, self.regressors, self.transform, index, unit)
        response = self._mix[len(self._mix) - multiplied.shape[1] :] @ inverse.T
        return IndexSolution(
            params=self.transform @ coefficients + shift,
            instrumented=self._instrumented,
            problems=() if converged else (NO_ROOT,),
            resid=by_row(function.moment, index)[:, None],
            weights=thin_matmul(self._weighted, inverse.T)[:, None],
            local=Linearisation(jacobian[:, None], self.transform / unit, MaybePicklable(move)),
            pairs=GradientTerms(
                multiplied[:, None], response @ self.transform.T / (-n * unit), own_row=False
            )
            if multiplied.size
            else None,
        )


def _sums_and_length(index: Array, function: IndexMoment, weighted: Array) -> tuple[Array, float]:
    h = function.moment(index)[:, None]
    with np.errstate(invalid="ignore"):  # an h that is not finite makes the trial fail
        return crossprod(weighted, h)[:, 0], norm(h)


def _joined(parts: list[tuple[Array, float]]) -> tuple[Array, float]:
    sums, lengths = zip(*parts, strict=True)
    with np.errstate(invalid="ignore"):
        return np.sum(sums, axis=0), math.hypot(*lengths)


def _jacobian_and_slope(
    index: Array, function: IndexMoment, weighted: Array, regressors: Array, n: int
) -> tuple[Array, float]:
    slopes = function.slope(index)
    with np.errstate(over="ignore", invalid="ignore"):
        return crossprod(weighted, regressors, slopes), float(slopes.sum()) / n


def _apply_step(
    function: IndexMoment,
    regressors: Array,
    transform: Array,
    index: Array,
    unit: float,
    params: Array,
    resid: Array,
    step: Array,
) -> tuple[Array, Array]:
    h = function.moment(index + regressors @ step / unit)
    if not np.isfinite(h).all():
        raise ValueError("The step ends where the fitted mean overflows. Keep the first fit.")
    return params + transform @ step / unit, h[:, None]
