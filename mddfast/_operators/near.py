"""The pairs of rows that depend on each other, which the block jackknife leaves out of K.

N is the matrix with a one for each such pair, the diagonal included.
"""

from __future__ import annotations

import math
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mddfast._common.numerics import row_chunks
from mddfast._common.types import Array, Indices
from mddfast._data.groups import Grouping, order_by_group
from mddfast._data.sample import Sample, by_row, total
from mddfast._kernels.band_sums import line_sums_in_groups, line_sums_in_ranges, range_sums
from mddfast._kernels.row_groups import distinct_rows, group_sums
from mddfast._kernels.sorted_sums import Lines
from mddfast._operators.pair_weights import PairWeight

# Past this many rows, an engine's own tiles multiply a cluster faster than a plain loop does.
_SMALL_CLUSTER = 128
_STRETCH = 4096


def spread(groups: Indices, values: Array) -> Array:
    """Each row's group's values, in column-major order."""
    return values.T.take(groups, axis=-1).T


def _moving_sums(values: Array, starts: Indices, stops: Indices) -> Array:
    running = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=running[1:])
    return running[stops] - running[starts]


@dataclass(frozen=True, eq=False)
class Folds:
    """The rows in a few folds, such that near rows are in near folds.

    Attributes:
        labels: Each row's fold.
        shape: The number of folds, or those of two dimensions, either of which makes folds near.
        reach: In time, folds this far apart are still near.
        identity: Tells these folds from others, where sums by fold are kept for reuse.
    """

    labels: Indices
    shape: tuple[int, ...]
    reach: int = 0
    identity: int = field(default_factory=lambda: uuid.uuid4().int)

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def near_totals(self, sums: Array) -> Array:
        """Adds up, for each fold along the first axis, the sums of those near it."""
        if len(self.shape) == 2:
            cells = sums.reshape(*self.shape, -1)
            lines = cells.sum(axis=0) + cells.sum(axis=1, keepdims=True)
            return (lines - cells).reshape(sums.shape)
        if not self.reach:
            return sums
        folds = np.arange(self.count)
        starts, stops = (folds - self.reach).clip(0), (folds + self.reach + 1).clip(max=self.count)
        return _moving_sums(sums, starts, stops)

    def sums(self, v: Array) -> Array:
        """N·v, with all pairs of near folds counted as near."""
        totals = self.near_totals(total(group_sums, v, self.labels, self.count))
        return by_row(spread, self.labels, totals)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Pairs:
    """The weights between rows. `multiply` takes the points and the columns of a large cluster.

    If they are distances on a line, `ascending` has the rows in the order of x.
    """

    x: Array
    weight: PairWeight
    threads: int
    multiply: Callable[[Array, Array], Array]
    has_repeats: bool = False
    ascending: Indices | None = None

    def of(self, rows: Indices) -> Pairs:
        return replace(self, x=self.x[rows], ascending=None)


@dataclass(frozen=True, eq=False)
class Near(ABC):
    """A kind of N. `sums` and `product` need the rows in memory."""

    _folds: dict[int, Folds] = field(default_factory=dict, init=False)

    @abstractmethod
    def sums(self, v: Array) -> Array:
        """N·v."""

    @abstractmethod
    def product(self, pairs: Pairs, v: Array) -> Array:
        """The product of v with the weights of just the near pairs."""

    @abstractmethod
    def _on_line(self, x: Array, ascending: Indices, offsets: Array, v: Array) -> Array: ...

    def centred_product(
        self, pairs: Pairs, offsets: Array, v: Array, plain: Array | None = None
    ) -> Array:
        """`product`, with a_t + a_s taken from each weight. `plain` is `product`, if known."""
        if pairs.ascending is not None:
            x, offsets = np.ascontiguousarray(pairs.x[:, 0]), np.ascontiguousarray(offsets)
            return self._on_line(x, pairs.ascending, offsets, np.asfortranarray(v))
        product = self.product(pairs, v) if plain is None else plain
        product -= offsets[:, None] * self.sums(v)
        product -= self.sums(offsets[:, None] * v)
        return product

    @abstractmethod
    def _folded(self, most: int) -> Folds: ...

    def folds(self, most: int) -> Folds:
        """About `most` folds or fewer. If there are no more clusters or periods, they are exact."""
        if most not in self._folds:
            self._folds[most] = self._folded(most)
        return self._folds[most]


