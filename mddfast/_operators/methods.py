"""The weight between two rows that each `method` uses. docs/kernel.md says how to add one."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mddfast._common.errors import warn
from mddfast._common.notices import option
from mddfast._common.numerics import centred, over_power_of_two
from mddfast._common.types import Array
from mddfast._data.conditioning import Conditioning
from mddfast._operators.pair_weights import DISTANCE, DOMINANCE, GAUSSIAN, PairWeight

# The Gaussian weight suits a typical standard deviation of X between these.
_NARROWEST, _WIDEST = 0.02, 5.0


class Scaling(NamedTuple):
    """The weights between the rows of `x`, times `factor`, are the method's divided by `unit`.

    The unit makes curvatures of order one, whatever the units of X.
    """

    x: Array
    factor: float
    unit: float


def _negated_distances(given: Conditioning) -> Scaling:
    unit = math.hypot(*given.spreads.tolist())
    if 1e-20 < unit < 1e20:
        return Scaling(given.x, -1 / unit, unit)
    # Extreme units of X and of v would compound.
    mantissa, exponent = math.frexp(unit)
    return Scaling(over_power_of_two(given.x, exponent), -1 / mantissa, unit)


def _gaussian(given: Conditioning) -> Scaling:
    """exp(−‖X_t − X_s‖²/2q). Its unit is the mean of the centred diagonal, if X is normal."""
    q = given.x.shape[1]
    variances = np.square(given.spreads.clip(1e-100, 1e100))
    unit = -math.expm1(-0.5 * np.log1p(2 * variances / q).sum())
    return Scaling(centred(given.x) / math.sqrt(q), 1 / unit, unit)


def _indicators(given: Conditioning) -> Scaling:
    return Scaling(given.x, 1.0, 1 / len(given.x))


def _warn_unless_near_unit_scale(given: Conditioning) -> None:
    given.warn_if_scales_differ()
    typical = math.hypot(*given.spreads.tolist()) / math.sqrt(len(given.spreads))
    if not _NARROWEST < typical < _WIDEST:
        warn(
            f"The conditioning variables have a standard deviation of about {typical:.3g}, and "
            "the Gaussian weight has a bandwidth of 1 in each. So it takes all rows to be "
            f"{'alike' if typical < 1 else 'far apart'}. Pass "
            + option("standardize", "whiten")
            + "."
        )


class Method(NamedTuple):
    """A method's weight between two rows.

    Attributes:
        centred: Whether K is doubly centred, so that it cannot see a shift of h.
        check: Warns if the units of X do not suit the weight.
        own_weight: The weight between a row and itself.
        mean_diagonal: The mean of the centred K's diagonal for normal X, in the scaling's unit.
    """

    title: str
    weight: PairWeight
    scaling: Callable[[Conditioning], Scaling]
    centred: bool
    check: Callable[[Conditioning], None] | None = Conditioning.warn_if_scales_differ
    own_weight: float = 0.0
    mean_diagonal: float = 1.2


METHODS = {
    "mdd": Method("MDD", DISTANCE, _negated_distances, centred=True),
    "dl": Method("DL", DOMINANCE, _indicators, centred=False, check=None),
    "icm": Method("ICM", DISTANCE, _negated_distances, centred=False),
    # Its first estimate, if it needs distances, and its tests are those of the MDD.
    "optimal": Method(
        "optimal instruments", DISTANCE, _negated_distances, centred=True, check=None
    ),
    "gaussian": Method(
        "Gaussian weights", GAUSSIAN, _gaussian, True, _warn_unless_near_unit_scale, 1.0, 1.0
    ),
}
