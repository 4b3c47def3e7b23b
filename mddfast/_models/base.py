"""What every model shares: the options of `fit`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from mddfast._data.conditioning import Conditioning
from mddfast._errors import ConvergenceWarning, warn
from mddfast._estimation.covariance import Estimate, sandwich
from mddfast._estimation.solution import Solution
from mddfast._models.cov_type import covariance_type
from mddfast._operators.computation import Computation
from mddfast._operators.engines import resolve_engine
from mddfast._operators.projection import CENTRING, Projection
from mddfast._operators.protocol import Engine, requested_threads
from mddfast._operators.weighting import METHODS, WEIGHTINGS, Weighting
from mddfast._options import one_of
from mddfast._progress import Progress
from mddfast._results.base import Results
from mddfast._results.fit import Fit, Layout
from mddfast._types import Data

R = TypeVar("R", bound=Results)


class Model(ABC, Generic[R]):
    _layout: Layout
    _given: Conditioning
    _projection: Projection = CENTRING

    @abstractmethod
    def _solve(self, weighting: Weighting, progress: Progress) -> Solution: ...

    @abstractmethod
    def _results(self, fit: Fit) -> R: ...

    def _groups(self, groups: Data) -> Data:
        return groups

    def _require_support(self, method: str, cov_type: str) -> None:
        """Refuses the options that this kind of model lacks."""

    def _weighting_name(self, method: str) -> str:
        """The entry of `WEIGHTINGS` that this kind of model is fitted with."""
        return method

    def _require_method(self, method: str) -> None:
        if method == "dl" and self._given.metric == "whitened":
            raise ValueError(
                'method="dl" cannot use standardize="whiten": it compares rows column by column '
                "and has no distances, so mixing the columns would change the estimator in an "
                "arbitrary way. It is already free of units. Pass standardize=False."
            )
        if method == "dl" and self._projection.weights is not None:
            raise ValueError('method="dl" takes no weights. Use method="mdd".')
        if method != "mdd" and self._projection.effects is not None:
            raise ValueError(f'method="{method}" cannot absorb fixed effects. Use method="mdd".')

    def __repr__(self) -> str:
        layout = self._layout
        return f"<{layout.title}: {layout.rows.count:,} rows, {len(layout.names)} parameters>"

    def fit(
        self,
        method: str = "mdd",
        *,
        cov_type: str = "robust",
        maxlags: int | None = None,
        groups: Data = None,
        engine: str | Engine = "exact",
        threads: int | None = None,
        progress: bool | None = None,
    ) -> R:
        """Estimates the parameters and their covariance.

        Args:
            method: `"mdd"`, `"dl"` (Domínguez and Lobato) or, for linear models, `"icm"`.
            cov_type: `"robust"` (also `"HC0"`), `"HAC"`, `"cluster"` or, for linear models,
                `"HC3"`. None has a degrees-of-freedom correction.
            maxlags: For HAC, with Bartlett weights 1 − j/(maxlags + 1). The default is
                ⌊4(n/100)^(2/9)⌋.
            groups: For clusters, one label for each row of the data or each row used. With a
                formula, also the name of a column.
            engine: `"exact"`, `"sliced"`, a `Sliced` or a `Dask`.
            threads: The most threads to use. The default honours `OMP_NUM_THREADS`,
                threadpoolctl, CPU affinity and container quotas.
            progress: Whether to show a bar. By default long work shows one in a terminal or a
                notebook.

        Raises:
            ValueError: If an option is invalid, or `given` does not identify a linear model.
        """
        method = one_of(method, "method", METHODS)
        layout = self._layout
        kind = covariance_type(
            cov_type, maxlags, self._groups(groups), layout.rows, len(layout.names)
        )
        self._require_support(method, kind.name)
        self._require_method(method)
        computation = Computation(
            self._given,
            resolve_engine(engine, method),
            requested_threads(threads),
            progress,
            self._projection,
        )
        if WEIGHTINGS[method].sees_units:
            self._given.warn_if_scales_differ()

        def estimator(weighting: Weighting, bar: Progress) -> Estimate:
            solution = self._solve(weighting, bar)
            return Estimate(solution, sandwich(solution, kind))

        estimate, computation = computation.estimate(self._weighting_name(method), estimator)
        solution, covariance = estimate.solution, estimate.covariance
        for problem in solution.problems:
            warn(problem, ConvergenceWarning)
        return self._results(Fit(layout, method, computation, solution, kind, covariance))
