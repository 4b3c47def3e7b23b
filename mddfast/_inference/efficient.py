"""One step with the optimal instruments Σ(X)⁻¹·E[J | X], estimated from nearest neighbours."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mddfast._common.numerics import ols_residuals, root_mean_square, safe_divisor
from mddfast._common.options import whole_number
from mddfast._common.progress import Progress
from mddfast._common.types import Array, Indices, Mask
from mddfast._estimation.covariance_type import CovarianceType
from mddfast._estimation.solution import GeneralSolution, Solution
from mddfast._inference.neighbours import neighbour_sums, neighbour_sums_across_folds
from mddfast._operators.computation import Computation

_MOST_DEFAULT_NEIGHBOURS = 400
_SINGULAR = 1e-12
_FOLDS = 10


def _folds(kind: CovarianceType, n: int) -> Iterator[tuple[Indices, Mask]]:
    """Cross-fitting folds: each is some rows, and a mask of the rows that are independent of them.

    Folds hold whole clusters or, for a series, consecutive rows with a margin on each side.
    """
    if kind.groups is not None:
        folds = kind.groups % _FOLDS
        for fold in range(min(_FOLDS, kind.clusters)):
            yield np.flatnonzero(folds == fold), folds != fold
        return
    order = np.arange(n) if kind.order is None else kind.order
    margin = min(2 * kind.maxlags or n // kind.cosines, n // 4)
    for block in np.array_split(np.arange(n), min(_FOLDS, n)):
        others = np.ones(n, dtype=bool)
        others[order[max(block[0] - margin, 0) : block[-1] + 1 + margin]] = False
        yield order[block], others


def _conditional_moments(
    h: Array,
    jacobian: Array,
    computation: Computation,
    exogenous: bool,
    count: int,
    kind: CovarianceType,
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
        if kind.groups is not None or kind.maxlags or kind.cosines:
            sums, counts = neighbour_sums_across_folds(
                x, values, count, _folds(kind, n), computation.threads, progress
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
    kind: CovarianceType,
) -> GeneralSolution:
    """One Newton step on Σ_t U_tᵀh_t = 0, with U_t = Σ(X_t)⁻¹·E[J | X_t] (Newey, 1990).

    `exogenous` says that J is a function of X, and so is its own conditional mean.
    """
    projection = computation.projection
    if projection.weights is not None or projection.effects or kind.second_groups is not None:
        raise ValueError(
            "efficient() is not available with weights, absorbed effects or two-way clusters, "
            "under which its instruments are not the optimal ones. Keep the first fit."
        )
    n, equations = solution.resid.shape
    default = min(round(n**0.6), _MOST_DEFAULT_NEIGHBOURS, n - 1)
    count = whole_number(default if neighbors is None else neighbors, "neighbors", 1, n - 1)
    local = solution.linearisation()
    move = local.move.get("efficient()")
    sizes = safe_divisor(root_mean_square(solution.resid))
    h = solution.resid / sizes
    jacobian = local.jacobian / sizes[:, None]
    units = np.abs(jacobian).max(axis=(0, 1))
    jacobian /= units
    variances, expected = _conditional_moments(h, jacobian, computation, exogenous, count, kind)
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
        notes=(f"The efficient step used {count:,} neighbours of each row.",),
    )
