"""The Wald test of linear restrictions."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mddfast._common.numerics import max_abs, safe_divisor
from mddfast._common.types import Array
from mddfast._estimation.covariance import Covariance
from mddfast._estimation.scores import Scores
from mddfast._inference.outcome import HypothesisTest

_IMPRECISE_VARIANCE, _SINGULAR_VARIANCE = 1e-9, 1e-13


def _require_independent(matrix: Array) -> None:
    empty = np.flatnonzero(~matrix.any(axis=1))
    if len(empty):
        raise ValueError(f"Restriction {empty[0] + 1} involves no parameter. Remove it.")
    balanced = matrix / max_abs(matrix.T)[:, None]
    if np.linalg.matrix_rank(balanced / safe_divisor(max_abs(balanced))) < len(matrix):
        raise ValueError(
            "The restrictions are linearly dependent: one repeats or contradicts a combination "
            "of the others. Remove it."
        )


def _require_degrees_of_freedom(count: int, df: float | None) -> None:
    if df is not None and count > df:
        raise ValueError(
            f"The covariance has {df:.0f} degrees of freedom, which cannot test {count} "
            "restrictions at once. Test fewer restrictions."
        )


def wald(
    title: str,
    null: str,
    params: Array,
    covariance: Covariance,
    matrix: Array,
    values: Array,
    scores: Scores | None,
    precise_root: Callable[[], Array | None],
) -> HypothesisTest:
    """Tests R·θ = r by W = (Rθ − r)ᵀ(R·V·Rᵀ)⁻¹(Rθ − r), where R is `matrix` and r is `values`.

    W is χ²(m) for m restrictions. If V has ν degrees of freedom, the statistic is Hotelling's (ν −
    m + 1)·W/(ν·m), which is F(m, ν − m + 1). The `scores` give ν and the bias of V, much as in
    Pustejovsky and Tipton (2018).
    """
    from scipy.special import chdtrc, fdtrc

    _require_independent(matrix)
    count = len(matrix)
    df: float | None = covariance.df
    _require_degrees_of_freedom(count, df)
    # In units of standard errors, and with orthonormal rows, the test is well conditioned.
    scaled = matrix * covariance.bse
    sizes = safe_divisor(max_abs(scaled.T))
    rows, mixing = np.linalg.qr((scaled / sizes[:, None]).T)
    variances, axes = np.linalg.eigh(rows.T @ covariance.correlation() @ rows)
    least = _SINGULAR_VARIANCE
    if variances[0] < _IMPRECISE_VARIANCE and (root := precise_root()) is not None:
        axes, lengths, _ = np.linalg.svd(rows.T @ root, full_matrices=False)
        axes, variances, least = axes[:, ::-1], lengths[::-1] ** 2, least**2
        if covariance.clusters and count >= min(covariance.clusters):
            least = np.inf
    if variances[0] <= least or not mixing.diagonal().all():
        raise ValueError(
            "The covariance of these restrictions is singular, as happens with a perfect fit or "
            "with no more clusters than restrictions. Test fewer restrictions."
        )
    gaps = axes.T @ np.linalg.solve(mixing.T, (matrix @ params - values) / sizes)
    statistic = float(gaps @ (gaps / variances))
    if scores is not None:
        scores = scores.of_functions(matrix)
        statistic *= scores.share_seen()
        df = min(scores.degrees_of_freedom(), df or np.inf)
        _require_degrees_of_freedom(count, df)
    if df is None:
        return HypothesisTest(title, null, statistic, float(chdtrc(count, statistic)), df=count)
    left = df - count + 1
    statistic *= left / (df * count)
    if scores is not None:
        left /= 1 + left / scores.slope_df
    pvalue = float(fdtrc(count, left, statistic))
    return HypothesisTest(title, null, statistic, pvalue, df=count, df_denom=left)
