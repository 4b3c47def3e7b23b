"""What `QuantileModel` and `IndexModel` share: one outcome, one index, and its instruments."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

from mddfast._common.errors import import_extra, listing
from mddfast._common.numerics import column_means, column_std, side_by_side
from mddfast._common.refusals import ABSORBED_COUNTS, BRACKETS
from mddfast._common.types import Array
from mddfast._data.conditioning import with_residuals
from mddfast._data.regression import RegressionData
from mddfast._estimation.first_stage import WEAK_F
from mddfast._estimation.single_index.equations import EstimatingEquations
from mddfast._estimation.single_index.identification import rests_on_the_controls
from mddfast._estimation.single_index.instruments import (
    jackknife_instruments,
    outside_controls,
    split_regressors,
    without_controls,
)
from mddfast._estimation.solution import Instrumented
from mddfast._models.cautions import Caution, robust_set
from mddfast._models.regression import Regression
from mddfast._operators.weighting import Weighting
from mddfast._results.fit import Fit, first_stage
from mddfast._results.single_index import SingleIndexResults

R = TypeVar("R", bound=SingleIndexResults)
_NEEDS_DUMMIES = " For that, write the effects into the formula as categories, as in C(firm)."


def is_bracketed(formula: str, given: str | None) -> bool:
    """Whether the formula names instruments, as in "y ~ a + [d ~ z]". It then refuses `given`."""
    for module in ("pandas", "formulaic"):
        import_extra(module, "data", "A formula")
    from mddfast._formulas.syntax import has_brackets

    bracketed = isinstance(formula, str) and has_brackets(formula)
    if bracketed and given is not None:
        raise ValueError("The formula names its instruments in brackets, so leave out given.")
    return bracketed


class SingleIndexModel(Regression[R]):
    def _set_up_index(
        self, title: str, data: RegressionData, intercept: bool, standardize: bool | str
    ) -> None:
        if len(data.y.names) > 1:
            raise ValueError(f"y has {len(data.y.names)} columns. Fit one outcome at a time.")
        self._set_up_from(title, data, intercept=intercept, standardize=standardize)
        self._y = self._design.y[:, 0]
        if not column_std(self._y):
            raise ValueError(
                f"y is {column_means(self._y):g} in every row used, so there is nothing to fit."
            )
        self._layout = replace(self._layout, flat=True)
        # With brackets, X holds only the excluded instruments.
        self._endogenous = data.endogenous
        exogenous = None if data.given is None else self._given.original
        if self._endogenous:
            exogenous = self._design.z[:, : -data.endogenous]
            self._kinds = (*type(self)._kinds, BRACKETS)
        elif exogenous is not None and data.absorbed:
            exogenous = self._projection.residuals(exogenous)
            exogenous = exogenous[:, outside_controls(self._given.original, self._projection)]
        regressors = self._basis.values[:, int(self._basis.spans_constant) :]
        self._split = split_regressors(
            regressors, exogenous, self._projection, not self._endogenous
        )
        if self._endogenous and (self._split.controls.size or data.absorbed):
            residuals = without_controls(self._split.controls, self._projection).residuals(
                self._given.x
            )
            self._given = with_residuals(self._given, residuals, self._projection.weights)

    def _instruments(self, weighting: Weighting) -> tuple[Array, Instrumented | None]:
        names = self._design.terms[self._design.added_constant :]
        return jackknife_instruments(self._split, weighting, self._design.z, names)

    def _equations(self, weighting: Weighting) -> EstimatingEquations:
        split = self._split
        multiplied = side_by_side(
            [split.controls] * split.controls_in_distances + [split.endogenous]
        )
        instruments, stage = self._instruments(weighting)
        return EstimatingEquations(self._basis, instruments, self._projection, multiplied, stage)

    def _first_stage_cautions(self, fit: Fit, information: float = 1.0) -> Iterator[Caution]:
        """`information` is the model's efficiency relative to a linear mean, which scales F."""
        if (stage := fit.solution.instrumented) is None:
            return
        strengths, needed = fit.answer(first_stage), WEAK_F / information
        if weak := {name: f for name, f in strengths.items() if not f >= needed}:
            yield Caution(
                f"The instruments for {listing(weak)} are weak: the first-stage F statistic is "
                f"{min(weak.values()):.1f}, and this model needs at least {needed:.0f}. The "
                "estimates may be far off, and their intervals may miss. Use "
                f"{robust_set(fit, next(iter(weak)))}, which holds however weak they are."
                + _NEEDS_DUMMIES
                * (ABSORBED_COUNTS in fit.features)
            )
        elif rests_on_the_controls(
            self._split, stage.instruments, self._projection, self._given.original
        ):
            yield Caution(
                f"The coefficients of {listing(stage.names)} are identified mostly by curvature or "
                "interactions in the controls, and little by the excluded instruments, so "
                "any such term that the model omits will bias them. To rely on the "
                'instruments alone, use a formula with brackets: "y ~ controls + [d ~ z]".'
            )
