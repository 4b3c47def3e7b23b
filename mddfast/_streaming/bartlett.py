"""The HAC sum Σ_t Σ_s (1 − |t − s|/window)₊·ψ_t·ψ_sᵀ, across the edges of blocks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from mddfast._common.numerics import crossprod
from mddfast._common.types import Array, Indices


@dataclass(frozen=True)
class _BoundaryRows:
    """The times and influence rows at one end of a run of rows."""

    times: Indices
    influence: Array

    def where(self, chosen: slice) -> _BoundaryRows:
        return _BoundaryRows(self.times[chosen].copy(), self.influence[chosen].copy())

    def first(self, window: int) -> _BoundaryRows:
        return self.where(slice(np.searchsorted(self.times, self.times[0] + window)))

    def last(self, window: int) -> _BoundaryRows:
        return self.where(slice(np.searchsorted(self.times, self.times[-1] - window + 1), None))

    def then(self, other: _BoundaryRows) -> _BoundaryRows:
        times = np.concatenate([self.times, other.times])
        return _BoundaryRows(times, np.concatenate([self.influence, other.influence]))


@dataclass(frozen=True)
class BartlettSum:
    """The sum over a run of rows, with the rows of its first and last window."""

    total: Array
    window: int
    head: _BoundaryRows
    tail: _BoundaryRows

    @classmethod
    def of(cls, total: Array, window: int, times: Indices, influence: Array) -> BartlettSum:
        rows = _BoundaryRows(times, influence)
        return cls(total, window, rows.first(window), rows.last(window))


def _cross_boundary_sum(tail: _BoundaryRows, head: _BoundaryRows, window: int) -> Array:
    """The pairs of a row t in `tail` and a later row s in `head`, by running sums.

    The weight is linear in t, so Σ_t weight·ψ_t needs only the sums of ψ_t and of t·ψ_t.
    """
    earlier, later = tail.times - tail.times[-1], head.times - tail.times[-1]
    plain, timed = (
        np.vstack([np.cumsum(terms[::-1], axis=0)[::-1], np.zeros(terms.shape[1])])
        for terms in (tail.influence, earlier[:, None] * tail.influence)
    )
    reach = np.searchsorted(earlier, later - window + 1)
    weighted = (window - later)[:, None] * plain[reach] + timed[reach]
    half = crossprod(weighted, head.influence) / window
    return half + half.T


def _joined(left: BartlettSum, right: BartlettSum) -> BartlettSum:
    window = left.window
    return BartlettSum(
        left.total + right.total + _cross_boundary_sum(left.tail, right.head, window),
        window,
        left.head.then(right.head).first(window),
        left.tail.then(right.tail).last(window),
    )


def joined_sums(parts: list[BartlettSum]) -> BartlettSum:
    """`parts` are consecutive runs of rows."""
    return reduce(_joined, parts)
