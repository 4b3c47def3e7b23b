"""The last pass: sandwich covariances as sums over blocks of influence rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from mddfast._common.numerics import crossprod, safe_divisor
from mddfast._common.progress import Progress
from mddfast._common.types import Array, Indices
from mddfast._estimation.covariance import Covariance, covariance_of, semidefinite_difference
from mddfast._estimation.covariance_type import CovarianceType
from mddfast._estimation.leave_out import (
    leave_one_out_residuals,
    require_other_clusters_to_identify,
)
from mddfast._estimation.linear import LinearSolution
from mddfast._kernels.row_groups import group_sums
from mddfast._streaming.bartlett import BartlettSum, joined_sums
from mddfast._streaming.clusters import ClusterSums, bucket_count, merged_sums
from mddfast._streaming.dataset import Dataset
from mddfast._streaming.design import Block, Chunk
from mddfast._streaming.diagnostics import Diagnostics, variance_terms
from mddfast._streaming.estimation import StreamedSolution
from mddfast._streaming.labels import clusterings
from mddfast._streaming.survey import merge_present

_ALL = slice(None)


class FurtherEstimates(Protocol):
    """Estimates whose covariance with the parameters is wanted too."""

    @property
    def count(self) -> int: ...

    def influence(self, chunk: Chunk) -> Callable[[Block], Array]:
        """From a block of this chunk to its influence rows, divided by n."""


@dataclass(frozen=True)
class Sandwich:
    """`kind` has the exact numbers of clusters, and `checks` is the sum of the diagnostics."""

    covariance: Covariance
    kind: CovarianceType
    checks: Array
    effective_clusters: Array | None = None


class _Scores(NamedTuple):
    block: Block
    solution: LinearSolution
    further: Array
    checks: Array


@dataclass(frozen=True)
class _Pass:
    solution: StreamedSolution
    kind: CovarianceType
    units: Array
    diagnostics: Diagnostics | None
    further: FurtherEstimates | None

    @property
    def width(self) -> int:
        return len(self.units) + (self.further.count if self.further else 0)

    def scores(self, chunk: Chunk, groups: Indices | None = None) -> Iterator[_Scores]:
        further = self.further.influence(chunk) if self.further else None
        for block in chunk.blocks():
            x, v = self.solution.maps(block)
            solution, checks = self.solution.at(x, v), np.empty(0)
            if self.diagnostics:
                own = None if groups is None else groups[block.first :][: len(x)]
                checks = self.diagnostics.of_block(x, solution, own)
            yield _Scores(block, solution, further(block) if further else x[:, :0], checks)

    def influence(self, scores: _Scores) -> Array:
        errors = scores.solution.resid
        if self.kind.name == "HC3":
            try:
                errors = leave_one_out_residuals(scores.solution)
            except ValueError:  # its row number counts from the start of the block
                raise ValueError(
                    "HC3 is undefined: one row alone determines a coefficient (its leverage is 1). "
                    'Remove that row or regressor, or use cov_type="robust".'
                ) from None
        influence = scores.solution.influence(_ALL, errors, self.units)
        return np.concatenate([influence.T, scores.further.T]).T if self.further else influence

    def covariance(self, total: Array, kind: CovarianceType, clipped: bool = False) -> Covariance:
        units = np.concatenate([self.units, np.ones(self.width - len(self.units))])
        return Covariance(total, units, np.sqrt(total.diagonal()) * units, kind.df, clipped)


def _added(parts: list[tuple[Any, ...]]) -> tuple[Any, ...]:
    return tuple(sum(same[1:], same[0]) for same in zip(*parts, strict=True))


def _independent(task: _Pass, chunk: Chunk) -> tuple[Any, ...]:
    rows = ((task.influence(scores), scores.checks) for scores in task.scores(chunk))
    return _added([(crossprod(influence, influence), checks) for influence, checks in rows])


def _joined_serial(parts: list[tuple[BartlettSum, Array]]) -> tuple[BartlettSum, Array]:
    return joined_sums([part[0] for part in parts]), np.sum([part[1] for part in parts], axis=0)


def _serial(task: _Pass, chunk: Chunk) -> tuple[BartlettSum, Array]:
    parts = []
    for scores in task.scores(chunk):
        influence, times = task.influence(scores), chunk.place.first_row + scores.block.rows
        within = covariance_of(
            partial(_rows_of, influence),
            np.ones(task.width),
            scores.solution,
            replace(task.kind, times=times - times[0]),
        )
        total = BartlettSum.of(within.scaled, task.kind.maxlags + 1, times, influence)
        parts.append((total, scores.checks))
    return _joined_serial(parts)


def _rows_of(influence: Array, rows: slice | Indices, _: Array) -> Array:
    return influence[rows]


def _cluster_terms(task: _Pass, scores: _Scores) -> Array:
    """The influence rows and the variance terms or, for CR3, Wᵀh, the further rows and WᵀJ."""
    solution = scores.solution
    if task.kind.name != "CR3":
        parts = [task.influence(scores), variance_terms(solution)]
    else:
        jacobian, weights = (factor[:, 0] for factor in solution.hat_factors())
        parts = [weights * errors[:, None] for errors in solution.resid.T]
        parts += [scores.further, *(jacobian * column[:, None] for column in weights.T)]
    return np.concatenate([part.T for part in parts]).T


def _clustered(task: _Pass, buckets: int, chunk: Chunk) -> list[Any]:
    """The checks, and then each bucket of each clustering."""
    found = clusterings(chunk.pieces["groups"], chunk.kept)
    parts: list[list[ClusterSums]] = [[] for _ in found]
    checks = []
    for scores in task.scores(chunk, found[0][0]):
        terms, block = _cluster_terms(task, scores), scores.block
        checks.append(scores.checks)
        for (numbers, keys), sums in zip(found, parts, strict=True):
            present, firsts, own = np.unique(
                numbers[block.first :][: len(terms)], return_index=True, return_inverse=True
            )
            rows = chunk.place.first_used + block.first + firsts
            sums.append(ClusterSums(keys[present], rows, group_sums(terms, own, len(present))))
    split = (bucket for sums in parts for bucket in merged_sums(sums).split(buckets))
    return [(np.sum(checks, axis=0),), *split]


def _item(position: int, items: list[Any] | None) -> Any:
    return None if items is None else items[position]


def _outer_products(task: _Pass, bucket: ClusterSums) -> tuple[int, Array, Array, Array]:
    """The number of clusters, their outer products, and two sums for their effective number."""
    influence, rest = bucket.sums[:, : task.width], bucket.sums[:, task.width :]
    if task.kind.name == "CR3":
        count, p, d = len(rest), len(task.solution.inverse), len(task.units)
        kept = np.eye(p) - rest.reshape(count, p, p)
        require_other_clusters_to_identify(kept, bucket.rows)
        steps = np.linalg.solve(kept, influence[:, :d].reshape(count, d // p, p).swapaxes(1, 2))
        changes = task.solution.maps.columns.basis.transform @ steps
        changes = changes.swapaxes(1, 2).reshape(count, d) / task.units
        influence, rest = np.hstack([changes, influence[:, d:]]), rest[:, :0]
    return len(influence), influence.T @ influence, rest.sum(axis=0), np.square(rest).sum(axis=0)


def _listed(*values: Any) -> list[Any]:
    return list(values)


def _by_clusters(data: Dataset, task: _Pass, progress: Progress) -> Sandwich:
    sketches, p = data.survey.labels, len(task.solution.inverse)
    assert sketches is not None
    buckets = bucket_count(sketches, task.width + (p * p if task.kind.name == "CR3" else p) + 3)
    graph, keys = data.map(partial(_clustered, task, buckets))
    shared = graph.constant(task)

    def total_of(position: int, combine: Callable[[list[Any]], Any]) -> Any:
        items = [graph.add("bucket", partial(_item, position), key) for key in keys]
        return graph.reduce(items, partial(merge_present, combine))

    wanted = [total_of(0, _added)]
    for first in range(1, 1 + len(sketches) * buckets, buckets):
        sums = (total_of(position, merged_sums) for position in range(first, first + buckets))
        products = [graph.add("products", _outer_products, shared, bucket) for bucket in sums]
        wanted.append(graph.reduce(products, _added))
    (checks,), *found = graph.compute(graph.add("collect", _listed, *wanted), progress)

    jackknife, clipped = task.kind.name == "CR3", False
    total, *others = (part * ((count - 1) / count) ** jackknife for count, part, *_ in found)
    if others:
        total, clipped = semidefinite_difference(total + others[0], others[1])
    # The last number of each clustering is all that its description needs.
    first_last, *second_last = (np.array([count - 1]) for count, *_ in found)
    kind = replace(task.kind, groups=first_last, second_groups=next(iter(second_last), None))
    variances, squares = found[0][2:]
    effective = np.tile(variances**2 / safe_divisor(squares), len(task.units) // p)
    return Sandwich(task.covariance(total, kind, clipped), kind, checks, effective)


def streamed_sandwich(
    data: Dataset,
    solution: StreamedSolution,
    kind: CovarianceType,
    show: bool | None,
    *,
    diagnostics: Diagnostics | None = None,
    further: FurtherEstimates | None = None,
) -> Sandwich:
    """One pass. If `kind` has clusters, `data` must have been read with their labels."""
    task = _Pass(solution, kind, solution.influence_units(), diagnostics, further)
    with Progress("Standard errors", show) as progress:
        if kind.groups is not None:
            return _by_clusters(data, task, progress)
        if kind.name == "HAC":
            serial, checks = data.reduce(partial(_serial, task), _joined_serial, progress)
            return Sandwich(task.covariance(serial.total, kind), kind, checks)
        total, checks = data.reduce(partial(_independent, task), _added, progress)
        return Sandwich(task.covariance(total, kind), kind, checks)
