"""The strength of the instruments, in any model that has some."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mddfast._common.numerics import crossprod, max_abs, root_mean_square, safe_divisor
from mddfast._common.pickling import MaybePicklable
from mddfast._common.types import Array
from mddfast._data.sample import Pending, joined
from mddfast._estimation.covariance import Covariance
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.profile import combined, pooled
from mddfast._estimation.solution import GeneralSolution, Instrumented, Linearisation
from mddfast._operators.projection import Projection

# The rule of thumb of Staiger and Stock (1997).
WEAK_F = 10.0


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
    sizes = root_mean_square(instruments).reshape(-1, k).max(axis=0)
    instruments = instruments / np.tile(safe_divisor(sizes), stage.equations)
    fits = [_least_squares(regressors[:, j::k], instruments[:, j::k], projection) for j in range(k)]

    def finish(*covariances: Covariance) -> dict[str, float]:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = [fit.params[0] / c.bse[0] for fit, c in zip(fits, covariances, strict=True)]
        return {name: float(max(t, 0) ** 2) for name, t in zip(stage.names, ratios, strict=True)}

    return joined([dependence.sandwich(fit) for fit in fits], finish)


@dataclass(frozen=True, kw_only=True)
class _Slope(GeneralSolution):
    """Its `unit` is known beforehand, which saves Dask data a pass."""

    unit: Array

    def influence_units(self) -> Array:
        return self.unit


def _least_squares(y: Array, x: Array, projection: Projection) -> GeneralSolution:
    """One slope for all the equations, on an x of unit size."""
    weighted = projection.weighted(x)
    weights = weighted / safe_divisor(crossprod(weighted, x).trace())
    slope = crossprod(weights, y).trace()
    return _Slope(
        unit=safe_divisor(root_mean_square(y).max(keepdims=True) / len(y)),
        params=np.array([slope]),
        resid=y - slope * x,
        weights=weights[:, :, None],
        local=Linearisation(x[:, :, None], -np.eye(1), MaybePicklable(None)),
    )
