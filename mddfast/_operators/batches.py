"""How many columns go into one product."""

from __future__ import annotations

import math

_VALUES_IN_A_BATCH = 1 << 25


def columns_at_once(length: int, wanted: int) -> int:
    """An even batch size, wide enough to reuse each distance and small enough for memory."""
    most = min(max(_VALUES_IN_A_BATCH // length, 4), 256)
    return math.ceil(wanted / math.ceil(wanted / most))
