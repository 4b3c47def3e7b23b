"""Linear equations with the same regressors, each weighted by its own scale.

The errors' covariance is S_t·R·S_t, with a diagonal S_t and one correlation matrix R. The
instruments of row t are S_t⁻¹·R⁻¹·S_t⁻¹ ⊗ ẑ_t, which are never stored.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from mddfast._common.limits import MOST_CELLS, check_size
from mddfast._common.numerics import (
    crossprod,
    row_chunks,
    shifted_copy,
    subtract_product,
    thin_matmul,
)
from mddfast._common.types import Array, Indices
from mddfast._data.sample import added, total
from mddfast._estimation.linear import LinearSolution
from mddfast._estimation.optimal.scale import inflated
from mddfast._estimation.solution import GradientTerms


@dataclass(frozen=True, kw_only=True)
class WeightedSolution(LinearSolution):
    """One equation, or several that share their instruments."""

    def gradient_terms(self) -> GradientTerms | None:
        return None

    def _own_leverage(self, rows: slice) -> Array:
        return _row_forms(self.instruments[rows], self.inverse, self.basis.values[rows])[:, None]

    def inflated_residuals(self) -> Array:
        out = np.empty(self.resid.shape, order="F")
        for rows in row_chunks(len(out), len(self.inverse)):
            out[rows] = inflated(self.resid[rows], self._own_leverage(rows))
        return out


def _row_forms(left: Array, matrix: Array, right: Array) -> Array:
    return np.einsum("tp,tp->t", thin_matmul(left, matrix.T), right)


def _by_equation(factors: Array, columns: Array) -> Array:
    """The columns times the first equation's factor, then times the second's, and so on."""
    return (factors.T[:, None] * columns.T).reshape(-1, len(columns)).T


@dataclass(frozen=True, kw_only=True)
class SystemSolution(WeightedSolution):
    """Errors move the coefficients by `inverse`·Σ_t (S_t⁻¹·R⁻¹·S_t⁻¹·e_t) ⊗ `instruments`_t.

    `roots` holds the diagonal of each S_t⁻¹, and `mixing` is R⁻¹.
    """

    roots: Array
    mixing: Array

    def step_transform(self) -> Array:
        return np.asarray(np.kron(np.eye(len(self.mixing)), self.basis.transform), np.float64)

    def influence(self, rows: slice | Indices, errors: Array, units: Array) -> Array:
        mixed, instruments = _mixed(errors, self.roots[rows], self.mixing), self.instruments[rows]
        p = len(self.basis.transform)
        to_parameters = (self.basis.transform @ self.inverse.reshape(-1, p, len(units))).reshape(
            len(units), -1
        )
        if len(self.mixing) == 1:
            return thin_matmul(instruments, to_parameters.T / units, row_weights=mixed[:, 0])
        return thin_matmul(_by_equation(mixed, instruments), to_parameters.T / units)

    def hat_factors(self) -> tuple[Array, Array]:
        (n, equations), d = self.resid.shape, len(self.inverse)
        check_size("The system's Jacobian", n, equations * d, MOST_CELLS)
        return self._hat_factors(slice(None))

    def _hat_factors(self, rows: slice) -> tuple[Array, Array]:
        regressors, roots = self.basis.values[rows], self.roots[rows]
        units = [np.broadcast_to(unit, roots.shape) for unit in np.eye(len(self.mixing))]
        scores = (
            _by_equation(_mixed(unit, roots, self.mixing), self.instruments[rows]) for unit in units
        )
        weights = np.stack([thin_matmul(one, self.inverse.T) for one in scores], axis=1)
        return np.stack([_by_equation(unit, regressors) for unit in units], axis=1), weights

    def leverage(self) -> Array:
        chunks = row_chunks(len(self.resid), len(self.mixing) * len(self.inverse))
        return np.concatenate(
            [np.einsum("tld,tkd->tlk", *self._hat_factors(rows)) for rows in chunks]
        )

    def _own_leverage(self, rows: slice) -> Array:
        """The share of each error that its own equation's coefficients absorb, roughly."""
        p, instruments, regressors = (
            len(self.basis.transform),
            self.instruments[rows],
            self.basis.values[rows],
        )
        blocks = (self.inverse[k : k + p, k : k + p] for k in range(0, len(self.inverse), p))
        plain = np.array([_row_forms(instruments, block, regressors) for block in blocks]).T
        return plain * np.square(self.roots[rows]) * self.mixing.diagonal()

    def remove_estimation_effect(self, errors: Array) -> Array:
        equations, p = len(self.mixing), len(self.basis.transform)
        steps = self.inverse @ total(
            _sums_by_draw, errors, self.roots, self.mixing, self.instruments
        )
        return subtract_product(
            errors, self.basis.values, np.hstack([*steps.reshape(equations, p, -1)])
        )


def _mixed(errors: Array, roots: Array, mixing: Array) -> Array:
    mixed = errors * roots
    mixed = mixed if len(mixing) == 1 else thin_matmul(mixed, mixing)
    mixed *= roots
    return mixed


def _sums_by_draw(errors: Array, roots: Array, mixing: Array, instruments: Array) -> Array:
    """Σ_t U_tᵀe_t for each draw, where the errors' columns run through the draws fastest."""
    draws = errors.shape[1] // len(mixing)
    sums = [
        crossprod(_mixed(errors[:, k::draws], roots, mixing), instruments) for k in range(draws)
    ]
    return np.reshape(sums, (draws, -1)).T


def _curvature_and_sums(
    errors: Array, roots: Array, mixing: Array, instruments: Array, regressors: Array
) -> tuple[Array, Array]:
    p = instruments.shape[1]

    def of_chunk(rows: slice) -> tuple[Array, Array]:
        left = _by_equation(roots[rows], instruments[rows])
        right = left if instruments is regressors else _by_equation(roots[rows], regressors[rows])
        return crossprod(left, right), _sums_by_draw(
            errors[rows], roots[rows], mixing, instruments[rows]
        )

    chunks = map(
        of_chunk, row_chunks(len(errors), len(mixing) * p, max(1 << 17, 8 * (len(mixing) * p) ** 2))
    )
    curvature, sums = reduce(lambda so_far, part: added([so_far, part]), chunks)
    return curvature * np.kron(mixing, np.ones((p, p))), sums


def solve_system(
    first: LinearSolution, instruments: Array, roots: Array, mixing: Array
) -> SystemSolution:
    """One step from the `first` estimate, which is exact. The instruments hold any rows' weights."""
    basis = first.basis
    curvature, sums = total(
        _curvature_and_sums, first.resid, roots, mixing, instruments, basis.values
    )
    scales = np.sqrt(np.abs(curvature.diagonal()))
    inverse = np.linalg.inv(curvature / scales / scales[:, None]) / scales / scales[:, None]
    steps = (inverse @ sums).reshape(len(mixing), -1).T
    return SystemSolution(
        params=first.params + (basis.transform @ steps).ravel("F"),
        resid=subtract_product(shifted_copy(first.resid), basis.values, steps),
        basis=basis,
        instruments=instruments,
        inverse=inverse,
        projection=first.projection,
        roots=roots,
        mixing=mixing,
    )
