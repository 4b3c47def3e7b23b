"""Sampling weights."""

from __future__ import annotations

import numpy as np

from mddfast._common.types import Array


def require_valid_weights(values: Array) -> None:
    """Refuses negative, infinite and all-zero weights. NaN is left to the `missing` option."""
    for wrong, what in ((values < 0, "negative"), (np.isinf(values), "infinite")):
        if wrong.any():
            row = int(wrong.argmax())
            raise ValueError(
                f"weights is {what} in row {row} ({values[row]:g}), and {int(wrong.sum()):,} of "
                f"{len(values):,} rows are so. Weights must be finite and at least zero."
            )
    if not (values > 0).any():
        raise ValueError("weights is zero or missing in every row. Give some rows a weight.")


def with_mean_one(weights: Array | None) -> Array | None:
    """Positive weights rescaled to a mean of one, or None if they are all equal."""
    if weights is None or weights.min() == weights.max():
        return None
    scaled = weights / weights.max()
    return scaled / scaled.mean()
