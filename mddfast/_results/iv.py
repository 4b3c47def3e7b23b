"""The results of an instrumental-variables fit."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from mddfast._common.numerics import crossprod, root_mean_square, side_by_side
from mddfast._common.types import Data, Seed
from mddfast._estimation.profile import Profile
from mddfast._inference.anderson_rubin import (
    accepted_intervals,
)
from mddfast._inference.outcome import HypothesisTest
from mddfast._inference.profiles import LinearProfile
from mddfast._results.instruments import InstrumentedResults, checked_level
from mddfast._results.linear import LinearResults

Method = TypeVar("Method", bound=Callable[..., Any])


def _name_may_come_first(method: Method) -> Method:
    """Lets a call that starts with a name take its arguments in the order of the other models."""

    @wraps(method)
    def either_order(self: Any, *arguments: Any, **options: Any) -> Any:
        if not (arguments and isinstance(arguments[0], str)):
            return method(self, *arguments, **options)
        first = dict(zip(("name", "grid"), arguments, strict=False))
        return method(self, *arguments[2:], **first, **options)

    return cast(Method, either_order)


class IVResults(InstrumentedResults, LinearResults):
    """The results of an `IV`: all of `LinearResults` and `InstrumentedResults`."""

    __slots__ = ()

    def _profile(self, purpose: str) -> Profile:
        stage = self._instrumented(purpose)
        return LinearProfile(stage, self._fit.solution.resid, self._estimates(stage.names))

    def _facts(self) -> list[tuple[str, str]]:
        facts = [("Instruments" if key == "Given" else key, text) for key, text in super()._facts()]
        return facts + self._first_stage_facts()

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
        return self._first_stage_test(regressor, draws, seed)

    @_name_may_come_first
    def anderson_rubin_set(  # type: ignore[override]
        self,
        alpha: float = 0.05,
        draws: int = 999,
        seed: Seed = None,
        *,
        name: str | None = None,
        grid: Data = None,
    ) -> list[tuple[float, float]]:
        """Returns the values of β that `anderson_rubin_test` does not reject, as (low, high) pairs.

        The set may be in pieces. It is unbounded when the instruments say too little, and empty
        when the data reject the model at every β. With one endogenous regressor it is exact, and
        needs no grid. As in the other models, the call may also start with the name and the grid.

        Args:
            alpha: One minus the confidence level.
            draws: As in `anderson_rubin_test`.
            seed: As in `anderson_rubin_test`, with which the set agrees for the same seed.
            name: The endogenous regressor, if there are several.
            grid: The values to test, as in `InstrumentedResults.anderson_rubin_set`.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> z, v = np.random.default_rng(0).normal(size=(2, 500))
            >>> [(low, high)] = mf.IV(z + 2 * v, None, z + v, z).fit().anderson_rubin_set(seed=0)
            >>> low < 1 < high
            True
        """
        title, alpha = "Anderson-Rubin set", checked_level(alpha, draws)
        stage, solution = self._instrumented(f"The {title}"), self._fit.solution
        if grid is not None or len(stage.names) > 1 or name not in (None, *stage.names):
            return super().anderson_rubin_set(name, grid, alpha, draws, seed)
        self._refuse_perfect_fit(solution.resid)
        # The set is found around the least-squares slope. Weak instruments can give an estimate
        # so wild that its residuals are nearly a multiple of d, and their forms lose all digits.
        d, loading = stage.endogenous * np.sign(stage.loadings[0]), abs(stage.loadings[0, 0])
        shift = (crossprod(d, solution.resid) / crossprod(d, d))[0, 0]
        e = solution.resid - shift * d
        e /= (size := root_mean_square(e)[0])
        with self._null_flips(title, draws, seed) as flips:
            pieces = accepted_intervals(*flips.forms(side_by_side([e, d, e + d]))[:2], alpha)
        centre, scale = float(solution.params[-1] + shift / loading), float(size / loading)
        return [(centre + scale * low, centre + scale * high) for low, high in pieces]
