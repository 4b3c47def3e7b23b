"""The first stage and the Anderson–Rubin tests of any model that has instruments."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mddfast._common.errors import counted, listing, warn
from mddfast._common.options import random_generator
from mddfast._common.progress import Progress
from mddfast._common.types import Array, Data, Seed
from mddfast._data.columns import finite_columns, is_from
from mddfast._data.labels import position_of
from mddfast._estimation.profile import Profile, combined
from mddfast._estimation.solution import Instrumented
from mddfast._inference.anderson_rubin import (
    Flips,
    anderson_rubin,
    restricted_point,
    statistics_and_pvalues,
    warn_of_persistent_instruments,
)
from mddfast._inference.distributions import checked_alpha
from mddfast._inference.multipliers import checked_draws
from mddfast._inference.outcome import HypothesisTest
from mddfast._operators.methods import METHODS
from mddfast._operators.projection import Projection
from mddfast._report.table import visible
from mddfast._results.base import Results
from mddfast._results.fit import first_stage

# The default grid in standard errors. It is dense near the estimate, and reaches 50 on each side.
_GRID = np.sinh(np.linspace(-1, 1, 41) * np.arcsinh(50))
_BISECTIONS = 6
_UNSOLVED = "The model is not finite, or the other parameters have no solution,"


@dataclass(frozen=True, repr=False)
class FirstStageTest(HypothesisTest):
    """A `HypothesisTest` that the excluded instruments do not predict a regressor.

    Attributes:
        f_statistic: The strength of the first stage, as the summary shows it. Below 10 is weak.
    """

    f_statistic: float = np.nan

    def __repr__(self) -> str:
        return f"{super().__repr__()}\nF = {self.f_statistic:.4g}"


class FirstStage(dict[str, FirstStageTest]):
    """A `FirstStageTest` for each parameter that has instruments, by name or by position."""

    def __missing__(self, regressor: Any) -> FirstStageTest:
        if isinstance(regressor, str):
            raise KeyError(regressor)
        return list(self.values())[regressor]  # type: ignore[no-any-return, unused-ignore]

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.values()))


class InstrumentedResults(Results):
    """What the results of all models with instruments share.

    The tests' draws follow the fit's `cov_type`: a cluster's rows share a sign, and under HAC or
    EWC neighbouring rows get similar multipliers. Under two-way clusters they are conservative.
    """

    __slots__ = ()

    @abstractmethod
    def _profile(self, purpose: str) -> Profile: ...

    def _partialling(self) -> Projection:
        """What takes the controls out."""
        return self._fit.computation.projection

    @property
    def _first_stage_f(self) -> dict[str, float]:
        return self._fit.answer(first_stage) or {}

    def _first_stage_facts(self) -> list[tuple[str, str]]:
        strengths = ", ".join(f"{f:.1f} for {name}" for name, f in self._first_stage_f.items())
        return [("First-stage F", strengths)] if strengths else []

    def _instrumented(self, purpose: str) -> Instrumented:
        self._require_data(purpose)
        if (stage := self._fit.solution.instrumented) is None:
            if self._fit.efficient:
                raise ValueError(f"{purpose} takes no efficient step. Ask the first fit for it.")
            self._require_standard_errors(purpose)
            raise ValueError(
                f"{purpose} is for parameters that instruments identify, and this fit has none. "
                "Name instruments, or use wald_test() and conf_int()."
            )
        return stage

    @contextmanager
    def _flips(self, title: str, draws: int, seed: Seed) -> Iterator[Flips]:
        fit, draws, generator = self._fit, checked_draws(draws), random_generator(seed)
        computation = replace(fit.computation.resumed(), projection=self._partialling())
        method = fit.method if METHODS[fit.method].centred else "mdd"
        with computation.weighting(method, title, jackknifed=True) as (weighting, progress):
            yield Flips(weighting, progress, draws, generator, fit.dependence)

    def _null_flips(self, title: str, draws: int, seed: Seed) -> AbstractContextManager[Flips]:
        """`_flips` for a test of the errors."""
        warn_of_persistent_instruments(self._fit.computation.given.original, self._fit.dependence)
        return self._flips(title, draws, seed)

    def first_stage(self, draws: int = 999, seed: Seed = 0) -> FirstStage:
        """Tests, for each endogenous regressor, that the excluded instruments do not predict it.

        The statistic is dᵀK°d / dᵀd with the controls taken out of d, so the controls cannot make
        an instrument look relevant. A small p-value shows some relevance, and `f_statistic` says
        whether it is enough for the usual intervals. In a `MomentModel`, d is the slope of h in
        each parameter that the controls and the zero-mean conditions do not pin down.

        Args:
            draws: The number of sign flips. The p-value is at least 1 / (1 + draws).
            seed: A whole number or a NumPy Generator.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> z, v = np.random.default_rng(0).normal(size=(2, 500))
            >>> mf.IV(z + 2 * v, None, z + v, z).fit().first_stage()["d1"].pvalue
            0.001
        """
        title = "First-stage test"
        stage = self._instrumented(f"The {title.lower()}")
        regressors = combined(stage.endogenous, stage.loadings / np.abs(stage.loadings).max(axis=0))
        with self._flips(title, draws, seed) as flips:
            forms = flips.forms(regressors)[:2]
        statistics, pvalues = statistics_and_pvalues(
            *(part.reshape(len(part), stage.equations, -1).sum(axis=1) for part in forms)
        )
        return FirstStage(
            {
                name: FirstStageTest(
                    title,
                    f"The excluded instruments do not predict {self._regressor_of(name)}.",
                    float(statistic) * flips.weighting.unit,
                    float(pvalue),
                    draws=draws,
                    f_statistic=f,
                )
                for (name, f), statistic, pvalue in zip(
                    self._first_stage_f.items(), statistics, pvalues, strict=True
                )
            }
        )

    def _regressor_of(self, name: str) -> str:
        return name

    def _first_stage_test(
        self, regressor: str | int | None, draws: int, seed: Seed
    ) -> FirstStageTest:
        names, terms = self._instrumented("The relevance test").names, self.param_names
        name = names[0] if regressor is None else terms[position_of(regressor, terms, "regressor")]
        if name not in names or (regressor is None and len(names) > 1):
            raise ValueError(
                f"Name one of the endogenous regressors {listing(names)}, or call first_stage()."
            )
        return self.first_stage(draws, seed)[name]

    def anderson_rubin_test(
        self, values: Any, draws: int = 999, seed: Seed = None
    ) -> HypothesisTest:
        """Tests values of the parameters that `first_stage` lists, however weak the instruments.

        The statistic is hᵀK°h / hᵀh, for the errors h that those values imply once the controls'
        coefficients are fitted. It joins the idea of Anderson and Rubin (1949) to a test like
        that of Antoine and Lavergne (2023).

        Args:
            values: A number for each of those parameters, or a dict of some by name. The
                statistic is minimised over those that a dict leaves out.
            draws: The number of sign flips. The p-value is at least 1 / (1 + draws).
            seed: A whole number or a NumPy Generator.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> z, v = np.random.default_rng(0).normal(size=(2, 500))
            >>> results = mf.IV(z + 2 * v, None, z + v, z).fit()
            >>> results.anderson_rubin_test(0.0, seed=0).pvalue
            0.001
        """
        title = "Anderson-Rubin test"
        profile = self._profile(f"The {title}")
        values = _hypothesised(values, profile.names)
        null = ", ".join(f"{visible(name)} = {value:g}" for name, value in values.items())
        with self._null_flips(title, draws, seed) as flips:
            if (found := self._tested(profile, values, flips)) is None:
                raise ValueError(f"{_UNSOLVED} at {null}. Test other values, or widen any bounds.")
        return HypothesisTest(title, null, found[0] * flips.weighting.unit, found[1], draws=draws)

    def _estimates(self, names: list[str]) -> Array:
        return self._fit.params[[self.param_names.index(name) for name in names]]

    def _tested(
        self, profile: Profile, values: dict[str, float], flips: Flips
    ) -> tuple[float, float] | None:
        start = dict(zip(profile.names, self._estimates(profile.names), strict=True)) | values
        vector, free = np.array(list(start.values())), ~np.isin(profile.names, list(values))
        if len(outside := np.flatnonzero((vector < profile.low) | (vector > profile.high))):
            name = profile.names[outside[0]]
            raise ValueError(f"{name} = {start[name]:g} is outside its bounds. Stay within them.")
        if (point := restricted_point(profile, vector, free, flips.weighting)) is None:
            return None
        self._refuse_perfect_fit(point.h)
        return anderson_rubin(point, free, flips)

    def anderson_rubin_set(
        self,
        name: str | None = None,
        grid: Data = None,
        alpha: float = 0.05,
        draws: int = 999,
        seed: Seed = None,
    ) -> list[tuple[float, float]]:
        """Returns the values that `anderson_rubin_test` does not reject, as (low, high) pairs.

        The set may be in pieces. It is empty when the data reject the model at every value.

        Args:
            name: One of the parameters that `first_stage` lists. It may be left out if there is
                only one.
            grid: The values to test. Each piece runs from one of them to another. The default
                reaches 50 standard errors from the estimate, and the ends are then refined.
            alpha: One minus the confidence level.
            draws: As in `anderson_rubin_test`.
            seed: As in `anderson_rubin_test`, with which the set agrees for the same seed.

        Warns:
            DataWarning: If the set reaches an end of the grid, or a value could not be tested.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> z, v = np.random.default_rng(0).normal(size=(2, 300))
            >>> data = {"z": z, "d": z + v, "y": z + 2 * v}
            >>> results = mf.QuantileModel.from_formula("y ~ [d ~ z]", data).fit()
            >>> [(low, high)] = results.anderson_rubin_set("d", np.linspace(0, 2, 21), seed=0)
            >>> low < 1 < high
            True
        """
        title, alpha = "Anderson-Rubin set", checked_level(alpha, draws)
        profile = self._profile(f"The {title}")
        if name is None and len(profile.names) == 1:
            name = profile.names[0]
        if not isinstance(name, str) or name not in profile.names:
            raise ValueError(
                f"The {title} is for one endogenous regressor or parameter at a time: name one of "
                f"{listing(profile.names)}, as in anderson_rubin_set({profile.names[0]!r})."
            )
        points = self._default_grid(profile, name) if grid is None else _checked_grid(grid)
        unsolved = []
        with self._null_flips(title, draws, seed) as flips:

            def accepts(value: float) -> bool:
                # Every value gets the same draws.
                same = flips._replace(generator=copy.deepcopy(flips.generator))
                if (found := self._tested(profile, {name: value}, same)) is None:
                    unsolved.append(value)
                return found is None or found[1] > alpha + 1e-12

            pieces = _accepted(accepts, points, _BISECTIONS * (grid is None), flips.progress)
        if unsolved:
            warn(
                f"{_UNSOLVED} at {counted(len(unsolved), 'value')} of {name!r} between "
                f"{min(unsolved):g} and {max(unsolved):g}. Those were not rejected, so the set "
                "holds them."
            )
        if ends := [f"{end:g}" for end in points[[0, -1]] if any(end in one for one in pieces)]:
            is_bounded = np.isin(points[[0, -1]], np.r_[profile.low, profile.high]).any()
            warn(
                f"The set for {name!r} reaches the end of its grid at {' and '.join(ends)}, and "
                f"may go on beyond. Pass a wider grid{', and wider bounds' * bool(is_bounded)}. "
                "With weak instruments it may have no end."
            )
        return pieces

    def _default_grid(self, profile: Profile, name: str) -> Array:
        j, position = profile.names.index(name), self.param_names.index(name)
        if not (error := self._fit.bse[position]) > 0:
            raise ValueError(f"{name!r} has no standard error to scale a grid by. Pass grid.")
        low, high = (
            np.broadcast_to(end, len(profile.names))[j] for end in (profile.low, profile.high)
        )
        return np.unique(np.clip(self._fit.params[position] + error * _GRID, low, high))


def checked_level(alpha: float, draws: int) -> float:
    alpha = checked_alpha(alpha)
    if alpha * (1 + checked_draws(draws)) < 1 - 1e-9:
        raise ValueError(
            f"With {draws} draws no value can be rejected at alpha = {alpha:g}. "
            f"Pass at least {int(np.ceil(1 / alpha))} draws."
        )
    return alpha


def _checked_grid(grid: Data) -> Array:
    if np.ndim(grid) != 1 or len(points := np.unique(finite_columns(grid, "grid", "b").values)) < 2:
        raise ValueError("grid must list two or more values, as np.linspace(0, 10, 101) does.")
    return points


def _accepted(
    accepts: Callable[[float], bool], grid: Array, bisections: int, progress: Progress
) -> list[tuple[float, float]]:
    """The runs of accepted values, with each end moved towards its rejected neighbour."""
    kept = np.zeros(len(grid), dtype=bool)
    for k, value in enumerate(grid.tolist()):
        with progress.part(k / len(grid), (k + 1) / len(grid)):
            kept[k] = accepts(value)

    def end(k: int, side: int) -> float:
        inside = float(grid[k])
        if 0 <= k + side < len(grid):
            outside = float(grid[k + side])
            for _ in range(bisections):
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if accepts(middle) else (inside, middle)
        return inside

    edges = np.flatnonzero(np.diff(kept, prepend=False, append=False)).reshape(-1, 2)
    with progress.part(1.0, 1.0):
        return [(end(first, -1), end(stop - 1, 1)) for first, stop in edges]


def _hypothesised(values: Any, names: list[str]) -> dict[str, float]:
    if isinstance(values, Mapping) or is_from(values, "pandas", "Series"):
        by_name = dict(values.items())
        if not by_name or not set(by_name) <= set(names):
            raise ValueError(
                f"values must name one or more of {listing(names)}, which the instruments "
                "identify. The other parameters are fitted at those values."
            )
        names = [name for name in names if name in by_name]
        values = [by_name[name] for name in names]
    found = finite_columns([values] if np.ndim(values) == 0 else values, "values", "b").values
    if found.size != len(names):
        raise ValueError(f"values has {found.size} numbers. Pass one for each of {listing(names)}.")
    return dict(zip(names, found.ravel().tolist(), strict=True))
