"""What every model shares: the options of `fit`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Generic, TypeVar

from mddfast._common.errors import ConvergenceWarning, warn
from mddfast._common.notices import option
from mddfast._common.numerics import thread_limit
from mddfast._common.options import one_of
from mddfast._common.progress import Progress
from mddfast._common.refusals import DASK, SEVERAL_EFFECTS, TWO_WAY, refuse_combinations
from mddfast._common.types import Data
from mddfast._data.columns import is_dask
from mddfast._data.conditioning import Conditioning
from mddfast._data.sample import sample_of
from mddfast._data.time_order import is_in_time_order, times_of, warn_of_lags_across_units
from mddfast._estimation.bias import references_of
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.dependence.options import COV_TYPES, dependence_of
from mddfast._estimation.solution import Solution
from mddfast._models.cautions import Caution, general_cautions
from mddfast._operators.computation import Computation
from mddfast._operators.engines import resolve_engine
from mddfast._operators.exact import Exact
from mddfast._operators.landmarks.engine import in_linear_time
from mddfast._operators.methods import METHODS
from mddfast._operators.projection import CENTRING, Projection
from mddfast._operators.protocol import Engine, requested_threads
from mddfast._operators.weighting import Weighting
from mddfast._results.base import Results
from mddfast._results.fit import Fit, Layout, sandwich

R = TypeVar("R", bound=Results)


class Model(ABC, Generic[R]):
    """The base of the models. A subclass prepares its data and supplies `_solve` and `_results`."""

    _layout: Layout
    _given: Conditioning
    _projection: Projection = CENTRING
    # A model from a formula keeps all the rows passed, and notes whether it takes lags or leads.
    _frame: Any = None
    _shifts = False
    # The model's names in the table of refusals.
    _kinds: tuple[str, ...] = ()
    _jackknifed = False

    @abstractmethod
    def _solve(self, weighting: Weighting, progress: Progress) -> Solution: ...

    @abstractmethod
    def _optimal(self, computation: Computation, dependence: Dependence) -> Solution:
        """The estimate with learned instruments. `_first_estimate` may start it."""

    def _first_estimate(self, computation: Computation) -> Any:
        """The solution of `fit()`, from one attempt of the engine."""
        with computation.weighting("mdd", "First estimate", jackknifed=self._jackknifed) as opened:
            return self._solve(*opened)

    def _restarted(self, solution: Solution) -> Model[R]:
        """The model that starts from this solution, if it has a start."""
        return self

    def _for_covariance(self, solution: Solution, dependence: Dependence) -> Solution:
        """The solution, with any change to its errors that depends on the clusters."""
        return solution

    @abstractmethod
    def _results(self, fit: Fit) -> R: ...

    def _cautions(self, results: R) -> Iterator[Caution]:
        """The warnings that only this kind of model has."""
        return iter(())

    def _with_jackknife(self) -> Model[R]:
        """The model as `fit("jackknife")` fits it."""
        if not self._jackknifed:
            raise ValueError(
                option("method", "jackknife") + " is for MomentModel and IV. A formula with "
                "brackets, such as 'y ~ x + [d ~ z]', also gets jackknife instruments."
            )
        return self

    def _groups(self, groups: Data) -> Data:
        """The cluster labels. With a formula, names are looked up among the data's columns."""
        if groups is None or self._frame is None:
            return groups
        names = [groups] if isinstance(groups, str) else groups
        are_names = (
            isinstance(names, list | tuple) and len(names) <= 2 and {*map(type, names)} == {str}
        )
        from mddfast._formulas.data import named_column
        from mddfast._formulas.effects import group_labels

        if is_dask(self._frame):
            for name in names if are_names else ():
                named_column(self._frame._meta, name, "groups")
            return self._frame[list(names)] if are_names else groups

        # Blocks of one dated series are clusters too, and repeated dates have their own warning.
        if self._shifts and self._layout.rows.panel is None and times_of(self._frame) is None:
            warn_of_lags_across_units("groups")
        if are_names:
            return {name: group_labels(self._frame, name) for name in names}
        return groups

    def _time_check(self) -> Callable[[], bool] | None:
        """What tells whether the rows are periods, or None for data that have no labels."""
        rows = self._layout.rows
        if self._shifts or rows.panel is not None:
            return lambda: True
        frame = None if is_dask(self._frame) else self._frame
        if frame is None and (
            rows.full_index is None or type(rows.full_index).__name__ == "RangeIndex"
        ):
            return None
        return partial(is_in_time_order, rows.full_index, frame)

    def _features(self) -> Iterator[str]:
        """The model and its data, as the table of refusals names them."""
        projection = self._projection
        yield from self._kinds
        if sample_of(self._given.x).is_lazy:
            yield DASK
        if self._given.metric == "whitened":
            yield 'standardize="whiten"'
        if self._layout.rows.panel is not None:
            yield "panel"
        if projection.weights is not None:
            yield "weights"
        if projection.effects is not None:
            yield "absorb"
            yield from [SEVERAL_EFFECTS] * (len(projection.effects.codes) > 1)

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

        The estimate minimises n⁻² Σ_t Σ_s K_ts·h_tᵀh_s, unless the model says otherwise. For MDD, K
        is the doubly centred matrix of −‖X_t − X_s‖ (Song, Jiang and Zhu). The robust covariance is
        the sandwich n⁻² Σ ψ_t·ψ_tᵀ of the influence rows, from their Theorems 2 and 3.

        Args:
            method: `"mdd"`, `"optimal"` for learned instruments in time linear in n,
                `"gaussian"` for the weight exp(−‖X_t − X_s‖²/2q), `"dl"` (Domínguez
                and Lobato) or, for linear models, `"icm"`. A `MomentModel` also takes
                `"jackknife"`, for weak instruments.
            cov_type: `"robust"` (also `"HC0"`) or `"HC3"`; `"HAC"` or `"EWC"` for serially
                correlated errors; `"cluster"`, or `"CR3"` for few clusters. Only absorbed effects
                bring a degrees-of-freedom correction.
            maxlags: For HAC, with Bartlett weights 1 − j/(maxlags + 1). The default is
                ⌊4(n/100)^(2/9)⌋.
            groups: For clusters, one label for each row of the data or each row used, or two
                such columns for two-way clusters. With a formula, also one or two column names.
            engine: `"exact"`, `"landmarks"`, `"sliced"`, or a `Landmarks`, `Sliced` or `Dask`.
            threads: The most threads to use. The default honours `OMP_NUM_THREADS`,
                threadpoolctl, CPU affinity and container quotas.
            progress: Whether to show a bar. By default long work shows one in a terminal or a
                notebook.

        Raises:
            ValueError: If an option is invalid, or `given` does not identify a linear model.

        Warns:
            BiasWarning: If an estimate looks biased by more than its standard error.
            DataWarning: If the data make a standard error unreliable.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 1000))
            >>> mf.LinearModel(x + e, x).fit(cov_type="EWC").cov_type
            'EWC'
        """
        if isinstance(method, str) and method.casefold() == "jackknife":
            return self._with_jackknife().fit(
                cov_type=cov_type,
                maxlags=maxlags,
                groups=groups,
                engine=engine,
                threads=threads,
                progress=progress,
            )
        method, cov_type = (
            one_of(method, "method", METHODS),
            one_of(cov_type, "cov_type", COV_TYPES),
        )
        engine, layout, given = resolve_engine(engine), self._layout, self._given
        features = tuple(self._features())
        if method == "optimal" and type(engine) is Exact:
            engine = in_linear_time(given.x)
        refuse_combinations(
            *features, f'method="{method}"', f'cov_type="{cov_type}"', f'engine="{engine._name}"'
        )
        sample, threads = sample_of(given.x), requested_threads(threads)
        sample.prepare(partial(references_of, layout.rows.count), threads, progress)
        dependence = dependence_of(
            cov_type, maxlags, self._groups(groups), sample, layout.rows, self._projection
        )
        near = dependence.near_pairs()
        computation = Computation(given, engine, threads, progress, self._projection, near)
        features += (TWO_WAY,) * (len(dependence.dimensions) > 1)
        if check := METHODS[method].check:
            check(given)

        def fit_of(solution: Solution) -> Fit:
            solution = self._for_covariance(solution, dependence)
            return Fit(
                layout, method, computation, solution, dependence, features, self._jackknifed
            )

        model = self

        def attempt(weighting: Weighting, bar: Progress) -> Fit:
            """An engine may make several attempts. Each starts from the last, if that went well."""
            nonlocal model
            solution = model._solve(weighting, bar)
            model = self if solution.problems else self._restarted(solution)
            return fit_of(solution)

        if method == "optimal":
            with thread_limit(threads):
                fit = fit_of(self._optimal(computation, dependence))
        else:
            fit, settled = computation.estimate(method, self._jackknifed, attempt)
            fit.computation = settled
        with thread_limit(computation.threads):
            return self._with_cautions(fit)

    def _with_cautions(self, fit: Fit) -> R:
        """Raises the warnings about the fit's intervals, and records them for its summary."""
        fit.answer(sandwich)
        for problem in fit.solution.problems:
            warn(problem, ConvergenceWarning)
        cautions = list(self._cautions(results := self._results(fit)))
        if not fit.solution.problems:
            cautions += general_cautions(results, self._shifts, self._time_check())
        for caution in cautions:
            warn(*caution)
        fit.cautions = tuple(caution.message for caution in cautions)
        return results
