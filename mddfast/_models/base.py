"""What every model shares: the options of `fit`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Generic, TypeVar

from mddfast._common.errors import ConvergenceWarning, warn
from mddfast._common.options import one_of
from mddfast._common.progress import Progress
from mddfast._common.types import Data
from mddfast._data.conditioning import Conditioning
from mddfast._data.time_order import times_of, warn_of_lags_across_units
from mddfast._estimation.covariance import Estimate
from mddfast._estimation.solution import Solution
from mddfast._models.cautions import Caution, bias_cautions, support_cautions
from mddfast._models.cov_type import covariance_type
from mddfast._operators.computation import Computation
from mddfast._operators.engines import resolve_engine
from mddfast._operators.projection import CENTRING, Projection
from mddfast._operators.protocol import Engine, requested_threads
from mddfast._operators.weightings import METHODS, WEIGHTINGS, Weighting
from mddfast._results.base import Results
from mddfast._results.fit import Fit, Layout

R = TypeVar("R", bound=Results)


class Model(ABC, Generic[R]):
    """The base of the models. A subclass prepares its data and supplies `_solve` and `_results`."""

    _layout: Layout
    _given: Conditioning
    _projection: Projection = CENTRING
    # A model from a formula keeps all the rows passed, and notes whether it takes lags or leads.
    _frame: Any = None
    _shifts = False
    # A model of Dask data keeps the `Stream` of streamed.py, which fits it.
    _stream: Any = None

    @abstractmethod
    def _solve(self, weighting: Weighting, progress: Progress) -> Solution: ...

    @abstractmethod
    def _results(self, fit: Fit) -> R: ...

    def _cautions(self, results: R) -> Iterator[Caution]:
        """The warnings that only this kind of model has."""
        return iter(())

    def _groups(self, groups: Data) -> Data:
        """The cluster labels. With a formula, names are looked up among the data's columns."""
        if groups is None or self._frame is None:
            return groups
        from mddfast._formulas.data import named_column

        # Blocks of one dated series are clusters too, and repeated dates have their own warning.
        if self._shifts and self._layout.rows.panel is None and times_of(self._frame) is None:
            warn_of_lags_across_units("groups")
        names = [groups] if isinstance(groups, str) else groups
        if isinstance(names, list | tuple) and len(names) <= 2 and {*map(type, names)} == {str}:
            return {name: named_column(self._frame, name, "groups") for name in names}
        return groups

    def _sample_facts(self) -> Iterator[tuple[str, str]]:
        """The summary's lines on absorbed effects and weights."""
        effects, weights = self._projection.effects, self._projection.weights
        if effects is not None:
            levels = (f"{name} ({count:,} levels)" for name, count in effects.levels.items())
            yield "Absorbed", ", ".join(levels)
            if singletons := int(effects.singletons.sum()):
                yield "Singleton rows", f"{singletons:,} (alone in a level, so they add nothing)"
        if weights is not None:
            yield "Weights", f"as much as {len(weights) ** 2 / (weights @ weights):,.0f} equal rows"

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

        The estimate minimises n⁻² Σ_t Σ_s K_ts·h_tᵀh_s, unless the model says otherwise. For MDD, K
        is the doubly centred matrix of −‖X_t − X_s‖ (Song, Jiang and Zhu). The robust covariance is
        the sandwich n⁻² Σ ψ_t·ψ_tᵀ of the influence rows, from their Theorems 2 and 3.

        Args:
            method: `"mdd"`, `"dl"` (Domínguez and Lobato) or, for linear models, `"icm"`.
            cov_type: `"robust"` (also `"HC0"`) or `"HC3"`, which `MomentModel` lacks; `"HAC"` or
                `"EWC"` for serially correlated errors; `"cluster"`, or `"CR3"` for few clusters.
                Only absorbed effects bring a degrees-of-freedom correction.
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
        method = one_of(method, "method", METHODS)
        if self._stream is not None:
            options = cov_type, maxlags, groups, engine, threads, progress
            return self._stream.fit(self, method, *options)
        layout = self._layout
        kind = covariance_type(
            cov_type, maxlags, self._groups(groups), layout.rows, self._projection.effects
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
            return Estimate(self._solve(weighting, bar), kind)

        weighting_name = self._weighting_name(method)
        estimate, computation = computation.estimate(weighting_name, estimator)
        for problem in estimate.solution.problems:
            warn(problem, ConvergenceWarning)
        fit = Fit(
            layout,
            method,
            computation,
            estimate.solution,
            kind,
            estimate.covariance,
            sample_facts=tuple(self._sample_facts()),
            jackknifed=weighting_name == "jackknife",
        )
        return self._with_cautions(self._results(fit))

    def _with_cautions(self, results: R) -> R:
        """Raises the warnings about the fit's intervals, and records them for its summary."""
        fit = results._fit
        cautions = [*map(Caution, fit.solution.cautions), *self._cautions(results)]
        if not fit.solution.problems:
            if fit.method == "mdd":
                cautions += bias_cautions(fit, results._bias_ratios)
            cautions += support_cautions(fit)
        for caution in cautions:
            warn(*caution)
        if cautions:
            results._fit = replace(fit, cautions=tuple(caution.message for caution in cautions))
        return results
