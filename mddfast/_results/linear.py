"""The results of models that are linear in their parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from mddfast._common.numerics import EPSILON, column_means, column_std, root_mean_square
from mddfast._common.options import true_or_false
from mddfast._common.types import Array, Data, Labelled
from mddfast._inference.distributions import critical_value
from mddfast._inference.relevance import LinearRegressors
from mddfast._results.base import Results
from mddfast._results.fit import Fit
from mddfast._results.removed_data import no_rows

# From new data to its regressors, without an added constant, and their pandas index.
Predictor: TypeAlias = Callable[[Data], tuple[Array, Any]]


@dataclass(frozen=True)
class Design:
    """A regression's outcomes y and regressors z, which has no added constant.

    `terms` names an equation's coefficients: any added constant, then the columns of z.
    """

    y: Array
    z: Array
    terms: list[str]
    predictor: Predictor

    @property
    def added_constant(self) -> int:
        return len(self.terms) - self.z.shape[1]


class LinearResults(Results):
    """The results of a linear model: all of `Results`, and predictions."""

    __slots__ = ("_design", "_error_sizes", "_has_effects")

    def __init__(self, fit: Fit, design: Design) -> None:
        super().__init__(fit, LinearRegressors(design.terms, design.z))
        self._design, self._has_effects = design, fit.computation.projection.effects is not None
        self._error_sizes: Array | None = None

    def _coefficients(self) -> tuple[Array, Array]:
        """The added constants, of shape (l,), and the coefficients of z, of shape (p, l)."""
        table = self._fit.solution.params.reshape(-1, len(self._design.terms)).T
        first = self._design.added_constant
        return table[:first].sum(axis=0), table[first:]

    @property
    def fittedvalues(self) -> Labelled:
        """y minus the residuals, for the rows used. They include any absorbed effects."""
        self._require_data("fittedvalues")
        fitted = self._design.y - self._fit.solution.resid
        return self._by_row(fitted, self._fit.layout.rows.index)

    def predict(self, data: Data = None) -> Labelled:
        """Returns the predictions zᵀβ for new data, with NaN where a regressor is missing.

        Args:
            data: New regressors like `z`, or a data frame if the model has a formula. For a VAR
                or TAR, a series like `y`; each row after its first lags is predicted from the
                rows before it. The default gives `fittedvalues`. One row may be a pandas
                Series or a flat array.

        Raises:
            ValueError: For new data if effects were absorbed, since those are not estimated.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 5000))
            >>> mf.LinearModel(1 + 2 * x + e, x).fit().predict([0.0, 1.0]).round(1).tolist()
            [1.0, 3.0]
        """
        if data is None:
            return self.fittedvalues
        z, index = self._new_regressors(data)
        constants, slopes = self._coefficients()
        return self._by_row(constants + z @ slopes, index)

    def predict_interval(
        self, data: Data = None, alpha: float = 0.05, *, observation: bool = False
    ) -> tuple[Labelled, Labelled, Labelled]:
        """Returns `predict`, and the lower and upper ends of its 1 − alpha intervals.

        The intervals are for the conditional mean zᵀβ, whose variance is zᵀ·V·z.

        Args:
            data: As in `predict`.
            alpha: One minus the confidence level.
            observation: Whether the intervals are for a new y instead. That adds the residuals'
                mean square, so it takes the errors to be normal with one variance.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 500))
            >>> point, lower, upper = mf.LinearModel(x + e, x).fit().predict_interval([2.0])
            >>> bool(lower[0] < 2 < upper[0])
            True
        """
        covariance = self._fit.covariance
        reach = critical_value(alpha, covariance.df)
        z, index = self._new_regressors(data)
        constants, slopes = self._coefficients()
        point = constants + z @ slopes
        terms = np.hstack([np.ones((len(z), self._design.added_constant)), z])
        errors, correlation, p = np.empty_like(point), covariance.correlation(), terms.shape[1]
        for e, size in enumerate(self._residual_sizes()):
            own, unit = slice(e * p, (e + 1) * p), size or 1.0
            loadings = terms * (covariance.bse[own] / unit)
            variances = np.einsum("tp,tp->t", loadings @ correlation[own, own], loadings).clip(0)
            errors[:, e] = np.sqrt(variances) * unit
        if true_or_false(observation, "observation"):
            errors = np.hypot(errors, self._residual_sizes())
        lower, upper = point - reach * errors, point + reach * errors
        return self._by_row(point, index), self._by_row(lower, index), self._by_row(upper, index)

    def _new_regressors(self, data: Data) -> tuple[Array, Any]:
        """The regressors and the index of new data, or of the rows used if it is None."""
        if self._has_effects:
            raise ValueError(
                "The absorbed effects are not estimated, so this model gives only fittedvalues. "
                "To predict, write the effects as categories, as in C(firm), instead of absorb."
            )
        if data is None:
            self._require_data("A prediction for the fitted rows")
            return self._design.z, self._fit.layout.rows.index
        z, index = self._design.predictor(data)
        return np.where(np.isfinite(z), z, np.nan), index

    def _residual_sizes(self) -> Array:
        """Each equation's weighted root mean square residual, which outlives `remove_data`."""
        if self._error_sizes is None:
            resid, weights = self._fit.solution.resid, self._fit.computation.projection.weights
            rooted = resid if weights is None else resid * np.sqrt(weights)[:, None]
            self._error_sizes = root_mean_square(rooted)
        return self._error_sizes

    def _rounding(self) -> Array | float:
        y, z, slopes = self._design.y, self._design.z, np.abs(self._coefficients()[1])
        levels = np.abs(column_means(y)) + np.abs(column_means(z)) @ slopes
        # The solve loses a few digits of the variation in the data, but only the last of a mean.
        return 1e-11 * (column_std(y) + column_std(z) @ slopes) + 4 * EPSILON * levels

    def _before_removing_data(self) -> None:
        super()._before_removing_data()
        self._residual_sizes()
        self._design = replace(self._design, y=no_rows(self._design.y), z=no_rows(self._design.z))
