"""Histograms that merge across blocks, and exact quantiles from a few passes of them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from mddfast._common.types import Array
from mddfast._data.sample import Histogram, Reduction, Sample, histogram

_MOST_VALUES = 1 << 15
# Each merge can move a rank by one bin. This many is more than any tree of merges is deep.
_MARGIN = 16


def _thinned(found: Histogram) -> Histogram:
    """At most about `_MOST_VALUES` bins of equal weight, each named by its largest value."""
    if len(found.values) <= _MOST_VALUES:
        return found
    levels = np.cumsum(found.weights)
    last = np.flatnonzero(np.diff(np.floor(levels * (_MOST_VALUES / levels[-1])), prepend=0))
    last = np.union1d(last, [0, len(levels) - 1])
    starts = np.append(0, last[:-1] + 1)
    weights, counts = (np.add.reduceat(part, starts) for part in (found.weights, found.counts))
    return Histogram(found.values[last], weights, counts, exact=False)


def histogram_of(work: Callable[[], tuple[Array, Array | None]]) -> Histogram:
    return _thinned(histogram(*work()))


def merged_histograms(parts: list[Histogram]) -> Histogram:
    values, places = np.unique(np.concatenate([part.values for part in parts]), return_inverse=True)
    weights, counts = (
        np.bincount(places, np.concatenate([part[k] for part in parts]), len(values))
        for k in (1, 2)
    )
    return _thinned(Histogram(values, weights, counts, all(part.exact for part in parts)))


def _between(
    values: Array, weights: Array | None, low: float, high: float
) -> tuple[float, Histogram]:
    """The weight below `low`, and the histogram from there to `high`."""
    below, inside = values < low, (values >= low) & (values <= high)
    found = _thinned(histogram(values[inside], None if weights is None else weights[inside]))
    return float(np.sum(below if weights is None else weights[below])), found


def _merged_ranges(parts: list[tuple[float, Histogram]]) -> tuple[float, Histogram]:
    return sum(below for below, _ in parts), merged_histograms([found for _, found in parts])


def quantiles(sample: Sample, values: Array, levels: list[float], weights: Array | None) -> Array:
    """As in memory. Each pass narrows the range of each quantile, until few values are in it."""
    ranges = dict.fromkeys(levels, (-math.inf, math.inf))
    answers = {}
    while ranges:
        distinct = list(dict.fromkeys(ranges.values()))
        jobs = [
            Reduction(partial(_between, values, weights, *one), _merged_ranges) for one in distinct
        ]
        seen = dict(zip(distinct, sample.run(jobs), strict=True))
        for level, (low, high) in list(ranges.items()):
            below, found = seen[low, high]
            target, ends = level * len(values), below + np.cumsum(found.weights)
            if found.exact:
                # Tied rows hold their value from the middle of the first to that of the last.
                half = found.weights / found.counts / 2
                places = np.column_stack([ends - found.weights + half, ends - half]).ravel()
                answers[level] = np.interp(target, places, np.repeat(found.values, 2))
                del ranges[level]
                continue
            reach = _MARGIN * (ends[-1] - below) / _MOST_VALUES
            first, last = np.searchsorted(ends, [target - reach, target + reach]) + np.array(
                [-2, 1]
            )
            ranges[level] = (
                found.values[first] if first >= 0 else low,
                found.values[last] if last < len(ends) else high,
            )
            if ranges[level] == (low, high):  # a few rows hold nearly all the weight
                answers[level] = found.values[min(np.searchsorted(ends, target), len(ends) - 1)]
                del ranges[level]
    return np.array([answers[level] for level in levels])
