"""`LinearModel` and `VAR` on Dask data.

A model is set up from a few surrogate rows that have the data's means and covariances. So it
makes the same checks, and finds the same basis, as it would with all the rows in memory.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mddfast._common.options import one_of
from mddfast._common.types import Data
from mddfast._data.columns import Columns, is_dask
from mddfast._data.rows import Rows
from mddfast._estimation.covariance_type import CovarianceType
from mddfast._models.base import Model
from mddfast._models.cov_type import CLUSTERED, COV_TYPES, FEW_CLUSTERS, covariance_type
from mddfast._models.inputs import ArrayPredictor, RegressionData
from mddfast._models.regression import Regression
from mddfast._operators.computation import Computation
from mddfast._operators.engines import resolve_engine
from mddfast._operators.landmarks.engine import Landmarks
from mddfast._operators.protocol import Engine, requested_threads
from mddfast._streaming.dataset import Dataset
from mddfast._streaming.design import ModelTerms
from mddfast._streaming.fit import streamed_fit
from mddfast._streaming.results import StreamedLinearResults, StreamedResults
from mddfast._streaming.var_results import StreamedVARResults

_LOAD_REMEDY = "If the data fit in memory, call .compute() on them first."
# A HAC sum passes this many numbers from each partition to the next, at most.
_MOST_VALUES_IN_A_WINDOW = 10_000_000


def regression_data(
    y: Data, z: Data, given: Data, missing: str, *, absorb: Data, weights: Data
) -> tuple[Stream, RegressionData]:
    """The checked Dask data of a `LinearModel`, and surrogate rows from which to set it up."""
    for name, value in (("absorb", absorb), ("weights", weights)):
        if value is not None:
            raise ValueError(f"{name} is not available for Dask data. {_LOAD_REMEDY}")
    arguments = {"y": y, "z": z} | ({} if given is None else {"given": given})
    terms = ModelTerms([("y", 0)], [("z", 0)], [("z" if given is None else "given", 0)])
    data = Dataset(terms, arguments, missing)
    data.warn_if_reversed()
    outcomes, regressors, conditioning = data.surrogates()
    predictor = ArrayPredictor(regressors.names, hasattr(z, "columns"))
    return Stream(data, StreamedLinearResults), RegressionData(
        outcomes, regressors, None if given is None else conditioning, data.rows, predictor
    )


def autoregression_data(
    y: Data, exog: Data, lags: int, given_lags: int, missing: str
) -> tuple[Stream, Columns, tuple[Columns, Columns, Columns, Rows]]:
    """The data, the last rows of the series, and the surrogates of the model's columns."""
    arguments = {"y": y} | ({} if exog is None else {"exog": exog})
    z, given = (
        [("y", lag + 1) for lag in range(count)] + [("exog", 0)] * (exog is not None)
        for count in (lags, given_lags)
    )
    data = Dataset(ModelTerms([("y", 0)], z, given), arguments, missing)
    data.warn_unless_consecutive()
    return Stream(data, StreamedVARResults), data.last_rows, (*data.surrogates(), data.rows)


def _covariance_type(
    data: Dataset, cov_type: str, maxlags: int | None, groups: Data, parameters: int
) -> tuple[CovarianceType, Dataset]:
    """The checked options, and the data with their cluster labels if there are any."""
    name = one_of(cov_type, "cov_type", COV_TYPES)
    if name == "EWC":
        raise ValueError(
            f'cov_type="EWC" is not available for Dask data. Use "HAC". {_LOAD_REMEDY}'
        )
    if name not in CLUSTERED or groups is None or maxlags is not None:
        kind = covariance_type(name, maxlags, groups, replace(data.rows, full_index=None), None)
        if name == "HAC":
            data.warn_unless_consecutive()
        if kind.maxlags > (most := _MOST_VALUES_IN_A_WINDOW // parameters):
            raise ValueError(
                f"For Dask data this model takes a maxlags of at most {most:,}. For a longer "
                'dependence, use cov_type="cluster" with long blocks of rows as the groups.'
            )
        return kind, data
    if isinstance(groups, list | tuple) and any(map(is_dask, groups[:2])):
        raise ValueError('For two-way clusters, pass one data frame, as in data[["firm", "year"]].')
    if isinstance(groups, str):
        raise ValueError(f"For Dask data, pass the column itself, as in groups=data[{groups!r}].")
    data = data.with_groups(groups)
    assert data.survey.labels is not None
    # The checks ask only whether the clusters are few, so a short table of labels stands in.
    counts = [min(sketch.distinct(), FEW_CLUSTERS) for sketch in data.survey.labels[:2]]
    labels = np.arange(FEW_CLUSTERS)[:, None] % counts
    return covariance_type(name, None, labels, Rows(len(labels)), None), data


@dataclass(frozen=True)
class Stream:
    """A model's Dask data, and the class of its results."""

    data: Dataset
    results_class: type[StreamedResults]

    def fit(
        self,
        model: Model[Any],
        method: str,
        cov_type: str,
        maxlags: int | None,
        groups: Data,
        engine: str | Engine,
        threads: int | None,
        progress: bool | None,
    ) -> Any:
        assert isinstance(model, Regression)
        if method == "dl" or not isinstance(engine := resolve_engine(engine), Landmarks):
            raise ValueError(
                'Dask data are fitted only with engine="landmarks", and method "mdd" or "icm". '
                f"The other engines need all the rows on this machine. {_LOAD_REMEDY}"
            )
        computation = Computation(model._given, engine, requested_threads(threads), progress)
        layout, terms = model._layout, model._design.terms
        kind, grouped = _covariance_type(self.data, cov_type, maxlags, groups, len(layout.names))
        model._given.warn_if_scales_differ()
        results = model._results(
            streamed_fit(self.data, grouped, layout, model._basis, terms, method, kind, computation)
        )
        self.results_class._adopt(results)
        return model._with_cautions(results)
