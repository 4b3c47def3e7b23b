"""The strength of the instruments, in any model that has some."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from mddfast._common.numerics import crossprod, max_abs, root_mean_square, safe_divisor, thin_matmul
from mddfast._common.types import Array
from mddfast._data.sample import Pending, joined
from mddfast._estimation.basis import Basis
from mddfast._estimation.covariance import Covariance
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.linear import LinearSolution, instrumented_fit
from mddfast._estimation.solution import Instrumented
from mddfast._operators.projection import Projection

# The rule of thumb of Staiger and Stock (1997).
WEAK_F = 10.0


def first_stage_f(stage: Instrumented, projection: Projection, dependence: Dependence) -> Pending:
    """Each endogenous regressor's F, by name: its squared t statistic on its instrument.

    With one binary instrument it is the usual robust F less two or three. With several
    regressors, each is first freed of what the instruments predict of the others, as in Sanderson
    and Windmeijer (2016). A negative slope, which only noise can give, counts as zero.
    """
    forms = crossprod(stage.endogenous, projection.weighted(stage.instruments))
    combinations = np.linalg.pinv(stage.loadings / max_abs(stage.loadings), 1e-13).T
    with suppress(np.linalg.LinAlgError):
        combinations = np.linalg.solve(forms, combinations)
    combinations = combinations / max_abs(combinations)
    regressors = thin_matmul(stage.endogenous, combinations)
    instruments = thin_matmul(stage.instruments, combinations)
    instruments /= safe_divisor(root_mean_square(instruments))
    fits = [
        _least_squares(regressors[:, j : j + 1], instruments[:, j : j + 1], projection)
        for j in range(len(stage.names))
    ]

    def finish(*covariances: Covariance) -> dict[str, float]:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = [fit.params[0] / c.bse[0] for fit, c in zip(fits, covariances, strict=True)]
        return {name: float(max(t, 0) ** 2) for name, t in zip(stage.names, ratios, strict=True)}

    return joined([dependence.sandwich(fit) for fit in fits], finish)


def _least_squares(y: Array, x: Array, projection: Projection) -> LinearSolution:
    basis = Basis(x, np.zeros(1), np.eye(1), spans_constant=False, added_constant=False)
    weighted = projection.weighted(x)
    inverse = 1 / safe_divisor(crossprod(weighted, x))
    params, resid = instrumented_fit(y, basis, weighted, inverse, ignores_shifts=False)
    return LinearSolution(
        params=params, resid=resid, basis=basis, instruments=weighted, inverse=inverse
    )
