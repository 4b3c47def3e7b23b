"""The profiles of the regression models, on which their Anderson–Rubin tests work."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mddfast._common.numerics import all_finite, side_by_side, thin_matmul
from mddfast._common.types import Array
from mddfast._data.sample import by_row
from mddfast._estimation.basis import Basis, centred_basis
from mddfast._estimation.profile import Profile, Profiled
from mddfast._estimation.single_index.equations import EstimatingEquations, IndexMoment
from mddfast._estimation.single_index.mean import MeanResidual
from mddfast._estimation.single_index.quantile import solve_quantile
from mddfast._estimation.solution import GeneralSolution, Instrumented
from mddfast._operators.projection import Projection


class LinearProfile(Profile):
    """y − dᵀβ with the controls taken out, from the residuals at an estimate."""

    is_linear = True

    def __init__(self, stage: Instrumented, resid: Array, estimate: Array) -> None:
        self.names, self._stage, self._resid, self._estimate = stage.names, stage, resid, estimate

    def at(self, values: Array, near: Profiled | None = None) -> Profiled:
        steps = np.column_stack([values - self._estimate, np.eye(len(values))])
        changes = thin_matmul(self._stage.endogenous, -self._stage.loadings @ steps)
        return Profiled(values, side_by_side([self._resid + changes[:, :1], changes[:, 1:]]))


@dataclass(frozen=True)
class _Shifted:
    """h with a known part added to its index."""

    h: IndexMoment
    offset: Array

    def moment(self, index: Array) -> Array:
        return self.h.moment(index + self.offset)

    def slope(self, index: Array) -> Array:
        return self.h.slope(index + self.offset)


class IndexColumns(NamedTuple):
    """The regressors d that have these `names`, and a basis of a constant and all the others."""

    names: list[str]
    d: Array
    controls: Basis
    projection: Projection

    @classmethod
    def of(
        cls, z: Array, terms: list[str], names: list[str], projection: Projection
    ) -> IndexColumns:
        is_control = ~np.isin(terms, names)
        others = [term for term in terms if term not in names]
        controls = centred_basis(z[:, np.flatnonzero(is_control)], others, intercept=True)
        return cls(names, z[:, np.flatnonzero(~is_control)], controls, projection)

    def partialling(self) -> Projection:
        return self.projection.with_controls(self.controls.values[:, 1:])


class IndexProfile(Profile):
    """The index is dᵀβ plus the controls' part. The controls are their own instruments."""

    def __init__(self, columns: IndexColumns) -> None:
        self.names, self._d, controls, projection = columns
        self._equations = EstimatingEquations(controls, controls.values[:, 1:], projection)

    def _offset(self, values: Array) -> Array:
        return thin_matmul(self._d, values[:, None])[:, 0]

    def _profiled(self, values: Array, fit: GeneralSolution, slopes: Array) -> Profiled | None:
        if fit.problems or not all_finite(fit.weights[:, 0]):
            return None
        refit = fit.remove_estimation_effect
        left = refit(thin_matmul(self._d, np.eye(len(values)), row_weights=slopes))
        return Profiled(values, side_by_side([fit.resid, left]), refit)


class MeanProfile(IndexProfile):
    def __init__(self, columns: IndexColumns, h: MeanResidual) -> None:
        super().__init__(columns)
        self._h, self._level = h, h.link.index(float(columns.projection.means(h.y))) - h.offset

    def at(self, values: Array, near: Profiled | None = None) -> Profiled | None:
        equations, offset = self._equations, self._offset(values)
        h, start = _Shifted(self._h, offset), equations.linear_estimate(self._level - offset)
        if not all_finite(by_row(h.moment, equations.index(start))[:, None]):
            return None
        coefficients, converged = equations.solve(h, start)
        slopes = by_row(h.slope, equations.index(coefficients))
        return self._profiled(values, equations.solution(h, coefficients, converged), slopes)


class QuantileProfile(IndexProfile):
    """A default bandwidth is chosen again at each β, as that of a wild estimate is too wide."""

    def __init__(
        self, columns: IndexColumns, y: Array, quantile: float, bandwidth: float | None
    ) -> None:
        super().__init__(columns)
        self._y, self._quantile, self._bandwidth = y, quantile, bandwidth

    def at(self, values: Array, near: Profiled | None = None) -> Profiled | None:
        y = self._y - self._offset(values)
        fit = solve_quantile(self._equations, y, self._quantile, self._bandwidth)
        return self._profiled(values, fit, by_row(fit.indicator.slope, fit.index))
