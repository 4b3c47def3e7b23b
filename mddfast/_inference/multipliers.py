"""The random multipliers of a wild bootstrap, which follow the dependence between the rows."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from mddfast._common.limits import MOST_DRAWS
from mddfast._common.options import whole_number
from mddfast._common.types import Array
from mddfast._estimation.covariance_type import CovarianceType
from mddfast._kernels.row_groups import two_point_values

INDEPENDENT = CovarianceType("robust")

# A two-point distribution is its two values and the probability of the first. Mammen's has mean 0,
# variance 1 and third moment 1.
MAMMEN = ((1 - math.sqrt(5)) / 2, (1 + math.sqrt(5)) / 2, (1 + 1 / math.sqrt(5)) / 2)
RADEMACHER = (-1.0, 1.0, 0.5)
# From this many on, drawing a double for each multiplier would take longer than a linear-time
# product, so each takes only 16 random bits.
_MANY_MULTIPLIERS = 1 << 17


def checked_draws(draws: int) -> int:
    return whole_number(draws, "draws", 1, MOST_DRAWS)


def require_one_way(kind: CovarianceType, purpose: str) -> None:
    if kind.second_groups is not None:
        raise ValueError(
            f"{purpose} has no bootstrap that is valid with two-way clusters. Fit again with "
            "groups set to the dimension that has more dependence, and test that fit."
        )


def multipliers(
    n: int,
    kind: CovarianceType,
    generator: np.random.Generator,
    two_point: tuple[float, float, float],
) -> Iterator[Array]:
    """One vector of n multipliers after another, each with mean 0 and variance 1.

    The rows of a cluster share one. Under HAC or EWC they are moving sums of normals, as in the
    dependent wild bootstrap of Shao (2010).
    """
    low, high, chance = two_point
    window = max(2 * kind.maxlags, round(n / kind.cosines) if kind.cosines else 1)
    if window > 1:
        times = kind.periods(n)
        if kind.order is not None:
            times = times[np.argsort(kind.order)]
        while True:
            totals = generator.standard_normal(int(times.max()) + window + 1).cumsum()
            yield (totals[times + window] - totals[times]) / math.sqrt(window)
    count = kind.clusters or n
    while True:
        if count < _MANY_MULTIPLIERS:
            values = np.where(generator.random(count) < chance, low, high)
        else:
            bits = generator.integers(2**64, size=count // 4 + 1, dtype=np.uint64).view(np.uint16)
            values = two_point_values(bits[:count], round(chance * 2**16), low, high)
        yield values if kind.groups is None else values[kind.groups]
