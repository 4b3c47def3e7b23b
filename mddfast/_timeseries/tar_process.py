"""The future of a fitted threshold autoregression, by simulation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mddfast._common.types import Array

MOST_SHOCKS = 1000


def shock_distribution(resid: Array) -> Array:
    """Equally likely shocks with mean zero: the residuals, or their means in 1,000 equal groups."""
    shocks = np.sort(resid - resid.mean())
    if len(shocks) <= MOST_SHOCKS:
        return shocks
    totals = np.concatenate([[0.0], np.cumsum(shocks)])
    edges = np.linspace(0, len(shocks), MOST_SHOCKS + 1)
    return np.diff(np.interp(edges, np.arange(len(totals)), totals)) / edges[1]


@dataclass(frozen=True)
class TARProcess:
    """A fitted TAR, with the equally likely shocks of the low regime and of the high.

    `coefficients` has a row for each regime in that order: the constant, and then the lags.
    """

    coefficients: Array
    threshold: float
    delay: int
    shocks: tuple[Array, Array]

    def simulate(
        self, latest: Array, steps: int, paths: int, generator: np.random.Generator, levels: Array
    ) -> tuple[Array, Array]:
        """The mean of each step, and its quantiles at `levels`, with one row for each step.

        The mean leaves out the step's own shock, whose mean is zero, so the first step is exact.
        Each step's shocks are a stratified sample, which cuts the simulation error.
        """
        newest_first = np.repeat(latest[::-1, None], paths, axis=1)
        constants, slopes = self.coefficients[:, :1], self.coefficients[:, 1:]
        means, quantiles = np.empty(steps), np.empty((steps, len(levels)))
        with np.errstate(over="ignore", invalid="ignore"):
            for step in range(steps):
                is_low = newest_first[self.delay - 1] <= self.threshold
                by_regime = constants + slopes @ newest_first[: slopes.shape[1]]
                expected = np.where(is_low, by_regime[0], by_regime[1])
                ranks = (generator.permutation(paths) + generator.random(paths)) / paths
                low, high = (
                    shocks.take((ranks * len(shocks)).astype(np.intp), mode="clip")
                    for shocks in self.shocks
                )
                newest_first[1:] = newest_first[:-1]
                newest_first[0] = expected + np.where(is_low, low, high)
                means[step] = expected.mean()
                if len(levels):
                    quantiles[step] = np.quantile(newest_first[0], levels)
        return means, quantiles
