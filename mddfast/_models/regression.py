"""What the models that are linear in their parameters share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import TypeVar

import numpy as np

from mddfast._common.errors import listing, warn
from mddfast._common.limits import check_parameters
from mddfast._common.numerics import EPSILON, column_std, crossprod, root_mean_square, safe_divisor
from mddfast._common.options import true_or_false
from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._common.whitening import ColumnMoments
from mddfast._data.columns import Columns
from mddfast._data.conditioning import conditioning, is_only_a_constant, unconditional
from mddfast._data.labels import require_distinct
from mddfast._data.regression import Predictor, RegressionData
from mddfast._data.rows import Rows
from mddfast._data.sample import sample_of
from mddfast._data.weights import with_mean_one
from mddfast._estimation.basis import Basis, centred_basis
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.linear import solve_linear
from mddfast._estimation.optimal.regression import Plan, least_squares
from mddfast._estimation.optimal.scale import volatilities
from mddfast._estimation.single_index.instruments import split_regressors
from mddfast._estimation.solution import Solution
from mddfast._models.base import Model
from mddfast._operators.computation import Computation
from mddfast._operators.fixed_effects import FixedEffects
from mddfast._operators.near import NearInTime
from mddfast._operators.projection import Projection
from mddfast._operators.weighting import Weighting
from mddfast._results.fit import Layout
from mddfast._results.linear import Design, LinearResults

R = TypeVar("R", bound=LinearResults)

# A regressor that keeps less than this share of its standard deviation is absorbed.
_ABSORBED = 1e-7
# Nothing is divided by an outcome, so only the demeaning's own error limits it.
_ABSORBED_OUTCOME = 1e-10
# Numbers that were once rounded to six or seven digits can leave this share.
_FAINT = 1e-5
_SINGLE_EPSILON = 2.0**-23


class Regression(Model[R]):
    """A model with outcomes y and regressors z, which is solved in closed form by default."""

    _endogenous = 0

    def _set_up(
        self,
        title: str,
        y: Columns,
        z: Columns,
        given: Columns,
        rows: Rows,
        predictor: Predictor,
        *,
        intercept: bool,
        standardize: bool | str,
        exogenous: bool,
    ) -> None:
        """Checks the columns, and builds X, the regressors' basis and the parameters' names.

        The columns hold just the rows used. `exogenous` says that z is a function of X.
        """
        intercept = true_or_false(intercept, "intercept")
        if not y.names:
            raise ValueError("y has no columns. Pass at least one outcome.")
        if not z.names and not intercept:
            raise ValueError("The model has no parameters. Add a regressor or an intercept.")
        check_parameters(len(y.names) * len(z.names))
        rows.require(max(3, len(z.names) + 1), "this model")
        # If the model conditions on its regressors, one whitened table serves as both.
        self._z_moments = ColumnMoments(z.values) if given is z else None
        if self._z_moments and is_only_a_constant(self._z_moments):
            self._given = unconditional(z.values)
        else:
            weights = self._projection.weights
            self._given = conditioning(given, standardize, weights, self._z_moments)
        self._basis = self._basis_of(z, intercept)
        terms = ["const"] * self._basis.added_constant + z.names
        rows.require(len(terms) + 1, "this model")
        require_distinct(terms, "regressors")
        require_distinct(y.names, "outcomes")
        several = len(y.names) > 1
        names = [f"{name}:{term}" for name in y.names for term in terms] if several else terms
        require_distinct(names, "parameters")
        self._layout = Layout(title, names, y.names, y.flat, rows, exogenous, y.labels)
        self._outcomes = y.values
        self._design = Design(y.values, z.values, terms, predictor)

    def _set_up_from(
        self, title: str, data: RegressionData, *, intercept: bool, standardize: bool | str
    ) -> None:
        """`_set_up`, after absorbing any fixed effects. `fittedvalues` still uses the raw y."""
        y, z, weights = data.y, data.z, with_mean_one(data.weights)
        self._frame, self._shifts = data.frame, data.shifts
        if data.absorbed:
            effects = FixedEffects(data.absorbed, weights)
            self._projection, intercept = Projection(weights, effects), False
            y, z = _absorb(effects, y, z)
        elif weights is not None:
            self._projection = Projection(weights)
        self._set_up(
            title,
            y,
            z,
            z if data.given is None else data.given,
            data.rows,
            data.predictor,
            intercept=intercept,
            standardize=standardize,
            exogenous=data.given is None,
        )
        if data.absorbed:
            self._layout = replace(self._layout, absorbed=tuple(data.absorbed))
            self._design = replace(self._design, y=data.y.values, source=data.source)

    def _basis_of(self, z: Columns, intercept: bool) -> Basis:
        return centred_basis(z.values, z.names, intercept, self._z_moments)

    def _plan(self, computation: Computation, dependence: Dependence) -> Plan:
        """How to learn the optimal instruments. The last `_endogenous` regressors are outside X."""
        basis, count, split = self._basis, self._endogenous, None
        projection = replace(self._projection, constant=True, controls=None)
        controls = self._design.z[:, :-count] if count else None
        if not self._layout.exogenous:
            regressors = basis.values[:, int(basis.spans_constant) :]
            exogenous = self._given.original if controls is None else controls
            split = split_regressors(
                regressors, exogenous, replace(projection, effects=None), not count
            )
        return Plan(
            basis, self._given.original, split, controls, projection, computation.near, dependence
        )

    def _volatilities(
        self, first: Solution, computation: Computation
    ) -> Callable[[int], Array] | None:
        """For a time series, each equation's columns that predict its scale from past errors."""
        return None

    def _optimal(self, computation: Computation, dependence: Dependence) -> Solution:
        if self._layout.exogenous:
            first = least_squares(self._outcomes, self._basis, self._projection)
        else:
            first = self._first_estimate(computation)
        return self._plan(computation, dependence).linear(
            first, self._volatilities(first, computation)
        )

    def _solve(self, weighting: Weighting, progress: Progress) -> Solution:
        return solve_linear(self._outcomes, self._basis, self._design.terms, weighting)


