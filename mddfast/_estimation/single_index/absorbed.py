"""An exponential mean μ = exp(zᵀβ + offset + effects), whose effects are never built as dummies.

With a weight w for each row, the effects solve Poisson's own equations, Σ w·(y − μ) = 0 in each
level, and the slopes solve Σ w·V·(y − μ) = 0 for fixed instruments V. A Newton step for both is a
regression on columns that are demeaned with the weights w·μ.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mddfast._common.numerics import crossprod, side_by_side
from mddfast._common.pickling import MaybePicklable
from mddfast._common.types import Array, Indices, Mask
from mddfast._estimation.basis import Basis
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.single_index.equations import NO_ROOT
from mddfast._estimation.solution import GeneralSolution, Linearisation
from mddfast._kernels.thin_products import exponentials
from mddfast._operators.fixed_effects import FixedEffects, is_nested

_MOST_STEPS, _MOST_SWEEPS = 100, 8
# The last step moves no log mean by more than this, and leaves an error of about its square.
_TOLERANCE = 1e-5
# A step proves separation if it lowers some zeros' log means by the first, and moves no other row
# by more than the second. The zeros that fall by the third are then dropped.
_FALLING, _STILL, _SEPARATED = 0.5, 1e-7, 1e-3
# A step takes μ to be at least this share of y, which keeps (y − μ)/μ in range.
_LEAST_SHARE = 1e-5
_TINY = 1e-100
_LEAST_LEFT = 0.05


class Root(NamedTuple):
    """Coefficients on the basis, and log μ. `separated` marks rows whose μ is falling to zero.

    `within` is the basis as the last step demeaned it, from which the next has little left to do.
    """

    coefficients: Array
    log_means: Array
    within: Array
    converged: bool = False
    separated: Mask | None = None


@dataclass(frozen=True, kw_only=True)
class AbsorbedSolution(GeneralSolution):
    """The slopes, with the effects concentrated out. `effects` have the weights w·μ."""

    root: Root
    effects: FixedEffects

    def leverage(self) -> Array:
        own = np.where(self.effects.singletons, 0.0, self.effects.leverage())
        return super().leverage() + own[:, None, None]

    def with_leverage(self, dependence: Dependence) -> AbsorbedSolution:
        """With each error divided by the root of one less its leverage, in place of n/(n − k).

        The rows of large mean have the most leverage and the most variance, so one factor for all
        would be too small. Effects that are nested in the clusters take nothing from their sums.
        """
        left = 1 - super().leverage()[:, 0, 0]
        for codes, shares in zip(self.effects.codes.values(), self.effects.shares(), strict=True):
            if not any(is_nested(codes, groups) for groups in dependence.dimensions):
                left *= 1 - shares
        factors = np.sqrt(np.maximum(left, _LEAST_LEFT) * dependence.correction)
        return replace(self, inflated=self.resid / factors[:, None])


def in_levels_of_zeros(y: Array, factors: dict[str, Indices]) -> Mask:
    """The rows of the levels in which y is always zero, whose effects would be −∞."""
    return np.any([np.bincount(codes, y)[codes] == 0 for codes in factors.values()], axis=0)


def _step_length(rise: float) -> float:
    """For a Newton step that adds at most `rise` to log μ, a share that raises the likelihood."""
    if not np.isfinite(rise):
        raise np.linalg.LinAlgError
    return 1.0 if rise < 1 else float(np.log1p(rise)) / rise


def _iterate(step: Callable[[Root], Root], start: Root, most: int) -> Root:
    """Takes steps until one ends the search, or has a singular Jacobian."""
    point = start._replace(converged=False, separated=None)
    with suppress(np.linalg.LinAlgError):
        for _ in range(most):
            point = step(point)
            if point.converged or point.separated is not None:
                break
    return point


@dataclass(frozen=True)
class AbsorbedEquations:
    """The equations of the effects and the slopes. Without `instruments`, they are Poisson's."""

    y: Array
    basis: Basis
    factors: dict[str, Indices]
    weights: Array | float
    instruments: Array | None = None

    def too_few_rows_a_level(self) -> float | None:
        """The mean size T of the finest factor's levels, if that biases all but Poisson's slopes.

        In simulations the bias reached √n/(6·T) standard errors.
        """
        n = len(self.y)
        rows = n / max(int(codes.max()) + 1 for codes in self.factors.values())
        return rows if rows < max(10, n**0.5 / 3) else None

    def start(self, offset: Array | float) -> Root:
        """Slopes of zero."""
        log_means = np.zeros(len(self.y)) + (offset - np.max(offset))
        values = self.basis.values
        return Root(np.zeros(values.shape[1]), self._balanced(self._balanced(log_means)), values)

    def _balanced(self, log_means: Array) -> Array:
        """Solves each factor's equations in turn, which is far cheaper than a Newton step."""
        for codes in self.factors.values():
            observed = np.bincount(codes, self.weights * self.y)
            fitted = np.bincount(codes, self.weights * exponentials(log_means))
            log_means = log_means + np.log(observed / np.maximum(fitted, _TINY * observed))[codes]
        return log_means

    def effects_at(self, means: Array) -> tuple[FixedEffects, Array]:
        """The effects with the weights w·μ, and those weights."""
        slopes = self.weights * means
        slopes = np.maximum(slopes / slopes.mean(), _TINY)
        return FixedEffects(self.factors, slopes), slopes

    def _step(self, point: Root) -> Root:
        """One damped Newton step. Raises LinAlgError if the Jacobian is singular."""
        means = np.maximum(exponentials(point.log_means), _TINY * self.y.mean())
        floored = np.maximum(means, _LEAST_SHARE * self.y)
        relative = ((self.y - means) / floored)[:, None]
        effects, slopes = self.effects_at(floored)
        within = effects.demean(side_by_side([relative, point.within]))
        instruments = within[:, 1:] if self.instruments is None else self.instruments
        sums = crossprod(instruments * slopes[:, None], within)
        change = np.linalg.solve(sums[:, 1:], sums[:, 0])
        moves = relative[:, 0] - within[:, 0] + within[:, 1:] @ change
        largest = float(np.abs(moves).max())
        rise = float(moves.max()) if self.instruments is None else largest
        if largest > _FALLING and max(rise, -moves[self.y > 0].min()) < _STILL:
            return point._replace(separated=moves < -_SEPARATED)
        length = _step_length(rise)
        log_means = self._balanced(point.log_means + length * moves)
        return Root(
            point.coefficients + length * change, log_means, within[:, 1:], largest < _TOLERANCE
        )

    def _sweep(self, point: Root) -> Root:
        """A step in the slopes alone, on columns that each factor has demeaned once more.

        Where many rows link the levels, a few of these cheap steps all but reach the root.
        """
        means, within = exponentials(point.log_means), point.within.copy(order="F")
        slopes = self.weights * means
        for codes in self.factors.values():
            totals = np.maximum(np.bincount(codes, slopes), _TINY * slopes.mean())
            for column in within.T:
                column -= (np.bincount(codes, slopes * column) / totals)[codes]
        scores = (self.weights * (self.y - means)) @ within
        change = np.linalg.solve(crossprod(within * slopes[:, None], within), scores)
        moves = within @ change
        largest = float(np.abs(moves).max())
        length = _step_length(largest)
        log_means = self._balanced(point.log_means + length * moves)
        return Root(point.coefficients + length * change, log_means, within, largest < _TOLERANCE)

    def approach(self, start: Root, sweeps: int = _MOST_SWEEPS) -> Root:
        """A point nearer to the root. Only Poisson's equations are sure to gain by sweeps."""
        if self.instruments is None:
            return _iterate(self._sweep, start, sweeps)
        return _iterate(self._step, start, 1)

    def solve(self, start: Root) -> Root:
        return _iterate(self._step, self.approach(start), _MOST_STEPS)

    def solution(self, root: Root) -> AbsorbedSolution:
        """The estimate, whose influence rows are those of a fit with dummies."""
        means, p = exponentials(root.log_means), len(root.coefficients)
        tables = [root.within] + ([] if self.instruments is None else [self.instruments])
        effects, unit = self.effects_at(means)[0], means.mean()
        within = effects.demean(side_by_side(tables))
        jacobian = within[:, :p] * (means / -unit)[:, None]
        instruments = within[:, -p:] * np.reshape(self.weights, (-1, 1))
        try:
            inverse = np.linalg.inv(crossprod(instruments, jacobian))
        except np.linalg.LinAlgError:
            inverse = np.full((p, p), np.nan)
        return AbsorbedSolution(
            params=self.basis.transform @ root.coefficients,
            resid=(self.y - means)[:, None],
            weights=(instruments @ inverse.T)[:, None],
            local=Linearisation(
                jacobian[:, None], self.basis.transform / unit, MaybePicklable(None)
            ),
            problems=() if root.converged else (NO_ROOT,),
            root=root,
            effects=effects,
        )
