"""Picks landmarks among the candidates, by k-means++ seeding.

A candidate's chance is proportional to its distance from the nearest landmark so far, which is
about the error that the interpolant leaves at that point. The picks come in stages that double
their number, each from a sample twice as large. So the first L landmarks are the same however
many follow them, and the Cholesky factor only ever grows.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from mddfast._common.types import Array
from mddfast._kernels.landmark_sampling import seed_centres
from mddfast._kernels.landmarks import extend_cholesky
from mddfast._kernels.pairwise import kernel_name
from mddfast._operators.landmarks.candidates import Candidates
from mddfast._operators.landmarks.interpolant import DistanceInterpolant, Interpolant, LandmarkSet
from mddfast._operators.pair_weights import DISTANCE, PairWeight

_FIRST_STAGE = 128
_SIZE_PER_LANDMARK = 4
_LARGE_DRAW = 16_384
_LARGEST_DRAW = 1 << 20
_PROBE_SIZE = 2_048
# Points closer than this share of their distance from the anchor count as one point.
_RESOLUTION = 1e-11


class LandmarkSequence:
    """A nested sequence of landmarks, extended on demand.

    `draw(size)` returns a sample of candidates of that size from all n rows. If draws are
    `costly`, the first is large enough for any automatic count.
    """

    def __init__(self, draw: Callable[[int], Candidates], n: int, seed: int, costly: bool) -> None:
        self._draw, self._n, self._seed = draw, n, seed
        self._drawn_size = _LARGE_DRAW if costly else _PROBE_SIZE
        self._drawn = draw(self._drawn_size)
        self._size = _SIZE_PER_LANDMARK * _FIRST_STAGE
        self._stages, self._exhausted = 0, False
        # The anchor is a central row. Position breaks the ties that rounding would decide.
        first = self._candidates()
        self._points = first.points[[np.argmin(first.weights + 1e-3 * first.positions / n)]]
        reach = float(np.abs(self._drawn.points - self._points).max())
        self._scale = math.ldexp(1.0, -max(math.frexp(reach)[1], -1000))
        self._factors: dict[PairWeight, Array] = {}

    def probe(self) -> Candidates:
        """A few thousand rows on which to compare two fits. They are the same for every count."""
        return self._drawn.within(_PROBE_SIZE)

    def interpolant(self, count: int, weight: PairWeight = DISTANCE) -> Interpolant:
        """The interpolant on the first `count` landmarks, or on all the distinct rows if fewer."""
        while len(self._points) < count and not self._exhausted:
            self._add_stage()
        points = np.ascontiguousarray(self._points[:count])
        exhaustive = len(points) < count
        if weight == DISTANCE:
            factor = self._factor(self._scaled(points[1:]), weight)
            return DistanceInterpolant(points, self._scale, factor, exhaustive=exhaustive)
        factor = self._factor(points - points[0], weight)
        return Interpolant(LandmarkSet(points, 1.0, False, weight), factor, exhaustive=exhaustive)

    def _factor(self, offsets: Array, weight: PairWeight) -> Array:
        """The Cholesky factor for the first landmarks, given as offsets from the anchor."""
        factor = self._factors.get(weight, np.empty((0, 0)))
        known, count = len(factor), len(offsets)
        if known < count:
            factor = np.pad(factor, (0, count - known))
            extend_cholesky(offsets, factor, known, kernel_name(), weight)
            self._factors[weight] = factor
        return factor[:count, :count]

    def _scaled(self, points: Array) -> Array:
        return (points - self._points[0]) * self._scale

    def _candidates(self) -> Candidates:
        if self._size > self._drawn_size and self._drawn_size < self._n:
            self._drawn_size = max(self._size, _LARGE_DRAW)
            self._drawn = self._draw(self._drawn_size)
        return self._drawn.within(self._size)

    def _add_stage(self) -> None:
        """Doubles the number of landmarks, or finds that no distinct rows are left."""
        wanted = _FIRST_STAGE << self._stages
        self._size = max(self._size, _SIZE_PER_LANDMARK * wanted)
        uniforms = np.random.default_rng([self._seed, self._stages]).random(wanted)
        self._stages += 1
        while True:
            candidates = self._candidates()
            points = candidates.points
            # Dividing by the sampling probability restores the weight of a row for which that
            # probability was capped at one.
            weights = candidates.weights / candidates.chances
            scaled = np.asfortranarray(self._scaled(points))
            floors = _RESOLUTION * np.sqrt(np.square(scaled).sum(axis=1)) + 1e-140
            centres = np.ascontiguousarray(self._scaled(self._points))
            picks = seed_centres(scaled, weights, floors, centres, uniforms[len(centres) :])
            self._points = np.concatenate([self._points, points[picks]])
            if len(self._points) == wanted:
                return
            # Most rows are repeats, so look at more of them for the few that are not.
            if self._size >= min(self._n, _LARGEST_DRAW):
                self._exhausted = True
                return
            self._size = min(max(8 * self._size, _LARGE_DRAW), _LARGEST_DRAW)
