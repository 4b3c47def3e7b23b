"""An estimate, with the linear map from errors to estimation error that inference needs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mddfast._common.numerics import (
    crossprod,
    root_mean_square,
    safe_divisor,
    subtract_product,
    thin_matmul,
)
from mddfast._common.pickling import MaybePicklable
from mddfast._common.types import Array, Indices, Probed
from mddfast._data.sample import added
from mddfast._operators.weighting import Weighting

# Takes the parameters, h and a step in whitened coordinates, and returns the new parameters and h.
Move = Callable[[Array, Array, Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Instrumented:
    """The part D of the regressors that the controls leave, and its instruments.

    Attributes:
        names: The regressors that have such a part.
        endogenous: An orthonormal basis of D.
        loadings: The matrix for which D = endogenous·loadings.
        instruments: M·K°·W·endogenous, which has no last factor W.
        equations: In a system, both tables hold the columns of one equation after another.
    """

    names: list[str]
    endogenous: Array
    loadings: Array
    instruments: Array
    equations: int = 1


@dataclass(frozen=True, kw_only=True)
class Solution(ABC):
    """An estimate and its influence function, which do not depend on the type of covariance.

    Attributes:
        params: The estimate of θ.
        resid: h at the estimate, n×l.
        notes: Remarks for the summary.
        problems: Why the estimate is not a regular minimum, if it is not.
        instrumented: The endogenous regressors and their jackknife instruments, if there are any.
        inflated: The errors that the sandwich uses in place of the residuals, if any.
        unweighted: For an optimal fit, the first estimate, with which it is compared.
        passes: The number of products with K.
        objective: Q at the estimate, or None if those products did not yield it.
        rounding: The size that h can have from rounding and the solver's tolerance alone.
    """

    params: Array
    resid: Array
    notes: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()
    instrumented: Instrumented | None = None
    inflated: Array | None = None
    unweighted: Solution | None = None
    passes: int = 1
    objective: float | None = None
    rounding: Array | float = 0.0

    @abstractmethod
    def influence_units(self) -> Array:
        """A scale for each parameter, which keeps squares of influences in range."""

    @abstractmethod
    def influence(self, rows: slice | Indices, errors: Array, units: Array) -> Array:
        """ψ_t / (n·units) for these rows, whose errors are given."""

    @abstractmethod
    def influence_factors(self, errors: Array, units: Array) -> tuple[Array, Array, Array]:
        """For one equation: a table, a matrix and row weights, whose product is the `influence`."""

    @abstractmethod
    def hat_factors(self) -> tuple[Array, Array]:
        """The factors J and W of the hat matrix: row s's error moves row t's fit by J_t·W_sᵀ·e_s.

        Both are n×l×d, or n×1×p if the equations share them.
        """

    @abstractmethod
    def step_transform(self) -> Array:
        """Errors e change the parameters of the hat factors by this times Σ_s W_sᵀ·e_s."""

    @abstractmethod
    def in_step_coordinates(self) -> Solution:
        """The solution whose influence is on the parameters of the hat factors."""

    def leverage(self) -> Array:
        """n×l×l or n×1×1: the share of each row's error that the fit absorbs."""
        return np.einsum("tld,tkd->tlk", *self.hat_factors())

    def may_have_high_leverage(self, n: int) -> bool:
        """False if it is cheap to see that no row here, out of n, has a leverage above 0.3."""
        return True

    def reweighted(self, weighting: Weighting, rows: Indices) -> Probed | None:
        """The estimate under a K much like its own, from one step, or None if it takes a fit."""
        return None

    def gradient_terms(self) -> GradientTerms | None:
        """What the bias check needs, or None if the instruments are not K·J."""
        return None

    @abstractmethod
    def remove_estimation_effect(self, errors: Array) -> Array:
        """The residuals that refitting would leave of errors, which it may overwrite.

        They have a column for each draw of the first equation, then of the second, and so on.
        """

    @abstractmethod
    def linearisation(self) -> Linearisation: ...


class GradientTerms(NamedTuple):
    """The estimation error as a sum over pairs of rows, for the bias check.

    The pair (t, s) adds K_ts·h_te·jacobian_se·response to the error in the parameters, for each
    equation e. `jacobian` is n×l×k. If it is n×1×k, each equation has parameters of its own.
    `centred` says that h and `jacobian` have already been through the fit's projection, and
    `own_row` is False if K has no diagonal.
    """

    jacobian: Array
    response: Array
    centred: bool = False
    own_row: bool = True


@dataclass(frozen=True)
class Linearisation:
    """h near an estimate, in well-scaled coordinates: a step s changes θ by `transform`·s."""

    jacobian: Array
    transform: Array
    move: MaybePicklable[Move] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class GeneralSolution(Solution):
    """A solution of any model, with its influence function stored row by row.

    Errors e move the estimate by the step −Σ_t weights_tᵀ·e_t, in the coordinates of `local`.
    `weights` is n×l×d.
    """

    weights: Array
    local: Linearisation

    def influence_units(self) -> Array:
        sizes = root_mean_square(self.resid) @ root_mean_square(self.weights)
        return safe_divisor(np.abs(self.local.transform) @ sizes)

    def influence(self, rows: slice | Indices, errors: Array, units: Array) -> Array:
        weights, to_parameters = self.weights[rows], self.local.transform.T / -units
        equations = range(errors.shape[1])
        parts = (
            thin_matmul(weights[:, e], to_parameters, row_weights=errors[:, e]) for e in equations
        )
        return sum(parts, next(parts))

    def influence_factors(self, errors: Array, units: Array) -> tuple[Array, Array, Array]:
        return self.weights[:, 0], self.local.transform.T / -units, errors[:, 0]

    def hat_factors(self) -> tuple[Array, Array]:
        return self.local.jacobian, self.weights

    def step_transform(self) -> Array:
        return -self.local.transform

    def in_step_coordinates(self) -> Solution:
        return replace(self, local=replace(self.local, transform=-np.eye(len(self.params))))

    def remove_estimation_effect(self, errors: Array) -> Array:
        equations = self.resid.shape[1]
        draws = errors.shape[1] // equations
        parts = [errors[:, e * draws : (e + 1) * draws] for e in range(equations)]
        steps = added([crossprod(self.weights[:, e], part) for e, part in enumerate(parts)])
        parts = [subtract_product(p, self.local.jacobian[:, e], steps) for e, p in enumerate(parts)]
        return parts[0] if equations == 1 else errors

    def linearisation(self) -> Linearisation:
        return self.local
