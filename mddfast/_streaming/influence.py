"""The influence rows of a streamed estimate, rebuilt block by block in the last pass."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from mddfast._common.types import Array, Indices
from mddfast._estimation.covariance import Covariance
from mddfast._estimation.covariance_type import CovarianceType
from mddfast._estimation.leave_out import (
    leave_one_out_residuals,
)
from mddfast._estimation.linear import LinearSolution
from mddfast._streaming.design import Block, LoadedPartition
from mddfast._streaming.diagnostics import Diagnostics
from mddfast._streaming.estimation import StreamedSolution

_ALL = slice(None)


class FurtherEstimates(Protocol):
    """Estimates whose covariance with the parameters is wanted too."""

    @property
    def count(self) -> int: ...

    def influence(self, chunk: LoadedPartition) -> Callable[[Block], Array]:
        """From a block of this chunk to its influence rows, divided by n."""


@dataclass(frozen=True)
class Sandwich:
    """What the last pass finds.

    Attributes:
        kind: The covariance type, with the exact numbers of clusters.
        checks: The sum over the blocks of `Diagnostics.of_block`.
        effective_clusters: For each parameter, the effective number of clusters.
    """

    covariance: Covariance
    kind: CovarianceType
    checks: Array
    effective_clusters: Array | None = None


class BlockScores(NamedTuple):
    """A block, the in-memory solution at its rows, its further influence rows, and its checks."""

    block: Block
    solution: LinearSolution
    further: Array
    checks: Array


@dataclass(frozen=True)
class InfluenceTask:
    """What each task needs to compute influence rows. `units` scales the parameters' columns."""

    solution: StreamedSolution
    kind: CovarianceType
    units: Array
    diagnostics: Diagnostics | None
    further: FurtherEstimates | None

    @property
    def width(self) -> int:
        return len(self.units) + (self.further.count if self.further else 0)

    def scores(
        self, chunk: LoadedPartition, groups: Indices | None = None
    ) -> Iterator[BlockScores]:
        """One for each block. `groups` numbers the clusters of the partition's rows used."""
        further = self.further.influence(chunk) if self.further else None
        for block in chunk.blocks():
            x, v = self.solution.maps(block)
            solution, checks = self.solution.at(x, v), np.empty(0)
            if self.diagnostics:
                own = None if groups is None else groups[block.first :][: len(x)]
                checks = self.diagnostics.of_block(x, solution, own)
            yield BlockScores(block, solution, further(block) if further else x[:, :0], checks)

    def influence(self, scores: BlockScores) -> Array:
        """The rows of the parameters, and then those of any further estimates."""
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


def summed_tuples(parts: list[tuple[Any, ...]]) -> tuple[Any, ...]:
    """The elementwise sum of tuples."""
    return tuple(sum(same[1:], same[0]) for same in zip(*parts, strict=True))
