"""The regression of one regressor on the others, whose fit the relevance test tests."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from mddfast._common.errors import listing
from mddfast._common.numerics import after_constant, as_table, column_std, root_mean_square
from mddfast._common.pickling import MaybePicklable
from mddfast._common.types import Array
from mddfast._data.labels import position_of
from mddfast._estimation.basis import centred_basis
from mddfast._estimation.gauss_newton import GaussNewtonModel
from mddfast._estimation.linear import solve_linear
from mddfast._estimation.single_index.equations import EstimatingEquations, LinearResidual
from mddfast._estimation.solution import GeneralSolution, Linearisation, Solution
from mddfast._estimation.whitened_jacobian import whiten_jacobian
from mddfast._operators.projection import ols_residuals
from mddfast._operators.weighting import Weighting

_ROUNDING = 1e-7


@dataclass(frozen=True)
class Regressors(ABC):
    """A model's regressors, of which the relevance test regresses one on the others."""

    names: list[str]

    @abstractmethod
    def _columns(self) -> Array:
        """Shape (n, l, len(names))."""

    @abstractmethod
    def regress(self, position: int, weighting: Weighting) -> Solution: ...

    def choose(self, regressor: str | int | None, x: Array) -> int:
        """The position of `regressor`. The default is the only one that is not linear in X."""
        flat = as_table(self._columns())
        spread = column_std(flat).reshape(len(self.names), -1).max(axis=1)
        if regressor is not None:
            position = position_of(regressor, self.names, "regressor")
            if not spread[position]:
                raise ValueError(f"{regressor!r} is a constant, which needs no relevance test.")
            return position
        left = root_mean_square(ols_residuals(flat, x)).reshape(len(self.names), -1).max(axis=1)
        outside = left > _ROUNDING * spread
        candidates = np.flatnonzero(outside if outside.any() else spread)
        if len(candidates) != 1:
            raise ValueError(
                "Say which regressor to test, as in relevance_test(name). "
                f"The candidates are {listing(self.names[k] for k in candidates) or 'none'}."
            )
        return int(candidates[0])


@dataclass(frozen=True)
class LinearRegressors(Regressors):
    """`names` starts with the added constant, if there is one, and `z` is without it."""

    z: Array

    def _columns(self) -> Array:
        return (after_constant(self.z) if len(self.names) > self.z.shape[1] else self.z)[:, None]

    def regress(self, position: int, weighting: Weighting) -> Solution:
        columns = self._columns()[:, 0]
        names = [name for k, name in enumerate(self.names) if k != position]
        basis = centred_basis(
            columns[:, np.arange(len(self.names)) != position], names, intercept=True
        )
        terms = ["const"] * basis.added_constant + names
        return solve_linear(columns[:, [position]], basis, terms, weighting)


@dataclass(frozen=True)
class InstrumentedRegressors(LinearRegressors):
    """The last `endogenous` regressors have instruments, and the rest are controls outside X."""

    endogenous: int

    def choose(self, regressor: str | int | None, x: Array) -> int:
        first = len(self.names) - self.endogenous
        position = first if regressor is None else position_of(regressor, self.names, "regressor")
        if position < first or (regressor is None and self.endogenous > 1):
            raise ValueError(
                f"Name one of the endogenous regressors {listing(self.names[first:])}, as in "
                "relevance_test(name)."
            )
        return position

    def regress(self, position: int, weighting: Weighting) -> Solution:
        """Least squares on the controls, which are their own instruments."""
        columns = self._columns()[:, 0]
        names = self.names[: -self.endogenous]
        basis = centred_basis(columns[:, : len(names)], names, intercept=True)
        equations = EstimatingEquations(basis, basis.values[:, 1:], weighting.projection)
        h = LinearResidual(weighting.projection.centred(columns[:, [position]])[:, 0])
        return equations.solution(h, equations.linear_estimate(h.y), converged=True)


@dataclass(frozen=True)
class JacobianRegressors(Regressors):
    """The columns of a nonlinear model's Jacobian, with its zero-mean conditions."""

    jacobian: Array
    selection: Array

    def _columns(self) -> Array:
        # Finite differences leave an intercept's column constant only to rounding.
        varies = column_std(self.jacobian) > _ROUNDING * root_mean_square(self.jacobian)
        return np.where(varies, self.jacobian, self.jacobian[0])

    def regress(self, position: int, weighting: Weighting) -> Solution:
        others = np.delete(self.jacobian, position, axis=2)
        whitened = whiten_jacobian(
            others,
            self.selection,
            centre=True,
            rank_tolerance=_ROUNDING,
            projection=weighting.projection,
        )
        model = GaussNewtonModel(self.jacobian[:, :, position], whitened, weighting)
        weights = model.influence_weights()
        if weights is None:
            raise ValueError("X does not identify the other parameters. Test those first.")
        step = -np.einsum("tld,tl->d", weights, model.h)
        return GeneralSolution(
            params=whitened.transform @ step,
            resid=weighting.projection.centred(model.h + whitened.values @ step),
            weights=weights,
            local=Linearisation(whitened.values, whitened.transform, MaybePicklable(None)),
        )
