"""Distances approximated by the average of projections on random directions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar

import numpy as np

from mddfast._common.limits import MOST_DIRECTIONS
from mddfast._common.numerics import max_abs
from mddfast._common.options import (
    checked_seed,
    whole_number,
)
from mddfast._common.types import Array
from mddfast._kernels.sorted_sums import Lines
from mddfast._kernels.threads import thread_count
from mddfast._operators.directions import random_directions
from mddfast._operators.pair_weights import PairWeight
from mddfast._operators.protocol import A, Engine, ExecutionOptions, Operator

_BYTES_FOR_SORTING = 256 << 20
_BYTES_PER_SORTED_ROW = 32


class SlicedDistances(Operator):
    """D_ts ≈ c·mean over directions w of |wᵀ(x_t − x_s)|, with one sort for each direction."""

    def __init__(self, x: Array, count: int, seed: int, execution: ExecutionOptions) -> None:
        self._x = np.asfortranarray(x)
        if max_abs(self._x).max() > 1e307 / x.shape[1]:
            raise ValueError("The projections of x would be too large for float64. Rescale x.")
        # Projecting about a point among the data keeps a large offset out of the rounding.
        self._centre = np.median(x[:: 1 + len(x) // 1024], axis=0)
        self._count, self._seed, self._execution = count, seed, execution

    def multiply(self, v: Array) -> Array:
        n, q = self._x.shape
        threads = self._execution.threads
        fitting = _BYTES_FOR_SORTING // (_BYTES_PER_SORTED_ROW * n)
        at_once = max(1, min(thread_count(threads), self._count, max(fitting, 2)))
        lines = Lines(n, at_once)
        v, out, work = np.ascontiguousarray(v), np.zeros(v.shape), np.empty(v.shape)
        directions = random_directions(q, self._count, self._seed)
        for first in range(0, self._count, at_once):
            batch = np.array(list(islice(directions, at_once)))
            lines.sort_projections(self._x, self._centre, batch, threads)
            # One direction after another, so the sum does not depend on the threads.
            for line in range(len(batch)):
                lines.add_product(line, v, out, work, threads)
                self._execution.progress.report((first + line + 1) / self._count)
        norm_per_projection = math.exp(math.lgamma((q + 1) / 2) - math.lgamma(q / 2))
        out *= math.sqrt(math.pi) * norm_per_projection / self._count
        return out


@dataclass(frozen=True)
class Sliced(Engine):
    """The sliced engine: O(n log n) time a direction, and an approximation of the weights.

    It uses ‖x‖ = c·E|wᵀx|, for w uniform on the sphere and c = √π·Γ((q+1)/2)/Γ(q/2).
    The estimate and its standard errors stay valid with any number of directions that
    identifies the model. More directions bring them closer to the exact ones.

    Args:
        directions: How many random directions to average over. The default is 14 to 24
            frames of q, for q conditioning variables: 48 up to q = 3, and 126 at q = 9.
        seed: Fixes the directions.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=(2_000, 3))
        >>> model = mf.LinearModel(x.sum(axis=1) + rng.normal(size=2_000), x)
        >>> model.fit(engine=mf.Sliced(directions=96)).engine
        'sliced (96 directions, seed 0)'
    """

    directions: int | None = None
    seed: int = 0

    _name: ClassVar[str] = "sliced"
    _quadratic_time: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.directions is not None:
            whole_number(self.directions, "directions", 1, MOST_DIRECTIONS)
        checked_seed(self.seed)

    def _count(self, q: int) -> int:
        return int(self.directions or q * min(max(14, q + 3, 48 // q), 24))

    def _pairwise(self, x: Array, weight: PairWeight, execution: ExecutionOptions) -> Operator:
        return SlicedDistances(x, self._count(x.shape[1]), self.seed, execution)

    def _estimate(
        self, x: Array, weight: PairWeight, fit: Callable[[Engine], A]
    ) -> tuple[A, Engine, float | None]:
        return fit(self), self, 0.0 if x.shape[1] == 1 else None

    def _describe(self, q: int) -> str:
        if q == 1:
            return "sliced (exact with one conditioning variable)"
        return f"sliced ({self._count(q)} directions, seed {self.seed})"
