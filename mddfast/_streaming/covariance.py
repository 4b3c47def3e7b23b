"""The last pass: sandwich covariances as sums over blocks of influence rows."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mddfast._common.numerics import crossprod
from mddfast._common.progress import Progress
from mddfast._common.types import Array, Indices
from mddfast._estimation.covariance import covariance_of
from mddfast._estimation.covariance_type import CovarianceType
from mddfast._streaming.bartlett import BartlettSum, joined_sums
from mddfast._streaming.cluster_covariance import clustered_sandwich
from mddfast._streaming.dataset import Dataset
from mddfast._streaming.design import LoadedPartition
from mddfast._streaming.diagnostics import Diagnostics
from mddfast._streaming.estimation import StreamedSolution
from mddfast._streaming.influence import (
    FurtherEstimates,
    InfluenceTask,
    Sandwich,
    summed_tuples,
)


def _robust_sum(task: InfluenceTask, chunk: LoadedPartition) -> tuple[Any, ...]:
    """A partition's Σ ψ_t·ψ_tᵀ, and its checks."""
    rows = ((task.influence(scores), scores.checks) for scores in task.scores(chunk))
    return summed_tuples([(crossprod(influence, influence), checks) for influence, checks in rows])


def _joined_hac_sums(parts: list[tuple[BartlettSum, Array]]) -> tuple[BartlettSum, Array]:
    return joined_sums([part[0] for part in parts]), np.sum([part[1] for part in parts], axis=0)


def _hac_sum(task: InfluenceTask, chunk: LoadedPartition) -> tuple[BartlettSum, Array]:
    """A partition's Bartlett-weighted sum, and its checks."""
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
    return _joined_hac_sums(parts)


def _rows_of(influence: Array, rows: slice | Indices, _: Array) -> Array:
    return influence[rows]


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
    task = InfluenceTask(solution, kind, solution.influence_units(), diagnostics, further)
    with Progress("Standard errors", show) as progress:
        if kind.groups is not None:
            return clustered_sandwich(data, task, progress)
        if kind.name == "HAC":
            serial, checks = data.reduce(partial(_hac_sum, task), _joined_hac_sums, progress)
            return Sandwich(task.covariance(serial.total, kind), kind, checks)
        total, checks = data.reduce(partial(_robust_sum, task), summed_tuples, progress)
        return Sandwich(task.covariance(total, kind), kind, checks)