def _last_digits(values: Array) -> Array:
    """The relative precision of each column.

    Numbers that all fit in single precision were stored so, unless they are whole.
    """
    some = values[:: max(1, len(values) // 100)].clip(-1e38, 1e38)
    is_single = (some.astype(np.float32) == some).all(axis=0)
    if is_single.any():
        is_single &= ((some != np.round(some)) | (np.abs(some) > 2**24)).any(axis=0)
    return np.where(is_single, _SINGLE_EPSILON, EPSILON)


class Autoregression(Regression[R]):
    """A regression on its own past, whose errors cannot be predicted from earlier ones."""

    def _volatilities(
        self, first: Solution, computation: Computation
    ) -> Callable[[int], Array] | None:
        near = computation.near
        if near is not None and not isinstance(near, NearInTime):  # a whole cluster overlaps
            return None
        return volatilities(first.resid, sample_of(first.resid), 0 if near is None else near.reach)


def _absorb(effects: FixedEffects, y: Columns, z: Columns) -> tuple[Columns, Columns]:
    if not z.names:
        raise ValueError("With absorb the model has no constant, so it needs a regressor.")
    table, count = np.concatenate([y.values.T, z.values.T]).T, len(y.names)
    both, factors = effects.demean(table), list(effects.codes)
    spreads, left = column_std(table), root_mean_square(both)
    rounding = _last_digits(table) * root_mean_square(table)
    if (gone := left <= np.maximum(_ABSORBED_OUTCOME * spreads, rounding))[:count].any():
        raise ValueError(
            f"The effects of {listing(factors)} absorb the outcome "
            f"{listing(compress(y.names, gone))}: nothing but rounding error is left to explain. "
            "Absorb less, or use an outcome that varies within their levels."
        )
    sizes = safe_divisor(np.maximum(spreads, rounding / _ABSORBED)[count:])
    _require_variation(both[:, count:] / sizes, z.names, factors)
    if (faint := left < _FAINT * spreads).any():
        warn(
            f"The effects of {listing(factors)} absorb all but a hundred-thousandth of "
            f"{listing(compress(y.names + z.names, faint))}. If the rest is the rounding of stored "
            "numbers, the estimates mean nothing. Absorb less, or leave that column out."
        )
    return replace(y, values=both[:, :count]), replace(z, values=both[:, count:])


def _require_variation(remainders: Array, names: list[str], effects: list[str]) -> None:
    """Refuses regressors that the fixed effects absorb, alone or in combination.

    `remainders` are the demeaned regressors, in units in which rounding error is `_ABSORBED`.
    """
    variances, axes = np.linalg.eigh(crossprod(remainders, remainders) / len(remainders))
    if not (gone := variances < _ABSORBED**2 * max(1.0, variances[-1])).any():
        return
    alone = np.flatnonzero(column_std(remainders) < _ABSORBED)
    involved = alone if len(alone) else np.flatnonzero(np.abs(axes[:, gone]).max(axis=1) > 1e-4)
    found = listing(names[k] for k in involved)
    raise ValueError(
        f"The effects of {listing(effects)} absorb "
        f"{found if len(alone) else f'a combination of {found}, or those are collinear'}: nothing "
        f"varies once they are taken out. Remove {'that' if len(alone) == 1 else 'such a'} "
        "regressor, or absorb less."
    )
