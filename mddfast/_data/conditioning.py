"""The conditioning variables X, ready for an operator."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mddfast._data.columns import Columns
from mddfast._errors import listing, warn
from mddfast._numerics import centred
from mddfast._options import true_or_false
from mddfast._tall import centre
from mddfast._types import Array

_UNEVEN_SCALES = 50.0


@dataclass(frozen=True)
class Conditioning:
    """`x` holds the columns that vary, which are all that distances and orderings depend on."""

    x: Array
    names: list[str]
    spreads: Array
    standardized: bool

    def warn_if_scales_differ(self) -> None:
        sizes = self.spreads.tolist()
        high, low = max(sizes), min(sizes)
        if high > _UNEVEN_SCALES * low:
            widest, narrowest = sizes.index(high), sizes.index(low)
            warn(
                f"The conditioning variables differ in scale: {self.names[widest]!r} has standard "
                f"deviation {high:.3g} and {self.names[narrowest]!r} has {low:.3g}, so the "
                "distances all but ignore the second. Pass standardize=True to weigh them equally."
            )


def conditioning(given: Columns, standardize: bool) -> Conditioning:
    x, names, spread = given.values, given.names, centre(given.values)[2]
    varying = [k for k, size in enumerate(spread.tolist()) if size]
    if not varying:
        found = f"{listing(names)} is the same in every row" if names else "it has no columns"
        raise ValueError(
            f"given does not vary: {found}. Condition on at least one variable that varies."
        )
    if len(varying) < len(names):
        x, names, spread = x.T[varying].T, [names[k] for k in varying], spread[varying]
    if true_or_false(standardize, "standardize"):
        x = centred(x)
        x /= spread
        spread = np.ones_like(spread)
    return Conditioning(x, names, spread, bool(standardize))
