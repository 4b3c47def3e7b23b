"""The wild bootstrap of many rows by landmarks, whose draws do not go back to the rows.

The rows, clusters or blocks of periods are dealt into pools, and a draw gives each pool a random
sign. That treats some independent rows as one cluster, which leaves the bootstrap valid. The
statistic depends on the errors only through their sums against the landmarks' features, so one
sum for each pool serves all the draws. With many pools of like size those sums are normal, with the
covariance that a multiplier for each row would give them.
"""

from __future__ import annotations

from copy import deepcopy

import numpy as np

from mddfast._common.numerics import after_constant, row_chunks, thin_matmul
from mddfast._common.types import Array, Indices
from mddfast._data.sample import by_row, total
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.optimal.system import SystemSolution
from mddfast._estimation.solution import Solution
from mddfast._kernels.row_groups import group_sums
from mddfast._operators.landmarks.operator import MOST_FOLDS, InterpolatedPairs
from mddfast._operators.near import Folds
from mddfast._operators.weighting import Weighting

_FEWEST_ROWS, _POOLS = 65_522, 2048
# If one pool has more than this share of the variance, the sums are far from normal.
_LARGEST_SHARE = 0.01
# The hat factors of a weighted system are built in full, with this many columns at most.
_WIDEST_SYSTEM = 64


class Pooled(Weighting):
    """K, for the draws of a fit's errors. Without a `solution` only their mean is estimated."""

    def __init__(self, whole: Weighting, solution: Solution | None, dependence: Dependence) -> None:
        vars(self).update(vars(whole))
        self._solution, self._dependence = solution, dependence

    def draws(
        self, h: Array, mixing: Array, draws: int, generator: np.random.Generator
    ) -> Array | None:
        """The forms of h·mixing and of each draw, and their divisors. None if pools do not suit."""
        solution, n = self._solution, len(h)
        if (
            n < _FEWEST_ROWS
            or not isinstance(self._pairs, InterpolatedPairs)
            or self.projection.effects is not None
            or (
                isinstance(solution, SystemSolution)
                and h.shape[1] * len(solution.inverse) > _WIDEST_SYSTEM
            )
        ):
            return None
        blocks, places = self._dependence.multiplier_blocks(n), self._dependence.sample.positions()
        if blocks is None:
            pools = (np.arange(n) if places is None else places) % _POOLS
        else:
            pools = blocks.folds(_POOLS).labels
        found = np.zeros((2, 1 + draws))
        for direction in mixing.T:
            shared = deepcopy(generator)  # every equation takes the same signs
            # Dependent rows are studentised by as many folds as they are without pools.
            tables = self._tables(h, direction, pools, 1 if blocks is None else MOST_FOLDS)
            if tables is None:
                return None
            found += _forms_and_fold_terms(*tables, draws, shared)
        generator.bit_generator.state = shared.bit_generator.state
        if blocks is None:  # signs leave the terms within pools as they are
            found[1] = found[1, 0]
        return found

    def _tables(
        self, h: Array, direction: Array, pools: Indices, folds: int
    ) -> tuple[Array, Array, Array] | None:
        """For one equation: each pool's sums, its step in the estimates, and the sums of a step."""
        pairs, weighted, n = self._pairs, self.projection.weighted, len(h)
        assert isinstance(pairs, InterpolatedPairs)
        errors = by_row(thin_matmul, h, direction[:, None])
        slopes = by_row(_constant_and_jacobian, h, direction, self._solution)
        own = pairs.fold_sums(weighted(errors), Folds(pools, (_POOLS,)))[:, :, 0]
        effects = pairs.fold_sums(weighted(slopes), Folds(pools % folds, (folds,)))
        means = effects.sum(axis=1) / n
        effects[:, :, 1:] -= effects[:, :, :1] * means[0, 1:]
        steps = own[:1].T / n
        if self._solution is not None:
            steps = np.hstack([steps, total(_steps, h, errors, self._solution, pools)])

        def with_coefficients(sums: Array) -> Array:
            """The sums of the centred features, and C times them. Their product is the form."""
            flat = sums.reshape(len(sums), -1)
            flat = flat - np.outer(means[:, 0], flat[0])
            coefficients = pairs.coefficients(flat) * self._factor
            return np.stack([flat[: len(coefficients)], coefficients]).reshape(
                2, -1, *sums.shape[1:]
            )

        own = with_coefficients(own)
        sizes = np.einsum("lg,lg->g", *own)
        # Clusters take random signs in any case.
        if sizes.max() > _LARGEST_SHARE * sizes.sum() and not self._dependence.dimensions:
            return None
        return own, steps, with_coefficients(effects)


def _constant_and_jacobian(h: Array, direction: Array, solution: Solution | None) -> Array:
    if solution is None:
        return after_constant(h[:, :0])
    jacobian = solution.hat_factors()[0]
    is_shared = jacobian.shape[1] == 1
    return after_constant(
        jacobian[:, 0] if is_shared else np.tensordot(jacobian, direction, (1, 0))
    )


def _steps(h: Array, errors: Array, solution: Solution, pools: Indices) -> Array:
    weights = solution.hat_factors()[1]
    terms = np.einsum("tkd,tk->td", weights, errors if weights.shape[1] == 1 else h)
    return group_sums(terms, pools, _POOLS)


def _forms_and_fold_terms(
    own: Array, steps: Array, effects: Array, draws: int, generator: np.random.Generator
) -> Array:
    """For the errors themselves, and then for each draw. Pool g is in fold g modulo their count."""
    _, features, folds, _ = effects.shape
    by_fold = np.ascontiguousarray(own.reshape(2 * features, -1, folds).T)
    effects = np.ascontiguousarray(effects.reshape(2 * features, folds, -1).transpose(1, 2, 0))
    found = np.empty((2, 1 + draws))
    for batch in row_chunks(1 + draws, _POOLS):
        signs = np.where(generator.random((batch.stop - batch.start, _POOLS)) < 0.5, -1.0, 1.0)
        moves = signs @ steps
        if not batch.start:  # the residuals are only centred
            signs[0], moves[0, 0], moves[0, 1:] = 1.0, steps[:, 0].sum(), 0.0
        whole, terms = np.zeros((len(signs), 2 * features)), np.zeros(len(signs))
        for fold in range(folds):
            sums = (
                np.ascontiguousarray(signs[:, fold::folds]) @ by_fold[fold] - moves @ effects[fold]
            )
            terms += np.einsum("bl,bl->b", *np.hsplit(sums, 2))
            whole += sums
        found[:, batch] = np.maximum(np.einsum("bl,bl->b", *np.hsplit(whole, 2)), 0.0), terms
    return found
