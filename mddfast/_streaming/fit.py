"""A whole fit of Dask data: landmarks are added until the estimate settles, as in memory."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from mddfast._common.pickling import MaybePicklable
from mddfast._common.types import Array, Mask
from mddfast._estimation.basis import Basis
from mddfast._estimation.covariance_type import CovarianceType
from mddfast._estimation.own_row_share import own_row_shares
from mddfast._operators.computation import Computation
from mddfast._operators.landmarks.engine import CheaperExact, Landmarks
from mddfast._operators.landmarks.growth import Trial, grow
from mddfast._results.fit import Fit, Layout
from mddfast._results.removed_data import without_data
from mddfast._streaming import diagnostics
from mddfast._streaming.coordinates import DistanceCoordinates, WorkingColumns
from mddfast._streaming.covariance import streamed_sandwich
from mddfast._streaming.dataset import Dataset
from mddfast._streaming.estimation import StreamedSolution, solve
from mddfast._streaming.influence import Sandwich
from mddfast._streaming.products import BlockTransform, LandmarkProducts

_ROWS_FOR_OWN_SHARE = 2000


@dataclass(frozen=True)
class _KnownBias:
    """Stands in for `BiasCheck`, with ratios that the last pass has already summed."""

    values: Array

    def may_be_large(self) -> bool:
        return True

    def ratios(self) -> Array:
        return self.values


@dataclass(frozen=True, kw_only=True)
class StreamedFit(Fit):
    """A fit with no rows in memory. `dataset` is None once the user has removed the data."""

    dataset: MaybePicklable[Dataset] | None
    streamed: StreamedSolution
    sandwich: Sandwich
    own_rows: Array | None

    def own_row_shares(self) -> Array | None:
        return self.own_rows

    def bias_check(self) -> _KnownBias:  # type: ignore[override]
        return _KnownBias(diagnostics.bias_ratios(self.sandwich.checks, self.covariance.bse))

    def resting_on_few_rows(self) -> tuple[Mask, Mask]:
        return diagnostics.resting_on_few_rows(self.sandwich.checks, len(self.layout.names))

    def effective_clusters(self) -> Array:
        assert self.sandwich.effective_clusters is not None
        return self.sandwich.effective_clusters


class _LandmarkFit:
    """The estimate with some number of landmarks. Its covariance costs a pass, so it waits."""

    def __init__(
        self, data: Dataset, solution: StreamedSolution, checks: diagnostics.Diagnostics
    ) -> None:
        self.solution, self._data, self._checks = solution, data, checks
        self._sandwich: Sandwich | None = None

    def sandwich(self) -> Sandwich:
        kind, show = self._checks.kind, self._checks.computation.progress
        self._sandwich = self._sandwich or streamed_sandwich(
            self._data, self.solution, kind, show, diagnostics=self._checks
        )
        return self._sandwich

    def standard_errors(self) -> Array:
        return self.sandwich().covariance.bse


def streamed_fit(
    data: Dataset,
    grouped: Dataset,
    layout: Layout,
    basis: Basis,
    terms: list[str],
    method: str,
    kind: CovarianceType,
    computation: Computation,
) -> StreamedFit:
    """Fits the model. `grouped` is `data` with any cluster labels, which the last pass reads."""
    engine, centre = computation.engine, method == "mdd"
    assert isinstance(engine, Landmarks)
    distances = DistanceCoordinates.of(data.given_moments, computation.given.metric)
    columns = WorkingColumns.of(data.regression_moments, basis, ignores_shifts=centre)
    # Dask runs one task on each of its threads, so a task itself takes one.
    maps = BlockTransform(distances, columns, computation.threads or 1)
    products = LandmarkProducts(data, maps, engine, computation.progress)
    references = products.even_sample(diagnostics.REFERENCE_ROWS)[0] if centre else None
    checks = diagnostics.Diagnostics(
        data.rows.count, computation, kind, layout.exogenous, references
    )
    probe, probe_columns = products.probe()

    def fit_with(count: int) -> Trial[_LandmarkFit]:
        product = products.with_landmarks(count)
        attempt = _LandmarkFit(grouped, solve(product, maps, terms, centre=centre), checks)
        rows = attempt.solution.at(probe.points, probe_columns)
        influence = rows.influence(slice(None), rows.resid, np.ones(len(rows.params)))
        influence /= np.sqrt(probe.chances)[:, None]
        return Trial(rows.params, influence, attempt.standard_errors, attempt, product.exact)

    settled = grow(engine, len(distances.means), fit_with)
    solution, sandwich = settled.trial.payload.solution, settled.trial.payload.sandwich()
    used = CheaperExact() if settled.trial.exact else settled.engine
    computation = replace(computation, engine=used, approximation_error=settled.error)
    first_rows = solution.at(*products.first_rows())
    fit = Fit(layout, method, computation, first_rows, sandwich.kind, sandwich.covariance)
    fit = without_data(replace(fit, solution=replace(first_rows, notes=(*fit.dependence_note(),))))
    return StreamedFit(
        **{field.name: getattr(fit, field.name) for field in fields(fit)},
        dataset=MaybePicklable(grouped),
        streamed=solution,
        sandwich=sandwich,
        own_rows=None if layout.exogenous else _own_row_shares(solution, products, data.rows.count),
    )


def _own_row_shares(solution: StreamedSolution, products: LandmarkProducts, n: int) -> Array | None:
    """The share of each estimate that comes from the diagonal of K, from a sample of rows.

    The inverse curvature is a sum over all n rows, so it is rescaled to the size of the sample.
    """
    x, v = products.even_sample(_ROWS_FOR_OWN_SHARE)
    rows = solution.at(x, v)
    shares = own_row_shares(replace(rows, inverse=rows.inverse * (n / len(x))), x)
    return None if shares is None else np.tile(shares, len(rows.params) // len(shares))
