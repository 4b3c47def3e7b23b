"""The results of a VAR of Dask data. Orthogonal responses need the sampling error of Σ too."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._estimation.covariance import Covariance
from mddfast._estimation.covariance_type import CovarianceType
from mddfast._results.var import VARResults
from mddfast._streaming.covariance import streamed_sandwich
from mddfast._streaming.dataset import Dataset
from mddfast._streaming.design import Block, LoadedPartition
from mddfast._streaming.estimation import StreamedSolution
from mddfast._streaming.partitions import concatenated
from mddfast._streaming.results import StreamedResults
from mddfast._timeseries.shock_covariance import (
    FILTER_WARM_UP_ROWS,
    MOST_ROWS_TO_FIT,
    ShockInfluence,
)


@dataclass(frozen=True)
class _ShockEstimates:
    """The influence rows of Σ, as further estimates of the last pass."""

    solution: StreamedSolution
    shocks: ShockInfluence
    n: int

    @property
    def count(self) -> int:
        return self.shocks.count

    def influence(self, chunk: LoadedPartition) -> Callable[[Block], Array]:
        earlier = chunk.place.earlier_resid
        assert earlier is not None
        resid = np.concatenate([earlier, *map(self.solution.resid, chunk.blocks())])

        def of_block(block: Block) -> Array:
            first = len(earlier) + block.first
            return self.shocks.rows(resid, slice(first, first + len(block.y))) / self.n

        return of_block


def _last_resid(
    solution: StreamedSolution, n: int, chunk: LoadedPartition
) -> list[tuple[int, Array]]:
    """A partition's first row number and its last residuals, in a list for concatenation.

    They start the next partition's GARCH filters. The filters are fitted to the end of the series,
    so the last partitions return more.
    """
    later = n - chunk.place.first_used - len(chunk.kept)
    rows = chunk.kept[-max(FILTER_WARM_UP_ROWS, MOST_ROWS_TO_FIT - later) :]
    return [(chunk.place.first_row, solution.resid(chunk.block(rows)))]


def joint_covariance(
    data: Dataset,
    solution: StreamedSolution,
    kind: CovarianceType,
    factor: Array,
    show: bool | None,
) -> Covariance:
    """The covariance of the parameters and the shocks' W of `ShockInfluence`, in two passes."""
    n = data.rows.count
    with Progress("Shocks", show) as progress:
        last_rows = data.reduce(partial(_last_resid, solution, n), concatenated, progress)
    ends = dict(last_rows)
    earlier, resid = [], np.empty((0, len(factor)))
    for place in data.places:
        earlier.append(resid[-FILTER_WARM_UP_ROWS:].copy())
        if place.used:
            resid = np.concatenate([resid, ends[place.first_row]])[-MOST_ROWS_TO_FIT:]
    further = _ShockEstimates(solution, ShockInfluence(factor, resid), n)
    data = data.with_earlier_resid(earlier)
    return streamed_sandwich(data, solution, kind, show, further=further).covariance


class StreamedVARResults(StreamedResults, VARResults):
    """`VARResults` of Dask data."""

    __slots__ = ()

    def _require_data(self, purpose: str) -> None:
        if purpose != "plot_forecast()":  # it draws only the last rows, which the client has
            super()._require_data(purpose)

    def _residual_products(self) -> Array:
        root = self._fit.streamed.residual_root()
        return root.T @ root

    def _regressor_residual_moments(self) -> Array:
        columns, root = self._fit.streamed.maps.columns, self._fit.streamed.residual_root()
        p, means = self._design.z.shape[1], root[0]
        moments = columns.triangle[:, :p].T @ root[1:] + np.outer(columns.means[:p], means)
        return np.vstack([*[means] * self._design.added_constant, moments])

    def _joint_covariance(self) -> Covariance:
        if "joint" not in self._cache:
            fit, data = self._fit, self._dataset("An orthogonal impulse response")
            self._cache["joint"] = joint_covariance(
                data, fit.streamed, fit.cov_type, self._cholesky_factor(), fit.computation.progress
            )
        joint: Covariance = self._cache["joint"]
        return joint
