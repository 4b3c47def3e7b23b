"""What follows from a VAR's lag matrices `coefs`, of shape (p, l, l), and its shocks' covariance.

The formulas are those of Lütkepohl (2005), chapter 2.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mddfast._common.errors import listing
from mddfast._common.types import Array

_LEAST_OWN_SHARE_OF_VARIANCE = 1e-12


def companion_eigenvalues(coefs: Array) -> NDArray[Any]:
    """The eigenvalues of the VAR written as a VAR(1). It is stable if all are below 1 in size."""
    lags, count, _ = coefs.shape
    if lags == 0:
        return np.empty(0)
    companion = np.eye(lags * count, k=-count)
    companion[:count] = side_by_side(coefs)
    return np.linalg.eigvals(companion)


def characteristic_roots(coefs: Array) -> NDArray[Any]:
    """The roots of det(I − A_1·z − … − A_p·z^p), largest first."""
    eigenvalues = companion_eigenvalues(coefs)
    roots = np.full_like(eigenvalues, np.inf)
    np.divide(1.0, eigenvalues, out=roots, where=eigenvalues != 0)
    return roots[np.argsort(np.abs(roots))[::-1]]


def _unit_root_margin(nobs: int) -> float:
    """A unit root is estimated within 14/n of 1 in 95% of samples, and within 7/n in 70%.

    Short samples get the narrower margin. The wider one would take in series that are merely
    persistent, such as unemployment, whose intervals still hold.
    """
    return min(14 / nobs, max(0.035, 7 / nobs), 0.1)


def unit_root_warning(coefs: Array, nobs: int, subject: str = "fitted model") -> str | None:
    """What to tell the user if `nobs` rows cannot tell the smallest root from a unit root."""
    if not np.isfinite(coefs).all():
        return None
    largest = float(np.abs(companion_eigenvalues(coefs)).max(initial=0.0))
    if largest < 1 - _unit_root_margin(nobs):
        return None
    place = "inside the unit circle" if largest > 1 else f"too near a unit root for {nobs:,} rows"
    return (
        f"The {subject} is like a random walk or a trend: its smallest root has modulus "
        f"{1 / largest:.4f}, which is {place}. Standard errors and bands need stationary data. "
        "Take differences, such as returns instead of prices."
    )


def side_by_side(coefs: Array) -> Array:
    """[A_1, …, A_p], of shape (l, p·l)."""
    lags, count, _ = coefs.shape
    return coefs.transpose(1, 0, 2).reshape(count, lags * count)


def iterate(coefs: Array, latest: Array, inputs: Array) -> Array:
    """Runs y_t = inputs_t + A_1·y_(t−1) + … + A_p·y_(t−p) on from the p `latest` rows.

    Rows are oldest first. A row may be a vector of length l, or a matrix with l rows.
    """
    lags, count, _ = coefs.shape
    oldest_lag_first = side_by_side(coefs[::-1])
    path = np.concatenate([latest, inputs])
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(len(inputs)):
            past = path[step : step + lags].reshape(lags * count, *inputs.shape[2:])
            path[step + lags] += oldest_lag_first @ past
    return path[lags:]


def moving_average_matrices(coefs: Array, impact: Array, count: int) -> Array:
    """Φ_h·impact for the first `count` horizons, where y_t = Σ_h Φ_h·e_(t−h)."""
    impulse = np.zeros((count, *impact.shape))
    impulse[0] = impact
    return iterate(coefs, np.zeros_like(coefs), impulse)


def forecast_variances(coefs: Array, sigma: Array, steps: int) -> Array:
    """The diagonal of Σ_(h<s) Φ_h·Σ·Φ_hᵀ for s from 1 to `steps`, of shape (steps, l)."""
    matrices = moving_average_matrices(coefs, np.eye(len(sigma)), steps)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.cumsum(np.einsum("hij,hij->hi", matrices @ sigma, matrices), axis=0)


def cholesky_factor(sigma: Array, names: list[str]) -> Array:
    """The lower triangular P with P·Pᵀ = Σ."""
    factor = np.zeros_like(sigma)
    for k, name in enumerate(names):
        remainder = sigma[k:, k] - factor[k:, :k] @ factor[k, :k]
        if not remainder[0] > _LEAST_OWN_SHARE_OF_VARIANCE * sigma[k, k]:
            found = f"a combination of those of {listing(names[:k])}" if sigma[k, k] else "zero"
            raise ValueError(
                f"The shocks cannot be orthogonalised: the residuals of {name!r} are {found}. "
                "Remove that series, or use fewer lags."
            )
        factor[k:, k] = remainder / np.sqrt(remainder[0])
    return factor


def require_no_overflow(values: Array, option: str) -> None:
    """`values` has one entry or table for each period ahead."""
    finite = np.isfinite(values).reshape(len(values), -1).all(axis=1)
    if not finite.all():
        raise ValueError(
            f"The fitted model is explosive, and its numbers overflow after {finite.argmin():,} "
            f"periods. Ask for fewer {option}, or fit stationary data."
        )
