"""Solves the just-identified equations Σ_t w_t·V_t·h_t(zᵀβ) = 0, for fixed instruments V."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from mddfast._common.numerics import crossprod, norm, root_mean_square, safe_divisor, thin_matmul
from mddfast._common.pickling import MaybePicklable
from mddfast._common.types import Array
from mddfast._estimation.basis import Basis, uncentred
from mddfast._estimation.solution import GeneralSolution, GradientTerms, Linearisation
from mddfast._operators.projection import Projection

# A root is reached when ‖Vᵀh‖ is this small, in standard errors. The second applies when rounding
# in h stops all progress.
TOLERANCE, _TOLERANCE_IF_STALLED = 1e-8, 1e-3
_MOST_STEPS, _MOST_HALVINGS = 100, 30
_UNCORRELATED = 1e-7
# This share of the mean slope is added to each row's slope. A coefficient whose rows all have a
# flat h then gets a huge standard error, where the Jacobian would otherwise be singular.
_LEAST_SLOPE = 1e-10
_NO_ROOT = (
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


class EstimatingEquations:
    """VᵀW·h = 0, solved for the coefficients c on an orthonormal basis, where β = transform·c.

    `instruments` has a column for each regressor but the constant. The constant is an instrument
    too, which is the zero-mean condition. A model without a constant then has one instrument to
    spare, and uses the combinations that best predict its regressors.

    The last instruments are K·`multiplied`. The bias check needs to know those columns.
    """

    def __init__(
        self,
        basis: Basis,
        instruments: Array,
        projection: Projection,
        multiplied: Array | None = None,
    ) -> None:
        basis, n = uncentred(basis), len(instruments)
        self.regressors, self.transform = basis.values, basis.transform
        self.has_constant, self.projection = basis.spans_constant, projection
        self.instruments = instruments
        self._multiplied = instruments[:, :0] if multiplied is None else multiplied
        columns = np.empty((n, 1 + instruments.shape[1]), order="F")
        columns[:, 0], columns[:, 1:] = 1.0, instruments
        sizes = safe_divisor(root_mean_square(columns))
        columns /= sizes
        weighted = projection.weighted(columns)
        values, vectors = np.linalg.eigh(crossprod(columns, weighted) / n)
        kept = values > _UNCORRELATED**2 * values[-1]
        whitening = vectors[:, kept] / np.sqrt(values[kept])
        loadings = whitening.T @ crossprod(weighted, self.regressors) / n
        best, correlations, _ = np.linalg.svd(loadings, full_matrices=False)
        if np.count_nonzero(correlations > _UNCORRELATED) < len(self.transform):
            raise ValueError(
                "The model is not identified: given carries no information on a regressor, or on "
                "a combination of them. Add conditioning variables that predict the regressors, "
                "or remove a regressor."
            )
        self._mix = (whitening @ best) / sizes[:, None]
        self._weighted = thin_matmul(weighted, whitening @ best)

    def index(self, coefficients: Array) -> Array:
        return thin_matmul(self.regressors, coefficients[:, None])[:, 0]

    def linear_estimate(self, y: Array) -> Array:
        """The solution for h = y − zᵀβ."""
        moments = crossprod(self._weighted, self.regressors)
        return np.asarray(np.linalg.solve(moments, self._sums(y)), np.float64)

    def _sums(self, h: Array) -> Array:
        return crossprod(self._weighted, h[:, None])[:, 0]

    def _jacobian(self, slopes: Array) -> Array:
        return crossprod(self._weighted, self.regressors * slopes[:, None])

    def solve(
        self, function: IndexMoment, start: Array, tolerance: float = TOLERANCE
    ) -> tuple[Array, bool]:
        """The root by damped Newton steps, and whether they reached it.

        Rows whose h is flat in the index would make a step enormous. So, as in the method of
        Levenberg and Marquardt, each row's slope gets an addition that vanishes at the root.
        """
        coefficients, index = start, self.index(start)
        h = function.moment(index)
        sums = self._sums(h)
        for _ in range(_MOST_STEPS):
            distance = norm(sums) / (norm(h) or 1.0)
            if distance < tolerance:
                return coefficients, True
            slopes = function.slope(index)
            for damping in (min(0.01, 0.01 * distance), 0.1, 1.0):
                step = self._step(slopes + damping * slopes.mean(), sums)
                if found := self._line_search(function, coefficients, step, norm(sums)):
                    break
            else:
                return coefficients, distance < _TOLERANCE_IF_STALLED
            coefficients, index, h, sums = found
        return coefficients, distance < _TOLERANCE_IF_STALLED

    def _step(self, slopes: Array, sums: Array) -> Array:
        try:
            return np.asarray(np.linalg.solve(self._jacobian(slopes), -sums), np.float64)
        except np.linalg.LinAlgError:
            return np.zeros_like(sums)

    def _line_search(
        self, function: IndexMoment, coefficients: Array, step: Array, before: float
    ) -> tuple[Array, Array, Array, Array] | None:
        """Halves the step until ‖VᵀWh‖ is below `before`. Returns c, the index, h and VᵀWh."""
        for halvings in range(_MOST_HALVINGS if np.isfinite(step).all() and step.any() else 0):
            trial = coefficients + step / 2**halvings
            h = function.moment(index := self.index(trial))
            if np.isfinite(h).all() and norm(sums := self._sums(h)) < before:
                return trial, index, h, sums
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
        slopes = function.slope(index)
        slopes = slopes + _LEAST_SLOPE * slopes.mean()
        # In these units of the step the Jacobian is of order one, whatever the units of y.
        unit = float(safe_divisor(np.abs(slopes.mean())))
        jacobian = self.regressors * (slopes / unit)[:, None]
        try:
            inverse = np.asarray(np.linalg.inv(crossprod(self._weighted, jacobian)), np.float64)
        except np.linalg.LinAlgError:
            inverse = np.full((p, p), np.nan)
        multiplied = self._multiplied
        move = partial(_apply_step, function, self.regressors, self.transform, index, unit)
        response = self._mix[len(self._mix) - multiplied.shape[1] :] @ inverse.T
        return IndexSolution(
            params=self.transform @ coefficients + shift,
            problems=() if converged else (_NO_ROOT,),
            resid=function.moment(index)[:, None],
            weights=thin_matmul(self._weighted, inverse.T)[:, None],
            local=Linearisation(jacobian[:, None], self.transform / unit, MaybePicklable(move)),
            pairs=GradientTerms(
                multiplied[:, None], response @ self.transform.T / (-n * unit), own_row=False
            )
            if multiplied.size
            else None,
        )


def variance_shares(solution: GeneralSolution, variances: Array | None = None) -> Array:
    """n×d: each row's share of each estimate's variance, if the errors have these `variances`."""
    errors = np.ones_like(solution.resid) if variances is None else np.sqrt(variances)[:, None]
    errors *= safe_divisor(root_mean_square(solution.resid))
    shares = np.square(solution.influence(slice(None), errors, solution.influence_units()))
    return shares / safe_divisor(shares.sum(axis=0))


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
