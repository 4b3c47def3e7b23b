"""The delta method: the Jacobian of a user's function of the parameters, and its covariance."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mddfast._common.numerics import max_abs, safe_divisor
from mddfast._common.types import Array
from mddfast._data.columns import as_columns, is_from
from mddfast._estimation.covariance import Covariance


def value_and_jacobian(
    function: Callable[[Array], Any], params: Array, bse: Array
) -> tuple[list[str], Array, Array]:
    """The names and values of what the function returns, and their Jacobian."""

    def evaluate(theta: Array) -> tuple[list[str], Array]:
        with np.errstate(all="ignore"):
            output = function(theta)
        names = None
        if isinstance(output, Mapping) or is_from(output, "pandas", "Series"):
            names, output = [str(name) for name in output.keys()], [v for _, v in output.items()]  # noqa: SIM118
        values = as_columns(np.ravel(output), "The function's value", "f").values[:, 0]
        if not np.isfinite(values).all():
            raise ValueError(
                f"The function is not finite at or next to the estimates, {theta.tolist()}. The "
                "delta method needs a function that is smooth there."
            )
        single = len(values) == 1
        return names or [f"f{'' if single else k + 1}" for k in range(len(values))], values

    def slope(j: int, step: float) -> Array:
        up, down = params.copy(), params.copy()
        up[j] += step
        down[j] -= step
        return (evaluate(up)[1] - evaluate(down)[1]) / (up[j] - down[j])

    names, values = evaluate(params.copy())
    jacobian = np.zeros((len(values), len(params)))
    # The standard error is the scale over which the function has to be nearly linear.
    steps = np.maximum(1e-3 * bse, 1e-9 * np.abs(params))
    for j in np.flatnonzero(bse).tolist():
        # Richardson's extrapolation cancels the leading error of central differences.
        jacobian[:, j] = (4 * slope(j, steps[j]) - slope(j, 2 * steps[j])) / 3
    return names, values, jacobian


def propagate_covariance(
    covariance: Covariance, jacobian: Array, root: Array | None = None
) -> Covariance:
    """G·V·Gᵀ, for the Jacobian G. `root` is a more precise root of V's correlations."""
    loadings = jacobian * covariance.bse
    units = safe_divisor(max_abs(loadings.T))
    loadings /= units[:, None]
    if root is None:
        scaled = loadings @ covariance.correlation() @ loadings.T
    else:
        scaled = (loadings @ root) @ (loadings @ root).T
    return Covariance(scaled, units, np.sqrt(scaled.diagonal().clip(0)) * units, covariance.df)
