"""What `QuantileModel` and `IndexModel` share: one outcome, one index, and its instruments."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from mddfast._common.errors import import_extra
from mddfast._common.types import Array
from mddfast._estimation.single_index.equations import EstimatingEquations
from mddfast._estimation.single_index.first_stage import first_stage_cautions
from mddfast._estimation.single_index.instruments import jackknife_instruments, split_regressors
from mddfast._models.inputs import RegressionData
from mddfast._models.regression import Regression
from mddfast._operators.weightings import Weighting
from mddfast._results.single_index import SingleIndexResults

R = TypeVar("R", bound=SingleIndexResults)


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
        if self._y.min() == self._y.max():
            raise ValueError(f"y is {self._y[0]:g} in every row used, so there is nothing to fit.")
        self._layout = replace(self._layout, flat=True)
        # With brackets, X holds only the excluded instruments.
        self._instrumented = data.endogenous
        exogenous = None if data.given is None else self._given.original
        if self._instrumented:
            exogenous = data.z.values[:, : -data.endogenous]
        regressors = self._basis.values[:, int(self._basis.spans_constant) :]
        self._split = split_regressors(
            regressors, exogenous, self._projection, not self._instrumented
        )

    def _first_stage(self, instruments: Array, information: float = 1.0) -> tuple[str, ...]:
        """The warnings about these instruments, from `first_stage_cautions`."""
        z, names = self._design.z, self._design.terms[self._design.added_constant :]
        return tuple(
            first_stage_cautions(
                self._split,
                instruments,
                self._projection,
                z,
                names,
                self._given.original,
                information,
            )
        )

    def _equations(self, weighting: Weighting) -> EstimatingEquations:
        split = self._split
        multiplied = np.hstack([split.controls] * split.controls_in_distances + [split.endogenous])
        instruments = jackknife_instruments(split, weighting)
        return EstimatingEquations(self._basis, instruments, self._projection, multiplied)
