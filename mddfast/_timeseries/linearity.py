"""The test of one regime against two: the sup-LM test of Hansen (1996), with a wild bootstrap.

In the notation of `threshold_search`, the score of a split is s = Σ_t (1[t is low]·I − M)·z_t·e_t,
and V is the sum of the outer products of those terms. The statistic is the largest sᵀ·V⁻¹·s over
the splits and the delays. Each draw gives the residuals random signs and takes the same maximum,
which is how the test allows for a threshold that does not exist under the null.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._timeseries.threshold_search import OneRegime, Splits, ThresholdSearch

MOST_SPLITS = 1000
_VALUES_AT_ONCE = 1 << 22
_LEAST_EIGENVALUE = 1e-10


class _ScoreProcess:
    """The standardized scores of one delay's splits, as a linear function of the signs."""

    def __init__(self, fit: OneRegime, splits: Splits) -> None:
        from scipy.sparse import csc_matrix

        (n, terms), sizes = fit.regressors.shape, splits.sizes
        if len(sizes) > MOST_SPLITS:
            sizes = sizes[np.linspace(0, len(sizes) - 1, MOST_SPLITS).round().astype(int)]
        # A segment is the rows between two neighbouring splits.
        segments = np.empty(n, dtype=np.intp)
        segments[splits.order] = np.searchsorted(sizes, np.arange(n), side="right")
        positions = (terms * segments[:, None] + np.arange(terms)).ravel()
        structure, shape = (positions, terms * np.arange(n + 1)), (terms * (len(sizes) + 1), n)
        scores = fit.regressors * fit.resid[:, None]
        self._terms = terms
        self._segment_scores = csc_matrix((scores.ravel(), *structure), shape)
        segment_regressors = csc_matrix((fit.regressors.ravel(), *structure), shape)

        self._gram = gram = self._running_sums(segment_regressors, fit.regressors)[:-1]
        squares = self._running_sums(self._segment_scores, scores)
        rest = np.eye(terms) - gram
        variances = rest @ squares[:-1] @ rest + gram @ (squares[-1] - squares[:-1]) @ gram
        strengths, axes = np.linalg.eigh(variances)
        # A direction in which a regime has no variation has no score either.
        strengths[strengths <= _LEAST_EIGENVALUE * np.trace(squares[-1])] = np.inf
        self._whitening = (axes / np.sqrt(strengths)[:, None]).transpose(0, 2, 1)

    def _running_sums(self, by_segment: Any, columns: Array) -> Array:
        sums = (by_segment @ columns).reshape(-1, self._terms, columns.shape[1])
        return np.cumsum(sums, axis=0, out=sums)

    def suprema(self, signs: Array) -> Array:
        """The largest statistic over the splits, for each column of signs."""
        sums = self._running_sums(self._segment_scores, signs)
        standardized = self._whitening @ (sums[:-1] - self._gram @ sums[-1])
        return np.einsum("ckd,ckd->cd", standardized, standardized).max(axis=0)


def _random_signs(generator: np.random.Generator, rows: int, count: int) -> Array:
    octets = generator.integers(0, 256, (rows, -(-count // 8)), dtype=np.uint8)
    return (1 - 2 * np.unpackbits(octets, axis=1, count=count).view(np.int8)).astype(np.float64)


def sup_lm_test(
    search: ThresholdSearch,
    draws: int,
    generator: np.random.Generator,
    progress: Progress,
) -> tuple[float, float]:
    """The statistic and its p-value."""
    fit, by_delay = search.one_regime(), map(search.splits, search.delays)
    processes = [_ScoreProcess(fit, splits) for splits in by_delay if len(splits.sizes)]
    if not processes:
        raise search.no_candidates()

    def suprema(signs: Array) -> Array:
        return np.vstack([process.suprema(signs) for process in processes]).max(axis=0)

    n, terms = fit.regressors.shape
    statistic = float(suprema(np.ones((n, 1)))[0])
    step, reached = max(8, _VALUES_AT_ONCE // max(n, terms * MOST_SPLITS)), 1
    for first in range(0, draws, step):
        count = min(step, draws - first)
        drawn = suprema(_random_signs(generator, n, count))
        reached += int(np.count_nonzero(drawn >= statistic * (1 - 1e-10)))
        progress.report((first + count) / draws)
    return statistic, reached / (1 + draws)
