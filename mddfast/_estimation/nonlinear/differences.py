"""Finite differences that stay inside the bounds and find each parameter's own scale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mddfast._numerics import EPSILON, or_one, root_mean_square
from mddfast._types import Array

# A step should change h by this share of its size: about the cube root of the rounding error.
RELATIVE_CHANGE = 1e-5
_MOST_ROUNDS = 24
_LARGEST_ADJUSTMENT = 1e4


@dataclass(frozen=True)
class Difference:
    """`bend` is the second difference, divided by the step like `slope`."""

    slope: Array
    bend: Array
    step: float


@dataclass(frozen=True)
class Differences:
    """`moments` returns None where h is not finite."""

    moments: Callable[[Array], Array | None]
    low: Array
    high: Array

    def with_step(self, theta: Array, h: Array, j: int, step: float) -> Difference | None:
        """Central if both sides are allowed and finite. Else one-sided, also of second order."""

        def change(offset: float) -> tuple[float, Array] | None:
            moved = theta.copy()
            moved[j] += offset
            if not self.low[j] <= moved[j] <= self.high[j] or moved[j] == theta[j]:
                return None
            values = self.moments(moved)
            return None if values is None else (moved[j] - theta[j], values - h)

        first, second = change(step), change(-step)
        if first is None or second is None:
            first = first or second
            second = None if first is None else change(2 * first[0])
        if first is None or second is None or first[0] == second[0]:
            return None
        (a, rise_a), (b, rise_b) = first, second
        with np.errstate(all="ignore"):
            slope = rise_a / a
            bend = (slope - rise_b / b) * (a / (a - b))
            slope -= bend
        return Difference(slope, bend, step) if np.isfinite(slope).all() else None

    def column(
        self, theta: Array, h: Array, sizes: Array, j: int, step: float
    ) -> Difference | None:
        """Adjusts `step` until rounding and truncation balance. `sizes` are the terms of h."""
        size, found = abs(float(theta[j])), None
        longest = float(self.high[j] - self.low[j]) / 4
        for _ in range(_MOST_ROUNDS):
            step = min(max(step, 16 * EPSILON * size), longest)
            if (trial := self.with_step(theta, h, j, step)) is None:
                step = longest = step / 100
                continue
            found = trial
            slopes, bends = root_mean_square(trial.slope), root_mean_square(trial.bend)
            if not slopes.any() and not bends.any():
                longest = min(longest, 0.01 * max(size, 1.0))
                factor = _LARGEST_ADJUSTMENT
            else:
                changes = step * np.maximum(slopes, bends)
                share = float((changes / or_one(np.maximum(sizes, size * slopes))).max())
                factor = RELATIVE_CHANGE / max(share, 1e-300)
                # Truncation grows as (bend/slope)², and rounding falls as 1/step.
                if (truncation := (float(bends.max()) / float(changes.max()) * step) ** 2) > 1e-9:
                    rounding = EPSILON / max(share, 1e-300)
                    balance = (rounding / truncation) ** (1 / 3)
                    factor = min(
                        factor, max(balance, 0.1) if bends.max() > slopes.max() else balance
                    )
                    if bends.max() > slopes.max() and share < 10 * RELATIVE_CHANGE:
                        factor = max(factor, 1.0)  # a flat point, where the slope is truly zero
            factor = min(max(factor, 1 / _LARGEST_ADJUSTMENT), _LARGEST_ADJUSTMENT)
            wanted = min(max(step * factor, 16 * EPSILON * size), longest)
            if step / 5 < wanted < step * 5:
                break
            step = wanted
        return found
