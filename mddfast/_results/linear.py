"""The results of models that are linear in their parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from mddfast._inference.relevance import LinearRegressors
from mddfast._results.base import Results
from mddfast._results.fit import Fit
from mddfast._types import Array, Data, Labelled

# From new data to its regressors, without an added constant, and their pandas index.
Predictor: TypeAlias = Callable[[Data], tuple[Array, Any]]


@dataclass(frozen=True)
class Design:
    """`terms` names an equation's coefficients: an added constant, then the columns of z."""

    y: Array
    z: Array
    terms: list[str]
    predictor: Predictor

    @property
    def added_constant(self) -> int:
        return len(self.terms) - self.z.shape[1]


class LinearResults(Results):
    """The results of a `LinearModel` or a `TAR`: all of `Results`, and predictions."""

    __slots__ = ("_design",)

    def __init__(self, fit: Fit, design: Design) -> None:
        super().__init__(fit, LinearRegressors(design.terms, design.z))
        self._design = design

    def _coefficients(self) -> tuple[Array, Array]:
        """The added constants, of shape (l,), and the coefficients of z, of shape (p, l)."""
        table = self._fit.solution.params.reshape(-1, len(self._design.terms)).T
        first = self._design.added_constant
        return table[:first].sum(axis=0), table[first:]

    @property
    def fittedvalues(self) -> Labelled:
        """y minus the residuals, for the rows used."""
        fitted = self._design.y - self._fit.solution.resid
        return self._by_row(fitted, self._fit.layout.rows.index)

    def predict(self, data: Data = None) -> Labelled:
        """Returns the fitted equations' values on new data, with NaN where that has gaps.

        Args:
            data: New regressors like `z`, or a data frame if the model has a formula. For a VAR
                or TAR, a series like `y`; each row after its first lags is predicted from the
                rows before it. The default gives `fittedvalues`.
        """
        if data is None:
            return self.fittedvalues
        z, index = self._design.predictor(data)
        constants, slopes = self._coefficients()
        return self._by_row(constants + np.where(np.isfinite(z), z, np.nan) @ slopes, index)
