"""The strength of the instruments, in any model that has some."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from mddfast._common.numerics import crossprod, max_abs, root_mean_square, safe_divisor
from mddfast._common.pickling import MaybePicklable
from mddfast._common.types import Array, Indices
from mddfast._data.sample import Pending, Reduction, joined
from mddfast._estimation.covariance import Covariance, FurtherEstimates
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.profile import combined, pooled
from mddfast._estimation.solution import GeneralSolution, Instrumented, Linearisation
from mddfast._operators.projection import Projection

# The rule of thumb of Staiger and Stock (1997).
WEAK_F = 10.0
# The regressors are orthonormal, so their sums need no other units.
_ONE = np.ones(1)


def first_stage_f(stage: Instrumented, projection: Projection, dependence: Dependence) -> Pending:
    """Each endogenous regressor's F, by name: its squared t statistic on its instrument.

    With one binary instrument it is the usual robust F less two or three. With several
    regressors, each is first freed of what the instruments predict of the others, as in Sanderson
    and Windmeijer (2016). A negative slope, which only noise can give, counts as zero.
    """
    regressors, instruments, k = stage.endogenous, stage.instruments, len(stage.names)
    if stage.loadings.size > 1:
        forms = pooled(regressors, projection.weighted(instruments), stage.equations)
        combinations = np.linalg.pinv(stage.loadings / max_abs(stage.loadings), 1e-13).T
        with suppress(np.linalg.LinAlgError):
            combinations = np.linalg.solve(forms, combinations)
        combinations = combinations / max_abs(combinations)
        regressors, instruments = (combined(one, combinations) for one in (regressors, instruments))
    pairs = [(regressors[:, j::k], instruments[:, j::k]) for j in range(k)]
    # Leverages and the repair of a two-way variance need the slope before the covariance.
    in_turn = dependence.leaves_out or len(dependence.dimensions) > 1
    statistic = _t_in_one_pass if dependence.sample.is_lazy and not in_turn else _t_statistic

    def finish(*ratios: float) -> dict[str, float]:
        return {name: float(max(t, 0) ** 2) for name, t in zip(stage.names, ratios, strict=True)}

    return joined([statistic(y, x, projection, dependence) for y, x in pairs], finish)


def _sum_of_products(weights: Array, errors: Array, x: Array) -> GeneralSolution:
    """Σ weights·errors over the rows and equations, as an estimate whose errors move with x."""
    local = Linearisation(x[:, :, None], -np.eye(1), MaybePicklable(None))
    return GeneralSolution(
        params=np.zeros(1), resid=errors, weights=weights[:, :, None], local=local
    )


def _ratio(estimate: float, variance: float) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(estimate / np.sqrt(max(variance, 0.0)))


def _t_statistic(y: Array, x: Array, projection: Projection, dependence: Dependence) -> Pending:
    """That of one least-squares slope for all the equations."""
    x = x / (float(root_mean_square(x).max()) or 1.0)
    weighted = projection.weighted(x)
    weights = weighted / safe_divisor(crossprod(weighted, x).trace())
    slope = crossprod(weights, y).trace()
    covariance = dependence.sandwich(_sum_of_products(weights, y - slope * x, x), units=_ONE)
    return joined([covariance], lambda found: _ratio(slope, found.scaled[0, 0]))


def _t_in_one_pass(y: Array, x: Array, projection: Projection, dependence: Dependence) -> Pending:
    """The same from the covariance of Σwxy and Σwx², as the slope itself would cost a pass."""
    weighted = projection.weighted(x)
    squares, product = weighted * x, crossprod(weighted, y).trace()
    further = FurtherEstimates(partial(_row_sums, squares), _ONE)
    covariance = dependence.sandwich(_sum_of_products(weighted, y, x), further, _ONE)

    def finish(found: Covariance, square: float) -> float:
        combination = np.array([1.0, -product / (square or 1.0)])
        return _ratio(product, combination @ found.scaled @ combination)

    return joined([covariance, Pending([Reduction(partial(np.sum, squares))], float)], finish)


def _row_sums(table: Array, rows: slice | Indices) -> Array:
    return table[rows].sum(axis=1, keepdims=True)