@dataclass(frozen=True, eq=False)
class NearInTime(Near):
    """Rows at most `reach` periods apart. The other fields are those of a serial `Dependence`."""

    times: Indices | None
    periods: int
    order: Indices | None
    reach: int

    @cached_property
    def _ranges(self) -> tuple[Indices, Indices]:
        times = np.arange(self.periods) if self.times is None else self.times
        starts, stops = times - self.reach, times + (self.reach + 1)
        if self.times is None:
            return starts.clip(0), stops.clip(max=self.periods)
        return np.searchsorted(times, starts), np.searchsorted(times, stops)

    @cached_property
    def _places(self) -> Indices:
        """Each row's place in `order`."""
        assert self.order is not None
        places = np.empty_like(self.order)
        places[self.order] = np.arange(len(places))
        return places

    def _in_order(self, v: Array) -> Array:
        return v if self.order is None else spread(self.order, v)

    def _as_given(self, v: Array) -> Array:
        return v if self.order is None else spread(self._places, v)

    def sums(self, v: Array) -> Array:
        return self._as_given(_moving_sums(self._in_order(v), *self._ranges))

    def product(self, pairs: Pairs, v: Array) -> Array:
        x, v = (np.asfortranarray(self._in_order(table)) for table in (pairs.x, v))
        return self._as_given(range_sums(x, pairs.weight, v, *self._ranges, pairs.threads))

    def _on_line(self, x: Array, ascending: Indices, offsets: Array, v: Array) -> Array:
        """Each stretch of time is sorted afresh, so that its running sums stay in the cache."""
        x, offsets, v = map(self._in_order, (x, offsets, v))
        (starts, stops), out = self._ranges, np.empty(v.shape, order="F")
        for rows in row_chunks(len(x), 1, max(_STRETCH, 16 * self.reach)):
            low, high = starts[rows.start], stops[rows.stop - 1]
            line, near = Lines(high - low, 1), slice(low, high)
            line.sort(x[near])
            ends = (np.clip(end[near] - low, 0, high - low) for end in (starts, stops))
            found = line_sums_in_ranges(
                x[near], line.rows(), offsets[near], np.asfortranarray(v[near]), *ends
            )
            out[rows] = found[rows.start - low : rows.stop - low]
        return self._as_given(out)

    def _folded(self, most: int) -> Folds:
        length = -(-self.periods // most)
        times = np.arange(self.periods) if self.times is None else self._as_given(self.times)  # type: ignore[arg-type]
        return Folds(
            np.maximum(times // length, 0), (-(-self.periods // length),), -(-self.reach // length)
        )


@dataclass(frozen=True, eq=False)
class NearInClusters(Near):
    """Rows of one cluster. Two-way `groupings` end with their cells, which both count."""

    sample: Sample
    groupings: list[Grouping]

    def _added(self, part: Callable[[Grouping], Array]) -> Array:
        first, *others = map(part, self.groupings)
        if others:
            first += others[0]
            first -= others[1]
        return first

    def sums(self, v: Array) -> Array:
        return self._added(lambda one: spread(one.codes, group_sums(v, one.codes, one.count)))

    def product(self, pairs: Pairs, v: Array) -> Array:
        return self._added(lambda one: within_clusters(pairs, v, one.codes))

    def _on_line(self, x: Array, ascending: Indices, offsets: Array, v: Array) -> Array:
        return self._added(
            lambda one: line_sums_in_groups(x, ascending, offsets, v, one.codes, one.count)
        )

    def _folded(self, most: int) -> Folds:
        numbered = [
            self.sample.cluster_numbers(grouping, by_label=True) for grouping in self.groupings[:2]
        ]
        most = most if len(numbered) == 1 else 2 * math.isqrt(most)
        shape = tuple(min(count, most) for _, count in numbered)
        labels = numbered[0][0] % shape[0]
        return Folds(
            labels if len(shape) == 1 else labels * shape[1] + numbered[1][0] % shape[1], shape
        )


def within_clusters(pairs: Pairs, v: Array, codes: Indices) -> Array:
    x, copies = pairs.x, None
    if pairs.has_repeats and (found := distinct_rows(np.column_stack([x, codes]), len(x) // 2)):
        copies, firsts = found
        x, v, codes = x[firsts], group_sums(v, copies, len(firsts)), codes[firsts]
    order, sizes = order_by_group(codes), np.bincount(codes)
    x, v, stops = spread(order, x), spread(order, v), np.cumsum(sizes)
    is_small = sizes <= _SMALL_CLUSTER
    starts, ends = np.repeat(stops - sizes, sizes), np.repeat(stops - sizes * ~is_small, sizes)
    product = range_sums(
        np.asfortranarray(x), pairs.weight, np.asfortranarray(v), starts, ends, pairs.threads
    )
    for size, stop in zip(sizes[~is_small], stops[~is_small], strict=True):
        rows = slice(stop - size, stop)
        product[rows] = pairs.multiply(x[rows], v[rows])
    out = np.empty(v.shape, order="F")
    out[order] = product
    return out if copies is None else spread(copies, out)
