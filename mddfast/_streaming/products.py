"""The sums over all rows that give the product of the distance matrix D with the columns V."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from mddfast._common.numerics import crossprod
from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._kernels.row_groups import distinct_rows, group_sums
from mddfast._operators.landmarks.candidates import Candidates, CandidateSampler
from mddfast._operators.landmarks.engine import ROWS_PER_LANDMARK, Landmarks
from mddfast._operators.landmarks.growth import first_count
from mddfast._operators.landmarks.interpolant import Interpolant, LandmarkSet
from mddfast._operators.landmarks.selection import LandmarkSequence
from mddfast._operators.protocol import ExecutionOptions
from mddfast._streaming.coordinates import DistanceCoordinates, WorkingColumns
from mddfast._streaming.dataset import Dataset
from mddfast._streaming.design import Block, LoadedPartition

# Consecutive rows that suffice to see a strong serial correlation.
_FIRST_ROWS = 4096


@dataclass(frozen=True)
class BlockTransform:
    """Turns a block into X, the points of the distances, and V, the working columns."""

    distances: DistanceCoordinates
    columns: WorkingColumns
    threads: int

    @property
    def execution(self) -> ExecutionOptions:
        return ExecutionOptions(self.threads, Progress())

    def __call__(self, block: Block) -> tuple[Array, Array]:
        return self.distances.points(block.given), self.columns.values(block.z, block.y)


@dataclass(frozen=True)
class _Sample:
    """The candidates for landmarks, V at those rows, and X and V side by side at the first rows."""

    candidates: Candidates
    columns: Array
    head: Array


def _joined_samples(parts: list[_Sample]) -> _Sample:
    candidates = Candidates.concatenate([part.candidates for part in parts])
    columns = np.concatenate([part.columns for part in parts])
    return _Sample(candidates, columns, np.concatenate([part.head for part in parts]))


def _draw(
    maps: BlockTransform, sampler: CandidateSampler, size: int, chunk: LoadedPartition
) -> _Sample:
    """A partition's share of a Poisson sample of `size` to 2·`size` rows."""
    parts = []
    for block in chunk.blocks():
        first = chunk.place.first_used + block.first
        x = maps.distances.points(block.given)
        drawn = sampler.draw(x, first, size, maps.threads)
        rows, head = drawn.positions - first, slice(max(_FIRST_ROWS - first, 0))
        v, first_v = (maps.columns.values(block.z[some], block.y[some]) for some in (rows, head))
        parts.append(_Sample(drawn, v, np.hstack([x[head], first_v])))
    return _joined_samples(parts)


def _total(parts: list[Array]) -> Array:
    return np.sum(parts, axis=0)


def _landmark_sums(maps: BlockTransform, landmarks: LandmarkSet, chunk: LoadedPartition) -> Array:
    return _total([landmarks.sums(*maps(block), maps.execution) for block in chunk.blocks()])


