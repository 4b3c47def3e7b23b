"""Rows that depend on their neighbours in time: Bartlett's HAC, and equal-weighted cosines."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mddfast._common.notices import option
from mddfast._common.numerics import crossprod, row_chunks
from mddfast._common.options import whole_number
from mddfast._common.types import Array, Data, Indices, Mask
from mddfast._data.groups import Grouping
from mddfast._data.panel import Panel
from mddfast._data.rows import Rows
from mddfast._data.sample import Pending, Reduction, Sample, stacked
from mddfast._estimation.covariance import Influence, outer_products
from mddfast._estimation.dependence.base import FOLDS, Band, Dependence, RowTerms, TwoPoint
from mddfast._kernels.row_groups import group_sums
from mddfast._operators.near import Folds, Near, NearInClusters, NearInTime

# A lazy HAC sum passes this many numbers from each block to the next, at most.
_MOST_VALUES_IN_A_WINDOW = 10_000_000


@dataclass(frozen=True, eq=False)
class _Blocks(NearInClusters):
    """Blocks of consecutive periods, whose numbers hold throughout a lazy sample."""

    def _folded(self, most: int) -> Folds:
        (blocks,) = self.groupings
        count = min(blocks.count, most)
        return Folds(blocks.codes % count, (count,))


@dataclass(frozen=True, kw_only=True)
class Serial(Dependence):
    """Rows in time.

    Attributes:
        times: The ascending periods of the rows, or None if they have no gaps. In a panel the
            units follow each other on this axis, too far apart for a lag to join two.
        periods: The length of that axis.
        window: Rows this many periods apart count as independent.
        order: In a panel, the rows in the order that `times` describes.
    """

    times: Indices | None
    periods: int
    window: int
    order: Indices | None = None

    is_independent: ClassVar[bool] = False

    def _times(self, rows: int) -> Indices:
        return np.arange(rows) if self.times is None else self.times

    @property
    def block_length(self) -> int:
        """Sums over separate blocks of this many periods give a sandwich as noisy as this one."""
        return self.window

    def block_count(self, n: int) -> int:
        return -(-n // self.block_length)

    def block_sums(self, terms: RowTerms, width: int) -> Pending:
        # A block may straddle two parts of a lazy sample, so the parts' sums are summed again.
        job = Reduction(partial(self._part_of_block_sums, terms), stacked)
        return Pending([job], lambda parts: _sums_by_label(*parts)[1])

    def _part_of_block_sums(self, terms: RowTerms) -> tuple[Indices, Array]:
        table = terms(slice(None) if self.order is None else self.order)
        return _sums_by_label(self._times(len(table)) // self.block_length, table)

    def multiplier_places(self, n: int) -> tuple[Indices | None, int]:
        if self.window <= 1:
            return super().multiplier_places(n)
        return self.times if self.order is None else self._times(n)[
            np.argsort(self.order)
        ], self.periods

    def multiplier_blocks(self, n: int) -> Near | None:
        if self.window <= 1:
            return None
        places, periods = self.multiplier_places(n)
        blocks = (np.arange(n) if places is None else places) // self.window
        return _Blocks(self.sample, [Grouping(blocks, -(-periods // self.window))])

    def multipliers(self, count: int, generator: np.random.Generator, law: TwoPoint) -> Array:
        """Moving sums of normals, as in the dependent wild bootstrap of Shao (2010)."""
        if self.window <= 1:
            return super().multipliers(count, generator, law)
        totals = generator.standard_normal(count + self.window).cumsum()
        return (totals[self.window :] - totals[:count]) / math.sqrt(self.window)

    def _folds(self, n: int, margin: int) -> Iterator[tuple[Indices, Mask]]:
        """Consecutive rows, with a margin on each side."""
        order, margin = np.arange(n) if self.order is None else self.order, min(margin, n // 4)
        for block in np.array_split(np.arange(n), min(FOLDS, n)):
            others = np.ones(n, dtype=bool)
            others[order[max(block[0] - margin, 0) : block[-1] + 1 + margin]] = False
            yield order[block], others

    def band(self, width: int, exogenous: bool) -> Band:
        return Band(not exogenous, self.order)


def _sums_by_label(labels: Indices, table: Array) -> tuple[Indices, Array]:
    distinct, codes = np.unique(labels, return_inverse=True)
    return distinct, group_sums(table, codes, len(distinct))


@dataclass(frozen=True, kw_only=True)
class Bartlett(Serial):
    """Σ_t Σ_s (1 − |t − s|/(maxlags + 1))₊·ψ_t·ψ_sᵀ, by default with ⌊4(n/100)^(2/9)⌋ lags."""

    maxlags: int

    options: ClassVar[tuple[str, ...]] = ("maxlags",)

    @classmethod
    def of(
        cls, name: str, sample: Sample, rows: Rows, maxlags: int | None, groups: Data
    ) -> Bartlett:
        default = int(4 * (rows.count / 100) ** (2 / 9))
        lags = whole_number(default if maxlags is None else maxlags, "maxlags", 0, rows.count - 1)
        if rows.panel is None:
            sample.warn_unless_consecutive(rows)
            order, (times, periods) = None, sample.periods(rows)
        else:
            order, times = _units_end_to_end(rows.panel, lags)
            periods = int(times[-1]) + 1
        return cls(
            name, sample, times=times, periods=periods, window=2 * lags, order=order, maxlags=lags
        )

    def near_pairs(self) -> Near | None:
        return (
            NearInTime(self.times, self.periods, self.order, self.maxlags) if self.maxlags else None
        )

    @property
    def block_length(self) -> int:
        return self.maxlags + 1

    def folds(self, n: int) -> Iterator[tuple[Indices, Mask]] | None:
        return self._folds(n, self.window) if self.window else None

    def _sandwich(self, influence: Influence) -> Pending:
        is_lazy, most = self.sample.is_lazy, _MOST_VALUES_IN_A_WINDOW // len(influence.units)
        if is_lazy and self.maxlags > most:
            raise ValueError(
                "For Dask data this model takes a " + option("maxlags") + f" of at most {most:,}. "
                "For a longer dependence, use "
                + option("cov_type", "cluster")
                + " with long blocks of rows as the groups."
            )
        within = "" if self.order is None else " within units"
        description = f"HAC (Bartlett, {self.maxlags} lags{within})"
        return Pending(
            [Reduction(partial(self._run, influence, is_lazy), partial(reduce, _Run.then))],
            lambda run: self._finished(influence, description, None, run.total),
        )

    def _run(self, influence: Influence, with_ends: bool) -> _Run:
        times, window = self._times(len(influence.solution.resid)), self.maxlags + 1
        total = outer_products(self._window_sums(influence, times - times[0])) / window
        if not with_ends:
            return _Run(total, window)
        head, tail = _ends(times, window)
        return _Run(
            total, window, *(_End(times[e].copy(), influence.rows(e)) for e in (head, tail))
        )

    def _window_sums(self, influence: Influence, times: Indices) -> Iterator[Array]:
        """Sums over every window of maxlags + 1 periods.

        Rows j periods apart share maxlags + 1 − j windows, so the outer products of these sums have
        maxlags + 1 times Bartlett's weights, at a cost that does not depend on maxlags.
        """
        window, width = self.maxlags + 1, len(influence.all_units)
        for ends in row_chunks(int(times[-1]) + window, width, max(1 << 18, window * width)):
            origin = ends.start - window
            span = slice(*np.searchsorted(times, [origin + 1, ends.stop]))
            totals = np.zeros((ends.stop - origin, width), order="F")
            if span.stop > span.start:
                rows = span if self.order is None else self.order[span]
                first, last = times[[span.start, span.stop - 1]] - origin
                has_gaps = last - first >= span.stop - span.start
                places = times[span] - origin if has_gaps else slice(first, last + 1)
                totals[places] = influence.rows(rows)
            np.cumsum(totals, axis=0, out=totals)
            yield totals[window:] - totals[:-window]


def _units_end_to_end(panel: Panel, maxlags: int) -> tuple[Indices, Indices]:
    """A panel's rows by unit and period, and their times on one axis."""
    order = np.lexsort((panel.periods, panel.units))
    apart = 2 * maxlags + 1  # also beyond the reach of the bootstrap's moving sums
    steps = np.minimum(np.diff(panel.periods[order]), apart)
    steps[np.diff(panel.units[order]) != 0] = apart
    return order, np.concatenate([[0], np.cumsum(steps)])


