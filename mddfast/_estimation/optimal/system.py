"""Linear equations with the same regressors, whose rows are weighted by their precision Σ_t⁻¹.

The instruments of row t are Σ_t⁻¹ ⊗ ẑ_t, which are never stored.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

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


def _by_equation(factors: Array, columns: Array) -> Array:
    """The columns times the first equation's factor, then times the second's, and so on."""
    width = factors.shape[1] * columns.shape[1]
    return (factors.T[:, None] * columns.T).reshape(width, len(columns)).T


class ScaledCorrelation(NamedTuple):
    """Σ_t⁻¹ = S_t⁻¹·R⁻¹·S_t⁻¹, where `roots` holds each S_t⁻¹'s diagonal and `mixing` is R⁻¹."""

    roots: Array
    mixing: Array

    def times(self, errors: Array, rows: slice | Indices) -> Array:
        mixed = errors * self.roots[rows]
        mixed = mixed if len(self.mixing) == 1 else thin_matmul(mixed, self.mixing)
        mixed *= self.roots[rows]
        return mixed

    def curvature(self, instruments: Array, regressors: Array, rows: slice) -> Array:
        left = _by_equation(self.roots[rows], instruments[rows])
        right = (
            left if instruments is regressors else _by_equation(self.roots[rows], regressors[rows])
        )
        return crossprod(left, right) * np.kron(self.mixing, np.ones((instruments.shape[1],) * 2))


class Precisions(NamedTuple):
    """Any Σ_t⁻¹, of shape (n, l, l)."""

    matrices: Array

    def times(self, errors: Array, rows: slice | Indices) -> Array:
        return np.einsum("tef,tf->te", self.matrices[rows], errors)

    def curvature(self, instruments: Array, regressors: Array, rows: slice) -> Array:
        lines = (
            _by_equation(line, regressors[rows]) for line in self.matrices[rows].swapaxes(0, 1)
        )
        return np.vstack([crossprod(instruments[rows], line) for line in lines])


@dataclass(frozen=True, kw_only=True)
class WeightedSolution(LinearSolution):
    """One equation, or several that share their instruments."""

    def gradient_terms(self) -> GradientTerms | None:
        return None

    def _own_leverage(self, rows: slice) -> Array:
        effects = thin_matmul(self.instruments[rows], self.inverse.T)
        return np.einsum("tp,tp->t", effects, self.basis.values[rows])[:, None]

    def inflated_residuals(self) -> Array:
        out = np.empty(self.resid.shape, order="F")
        for rows in row_chunks(len(out), len(self.inverse)):
            out[rows] = inflated(self.resid[rows], self._own_leverage(rows))
        return out


