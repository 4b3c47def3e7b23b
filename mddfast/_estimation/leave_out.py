"""Residuals from fits that leave out a row (HC3) or a cluster (CR3), with the instruments fixed."""

from __future__ import annotations

import numpy as np

from mddfast._common.types import Array, Indices
from mddfast._estimation.solution import Solution

_VALUES_AT_ONCE = 1 << 22


def leave_one_out_residuals(solution: Solution) -> Array:
    """(I − leverage_t)⁻¹·h_t for each row t."""
    leverage = solution.leverage()
    kept = np.eye(leverage.shape[1]) - leverage
    scalar = kept.shape[1] == 1
    sizes = np.abs(kept[:, 0, 0] if scalar else np.linalg.det(kept))
    if sizes.min() < 1e-10:
        raise ValueError(
            f"HC3 is undefined: row {sizes.argmin()} of the sample alone determines a coefficient "
            '(its leverage is 1). Remove that row or regressor, or use cov_type="robust".'
        )
    if scalar:
        return solution.resid / kept[:, 0]
    return np.asarray(np.linalg.solve(kept, solution.resid[:, :, None])[:, :, 0], np.float64)


def leave_cluster_out_residuals(solution: Solution, groups: Indices) -> Array:
    """Each cluster's residuals under the estimate from the other clusters.

    With hat factors J and W, that estimate is the step (I − W_gᵀJ_g)⁻¹·W_gᵀh_g away, and the
    influence rows of these residuals add up, within a cluster, to the same step.
    """
    jacobian, weights = solution.hat_factors()
    n, blocks, d = jacobian.shape
    # Equations that share their factors become right-hand sides of one system.
    resid = solution.resid.reshape(n, blocks, -1)
    out = np.empty_like(resid)
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):  # clusters of one size are solved as a stack
        firsts = starts[sizes == size]
        step = max(1, _VALUES_AT_ONCE // max(d * (d + size * blocks), 1))
        for first in range(0, len(firsts), step):
            rows = order[firsts[first : first + step, None] + np.arange(size)]
            j, w, h = (
                part[rows].reshape(len(rows), size * blocks, part.shape[2])
                for part in (jacobian, weights, resid)
            )
            kept = np.eye(d) - w.swapaxes(1, 2) @ j
            require_other_clusters_to_identify(kept, rows[:, 0])
            h += j @ np.linalg.solve(kept, w.swapaxes(1, 2) @ h)
            out[rows] = h.reshape(*rows.shape, *resid.shape[1:])
    return out.reshape(solution.resid.shape)


def require_other_clusters_to_identify(kept: Array, first_rows: Indices) -> None:
    """Raises if a cluster's I − W_gᵀJ_g is singular, so that no fit can leave the cluster out."""
    # The determinant is a cheap screen, as most eigenvalues are near one.
    for k in np.flatnonzero(np.abs(np.linalg.det(kept)) < 1e-6):
        if np.linalg.svd(kept[k], compute_uv=False)[-1] < 1e-9:
            raise ValueError(
                f"CR3 is undefined: the cluster of row {first_rows[k]} of the sample alone "
                "determines a coefficient, as when a dummy is nonzero in just one cluster. If the "
                "dummies are fixed effects, pass them as absorb. Otherwise remove that regressor."
            )
