"""How many columns go into one product."""

from __future__ import annotations

import math

_VALUES_IN_A_BATCH = 1 << 25


def columns_at_once(length: int, wanted: int) -> int:
    """The size of equal batches for `wanted` columns of this length.

    A wide batch reuses each distance more often, and memory sets the limit.
    """
    most = min(max(_VALUES_IN_A_BATCH // length, 4), 256)
    return math.ceil(wanted / math.ceil(wanted / most))
