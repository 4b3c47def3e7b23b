"""Clustered and CR3 covariances, from sums by cluster that never leave the workers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mddfast._common.numerics import safe_divisor
from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._estimation.covariance import semidefinite_difference
from mddfast._estimation.leave_out import (
    require_other_clusters_to_identify,
)
from mddfast._kernels.row_groups import group_sums
from mddfast._streaming.cluster_sums import ClusterSums, bucket_count, merged_sums
from mddfast._streaming.dataset import Dataset
from mddfast._streaming.design import LoadedPartition
from mddfast._streaming.diagnostics import variance_terms
from mddfast._streaming.influence import (
    BlockScores,
    InfluenceTask,
    Sandwich,
    summed_tuples,
)
from mddfast._streaming.labels import clusterings
from mddfast._streaming.survey import merge_present


def _cluster_terms(task: InfluenceTask, scores: BlockScores) -> Array:
    """The columns to sum by cluster, with one row for each row of the block.

    They are the influence rows and the terms for the effective number of clusters. CR3 instead
    needs each cluster's score Wᵀh, further influence rows, and share WᵀJ of the hat matrix, where W
    and J are the solution's `hat_factors`.
    """
    solution = scores.solution
    if task.kind.name != "CR3":
        parts = [task.influence(scores), variance_terms(solution)]
    else:
        jacobian, weights = (factor[:, 0] for factor in solution.hat_factors())
        parts = [weights * errors[:, None] for errors in solution.resid.T]
        parts += [scores.further, *(jacobian * column[:, None] for column in weights.T)]
    return np.concatenate([part.T for part in parts]).T


def _sums_by_cluster(task: InfluenceTask, buckets: int, chunk: LoadedPartition) -> list[Any]:
    """A partition's checks, and then its `ClusterSums` for each bucket of each clustering."""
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


def _outer_products(task: InfluenceTask, bucket: ClusterSums) -> tuple[int, Array, Array, Array]:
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


def clustered_sandwich(data: Dataset, task: InfluenceTask, progress: Progress) -> Sandwich:
    """Two-way clusters add the covariances of both dimensions, less that of their intersection."""
    sketches, p = data.survey.labels, len(task.solution.inverse)
    assert sketches is not None
    buckets = bucket_count(sketches, task.width + (p * p if task.kind.name == "CR3" else p) + 3)
    graph, keys = data.map(partial(_sums_by_cluster, task, buckets))
    shared = graph.constant(task)

    def total_of(position: int, combine: Callable[[list[Any]], Any]) -> Any:
        items = [graph.add("bucket", partial(_item, position), key) for key in keys]
        return graph.reduce(items, partial(merge_present, combine))

    wanted = [total_of(0, summed_tuples)]
    for first in range(1, 1 + len(sketches) * buckets, buckets):
        sums = (total_of(position, merged_sums) for position in range(first, first + buckets))
        products = [graph.add("products", _outer_products, shared, bucket) for bucket in sums]
        wanted.append(graph.reduce(products, summed_tuples))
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
