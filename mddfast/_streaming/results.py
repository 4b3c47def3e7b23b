"""The results of a fit of Dask data. They differ from others only where they need the rows."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mddfast._common.numerics import EPSILON, root_mean_square
from mddfast._common.types import Array, Data, Labelled
from mddfast._data.columns import is_dask
from mddfast._results.linear import LinearResults
from mddfast._results.removed_data import data_removed, no_rows
from mddfast._streaming.dataset import Dataset
from mddfast._streaming.design import Block, is_empty
from mddfast._streaming.estimation import StreamedSolution
from mddfast._streaming.fit import StreamedFit
from mddfast._streaming.outputs import RowFormat, lazy_rows
from mddfast._streaming.partitions import Partitions, Pieces, is_dask_frame


def _fitted(solution: StreamedSolution, block: Block) -> Array:
    return block.y - solution.resid(block)


def _predicted(results: LinearResults, pieces: Pieces, _: None) -> Any:
    return None if is_empty(pieces) else results.predict(pieces["data"]).copy()


class StreamedResults(LinearResults):
    """What the results of every model of Dask data share."""

    __slots__ = ()
    _fit: StreamedFit

    @classmethod
    def _adopt(cls, results: LinearResults) -> None:
        """Converts the results that a model built from a `StreamedFit` and its surrogate rows."""
        design = results._design
        results._design = replace(design, y=no_rows(design.y), z=no_rows(design.z))
        del results._regressors
        results.__class__ = cls

    def _dataset(self, purpose: str) -> Dataset:
        if self._fit.dataset is None:
            raise data_removed(purpose)
        return self._fit.dataset.get(purpose)

    def _format(self, index: Any) -> RowFormat:
        layout = self._fit.layout
        columns = layout.equations if layout.labels is None else layout.labels
        return RowFormat(columns, layout.flat, index)

    def _lazy(self, purpose: str, compute: Any) -> Any:
        data = self._dataset(purpose)
        ends = data.survey.index
        return lazy_rows(data, compute, self._format(None if ends is None else ends.head[:0]))

    @property
    def resid(self) -> Labelled:
        """The residuals of the rows used, as a lazy Dask array, series or data frame."""
        return self._lazy("resid", self._fit.streamed.resid)

    @property
    def fittedvalues(self) -> Labelled:
        """y minus the residuals, as a lazy Dask array, series or data frame."""
        return self._lazy("fittedvalues", partial(_fitted, self._fit.streamed))

    @property
    def objective(self) -> float:
        """n⁻² Σ hᵀKh at the estimate, with the K of the fit's landmarks."""
        return self._fit.streamed.objective

    def remove_data(self) -> None:
        """Drops the task graph of the data, after which there are no residuals."""
        self._fit = replace(self._fit, dataset=None)

    def _residual_sizes(self) -> Array:
        return self._fit.streamed.residual_sizes()

    def _rounding(self) -> Array:
        """As in `LinearResults`, from the moments of [Z, y] instead of their rows."""
        columns, slopes = self._fit.streamed.maps.columns, np.abs(self._coefficients()[1])
        weights = np.vstack([slopes, np.eye(slopes.shape[1])])
        deviations = root_mean_square(columns.triangle) * math.sqrt(len(columns.triangle))
        return (1e-11 * deviations + 4 * EPSILON * np.abs(columns.means)) @ weights

    def _require_data(self, purpose: str) -> None:
        raise ValueError(
            f"{purpose} needs all the rows in memory, and this model was fitted to Dask data. "
            "Load as many rows as fit with .compute(), and fit the model to those. For a time "
            "series, take consecutive rows."
        )


class StreamedLinearResults(StreamedResults):
    """`LinearResults` of Dask data."""

    __slots__ = ()

    def predict(self, data: Data = None) -> Labelled:
        """Returns the fitted equations' values on new data. They are lazy if `data` is."""
        if not is_dask(data):
            return super().predict(data)
        if (columns := self._design.z.shape[1]) != 1 and getattr(data, "ndim", 2) == 1:
            raise ValueError(
                f"The new data have one column, but the fit had {columns}. Pass a Dask array or "
                "data frame with those columns, or one row in memory."
            )
        light = copy.copy(self)
        light.remove_data()
        partitions = Partitions({"data": data})
        graph, keys = partitions.map(partial(_predicted, light), [None] * len(partitions))
        if is_dask_frame(data):
            return self._format(data._meta.index).collection(graph, keys, [], partitions.divisions)
        return self._format(None).collection(graph, keys, list(data.chunks[0]))
