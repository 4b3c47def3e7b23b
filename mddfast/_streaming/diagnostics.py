"""The checks of a fit's intervals, as sums over blocks that ride on the last pass."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from mddfast._common.numerics import crossprod, max_abs, safe_divisor, thin_matmul
from mddfast._common.types import Array, Indices, Mask
from mddfast._estimation.bias import BiasCheck, band_width
from mddfast._estimation.covariance_type import CovarianceType
from mddfast._estimation.linear import LinearSolution
from mddfast._estimation.thin_support import FULL_LEVERAGE, HIGH_LEVERAGE
from mddfast._operators.computation import Computation

REFERENCE_ROWS = 256
_FEWEST_ROWS_FOR_BIAS = 20_000


def _loadings(solution: LinearSolution) -> Array:
    """The map from a row's instruments to its effect on each coefficient, in range-safe units."""
    transform = solution.basis.transform
    return solution.inverse.T @ (transform.T / max_abs(transform.T))


def variance_terms(solution: LinearSolution) -> Array:
    """What each row would add to an equation's variances if every error were of one size."""
    return np.square(thin_matmul(solution.instruments, _loadings(solution)))


@dataclass(frozen=True)
class Diagnostics:
    """Computes a block's terms of the bias and leverage checks, as one vector that can be summed.

    The vector holds the block's share of each parameter's bias, and then `_leverage_sums`.
    `reference_points` is a uniform sample of X, or None if the method has no bias check.
    """

    n: int
    computation: Computation
    kind: CovarianceType
    exogenous: bool
    reference_points: Array | None

    def of_block(self, x: Array, solution: LinearSolution, groups: Indices | None) -> Array:
        return np.concatenate([self._bias(x, solution, groups), *self._leverage_sums(solution)])

    def _bias(self, x: Array, solution: LinearSolution, groups: Indices | None) -> Array:
        """The block's share of the bias. Pairs of rows that straddle two blocks are left out."""
        ones = np.ones(len(solution.params))
        if self.reference_points is None:
            return ones * np.nan
        computation = replace(self.computation, given=replace(self.computation.given, x=x))
        kind = replace(self.kind, groups=groups, second_groups=None)
        check = BiasCheck(
            solution, ones, computation, kind, self.exogenous, self.n, self.reference_points
        )
        share = max(_FEWEST_ROWS_FOR_BIAS / self.n, 2 / band_width(self.n))
        steps = check.sampled_ratios(math.ceil(share * len(x)), REFERENCE_ROWS, 1)
        assert steps is not None
        return steps[0]

    def _leverage_sums(self, solution: LinearSolution) -> Array:
        """Each coefficient's variance, and its parts due to rows of high and of full leverage."""
        loadings, instruments, basis = _loadings(solution), solution.instruments, solution.basis
        sums = np.zeros((3, len(loadings)))
        sums[0] = np.sum(loadings * (crossprod(instruments, instruments) @ loadings), axis=0)
        peaks = max_abs(basis.values) + np.abs(basis.offset)
        limit = min(max(HIGH_LEVERAGE, 3 * len(loadings) / self.n), FULL_LEVERAGE)
        if peaks @ np.abs(solution.inverse) @ max_abs(instruments) > limit:
            leverage = solution.leverage()[:, 0, 0]
            high = np.flatnonzero(leverage > limit)
            terms = np.square(instruments[high] @ loadings)
            sums[1:] = leverage[high] @ terms, (leverage[high] > FULL_LEVERAGE) @ terms
        return sums


def bias_ratios(checks: Array, bse: Array) -> Array:
    return checks[: len(bse)] / np.where(bse, bse, np.inf)


def resting_on_few_rows(checks: Array, parameters: int) -> tuple[Mask, Mask]:
    """As in `_estimation/thin_support.py`: the coefficients that rest on one row, or on a few."""
    total, high, full = checks[parameters:].reshape(3, -1)
    one, few = (part / safe_divisor(total) > HIGH_LEVERAGE for part in (full, high))
    equations = parameters // len(total)
    return np.tile(one, equations), np.tile(few & ~one, equations)