def _ends(times: Indices, window: int) -> tuple[slice, slice]:
    """The rows of the first window, and of the last."""
    first, last = np.searchsorted(times, [times[0] + window, times[-1] - window + 1]).tolist()
    return slice(0, first), slice(last, len(times))


class _End(NamedTuple):
    times: Indices
    influence: Array

    def joined(self, later: _End, window: int, side: int) -> _End:
        times, influence = (np.concatenate(same) for same in zip(self, later, strict=True))
        rows = _ends(times, window)[side]
        return _End(times[rows].copy(), influence[rows].copy())


class _Run(NamedTuple):
    """Bartlett's sum over consecutive rows, with their ends, which pair with other runs."""

    total: Array
    window: int
    head: Any = None
    tail: Any = None

    def then(self, later: _Run) -> _Run:
        # The weight is linear in t, so Σ_t weight·ψ_t needs only the sums of ψ_t and of t·ψ_t.
        tail, head, window = self.tail, later.head, self.window
        before, after = tail.times - tail.times[-1], head.times - tail.times[-1]
        plain, timed = (
            np.vstack([np.cumsum(terms[::-1], axis=0)[::-1], np.zeros(terms.shape[1])])
            for terms in (tail.influence, before[:, None] * tail.influence)
        )
        reach = np.searchsorted(before, after - window + 1)
        weighted = (window - after)[:, None] * plain[reach] + timed[reach]
        across = crossprod(weighted, head.influence) / window
        ends = self.head.joined(head, window, 0), tail.joined(later.tail, window, 1)
        return _Run(self.total + later.total + across + across.T, window, *ends)


