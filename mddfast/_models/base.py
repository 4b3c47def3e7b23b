"""What every model shares: the options of `fit`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, TypeVar

from mddfast._data.conditioning import Conditioning
from mddfast._errors import ConvergenceWarning, one_of, warn
from mddfast._estimation.covariance import covariance_type, sandwich
from mddfast._estimation.solution import Solution
from mddfast._operators.computation import Computation
from mddfast._operators.protocol import Engine, requested_threads
from mddfast._operators.weighting import Weighting, resolve_engine
from mddfast._progress import Progress
from mddfast._results.base import Results
from mddfast._results.fit import Fit, Layout
from mddfast._types import Data

R = TypeVar("R", bound=Results)


class Model(ABC, Generic[R]):
    _linear: ClassVar[bool] = True
    _layout: Layout
    _given: Conditioning

    @abstractmethod
    def _solve(self, weighting: Weighting, progress: Progress) -> Solution: ...

    @abstractmethod
    def _results(self, fit: Fit) -> R: ...

    def _groups(self, groups: Data) -> Data:
        return groups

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
        method = one_of(method, "method", ("mdd", "dl", "icm"))
        layout = self._layout
        kind = covariance_type(
            cov_type, maxlags, self._groups(groups), layout.rows, len(layout.names)
        )
        if not self._linear and method == "icm":
            raise ValueError('method="icm" is for linear models only. Use "mdd" or "dl".')
        if not self._linear and kind.name == "HC3":
            raise ValueError('cov_type="HC3" is for linear models only. Use "robust".')
        computation = Computation(
            self._given, resolve_engine(engine, method), requested_threads(threads), progress
        )
        if method != "dl":  # which sees only the order of each column
            self._given.warn_if_scales_differ()
        with computation.weighting(method, "Fitting") as (weighting, bar):
            solution = self._solve(weighting, bar)
        for problem in solution.problems:
            warn(problem, ConvergenceWarning)
        covariance = sandwich(solution, kind)
        return self._results(Fit(layout, method, computation, solution, kind, covariance))
