"""The landmark engine."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import ClassVar

import numpy as np

from mddfast._common.options import checked_seed, whole_number
from mddfast._common.types import Array, Indices, Probed
from mddfast._data.sample import Reduction, sample_of
from mddfast._operators.exact import Exact
from mddfast._operators.landmarks.candidates import Candidates, CandidateSampler
from mddfast._operators.landmarks.growth import CAP, first_count, grow
from mddfast._operators.landmarks.operator import InterpolatedPairs
from mddfast._operators.landmarks.selection import LandmarkSequence
from mddfast._operators.pair_weights import DISTANCE, PairWeight
from mddfast._operators.protocol import A, Engine, ExecutionOptions, Operator
from mddfast._operators.repeated import collapse_repeated_rows
from mddfast._operators.sorted import is_sortable

MOST_LANDMARKS = 8192
# Measures and bare products have no standard errors by which to choose a count.
_COUNT_WITHOUT_A_FIT = 1024
# Choosing L landmarks and checking their error costs more than all pairs of this many times L rows.
ROWS_PER_LANDMARK = 8


def exact_is_cheaper(x: Array, weight: PairWeight, count: int) -> bool:
    """Whether X can be sorted, or has too few distinct rows for `count` landmarks to save time."""
    most = ROWS_PER_LANDMARK * count
    if is_sortable(x, weight) or len(x) <= most:
        return True
    return sample_of(x).distinct_rows(x, most) is not None


def landmark_sequence(x: Array, seed: int, threads: int) -> LandmarkSequence:
    sampler, sample = CandidateSampler.from_rows(x, seed), sample_of(x)
    threads = threads or int(sample.is_lazy)

    def draw(size: int) -> Candidates:
        work = partial(sampler.draw, x, sample.first_row, size, threads)
        return sample.run([Reduction(work, Candidates.concatenate, chooses=True)])[0]

    return LandmarkSequence(draw, len(x), seed, sample.is_lazy)


@dataclass(frozen=True)
class Landmarks(Engine):
    """The landmark engine: time linear in the number of rows, and an estimate of its own error.

    It replaces the distance matrix by the Nyström approximation [1 Φ]·B⁻¹·[1 Φ]ᵀ (Williams and
    Seeger, 2001). Φ holds the distances from the rows to a few of them, the landmarks, and B is
    the landmarks' own distance matrix, bordered by ones. That is a valid weight matrix, so the
    estimate and its standard errors are valid with any count that identifies the model. More
    landmarks bring them closer to the exact ones. The exact product is used where it is cheaper.

    Args:
        count: How many landmarks, from 2 to 8,192. By default a fit doubles the count, up to
            4,096, until `results.approximation_error` is within `tolerance`, and warns if it
            cannot. Measures, and tests that have no fit, use 1,024.
        tolerance: The estimated gap from the exact fit to aim for, in standard errors. It has no
            effect if `count` is set.
        seed: Fixes the landmarks.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=(20_000, 3))
        >>> model = mf.LinearModel(x.sum(axis=1) + rng.normal(size=20_000), x)
        >>> results = model.fit(engine=mf.Landmarks(tolerance=0.05))
        >>> results.engine
        'landmarks (128, seed 0)'
    """

    count: int | None = None
    tolerance: float = 0.1
    seed: int = 0

    _name: ClassVar[str] = "landmarks"
    _quadratic_time: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.count is not None:
            object.__setattr__(self, "count", whole_number(self.count, "count", 2, MOST_LANDMARKS))
        tolerance: object = self.tolerance
        if isinstance(tolerance, bool) or not isinstance(tolerance, Real) or not self.tolerance > 0:
            raise ValueError(
                "tolerance must be a positive number of standard errors, such as 0.1, "
                f"not {tolerance!r}."
            )
        object.__setattr__(self, "tolerance", float(self.tolerance))
        object.__setattr__(self, "seed", checked_seed(self.seed))

    def _most_distinct_rows(self, rows: int) -> int:
        return min(super()._most_distinct_rows(rows), ROWS_PER_LANDMARK * self._count())

    def _count(self) -> int:
        return self.count or _COUNT_WITHOUT_A_FIT

    def _pairwise(self, x: Array, weight: PairWeight, execution: ExecutionOptions) -> Operator:
        if len(x) <= ROWS_PER_LANDMARK * self._count():
            return CheaperExact()._pairwise(x, weight, execution)
        interpolant = landmark_sequence(x, self.seed, execution.threads).interpolant(
            self._count(), weight
        )
        return InterpolatedPairs(x, interpolant, execution)

    def _describe(self, q: int) -> str:
        return f"landmarks ({self._count():,}, seed {self.seed})"

    def _estimate(
        self, x: Array, weight: PairWeight, fit: Callable[[Engine], A]
    ) -> tuple[A, Engine, float | None]:
        first = self.count or first_count(x.shape[1])
        if exact_is_cheaper(x, weight, first):
            return CheaperExact()._estimate(x, weight, fit)
        growing = _Growing(self.seed, first)

        def fit_with(count: int) -> tuple[A, Array | None]:
            if count > first and exact_is_cheaper(x, weight, count):
                return fit(CheaperExact()), None
            growing.count = count
            attempt = fit(growing)
            rows, roots = growing.probe()
            return attempt, attempt.influence(rows) / roots

        def halved(attempt: A) -> Probed | None:
            growing.count, (rows, roots) = first // 2, growing.probe()
            if found := attempt.reweighted(growing, rows):
                return found[0], found[1] / roots
            try:
                attempt = fit(growing)
            except ValueError:
                return None
            return attempt.params, attempt.influence(rows) / roots

        tolerance = math.inf if self.count else self.tolerance
        found, count, error = grow(
            fit_with, halved, first, self.count or CAP, tolerance, sample_of(x).is_lazy
        )
        return found, CheaperExact() if count is None else replace(self, count=count), error


def in_linear_time(x: Array) -> Engine:
    """The engine for a first estimate, which need not be close to the exact one."""
    count = 2 * first_count(x.shape[1])
    is_cheap = is_sortable(x, DISTANCE) or len(x) <= ROWS_PER_LANDMARK * count
    return Exact() if is_cheap and not sample_of(x).is_lazy else Landmarks(count // 2)


class CheaperExact(Exact):
    """The exact engine, under a name that tells the user why it replaced the landmarks."""

    def _pairwise(self, x: Array, weight: PairWeight, execution: ExecutionOptions) -> Operator:
        def build(rows: Array, execution: ExecutionOptions) -> Operator:
            return Exact()._pairwise(rows, weight, execution)

        # Lazy rows come here only if they are few, and collapsing them brings them into memory.
        return collapse_repeated_rows(x, build, execution, len(x) * sample_of(x).is_lazy)

    def _describe(self, q: int) -> str:
        return "exact (cheaper than landmarks here)"


class _Growing(Engine):
    """Serves the fits of one model with growing counts, from one sequence of landmarks."""

    _quadratic_time = False

    def __init__(self, seed: int, first: int) -> None:
        self.seed, self.count, self._first = seed, 0, first
        self.sequence: LandmarkSequence | None = None

    def _most_distinct_rows(self, rows: int) -> int:
        return 0

    def probe(self) -> tuple[Indices, Array]:
        """The rows on which fits are compared, and the roots of their sampling probabilities."""
        assert self.sequence is not None
        probe = self.sequence.probe()
        return probe.positions, np.sqrt(probe.chances)[:, None]

    def _pairwise(self, x: Array, weight: PairWeight, execution: ExecutionOptions) -> Operator:
        sequence = self.sequence = self.sequence or landmark_sequence(
            x, self.seed, execution.threads
        )
        finer = None
        if self.count < self._first and sample_of(x).is_lazy:
            finer = sequence.interpolant(self._first, weight).landmarks
        return InterpolatedPairs(x, sequence.interpolant(self.count, weight), execution, finer)

    def _describe(self, q: int) -> str:
        return f"{self.count:,} landmarks"