def _summed_by_distinct_row(most: int, parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The distinct rows of X with the sum of V at each, or no rows if there are too many."""
    x, v = (np.concatenate(same) for same in zip(*parts, strict=True))
    if not all(len(points) for points, _ in parts) or (found := distinct_rows(x, most)) is None:
        return x[:0].copy(), v[:0].copy()
    groups, firsts = found
    return x[firsts], group_sums(v, groups, len(firsts))


def _sums_by_distinct_row(
    maps: BlockTransform, most: int, chunk: LoadedPartition
) -> tuple[Array, Array]:
    return _summed_by_distinct_row(
        most, [_summed_by_distinct_row(most, [maps(block)]) for block in chunk.blocks()]
    )


class _DistinctRows:
    """The exact product, in the form of an interpolant that has every distinct row as a landmark.

    Its sums are the totals of V, and then the sums of V at each row, so they need no solve.
    """

    def __init__(self, points: Array, execution: ExecutionOptions) -> None:
        reach = float(np.abs(points - points[0]).max())
        scale = math.ldexp(1.0, -max(math.frexp(reach)[1], -1000))
        self.landmarks, self._execution = (
            LandmarkSet(np.ascontiguousarray(points), scale, False),
            execution,
        )

    def coefficients(self, sums: Array) -> Array:
        return np.vstack([np.zeros(sums.shape[1]), sums[1:]]) / self.landmarks.scale

    def bilinear_forms(self, left: Array, right: Array) -> Array:
        points = self.landmarks.points
        return crossprod(
            left[1:], self.landmarks.evaluate(points, self.coefficients(right), self._execution)
        )


@dataclass(frozen=True)
class DistanceProduct:
    """An approximation of D, and the sums of V that it needs to give VᵀDV and D·V.

    Row 0 of `sums` holds the totals of V. Each later row belongs to one landmark.
    """

    interpolant: Interpolant | _DistinctRows
    sums: Array

    @property
    def exact(self) -> bool:
        return isinstance(self.interpolant, _DistinctRows)


class LandmarkProducts:
    """Chooses the landmarks, and sums V against them.

    The first L landmarks are the same however many follow, so one pass serves every smaller count.
    """

    def __init__(
        self, data: Dataset, maps: BlockTransform, engine: Landmarks, show: bool | None
    ) -> None:
        self._data, self._maps, self._show = data, maps, show
        self._sampler = maps.distances.sampler(data.rows.count, engine.seed)
        self._first_sample: _Sample | None = None
        self._sequence = LandmarkSequence(self._draw, data.rows.count, engine.seed)
        self._count = 0
        self._exact: DistanceProduct | None = None
        self._extend(engine.count or first_count(len(maps.distances.means)))

    def _draw(self, size: int) -> Candidates:
        with Progress("Choosing landmarks", self._show) as progress:
            task = partial(_draw, self._maps, self._sampler, size)
            sample = self._data.reduce(task, _joined_samples, progress)
        self._first_sample = self._first_sample or sample
        return sample.candidates

    def probe(self) -> tuple[Candidates, Array]:
        """The rows on which two fits are compared, and V there."""
        assert self._first_sample is not None
        probe, sample = self._sequence.probe(), self._first_sample
        rows = np.searchsorted(sample.candidates.positions, probe.positions)
        return probe, np.asfortranarray(sample.columns[rows])

    def first_rows(self) -> tuple[Array, Array]:
        """X and V at the first rows used, from which the summary judges serial correlation."""
        assert self._first_sample is not None
        head, q = np.asfortranarray(self._first_sample.head), len(self._maps.distances.means)
        return head[:, :q], head[:, q:]

    def even_sample(self, size: int) -> tuple[Array, Array]:
        """X and V at about `size` rows, each as likely as any other, or all if there are fewer."""
        assert self._first_sample is not None
        drawn = self._first_sample.candidates
        # Thinning a Poisson sample in proportion to 1/chance undoes its weighting.
        marks = np.floor(np.cumsum(1 / drawn.chances) * min(1.0, size / drawn.n))
        kept = np.diff(marks, prepend=0.0) > 0
        return drawn.points[kept], np.asfortranarray(self._first_sample.columns[kept])

    def with_landmarks(self, count: int) -> DistanceProduct:
        if count > self._count and self._exact is None:
            self._extend(count)
        return self._exact or DistanceProduct(self._sequence.interpolant(count), self._sums)

    def _extend(self, count: int) -> None:
        self._exact = self._exact_if_cheaper(ROWS_PER_LANDMARK * count)
        if self._exact is None:
            task = partial(_landmark_sums, self._maps, self._sequence.interpolant(count).landmarks)
            with Progress(f"Fitting, {count:,} landmarks", self._show) as progress:
                self._sums = self._data.reduce(task, _total, progress)
        self._count = count

    def _exact_if_cheaper(self, most: int) -> DistanceProduct | None:
        """The exact product if X has at most `most` distinct rows, and otherwise None."""
        assert self._first_sample is not None
        sampled = self._first_sample.candidates.points
        few = distinct_rows(sampled, min(most, len(sampled) - 1)) is not None
        if not few and self._data.rows.count > most:
            return None
        with Progress("Fitting", self._show) as progress:
            task = partial(_sums_by_distinct_row, self._maps, most)
            points, sums = self._data.reduce(task, partial(_summed_by_distinct_row, most), progress)
        if not len(points):
            return None
        return DistanceProduct(
            _DistinctRows(points, self._maps.execution), np.vstack([sums.sum(axis=0), sums])
        )
