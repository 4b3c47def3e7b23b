"""The rows of a fit as blocks, and the work that can be done on them.

In memory there is one block. `mddfast._dask` has a sample of many, which it reads afresh in each
pass. There the tall tables are `Lazy`, and a function that is run on a block finds each one,
however deeply it holds it, replaced by an array of that block's rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mddfast._common.lazy import Lazy
from mddfast._common.types import Array, Data, Indices
from mddfast._data.groups import Grouping, groupings
from mddfast._data.labels import labelled
from mddfast._data.rows import Rows
from mddfast._data.time_order import warn_unless_consecutive
from mddfast._kernels.row_groups import distinct_rows

T = TypeVar("T")


def added(parts: list[Any]) -> Any:
    """The sum of arrays or numbers, or the elementwise sum of tuples of them."""
    if isinstance(parts[0], tuple):
        return tuple(map(added, map(list, zip(*parts, strict=True))))
    return sum(parts[1:], parts[0])


def stacked(parts: list[tuple[Any, ...]]) -> tuple[Any, ...]:
    """Joins the rows of each array in the tuples."""
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


class Reduction(NamedTuple):
    """`work` answers for one block, and `merge` joins the answers of consecutive blocks.

    Attributes:
        together: Whether a small sample should be made into one block first.
        chooses: Whether the answer has `positions` of rows that will be asked for again.
    """

    work: Callable[[], Any]
    merge: Callable[[list[Any]], Any] = added
    together: bool = False
    chooses: bool = False


class ClusterReduction(NamedTuple):
    """A sum over the clusters of some function of their own sums.

    `work` takes a block's cluster codes and their count. It yields some of the clusters and a row
    of `width` sums for each, until it has named each once. `finish` takes the sums of some whole
    clusters, and a function that gives a row number in the k-th. Its answers are added up.
    """

    grouping: Grouping
    work: Callable[[Indices, int], Iterable[tuple[Indices | slice, Array]]]
    finish: Callable[[Array, Callable[[int], int]], Any]
    width: int


class Pending(NamedTuple):
    """An answer that `finish` makes from those of the `jobs`. Several can share one pass."""

    jobs: Sequence[Reduction | ClusterReduction]
    finish: Callable[..., Any]


def joined(parts: Sequence[Pending], finish: Callable[..., Any]) -> Pending:
    """The answer that `finish` makes from those of the parts."""

    def finish_all(*answers: Any) -> Any:
        left = iter(answers)
        return finish(*[part.finish(*islice(left, len(part.jobs))) for part in parts])

    return Pending([job for part in parts for job in part.jobs], finish_all)


class Histogram(NamedTuple):
    """Ascending values, with the weight and the number of the rows at each.

    Unless it is `exact`, each value also stands for some rare ones just below it.
    """

    values: Array
    weights: Array
    counts: Array
    exact: bool = True


def histogram(values: Array, weights: Array | None) -> Histogram:
    if weights is None:
        distinct, counts = np.unique(values, return_counts=True)
        return Histogram(distinct, counts.astype(float), counts.astype(float))
    distinct, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return Histogram(distinct, np.bincount(places, weights, len(distinct)), counts.astype(float))


def _row_in_cluster(codes: Indices, clusters: Indices | slice, k: int) -> int:
    return int(np.argmax(codes == np.arange(codes.max() + 1)[clusters][k]))


class Sample:
    """Rows in memory. `first_row` is the position of a block's first row among those used."""

    is_lazy = False
    first_row: Any = 0

    def by_row(self, work: Callable[[], Array]) -> Array:
        """The table of which `work` computes any block."""
        return work()

    def run(self, jobs: Sequence[Reduction | ClusterReduction]) -> list[Any]:
        """The answers of the jobs, from one pass over the rows."""
        return [job.work() if isinstance(job, Reduction) else self._by_cluster(job) for job in jobs]

    @staticmethod
    def _by_cluster(job: ClusterReduction) -> Any:
        codes, total = job.grouping.codes, None
        for clusters, sums in job.work(codes, job.grouping.count):
            part = job.finish(sums, partial(_row_in_cluster, codes, clusters))
            total = part if total is None else added([total, part])
        return total

    def resolve(self, pending: Pending) -> Any:
        return pending.finish(*self.run(pending.jobs))

    def prepare(self, wanted: Callable[[], Indices], threads: int, progress: bool | None) -> None:
        """Tells of a fit's options, and of rows that it will ask for, to be fetched in passing."""

    def distinct_rows(self, x: Array, most: int) -> tuple[Indices, Array] | None:
        """Which distinct row each row is, and those rows, unless there are more than `most`."""
        found = distinct_rows(x, most)
        return None if found is None else (found[0], x[found[1]])

    def histogram(self, work: Callable[[], tuple[Array, Array | None]]) -> Histogram:
        """Of the values that `work` gives for each block, with their weights."""
        return histogram(*work())

    def quantiles(self, values: Array, levels: list[float], weights: Array | None) -> Array:
        """Weighted quantiles by Hazen's rule, which puts each value at the middle of its weight."""
        if weights is None:
            return np.quantile(values, levels, method="hazen")
        order = np.argsort(values)
        places = (np.cumsum(weights[order]) - weights[order] / 2) / len(values)
        return np.interp(levels, places, values[order])

    def with_earlier_rows(self, table: Array, count: int, last: int) -> tuple[Array, Array]:
        """The table with up to `count` earlier rows before each block, and its `last` rows."""
        return table, table[-last:]

    def clustered(self, groups: Data, rows: Rows) -> tuple[Sample, list[Grouping]]:
        """The sample that also reads these labels, and the `groupings` that they make."""
        return self, groupings(groups, rows)

    def cluster_numbers(self, grouping: Grouping, by_label: bool = False) -> tuple[Indices, int]:
        """Codes that mean the same cluster in every block, and a bound on them.

        Those in the order of the labels do not depend on the order of the rows.
        """
        return grouping.by_label() if by_label else grouping.codes, grouping.count

    def positions(self) -> Indices | None:
        """Each row's position among those used, or None if that is its place in the block."""
        return None

    def periods(self, rows: Rows) -> tuple[Indices | None, int]:
        """Like `positions`, but counting dropped rows too, and the number of periods spanned."""
        if rows.kept is None or not rows.dropped:
            return None, rows.count
        return rows.kept - rows.kept[0], int(rows.kept[-1] - rows.kept[0]) + 1

    def warn_unless_consecutive(self, rows: Rows) -> None:
        warn_unless_consecutive(rows.full_index)

    def output(self, values: Array, rows: Rows, columns: Any) -> Any:
        """A table of the rows used, in the form of the user's data."""
        return labelled(values, rows.index, columns)


MEMORY = Sample()


def sample_of(table: Any) -> Sample:
    return table.sample if isinstance(table, Lazy) else MEMORY


def by_row(function: Callable[..., Array], table: Array, *others: Any) -> Array:
    """`function(table, *others)`, for a function that treats each row by itself."""
    if isinstance(table, Lazy):
        return table.sample.by_row(partial(function, table, *others))
    return function(table, *others)


def total(
    function: Callable[..., T], table: Any, *others: Any, merge: Callable[[list[T]], T] = added
) -> T:
    """`function(table, *others)`, for a function whose answers on blocks of rows merge."""
    if isinstance(table, Lazy):
        return table.sample.run([Reduction(partial(function, table, *others), merge)])[0]
    return function(table, *others)
