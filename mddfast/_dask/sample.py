"""Dask data that have been checked and measured, and the passes over their rows."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from mddfast._common.errors import warn
from mddfast._common.options import one_of
from mddfast._common.pickling import MaybePicklable
from mddfast._common.progress import Progress
from mddfast._common.types import Array, Data, Indices
from mddfast._dask import blocks
from mddfast._dask.cluster_sums import bucket_count
from mddfast._dask.fingerprint import changed_data
from mddfast._dask.labels import hashes
from mddfast._dask.order_statistics import histogram_of, merged_histograms, quantiles
from mddfast._dask.outputs import RowFormat, rows_used
from mddfast._dask.partitions import Partitions, concatenated
from mddfast._dask.passes import ClusterTask, Pass, Task
from mddfast._dask.reading import Reader, Term
from mddfast._dask.recipes import BLOCK, Evaluation, Recipe, packed
from mddfast._dask.spans import Span
from mddfast._dask.survey import MOST_NUMBERED_CLUSTERS, Survey, survey
from mddfast._dask.table import Form, LazyTable
from mddfast._data.columns import Columns, is_dask
from mddfast._data.groups import Grouping
from mddfast._data.label_keys import are_numbers, label_order
from mddfast._data.rows import DROP_REMEDY, Rows
from mddfast._data.sample import ClusterReduction, Histogram, Reduction, Sample, stacked, total
from mddfast._data.time_order import OrderNotice
from mddfast._data.weights import NO_WEIGHT
from mddfast._kernels.row_groups import distinct_rows

# A sample this small is brought into memory for the jobs that are better done on all of it.
_SMALL_SAMPLE = 20_000


@dataclass
class _Fetched:
    """The positions and the source of some rows, in order, and the rows that are still wanted."""

    rows: tuple[Indices, Array]
    wanted: Indices

    def __getstate__(self) -> dict[str, Any]:
        """The rows stay behind, but for the few on which recipes are tried."""
        return {"rows": tuple(part[:4].copy() for part in self.rows), "wanted": self.wanted[:0]}

    def lacking(self, positions: Indices) -> Indices:
        held = np.append(self.rows[0], -1)
        return np.sort(positions[held[np.searchsorted(held[:-1], positions)] != positions])

    def add(self, new: tuple[Indices, Array]) -> None:
        positions, source = stacked([new, self.rows])
        positions, firsts = np.unique(positions, return_index=True)
        self.rows = positions, source[firsts]


class DaskSample(Sample):
    """The rows of Dask arguments, by role. Building it makes the first pass.

    Attributes:
        rows: The counts of rows. Its index holds only the last labels.
        source: All the columns that the reader gives, of which `span` knows the cross products.
        weights: The sampling weights, with a mean of one, or None if they are equal.
    """

    is_lazy = True
    _survey: Survey

    def __init__(self, reader: Reader, arguments: dict[str, Data], missing: str) -> None:
        self._drop = one_of(missing, "missing", ("raise", "drop")) == "drop"
        self._reader, self._threads = reader, 1
        self._progress: bool | None = None
        self._read(arguments)
        moments = self._survey.moments
        assert moments is not None
        assert self._survey.head is not None
        head = self._survey.head
        self._fetched = _Fetched((np.arange(len(head)), head), np.empty(0, np.intp))
        self._survey = replace(self._survey, head=None)
        self._groupings: list[Grouping] = []
        plain, weighted = moments[0], moments[-1]
        roots = {
            False: plain.uncentred_root(plain.shift),
            True: weighted.uncentred_root(plain.shift),
        }
        self.span = Span(
            Recipe(attrgetter("source"), (BLOCK,), len(plain.root)), plain.shift, None, roots
        )
        coefficients = np.vstack([plain.shift.sum(axis=0), np.eye(len(plain.root))])
        self.source: Any = self.table(self.span.recipe, Form(self.span, coefficients))
        self.first_row = LazyTable(self, Recipe(attrgetter("first"), (BLOCK,)), ())
        self.weights: Any = None
        if "weights" in reader.roles and plain.spreads[-1]:
            self.weights = self.table(Recipe(blocks.last_column_over, (BLOCK, coefficients[0, -1])))
            self.weights.form = Form(self.span, coefficients[:, -1] / coefficients[0, -1])

    def _read(self, arguments: dict[str, Data]) -> None:
        reader, partitions = self._reader, Partitions(arguments)
        self._data = MaybePicklable((arguments, partitions))
        found, self._places = self._survey, _ = survey(reader, partitions)
        if found.total == 0:
            raise ValueError("y has no rows. Pass at least a few observations.")
        for role in reader.roles:
            is_checked = self._drop or (reader.formula is not None and role != "weights")
            if role in found.gaps and not is_checked:
                gap, count = found.gaps[role]
                raise gap.refusal(count, found.total, DROP_REMEDY)
        self.count = sum(place.used for place in self._places)
        if found.weightless and not self.count:
            raise ValueError(NO_WEIGHT)
        index = None if found.index is None else found.index.last_labels(found.total)
        lost = min(reader.longest_lag, found.total)
        self.rows = Rows(found.total, None, index, lost, found.weightless, used=self.count)
        self.rows.require(3, "this model")

    def columns(self, role: str, terms: list[Term]) -> Columns:
        """Some of the reader's terms, as one argument."""
        found, last = self._survey.names, self._survey.last_rows
        assert found is not None
        assert last is not None
        ends = np.cumsum([len(found[own]) for own, _ in self._reader.terms])
        end_of = dict(zip(self._reader.terms, ends, strict=True))
        positions = [
            k for term in terms for k in range(end_of[term] - len(found[term[0]]), end_of[term])
        ]
        is_one_run = bool(positions) and positions == list(range(positions[0], positions[-1] + 1))
        values = self.source[:, slice(positions[0], positions[-1] + 1) if is_one_run else positions]
        names = [f"{name}.lag{lag}" if lag else name for own, lag in terms for name in found[own]]
        return replace(last, values=values) if terms == [("y", 0)] else Columns(role, values, names)

    @property
    def last_rows(self) -> Columns:
        """The end of y, missing values included."""
        assert self._survey.last_rows is not None
        return replace(self._survey.last_rows, index=self.rows.full_index)

    def table(self, recipe: Recipe, form: Form | None = None) -> Any:
        """The lazy table of a recipe, whose shape it finds by trying it on the first rows."""
        if form is not None:
            return LazyTable(self, recipe, form.coefficients.shape[1:], form)
        with np.errstate(all="ignore"):
            columns = Evaluation(blocks.detached(self._fetched.rows[1][:4]))(recipe).shape[1:]
        return LazyTable(self, replace(recipe, width=math.prod(columns)), columns)

    def widest(self, tables: Sequence[Any]) -> DaskSample:
        """This sample or, if one of the tables needs labels of clusters, the one that has them."""
        samples = (table.sample for table in tables if isinstance(table, LazyTable))
        return self if self._groupings else next((one for one in samples if one._groupings), self)

    def by_row(self, work: Callable[[], Array]) -> Array:
        recipe, tables = packed(work)
        return self.widest(tables).table(Recipe(blocks.called, (recipe,)))

    def prepare(self, wanted: Callable[[], Indices], threads: int, progress: bool | None) -> None:
        # Dask runs one task on each of its threads, so a task itself takes one.
        self._fetched.wanted, self._threads, self._progress = wanted(), threads or 1, progress

    def at_rows(self, recipe: Recipe, rows: Indices) -> Array:
        """A table's values at some positions. Rows that no pass has fetched cost one."""
        while self._fetched.lacking(rows).size:
            self._fetched.wanted = rows
            self._pass([], [])
        held = self._fetched.rows
        return Evaluation(blocks.detached(held[1][np.searchsorted(held[0], rows)]))(recipe)

    def run(self, jobs: Sequence[Reduction | ClusterReduction]) -> list[Any]:
        works = [packed(job.work) for job in jobs]
        sample = self.widest([table for _, tables in works for table in tables])
        tasks, cluster_tasks, is_small = [], [], self.count <= _SMALL_SAMPLE
        for job, (work, _) in zip(jobs, works, strict=True):
            if isinstance(job, ClusterReduction):
                k = sample._place_of(job.grouping)
                cluster_tasks.append(ClusterTask(k, work, job.finish, job.width))
            elif job.together and is_small:
                tasks.append(Task(BLOCK, blocks.joined))
            else:
                tasks.append(Task(Recipe(blocks.called, (work,)), job.merge))
        chosen = [t.answer for t, job in zip(tasks, _plain(jobs), strict=True) if job.chooses]
        plain, clustered = map(iter, sample._pass(tasks, cluster_tasks, chosen))
        answers = []
        for job, (work, _) in zip(jobs, works, strict=True):
            answer = next(clustered if isinstance(job, ClusterReduction) else plain)
            is_block = isinstance(job, Reduction) and job.together and is_small
            answers.append(Evaluation(answer)(work)() if is_block else answer)
        return answers

    def _pass(
        self,
        tasks: list[Task],
        cluster_tasks: list[ClusterTask],
        chosen: Sequence[Recipe] = (),
    ) -> tuple[list[Any], list[Any]]:
        """Does the tasks, and fetches the rows that are wanted, or that they have `chosen`."""
        partitions = self._data.get("This")[1]
        wanted = self._fetched.lacking(self._fetched.wanted)
        fetch = Task(Recipe(blocks.fetched, (BLOCK, wanted, *chosen)), stacked)
        width = sum(task.width for task in cluster_tasks) // max(len(self._groupings), 1)
        buckets = bucket_count(self._survey.labels or [], width + 3)
        in_order = partitions.by_position or self._reader.longest_lag > 0
        work = Pass(self._reader, [*tasks, fetch], cluster_tasks, buckets, self._threads, in_order)
        with Progress("Reading the data", self._progress) as progress:
            (*plain, new), clustered = work.run(partitions, self._places, progress)
        self._fetched.add(new)
        return plain, clustered

    def distinct_rows(self, x: Array, most: int) -> tuple[Any, Array] | None:
        # Data that show no repeats in the rows at hand are taken to have too few to matter.
        seen = x[self._fetched.rows[0]]
        if self.count > most and distinct_rows(seen, min(most, len(seen) - 1)) is None:
            return None
        merge = partial(blocks.distinct, most)
        if (points := total(blocks.distinct_in_block, x, most, merge=merge)) is None:
            return None
        return self.by_row(partial(blocks.which_point, points, x)), points

    def histogram(self, work: Callable[[], tuple[Array, Array | None]]) -> Histogram:
        return self.run([Reduction(partial(histogram_of, work), merged_histograms)])[0]

    def quantiles(self, values: Array, levels: list[float], weights: Array | None) -> Array:
        return quantiles(self, values, levels, weights)

    def with_earlier_rows(self, table: Any, count: int, last: int) -> tuple[Array, Array]:
        arguments = BLOCK, table.recipe, count, self.count - last
        (ends,), _ = self._pass(
            [Task(Recipe(blocks.end, arguments, usual_blocks=True), concatenated)], []
        )
        earlier, rows = {}, ends[0][1][:0]
        for first, end in ends:
            earlier[first] = rows[-count:].copy()
            rows = np.concatenate([rows, end])[-max(count, last) :]
        recipe = Recipe(blocks.after_earlier, (BLOCK, table.recipe, earlier), usual_blocks=True)
        return self.table(recipe), rows[-last:]

    def clustered(self, groups: Data, rows: Rows) -> tuple[Sample, list[Grouping]]:
        if isinstance(groups, list | tuple) and any(map(is_dask, groups[:2])):
            raise ValueError(
                'For two-way clusters, pass one data frame, as in data[["firm", "year"]].'
            )
        if isinstance(groups, str):
            raise ValueError(
                f"For Dask data, pass the column itself, as in groups=data[{groups!r}]."
            )
        sample = copy.copy(self)
        sample._read(self._data.get("This")[0] | {"groups": groups})
        assert sample._survey.moments is not None
        root = sample._survey.moments[0].uncentred_root(self.span.shift)
        if sample.count != self.count or not blocks.same_products(root, self.span.roots[False]):
            raise changed_data()
        sample._groupings = [
            Grouping(LazyTable(sample, Recipe(blocks.codes, (BLOCK, k)), ()), sketch.distinct())  # type: ignore[arg-type]
            for k, sketch in enumerate(sample._survey.labels or [])
        ]
        return sample, sample._groupings

    def _place_of(self, grouping: Grouping) -> int:
        return [one is grouping for one in self._groupings].index(True)

    def cluster_numbers(self, grouping: Grouping, by_label: bool = False) -> tuple[Any, int]:
        """Numbers the clusters as in memory or, if they are too many to gather, by their hashes."""
        known, numbers, count = None, None, MOST_NUMBERED_CLUSTERS
        k = self._place_of(grouping)
        if found := (self._survey.clusters or [])[k]:
            is_frame = hasattr(self._data.get("This")[0]["groups"], "index")
            by_label = by_label or (are_numbers(found.keys) and not is_frame)
            hashed = hashes(
                found.keys[label_order(found.keys) if by_label else np.argsort(found.rows)]
            )
            numbers, count = np.argsort(hashed), len(hashed)
            known = hashed[numbers]
        return self.table(Recipe(blocks.cluster_numbers, (BLOCK, k, known, numbers, count))), count

    def positions(self) -> Any:
        return self.table(Recipe(blocks.positions, (BLOCK,), in_order=True))

    def periods(self, rows: Rows) -> tuple[Any, int]:
        assert self._survey.span is not None
        first, last = self._survey.span
        return self.table(Recipe(blocks.periods, (BLOCK, first), in_order=True)), last + 1 - first

    def warn_unless_consecutive(self, rows: Rows) -> None:
        if self._survey.index is not None and (message := self._survey.index.warning):
            warn(OrderNotice(message, " A panel needs .compute() first." * ("panel=" in message)))

    def warn_if_reversed(self) -> None:
        ends = self._survey.index
        if ends is not None and ends.descending and ends.head[0] != ends.tail[-1]:
            self.warn_unless_consecutive(self.rows)

    def output(self, values: Any, rows: Rows, columns: Any) -> Any:
        """A Dask frame if that is safe to assign to the data, and otherwise a Dask array."""
        partitions, ends = self._data.get("This")[1], self._survey.index
        starts = [(place.start, place) for place in self._places if place.start is not None]
        starts.sort(key=lambda start: -len(start[0]))
        is_clear = len({rows.tobytes() for rows, _ in starts}) == len(starts)
        own = partial(rows_used, self._reader, values.recipe, starts)
        form = RowFormat(columns, values.ndim == 1, None if ends is None else ends.head[:0])
        if partitions.frames is not None and is_clear:
            may_repeat = ends is not None and not ends.increasing
            padding = np.full(values.shape[1:], np.nan) if may_repeat else None
            return form.beside_frames(partial(own, padding=padding), partitions.frames)
        if ends is not None and not ends.increasing:
            form = replace(form, index=None)
        return form.collection(
            own, partitions, self._places, [place.used for place in self._places]
        )


def _plain(jobs: Sequence[Reduction | ClusterReduction]) -> list[Reduction]:
    return [job for job in jobs if isinstance(job, Reduction)]
