"""Quantile regression under a conditional moment."""

from __future__ import annotations

import math
from collections.abc import Iterator
from numbers import Real

from mddfast._common.notices import option
from mddfast._common.progress import Progress
from mddfast._common.types import Data
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.optimal.single_index import optimal_quantile
from mddfast._estimation.single_index.equations import EstimatingEquations
from mddfast._estimation.single_index.quantile import QuantileSolution, solve_quantile
from mddfast._estimation.single_index.quantile_checks import (
    information_share,
    quantile_cautions,
)
from mddfast._estimation.solution import Solution
from mddfast._models import inputs
from mddfast._models.cautions import Caution
from mddfast._models.single_index import SingleIndexModel, is_bracketed
from mddfast._operators.computation import Computation
from mddfast._operators.weighting import Weighting
from mddfast._results.fit import Fit
from mddfast._results.single_index import QuantileResults


class QuantileModel(SingleIndexModel[QuantileResults]):
    """Quantile regression, with or without instruments: P(y ≤ zᵀβ | given) = τ.

    It smooths the indicator to h = Φ((zᵀβ − y)/b) − τ, as Kaplan and Sun (2017) do, and solves
    Σ_t U_t·h_t = 0. The instruments U are a constant and K·z, where K holds the centred distances
    of the MDD. For an endogenous regressor they leave out each row's own term. With one, the model
    is the instrumental quantile regression of Chernozhukov and Hansen (2005).

    Args:
        y: The outcome, of shape (n,).
        z: The regressors, of shape (n,) or (n, p).
        given: The whole conditioning set X: the exogenous regressors and any instruments.
            The default is `z`.
        quantile: τ, between 0 and 1.
        bandwidth: b, in the units of y. The default is σ·n^(−1/3), where σ measures the spread of
            the residuals around the quantile.
        intercept: Whether to add a constant, unless `z` already spans one.
        standardize: As in `LinearModel`, but the default is `"whiten"`.
        missing: `"raise"`, or `"drop"` to leave out the rows that are not finite.
        weights: A sampling weight for each row. Rows of zero weight are dropped.

    Raises:
        ValueError: If the data are not numeric, complete and of one length, the regressors are
            collinear, or an option is out of range.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> rng = np.random.default_rng(0)
        >>> x = rng.uniform(0, 1, 20_000)
        >>> y = (1 + 2 * x) * rng.uniform(size=20_000)
        >>> mf.QuantileModel(y, x, quantile=0.9).fit().params.round(1).tolist()
        [0.9, 1.8]
    """

    _kinds = ("QuantileModel",)

    def __init__(
        self,
        y: Data,
        z: Data,
        given: Data = None,
        *,
        quantile: float = 0.5,
        bandwidth: float | None = None,
        intercept: bool = True,
        standardize: bool | str = "whiten",
        missing: str = "raise",
        weights: Data = None,
    ) -> None:
        self._set_options(quantile, bandwidth)
        data = inputs.from_arrays(y, {"z": z}, given, missing, weights=weights)
        self._set_up_index(self._title, data, intercept, standardize)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        given: str | None = None,
        *,
        quantile: float = 0.5,
        bandwidth: float | None = None,
        standardize: bool | str = "whiten",
        missing: str = "drop",
        weights: Data = None,
        panel: tuple[str, str] | None = None,
    ) -> QuantileModel:
        """Builds the model from a formula, with the arguments of `LinearModel.from_formula`.

        In place of `given`, the formula may name instruments in brackets, as for `IV`: `"y ~ a + b
        + [d ~ z]"`. The controls a and b then stay out of the distances, so that only z identifies
        the coefficient of d.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 5000))
            >>> model = mf.QuantileModel.from_formula("y ~ x", {"x": x, "y": 1 + 2 * x + e})
            >>> model.fit().params.round(1).tolist()
            [1.0, 2.0]
        """
        bracketed = is_bracketed(formula, given)
        found = inputs.from_formula(
            formula, data, given, missing, instrumented=bracketed, weights=weights, panel=panel
        )
        return cls(
            found,
            None,
            quantile=quantile,
            bandwidth=bandwidth,
            intercept=False,
            standardize=standardize,
        )

    def _set_options(self, quantile: float, bandwidth: float | None) -> None:
        if not _lies_between(quantile, 0, 1):
            raise ValueError(
                option("quantile")
                + f" must be one number between 0 and 1, such as 0.5, not {quantile!r}. "
                "For several quantiles, make one model for each."
            )
        if bandwidth is not None and not _lies_between(bandwidth, 0, math.inf):
            raise ValueError(f"bandwidth must be a positive number or None, not {bandwidth!r}.")
        self._quantile = float(quantile)
        self._bandwidth = None if bandwidth is None else float(bandwidth)
        self._title = f"Model of the {self._quantile:g} quantile"

    def _solve(self, weighting: Weighting, progress: Progress) -> Solution:
        return solve_quantile(self._equations(weighting), self._y, self._quantile, self._bandwidth)

    def _optimal(self, computation: Computation, dependence: Dependence) -> Solution:
        plan = self._plan(computation, dependence)
        if self._layout.exogenous:
            equations = EstimatingEquations(self._basis, None, self._projection)
            first = solve_quantile(equations, self._y, self._quantile, self._bandwidth)
        else:
            first = self._first_estimate(computation)
        return first if first.problems else optimal_quantile(plan, first)

    def _cautions(self, results: QuantileResults) -> Iterator[Caution]:
        fit, weights = results._fit, self._projection.weights
        assert isinstance(fit.solution, QuantileSolution)
        bse, names = fit.covariance.bse, fit.layout.names
        yield from self._first_stage_cautions(fit, information_share(self._quantile))
        yield from map(Caution, quantile_cautions(fit.solution, self._y, weights, bse, names))

    def _results(self, fit: Fit) -> QuantileResults:
        return QuantileResults(fit, self._design, self._endogenous, self._quantile, self._bandwidth)


def _lies_between(value: object, low: float, high: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and low < float(value) < high