@dataclass(frozen=True, kw_only=True)
class Cosines(Serial):
    """The mean outer product of √2·Σ_t cos(πj(t + ½)/T)·ψ_t, for j = 1, ..., ν = ⌊0.4·n^(2/3)⌋."""

    cosines: int

    @classmethod
    def of(
        cls, name: str, sample: Sample, rows: Rows, maxlags: int | None, groups: Data
    ) -> Cosines:
        sample.warn_unless_consecutive(rows)
        times, periods = sample.periods(rows)
        # The small term keeps a perfect cube such as 1,000 from rounding down.
        cosines = max(1, int(0.4 * rows.count ** (2 / 3) + 1e-9))
        window = round(rows.count / cosines)
        return cls(name, sample, times=times, periods=periods, window=window, cosines=cosines)

    def near_pairs(self) -> Near:
        return NearInTime(self.times, self.periods, self.order, self.window)

    def folds(self, n: int) -> Iterator[tuple[Indices, Mask]]:
        return self._folds(n, n // self.cosines)

    def _sandwich(self, influence: Influence) -> Pending:
        count = self.cosines
        finish = partial(self._finished, influence, f"EWC ({count:,} cosines)", count)
        return Pending(
            [Reduction(partial(self._transforms, influence))],
            lambda sums: finish(crossprod(sums, sums) * (2 / count)),
        )

    def _transforms(self, influence: Influence) -> Array:
        """A block's part of the sums against each cosine."""
        count, width = len(influence.solution.resid), len(influence.all_units)
        times = self._times(count)
        first = int(times[0])
        series = np.zeros((int(times[-1]) + 1 - first, width), order="F")
        for rows in row_chunks(count, width):
            series[times[rows] - first] = influence.rows(rows)
        if len(series) == self.periods:
            from scipy.fft import dct

            return dct(series, axis=0, overwrite_x=True)[1 : self.cosines + 1] / 2
        from scipy.signal import ZoomFFT

        transform = ZoomFFT(len(series), [1, self.cosines + 1], self.cosines, fs=2 * self.periods)
        phases = np.exp(-1j * np.pi * (first + 0.5) / self.periods * np.arange(1, self.cosines + 1))
        return np.column_stack([(transform(column) * phases).real for column in series.T])