@dataclass(frozen=True, kw_only=True)
class SystemSolution(WeightedSolution):
    """Errors move the coefficients by `inverse`·Σ_t (Σ_t⁻¹·e_t) ⊗ `instruments`_t."""

    precision: ScaledCorrelation | Precisions

    def step_transform(self) -> Array:
        return np.asarray(np.kron(np.eye(self.resid.shape[1]), self.basis.transform), np.float64)

    @cached_property
    def _to_parameters(self) -> Array:
        blocks = self.inverse.reshape(self.resid.shape[1], -1, len(self.inverse))
        return (self.basis.transform @ blocks).reshape(self.inverse.shape).T

    def influence(self, rows: slice | Indices, errors: Array, units: Array) -> Array:
        mixed, instruments = self.precision.times(errors, rows), self.instruments[rows]
        if mixed.shape[1] == 1:
            return thin_matmul(instruments, self._to_parameters / units, row_weights=mixed[:, 0])
        return thin_matmul(_by_equation(mixed, instruments), self._to_parameters / units)

    def influence_factors(self, errors: Array, units: Array) -> tuple[Array, Array, Array]:
        mixed = self.precision.times(errors, slice(None))
        return self.instruments, self._to_parameters / units, mixed[:, 0]

    def hat_factors(self) -> tuple[Array, Array]:
        (n, equations), d = self.resid.shape, len(self.inverse)
        check_size("The system's Jacobian", n, equations * d, MOST_CELLS)
        return self._hat_factors(slice(None))

    def _hat_factors(self, rows: slice) -> tuple[Array, Array]:
        regressors, shape = self.basis.values[rows], self.resid[rows].shape
        units = [np.broadcast_to(unit, shape) for unit in np.eye(shape[1])]
        scores = (
            _by_equation(self.precision.times(unit, rows), self.instruments[rows]) for unit in units
        )
        weights = np.stack([thin_matmul(one, self.inverse.T) for one in scores], axis=1)
        return np.stack([_by_equation(unit, regressors) for unit in units], axis=1), weights

    def leverage(self) -> Array:
        chunks = row_chunks(len(self.resid), self.resid.shape[1] * len(self.inverse))
        return np.concatenate(
            [np.einsum("tld,tkd->tlk", *self._hat_factors(rows)) for rows in chunks]
        )

    @cached_property
    def _mixed_inverse(self) -> Array:
        assert isinstance(self.precision, ScaledCorrelation)
        return (
            self.inverse * np.kron(self.precision.mixing, np.ones(self.basis.transform.shape))
        ).T

    def _own_leverage(self, rows: slice) -> Array:
        """The diagonals of `leverage`, for far less work."""
        assert isinstance(self.precision, ScaledCorrelation)
        roots = self.precision.roots[rows]
        effects = thin_matmul(_by_equation(roots, self.instruments[rows]), self._mixed_inverse)
        by_equation = effects.reshape(len(roots), -1, roots.shape[1], order="F")
        return np.einsum("tpl,tp->tl", by_equation, self.basis.values[rows]) * roots

    def remove_estimation_effect(self, errors: Array) -> Array:
        equations = self.resid.shape[1]
        steps = self.inverse @ total(
            _sums_by_draw, errors, self.precision, self.instruments, equations
        )
        by_equation = steps.reshape(equations, len(self.basis.transform), -1)
        return subtract_product(errors, self.basis.values, np.hstack([*by_equation]))


def _sums_by_draw(
    errors: Array,
    precision: ScaledCorrelation | Precisions,
    instruments: Array,
    equations: int,
    rows: slice = slice(None),
) -> Array:
    """Σ_t U_tᵀe_t for each draw, where the errors' columns run through the draws fastest."""
    draws = errors.shape[1] // equations
    mixed = (precision.times(errors[rows, k::draws], rows) for k in range(draws))
    return np.reshape([crossprod(one, instruments[rows]) for one in mixed], (draws, -1)).T


def _curvature_and_sums(
    errors: Array, precision: ScaledCorrelation | Precisions, instruments: Array, regressors: Array
) -> tuple[Array, Array]:
    equations, width = errors.shape[1], errors.shape[1] * instruments.shape[1]
    parts = (
        (
            precision.curvature(instruments, regressors, rows),
            _sums_by_draw(errors, precision, instruments, equations, rows),
        )
        for rows in row_chunks(len(errors), width, max(1 << 17, 4 * width**2))
    )
    return reduce(lambda so_far, part: added([so_far, part]), parts)


def solve_system(
    first: LinearSolution, instruments: Array, precision: ScaledCorrelation | Precisions
) -> SystemSolution:
    """One step from the `first` estimate, which is exact. The instruments are weighted."""
    basis = first.basis
    curvature, sums = total(_curvature_and_sums, first.resid, precision, instruments, basis.values)
    scales = np.sqrt(np.abs(curvature.diagonal()))
    inverse = np.linalg.inv(curvature / scales / scales[:, None]) / scales / scales[:, None]
    steps = (inverse @ sums).reshape(first.resid.shape[1], -1).T
    return SystemSolution(
        params=first.params + (basis.transform @ steps).ravel("F"),
        resid=subtract_product(shifted_copy(first.resid), basis.values, steps),
        basis=basis,
        instruments=instruments,
        inverse=inverse,
        projection=first.projection,
        precision=precision,
    )
