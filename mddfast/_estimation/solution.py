"""An estimate, with the linear map from errors to estimation error that inference needs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mddfast._numerics import largest, or_one
from mddfast._portable import Portable
from mddfast._types import Array

# From the parameters, h and a step in working coordinates, to the parameters and h after it.
Move = Callable[[Array, Array, Array], tuple[Array, Array]]


@dataclass(frozen=True, kw_only=True)
class Solution(ABC):
    """`resid` is h at the estimate, n×l. `problems` says why it is not a regular minimum.

    `objective` is None if the passes that were made did not yield it.
    """

    params: Array
    resid: Array
    notes: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()
    passes: int = 1
    objective: float | None = None

    @abstractmethod
    def influence_units(self) -> Array:
        """A scale for each parameter, which keeps squares of influences in range."""

    @abstractmethod
    def influence(self, rows: slice, errors: Array, units: Array) -> Array:
        """ψ_t / (n·units) for these rows, whose errors are given."""

    @abstractmethod
    def leverage(self) -> Array:
        """n×l×l or n×1×1: the share of each row's error that the fit absorbs."""

    @abstractmethod
    def remove_estimation_effect(self, errors: Array) -> None:
        """Turns n×l×draws errors, in place, into the residuals that refitting would leave."""

    @abstractmethod
    def linearisation(self) -> Linearisation: ...


@dataclass(frozen=True)
class Linearisation:
    """h near an estimate, in well-scaled coordinates: a step s changes θ by `transform`·s."""

    jacobian: Array
    transform: Array
    move: Portable[Move] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class GeneralSolution(Solution):
    """Errors e move the estimate by the step −Σ_t weights_tᵀ e_t; `weights` is n×l×d."""

    weights: Array
    local: Linearisation

    def influence_units(self) -> Array:
        sizes = largest(self.resid) @ largest(self.weights)
        return or_one(np.abs(self.local.transform) @ sizes)

    def influence(self, rows: slice, errors: Array, units: Array) -> Array:
        steps = np.einsum("tl,tld->td", errors, self.weights[rows])
        return steps @ (self.local.transform.T / -units)

    def leverage(self) -> Array:
        return np.einsum("tld,tkd->tlk", self.local.jacobian, self.weights)

    def remove_estimation_effect(self, errors: Array) -> None:
        equations = range(errors.shape[1])
        steps = sum(self.weights[:, e].T @ errors[:, e] for e in equations)
        for e in equations:
            errors[:, e] -= (np.transpose(steps) @ self.local.jacobian[:, e].T).T

    def linearisation(self) -> Linearisation:
        return self.local
