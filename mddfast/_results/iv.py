"""The results of an instrumental-variables fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mddfast._common.errors import listing
from mddfast._common.numerics import crossprod, root_mean_square, safe_divisor, side_by_side
from mddfast._common.options import random_generator
from mddfast._common.refusals import BOOTSTRAP
from mddfast._common.types import Array, Seed
from mddfast._data.columns import finite_columns, is_from
from mddfast._data.labels import position_of
from mddfast._estimation.solution import Instrumented
from mddfast._inference.anderson_rubin import (
    accepted_intervals,
    sign_flipped_forms,
    statistics_and_pvalues,
)
from mddfast._inference.distributions import checked_alpha
from mddfast._inference.multipliers import checked_draws
from mddfast._inference.outcome import HypothesisTest
from mddfast._report.table import visible
from mddfast._results.fit import first_stage
from mddfast._results.linear import LinearResults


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
    """A `FirstStageTest` for each endogenous regressor, by name or by position."""

    def __missing__(self, regressor: Any) -> FirstStageTest:
        if isinstance(regressor, str):
            raise KeyError(regressor)
        return list(self.values())[regressor]  # type: ignore[no-any-return, unused-ignore]

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.values()))


class IVResults(LinearResults):
    """The results of an `IV`: all of `LinearResults`, the first stage and Anderson–Rubin tests.

    The tests' draws follow the fit's `cov_type`: a cluster's rows share a sign, and under HAC or
    EWC neighbouring rows get similar multipliers.
    """

    __slots__ = ()

    @property
    def _first_stage_f(self) -> dict[str, float]:
        return self._fit.answer(first_stage)

    def _instrumented(self, purpose: str) -> Instrumented:
        self._require_data(purpose)
        assert self._fit.solution.instrumented is not None
        return self._fit.solution.instrumented

    def _facts(self) -> list[tuple[str, str]]:
        strengths = ", ".join(f"{f:.1f} for {name}" for name, f in self._first_stage_f.items())
        facts = [("Instruments" if key == "Given" else key, text) for key, text in super()._facts()]
        return [*facts, ("First-stage F", strengths)]

    def first_stage(self, draws: int = 999, seed: Seed = 0) -> FirstStage:
        """Tests, for each endogenous regressor, that the excluded instruments do not predict it.

        The statistic is dᵀK°d / dᵀd with the controls taken out of d, so the controls cannot make
        an instrument look relevant. A small p-value shows some relevance, and `f_statistic` says
        whether it is enough for the usual intervals.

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
        stage = self._instrumented(title)
        regressors = stage.endogenous @ (stage.loadings / np.abs(stage.loadings).max(axis=0))
        found = statistics_and_pvalues(*self._forms(title, regressors, draws, seed))
        return FirstStage(
            {
                name: FirstStageTest(
                    title,
                    f"The excluded instruments do not predict {name}.",
                    float(statistic),
                    float(pvalue),
                    draws=draws,
                    f_statistic=f,
                )
                for (name, f), statistic, pvalue in zip(
                    self._first_stage_f.items(), *found, strict=True
                )
            }
        )

    def relevance_test(
        self, regressor: str | int | None = None, draws: int = 499, seed: Seed = None
    ) -> HypothesisTest:
        """Returns the `first_stage` test of one endogenous regressor.

        Args:
            regressor: A name, or a position among the parameters. It may be left out if there is
                only one endogenous regressor.
            draws: As in `first_stage`.
            seed: As in `first_stage`.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> z, v = np.random.default_rng(0).normal(size=(2, 500))
            >>> mf.IV(z + 2 * v, None, z + v, z).fit().relevance_test(seed=0).pvalue
            0.002
        """
        names, terms = list(self._first_stage_f), self._design.terms
        name = names[0] if regressor is None else terms[position_of(regressor, terms, "regressor")]
        if name not in names or (regressor is None and len(names) > 1):
            raise ValueError(
                f"Name one of the endogenous regressors {listing(names)}, or call first_stage()."
            )
        return self.first_stage(draws, seed)[name]

    def anderson_rubin_test(
        self, values: Any, draws: int = 999, seed: Seed = None
    ) -> HypothesisTest:
        """Tests β = values for the endogenous regressors, however weak the instruments are.

        The statistic is eᵀK°e / eᵀe for e = y − d·values with the controls taken out. It joins
        the idea of Anderson and Rubin (1949) to a test like that of Antoine and Lavergne (2023).

        Args:
            values: A number for each endogenous regressor, in order or as a dict by name.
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
        title, names = "Anderson-Rubin test", list(self._first_stage_f)
        stage, values = self._instrumented(title), _hypothesised(values, names)
        gaps = values - self._fit.params[-len(names) :]
        errors = self._fit.solution.resid - stage.endogenous @ (stage.loadings @ gaps)[:, None]
        self._refuse_perfect_fit(errors)
        errors /= safe_divisor(root_mean_square(errors))
        statistics, pvalues = statistics_and_pvalues(*self._forms(title, errors, draws, seed))
        null = ", ".join(f"{visible(n)} = {v:g}" for n, v in zip(names, values, strict=True))
        return HypothesisTest(title, null, float(statistics[0]), float(pvalues[0]), draws=draws)

    def anderson_rubin_set(
        self, alpha: float = 0.05, draws: int = 999, seed: Seed = None
    ) -> list[tuple[float, float]]:
        """Returns the values of β that `anderson_rubin_test` does not reject, as (low, high) pairs.

        The set may be in pieces. It is unbounded when the instruments say too little, and empty
        when the data reject the model at every β. It needs one endogenous regressor.

        Args:
            alpha: One minus the confidence level.
            draws: As in `anderson_rubin_test`.
            seed: As in `anderson_rubin_test`, with which the set agrees for the same seed.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> z, v = np.random.default_rng(0).normal(size=(2, 500))
            >>> [(low, high)] = mf.IV(z + 2 * v, None, z + v, z).fit().anderson_rubin_set(seed=0)
            >>> low < 1 < high
            True
        """
        title, alpha = "Anderson-Rubin set", checked_alpha(alpha)
        stage, solution = self._instrumented(f"The {title}"), self._fit.solution
        if len(self._first_stage_f) != 1:
            raise ValueError(
                f"The {title} is for one endogenous regressor, and this model has "
                f"{len(self._first_stage_f)}. Test joint values with anderson_rubin_test(values)."
            )
        if alpha * (1 + checked_draws(draws)) < 1 - 1e-9:
            raise ValueError(
                f"With {draws} draws no value can be rejected at alpha = {alpha:g}. "
                f"Pass at least {int(np.ceil(1 / alpha))} draws."
            )
        self._refuse_perfect_fit(solution.resid)
        # The set is found around the least-squares slope. Weak instruments can give an estimate
        # so wild that its residuals are nearly a multiple of d, and their forms lose all digits.
        d, loading = stage.endogenous * np.sign(stage.loadings[0]), abs(stage.loadings[0, 0])
        shift = (crossprod(d, solution.resid) / crossprod(d, d))[0, 0]
        e = solution.resid - shift * d
        e /= (size := root_mean_square(e)[0])
        forms = self._forms(title, side_by_side([e, d, e + d]), draws, seed)
        pieces = accepted_intervals(*forms, alpha)
        centre, scale = float(solution.params[-1] + shift / loading), float(size / loading)
        return [(centre + scale * low, centre + scale * high) for low, high in pieces]

    def _forms(self, title: str, columns: Array, draws: int, seed: Seed) -> tuple[Array, Array]:
        """`sign_flipped_forms` of these columns, with eᵀK°e in the units of X."""
        fit, draws, generator = self._fit, checked_draws(draws), random_generator(seed)
        fit.refuse(BOOTSTRAP)
        opened = fit.computation.resumed().weighting(fit.method, title, jackknifed=True)
        with opened as (weighting, progress):
            numerators, denominators = sign_flipped_forms(
                columns, weighting, progress, draws, generator, fit.dependence
            )
        return numerators * weighting.unit, denominators


def _hypothesised(values: Any, names: list[str]) -> Array:
    if isinstance(values, Mapping) or is_from(values, "pandas", "Series"):
        by_name = dict(values.items())
        if set(by_name) != set(names):
            raise ValueError(
                f"values must name exactly the endogenous regressors {listing(names)}."
            )
        values = [by_name[name] for name in names]
    found = finite_columns([values] if np.ndim(values) == 0 else values, "values", "b").values
    if found.size != len(names):
        raise ValueError(f"values has {found.size} numbers. Pass one for each of {listing(names)}.")
    return found.ravel()
