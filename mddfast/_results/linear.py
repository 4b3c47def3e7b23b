"""The results of models that are linear in their parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from mddfast._common.numerics import EPSILON, column_means, column_std, root_mean_square
from mddfast._common.options import true_or_false
from mddfast._common.types import Array, Data, Labelled
from mddfast._dask.outputs import for_new_rows
from mddfast._data.columns import as_columns, is_dask
from mddfast._data.regression import Predictor
from mddfast._data.sample import by_row
from mddfast._estimation.covariance import Covariance
from mddfast._inference.distributions import critical_value
from mddfast._inference.relevance import LinearRegressors
from mddfast._results.base import Results
from mddfast._results.fit import Fit
from mddfast._results.removed_data import no_rows

Same = TypeVar("Same", bound="LinearResults")
T = TypeVar("T")


@dataclass(frozen=True)
class Design:
    """A regression's outcomes y and regressors z, which has no added constant.

    `terms` names an equation's coefficients: any added constant, then the columns of z. `source`
    has a formula's `FittedRows`, if the results may need them. An index may have an `offset`,
    from the column `offset_name`.
    """

    y: Array
    z: Array
    terms: list[str]
    predictor: Predictor
    source: Any = None
    offset: Array | None = None
    offset_name: str | None = None

    @property
    def added_constant(self) -> int:
        return len(self.terms) - self.z.shape[1]


@dataclass(frozen=True)
class _Prediction:
    """Gives g(zᵀβ + reach·s) for rows of regressors z, where s is the standard error of zᵀβ.

    That is the prediction if `reach` is zero, and otherwise one end of its interval. A column after
    the regressors is an offset. With `observation`, s also counts the error of a new y.
    """

    constants: Array
    slopes: Array
    added_constant: int
    covariance: Covariance
    root: Array | None
    residual_sizes: Array
    inverse_link: Callable[[Array], Array]
    reach: float
    observation: bool

    def __call__(self, z: Array) -> Array:
        z, offset = np.split(z, [len(self.slopes)], axis=1)
        point = self.constants + z @ self.slopes + offset.sum(axis=1, keepdims=True)
        return self.inverse_link(point + self.reach * self._errors(z) if self.reach else point)

    def _errors(self, z: Array) -> Array:
        terms = np.hstack([np.ones((len(z), self.added_constant)), z])
        correlation, p = self.covariance.correlation(), terms.shape[1]
        errors = np.empty((len(z), len(self.residual_sizes)))
        for e, size in enumerate(self.residual_sizes):
            own, unit = slice(e * p, (e + 1) * p), size or 1.0
            loadings = terms * (self.covariance.bse[own] / unit)
            if self.root is None:
                variances = np.einsum("tp,tp->t", loadings @ correlation[own, own], loadings)
            else:
                variances = np.square(loadings @ self.root[own]).sum(axis=1)
            errors[:, e] = np.sqrt(variances.clip(0)) * unit
        return np.hypot(errors, self.residual_sizes) if self.observation else errors


def _with_nan(predictor: Predictor, data: Data) -> tuple[Array, Any]:
    z, index = predictor(data)
    return np.where(np.isfinite(z), z, np.nan), index


def _on_new_rows(predictor: Predictor, prediction: _Prediction, data: Data) -> Array:
    return prediction(_with_nan(predictor, data)[0])


class LinearResults(Results):
    """The results of a linear model: all of `Results`, and predictions."""

    __slots__ = ("_design", "_remembered")

    def __init__(self, fit: Fit, design: Design) -> None:
        super().__init__(fit, LinearRegressors(design.terms, design.z))
        self._design = design
        self._remembered: dict[str, Any] = {}

    def efficient(self: Same, neighbors: int | None = None) -> Same:
        stepped = super().efficient(neighbors)
        stepped._remembered = {}
        return stepped

    def _once(self, name: str, compute: Callable[[], T]) -> T:
        """A small summary of the rows, which is kept so that it outlives `remove_data`."""
        if name not in self._remembered:
            self._remembered[name] = compute()
        return cast(T, self._remembered[name])

    def _coefficients(self) -> tuple[Array, Array]:
        """The added constants, of shape (l,), and the coefficients of z, of shape (p, l)."""
        table = self._fit.solution.params.reshape(-1, len(self._design.terms)).T
        first = self._design.added_constant
        return table[:first].sum(axis=0), table[first:]

    @property
    def fittedvalues(self) -> Labelled:
        """y minus the residuals, for the rows used. They include any absorbed effects."""
        self._require_data("fittedvalues")
        return self._of_rows_used(self._design.y - self._fit.solution.resid)

    def predict(self, data: Data = None) -> Labelled:
        """Returns the predictions zᵀβ for new data, with NaN where a regressor is missing.

        Args:
            data: New regressors like `z`, or a data frame if the model has a formula. For a VAR
                or TAR, a series like `y`; each row after its first lags is predicted from the
                rows before it. The default gives `fittedvalues`. One row may be a pandas
                Series or a flat array.

        Raises:
            ValueError: For new data if effects were absorbed without a formula.

        Warns:
            DataWarning: If the absorbed effects of some rows are unknown, as for a new level.
                Those rows get NaN.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 5000))
            >>> mf.LinearModel(1 + 2 * x + e, x).fit().predict([0.0, 1.0]).round(1).tolist()
            [1.0, 3.0]
        """
        if data is None:
            return self.fittedvalues
        if is_dask(data) or (effects := self._seen_effects()) is None:
            return self._predicted(data, self._prediction())[0]
        predictor: Any = self._design.predictor
        z, index = self._new_regressors(data)
        prediction = replace(
            self._prediction(), constants=effects(predictor.frame_and_index(data)[0])
        )
        return self._by_row(prediction(z), index)

    def _seen_effects(self) -> Callable[[Any], Array] | None:
        """What gives the absorbed effects of new rows, if a formula's data named their levels."""
        if self._fit.layout.absorbed and (source := self._design.source):
            slopes = self._coefficients()[1]
            return self._once("effects", lambda: source.seen_effects(self._fitted_index(), slopes))
        return self._remembered.get("effects")  # remove_data drops the source

    def _fitted_index(self) -> Array:
        """zᵀβ plus the absorbed effects, for the rows used."""
        return self._design.y - self._fit.solution.resid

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
        reach = critical_value(alpha, self._fit.covariance.df)
        observation = true_or_false(observation, "observation")
        ends = (self._prediction(side * reach, observation) for side in (-1, 1))
        point, lower, upper = self._predicted(data, self._prediction(), *ends)
        return point, lower, upper

    def _inverse_link(self) -> Callable[[Array], Array]:
        return np.asarray

    def _prediction(self, reach: float = 0.0, observation: bool = False) -> _Prediction:
        return _Prediction(
            *self._coefficients(),
            self._design.added_constant,
            self._fit.covariance,
            self._root() if reach else None,
            self._residual_sizes(),
            self._inverse_link(),
            reach,
            observation,
        )

    def _predicted(self, data: Data, *predictions: _Prediction) -> list[Labelled]:
        """Each prediction for new data or, if None, the rows used. It is lazy if they are."""
        design, layout = self._design, self._fit.layout
        if layout.absorbed:
            raise ValueError(
                "Absorbed effects have no standard errors, and their levels are known only to a "
                "formula. So predict needs from_formula and data in memory, and for intervals, "
                "write the effects as categories, as in C(firm), instead of absorb."
            )
        if data is None:
            self._require_data("A prediction for the fitted rows")
            z = design.z if design.offset is None else np.c_[design.z, design.offset]
            return [self._of_rows_used(by_row(prediction, z)) for prediction in predictions]
        if not is_dask(data) or design.offset is not None:
            z, index = self._new_regressors(data)
            return [self._by_row(prediction(z), index) for prediction in predictions]
        if (columns := design.z.shape[1]) != 1 and getattr(data, "ndim", 2) == 1:
            raise ValueError(
                f"The new data have one column, but the fit had {columns}. Pass a Dask array or "
                "data frame with those columns, or one row in memory."
            )
        functions = (partial(_on_new_rows, design.predictor, one) for one in predictions)
        return [for_new_rows(one, data, self._outcome_labels, layout.flat) for one in functions]

    def _new_regressors(self, data: Data) -> tuple[Array, Any]:
        """The regressors of new data, followed by any offset, and their index."""
        design = self._design
        if design.offset is None:
            return _with_nan(design.predictor, data)
        if design.offset_name is None or is_dask(data):
            raise ValueError(
                "New rows need their own offset. Fit with from_formula and the name of a column as "
                "offset, and predict from data in memory that have that column."
            )
        predictor: Any = design.predictor
        z, index = _with_nan(predictor, data)
        offset = predictor.column(data, design.offset_name)
        return np.c_[z, as_columns(offset, "offset", "offset").values], index

    def _residual_sizes(self) -> Array:
        """Each equation's weighted root mean square residual."""
        resid, weights = self._fit.solution.resid, self._fit.computation.projection.weights
        return self._once("residual sizes", lambda: root_mean_square(resid, weights))

    def _rounding(self) -> Array | float:
        y, z, slopes = self._design.y, self._design.z, np.abs(self._coefficients()[1])
        levels = np.abs(column_means(y)) + np.abs(column_means(z)) @ slopes
        # The solve loses a few digits of the variation in the data, but only the last of a mean.
        return 1e-11 * (column_std(y) + column_std(z) @ slopes) + 4 * EPSILON * levels

    def _before_removing_data(self) -> None:
        super()._before_removing_data()
        self._residual_sizes()
        self._seen_effects()
        y, z = no_rows(self._design.y), no_rows(self._design.z)
        offset = None if self._design.offset is None else np.empty(0)
        self._design = replace(self._design, y=y, z=z, source=None, offset=offset)
