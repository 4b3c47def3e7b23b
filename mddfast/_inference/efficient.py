"""One step with the optimal instruments Σ(X)⁻¹·E[J | X], estimated from nearest neighbours."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mddfast._common.numerics import root_mean_square, safe_divisor
from mddfast._common.options import whole_number
from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._estimation.basis import uncentred
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.linear import LinearSolution
from mddfast._estimation.optimal.system import Precisions, solve_system
from mddfast._estimation.solution import GeneralSolution, Solution
from mddfast._inference.neighbours import neighbour_sums, neighbour_sums_across_folds
from mddfast._operators.computation import Computation
from mddfast._operators.projection import ols_residuals

_MOST_DEFAULT_NEIGHBOURS = 400
_SINGULAR = 1e-12


def _conditional_moments(
    h: Array,
    jacobian: Array,
    computation: Computation,
    exogenous: bool,
    count: int,
    dependence: Dependence,
) -> tuple[Array, Array]:
    """Σ(X_t) and E[J | X_t], for h of unit mean square."""
    n, equations = h.shape
    x = computation.given.x
    products = (h[:, :, None] * h[:, None, :]).reshape(n, -1)
    overall = products.mean(axis=0)
    if np.linalg.eigvalsh(overall.reshape(equations, equations))[0] < _SINGULAR:
        raise ValueError(
            "efficient() needs residuals that vary, but an equation fits exactly or repeats a "
            "combination of the others. Remove that equation."
        )
    # Neighbours smooth only what a line in X leaves, so J is exact where it is linear in X.
    flat = jacobian.reshape(n, -1, order="F")
    remainder = flat[:, :0] if exogenous else ols_residuals(flat, x)
    with Progress("Efficient step", computation.progress) as progress:
        values = np.hstack([products, remainder])
        if (folds := dependence.folds(n)) is not None:
            sums, counts = neighbour_sums_across_folds(
                x, values, count, folds, computation.threads, progress
            )
        else:
            sums, counts = neighbour_sums(x, values, count, computation.threads, progress)
    # The overall covariance counts as one more neighbour, which keeps Σ away from singular.
    variances = (sums[:, : len(overall)] + overall) / (counts[:, None] + 1.0)
    if not exogenous:
        flat = flat - remainder + sums[:, len(overall) :] / counts[:, None]
    return variances.reshape(n, equations, equations), flat.reshape(jacobian.shape, order="F")


def efficient_step(
    solution: Solution,
    computation: Computation,
    exogenous: bool,
    neighbors: int | None,
    dependence: Dependence,
) -> Solution:
    """One Newton step on Σ_t U_tᵀh_t = 0, with U_t = Σ(X_t)⁻¹·E[J | X_t] (Newey, 1990).

    `exogenous` says that J is a function of X, and so is its own conditional mean.
    """
    n, equations = solution.resid.shape
    default = min(round(n**0.6), _MOST_DEFAULT_NEIGHBOURS, n - 1)
    count = whole_number(default if neighbors is None else neighbors, "neighbors", 1, n - 1)
    sizes = safe_divisor(root_mean_square(solution.resid))
    h = solution.resid / sizes
    notes = (f"The efficient step used {count:,} neighbours of each row.",)
    if isinstance(solution, LinearSolution) and equations > 1:
        # The equations share their regressors, so their Jacobian need never be built.
        basis = uncentred(solution.basis)
        variances, expected = _conditional_moments(
            h, basis.values[:, None], computation, exogenous, count, dependence
        )
        precisions = Precisions(
            np.linalg.inv(variances) * np.outer(sizes.max() / sizes, sizes.max() / sizes)
        )
        stepped = solve_system(replace(solution, basis=basis), expected[:, 0], precisions)
        return replace(stepped, notes=notes)
    local = solution.linearisation()
    move = local.move.get("efficient()")
    jacobian = local.jacobian / sizes[:, None]
    units = np.abs(jacobian).max(axis=(0, 1))
    jacobian /= units
    variances, expected = _conditional_moments(
        h, jacobian, computation, exogenous, count, dependence
    )
    instruments = expected / variances if equations == 1 else np.linalg.solve(variances, expected)
    curvature = np.tensordot(instruments, jacobian, axes=([0, 1], [0, 1]))
    if np.linalg.cond(curvature) > 1 / _SINGULAR:
        raise ValueError(
            "The estimated optimal instruments do not identify the model. "
            "Pass fewer neighbors, or keep the first fit."
        )
    weights = instruments @ np.linalg.inv(curvature).T / units / sizes[:, None]
    step = -np.einsum("tld,tl->d", weights, solution.resid)
    params, resid = move(solution.params, solution.resid, step)
    return GeneralSolution(
        params=params,
        resid=resid,
        weights=weights,
        local=local,
        rounding=solution.rounding,
        notes=notes,
    )
