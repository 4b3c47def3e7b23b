"""Local projections from their instruments: estimates, influence rows and the bias correction."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mddfast._common.numerics import column_lengths, safe_divisor
from mddfast._common.types import Array, Indices

# A row that the regressors fit exactly has no residual to inflate.
_LEAST_SHARE_LEFT = 1e-8


class Horizon(NamedTuple):
    """One horizon's estimate of each response.

    Attributes:
        influence: Each period's part in the estimates' errors. It is zero for periods not used.
        overlaps: For j = 1, ..., h, the sum of the controls' hat matrix over the pairs of rows
            that are j periods apart, divided by the number of rows.
    """

    values: Array
    influence: Array
    overlaps: Array


def projected(
    outcomes: Array,
    shock: Array,
    instruments: Array,
    controls: Array,
    times: Indices,
    length: int,
    horizon: int,
) -> Horizon:
    """Just-identified IV, with an instrument for each outcome or one for all, and HC3 errors.

    `controls` is an orthonormal basis with the constant, whose products average to I, and the other
    columns are orthogonal to it. The rows are the periods `times`, out of `length`.
    """
    count = len(times)
    instruments = instruments / safe_divisor(column_lengths(instruments))
    loadings = instruments / (shock.T @ instruments)
    values = (loadings * outcomes).sum(axis=0)
    leverage = np.einsum("tk,tk->t", controls, controls)[:, None] / count + np.square(instruments)
    influence = np.zeros((length, outcomes.shape[1]))
    errors = (outcomes - shock * values) / np.maximum(1 - leverage, _LEAST_SHARE_LEFT)
    influence[times] = loadings * errors
    by_period = np.zeros((length, controls.shape[1]))
    by_period[times] = controls
    overlaps = [np.vdot(by_period[j:], by_period[:-j]) for j in range(1, horizon + 1)]
    return Horizon(values, influence, np.array(overlaps) / count**2)


def corrected(horizons: list[Horizon], cumulative: bool) -> tuple[Array, Array]:
    """The responses without their bias of order 1/n, and their standard errors.

    The error at horizon h holds θ_(h−j) times the shock of j periods later, and taking out the
    controls mixes those two rows. So the bias is −Σ_j overlap_j·θ_(h−j), as in Herbst and Johannsen
    (2021). The correction is linear in the estimates, so the influence rows get it too.
    """
    mixing = np.eye(len(horizons))
    for h, horizon in enumerate(horizons):
        mixing[h] += horizon.overlaps[::-1] @ mixing[:h]
    mixing = mixing.cumsum(axis=0) if cumulative else mixing
    influence = np.tensordot(mixing, [horizon.influence for horizon in horizons], 1)
    values = mixing @ np.array([horizon.values for horizon in horizons])
    return values, np.array([column_lengths(rows) for rows in influence])
