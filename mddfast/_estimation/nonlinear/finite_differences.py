"""Finite differences that stay inside the bounds, with a step that adapts to each parameter."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mddfast._common.numerics import root_mean_square, safe_divisor
from mddfast._common.types import Array

_MOST_ROUNDS = 24
_LONGEST_CYCLE = 4
_LARGEST_ADJUSTMENT = 1e4


@dataclass(frozen=True)
class PartialDerivative:
    """∂h/∂θ_j by finite differences. `second_difference` is about step·∂²h/∂θ_j² / 2."""

    slope: Array
    second_difference: Array
    step: float


@dataclass(frozen=True)
class FiniteDifferences:
    """Differentiates `moments` within the bounds `low` and `high`.

    `moments` returns None where h is not finite, and `epsilon` is its relative rounding error.
    """

    moments: Callable[[Array], Array | None]
    low: Array
    high: Array
    epsilon: float

    @property
    def relative_change(self) -> float:
        """The relative change in h that balances the errors of a central difference, ∝ ε^(1/3)."""
        return 1.6 * self.epsilon ** (1 / 3)

    def with_step(self, theta: Array, h: Array, j: int, step: float) -> PartialDerivative | None:
        """A central difference or, next to a bound, a one-sided difference of second order."""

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
            slope = np.divide(rise_a, a, out=rise_a)
            bend = np.subtract(slope, np.divide(rise_b, b, out=rise_b), out=rise_b)
            bend *= a / (a - b)
            slope -= bend
        return PartialDerivative(slope, bend, step) if np.isfinite(slope).all() else None

    def forward(self, theta: Array, h: Array, steps: Array) -> Array | None:
        """The n×l×d Jacobian, unless a step fails. `steps` are those for central differences."""
        jacobian = np.empty((*h.shape, len(theta)), order="F")
        # The errors of a forward difference balance at a change ∝ ε^(1/2).
        for j, step in enumerate(steps * self.epsilon ** (1 / 6)):
            moved = theta.copy()
            moved[j] += step
            if not theta[j] < moved[j] <= self.high[j] or (values := self.moments(moved)) is None:
                return None
            with np.errstate(all="ignore"):
                slope = np.subtract(values, h, out=jacobian[:, :, j])
                slope /= moved[j] - theta[j]
        return jacobian

    def column(
        self, theta: Array, h: Array, sizes: Array, j: int, step: float
    ) -> PartialDerivative | None:
        """∂h/∂θ_j, with `step` adjusted until the rounding and truncation errors balance.

        `sizes` holds the size of each equation's largest term, which sets its rounding error.
        """
        size = abs(float(theta[j]))
        trials: deque[PartialDerivative] = deque(maxlen=_LONGEST_CYCLE)
        shortest, longest = 16 * self.epsilon * size, float(self.high[j] - self.low[j]) / 4
        for _ in range(_MOST_ROUNDS):
            step = min(max(step, shortest), longest)
            if (trial := self.with_step(theta, h, j, step)) is None:
                step = longest = step / 100
                continue
            trials.append(trial)
            if (factor := self._adjustment(trial, sizes, size)) is None:
                # The parameter may have no effect here, so do not send it far.
                factor, longest = _LARGEST_ADJUSTMENT, min(longest, 0.01 * max(size, 1.0))
            wanted = min(max(step * factor, shortest), longest)
            if step / 5 < wanted < step * 5:
                return trial
            step = wanted
            if repeats := [k for k, old in enumerate(trials) if 0.9 < step / old.step < 1.1]:
                trials = deque(list(trials)[repeats[-1] :])
                break
        # The step cycles where h is flat to rounding nearby and steep further off, as in the tail
        # of an exponential. The long step's slope would pass for a very precise estimate.
        return min(trials, key=lambda trial: trial.step, default=None)

    def _adjustment(self, trial: PartialDerivative, sizes: Array, size: float) -> float | None:
        """The factor by which to change the step, or None if h did not move."""
        slopes, bends = root_mean_square(trial.slope), root_mean_square(trial.second_difference)
        rates = np.maximum(slopes, bends)
        share = trial.step * float((rates / safe_divisor(np.maximum(sizes, size * slopes))).max())
        if not share:
            return None
        factor = self.relative_change / share
        # Truncation grows as (bend/slope)², and rounding falls as 1/step.
        truncation = float(bends.max() / rates.max()) ** 2
        balance = (self.epsilon / share / max(truncation, 1e-300)) ** (1 / 3)
        if truncation == 1.0:  # far too long a step, unless the slope is truly zero
            factor = 1.0 if factor > 0.1 and share > 1e3 * self.epsilon else factor
        elif truncation > 10 * self.relative_change**2:
            factor = min(factor, balance)
        return min(max(factor, 1 / _LARGEST_ADJUSTMENT), _LARGEST_ADJUSTMENT)
