"""The results of a moment model."""

from __future__ import annotations

from mddfast._common.pickling import MaybePicklable
from mddfast._common.types import Seed
from mddfast._estimation.profile import Profile
from mddfast._inference.outcome import HypothesisTest
from mddfast._inference.relevance import Regressors
from mddfast._results.fit import Fit
from mddfast._results.instruments import InstrumentedResults


class MomentResults(InstrumentedResults):
    """The results of a `MomentModel`: all of `Results` and `InstrumentedResults`."""

    __slots__ = ("_profiled",)

    def __init__(self, fit: Fit, regressors: Regressors, profile: Profile) -> None:
        super().__init__(fit, regressors)
        self._profiled = MaybePicklable(profile)

    def _profile(self, purpose: str) -> Profile:
        self._require_data(purpose)
        if not (profile := self._profiled.get(purpose)).names:
            self._instrumented(purpose)
        return profile

    def _before_removing_data(self) -> None:
        del self._profiled

    def _regressor_of(self, name: str) -> str:
        return f"the slope of h in {name}"

    def _facts(self) -> list[tuple[str, str]]:
        return super()._facts() + (self._first_stage_facts() if self._fit.jackknifed else [])

    @property
    def method(self) -> str:
        """The `method` of `fit`. With controls, `"mdd"` becomes `"jackknife"`."""
        fit = self._fit
        return "jackknife" if fit.jackknifed and fit.method == "mdd" else fit.method

    def relevance_test(
        self, regressor: str | int | None = None, draws: int = 499, seed: Seed = None
    ) -> HypothesisTest:
        """As `Results.relevance_test`. After a jackknife fit it is a test of `first_stage`."""
        test = self._first_stage_test if self._fit.jackknifed else super().relevance_test
        return test(regressor, draws, seed)
