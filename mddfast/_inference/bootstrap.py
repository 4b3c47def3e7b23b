"""The wild bootstrap of n·MDD², with the draws as columns of wide products."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from mddfast._limits import MOST_DRAWS
from mddfast._numerics import centred
from mddfast._operators.weighting import Weighting, columns_at_once
from mddfast._options import whole_number
from mddfast._progress import Progress
from mddfast._types import Array, Indices

# Mammen's two-point weights have mean 0, variance 1 and third moment 1.
_LOW, _HIGH = (1 - math.sqrt(5)) / 2, (1 + math.sqrt(5)) / 2
_CHANCE_OF_LOW = _HIGH / math.sqrt(5)
_NOTHING_LEFT = 1e-12


def checked_draws(draws: int) -> int:
    return whole_number(draws, "draws", 1, MOST_DRAWS)


def _draw(h: Array, count: int, generator: np.random.Generator, groups: Indices | None) -> Array:
    """Shape (n, l, count). The equations of a row, and the rows of a cluster, share a weight."""
    errors = np.empty((*h.shape, count), order="F")
    independent = len(h) if groups is None else int(groups.max()) + 1
    for draw in errors.T:
        weights = np.where(generator.random(independent) < _CHANCE_OF_LOW, _LOW, _HIGH)
        np.multiply(h.T, weights if groups is None else weights[groups], out=draw)
    return errors


def wild_bootstrap(
    h: Array,
    remove_estimation_effect: Callable[[Array], None] | None,
    weighting: Weighting,
    progress: Progress,
    draws: int,
    generator: np.random.Generator,
    groups: Indices | None = None,
) -> tuple[float, float]:
    """The statistic and its p-value."""
    n, equations = h.shape
    size = float(np.abs(h).max()) or 1.0
    h = h / size
    statistics = np.empty(1 + draws)
    with progress.part(0.0, 0.0):
        statistics[0] = weighting.quadratic_forms(h).sum() / n
    step = columns_at_once(n * equations, draws)
    for first in range(0, draws, step):
        count = min(step, draws - first)
        errors = _draw(h, count, generator, groups)
        if remove_estimation_effect:
            remove_estimation_effect(errors)
        with progress.part(first / draws, (first + count) / draws):
            forms = weighting.quadratic_forms(errors.reshape(n, -1, order="F"))
        statistics[1 + first : 1 + first + count] = forms.reshape(count, -1).sum(axis=1) / n
    # Without estimation, a draw's statistic is about the variance of h.
    if statistics.max() <= _NOTHING_LEFT * np.square(centred(h)).sum() / n:
        raise ValueError(
            "There is nothing to test: the model fits the mean at every value of X exactly, as "
            "when it has as many parameters as X has distinct rows. Condition on more."
        )
    # Ties, which few clusters or discrete data make, must not be left to rounding.
    reached = int(np.count_nonzero(statistics >= statistics[0] * (1 - 1e-10)))
    return float(statistics[0]) * size * weighting.unit * size, reached / (1 + draws)
