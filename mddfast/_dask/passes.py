"""One pass over the partitions, which does several jobs on each block and merges their answers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mddfast._common.numerics import thread_limit
from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._dask.cluster_sums import ClusterSums, merged_sums
from mddfast._dask.fingerprint import changed_data
from mddfast._dask.partitions import Partitions, Pieces, merge_present
from mddfast._dask.reading import Partition, Place, Reader, is_empty
from mddfast._dask.recipes import Evaluation, Recipe, ingredients
from mddfast._data.sample import added

_VALUES_IN_A_BLOCK = 1 << 22


class Task(NamedTuple):
    """The recipe for a block's answer, and how answers merge."""

    answer: Recipe
    merge: Callable[[list[Any]], Any]


class ClusterTask(NamedTuple):
    """A `ClusterReduction` of one of the blocks' clusterings, whose `work` is a recipe."""

    clustering: int
    work: Recipe
    finish: Callable[[Array, Callable[[int], int]], Any]
    width: int


@dataclass(frozen=True)
class Pass:
    """The tasks of a pass. The sums of each clustering are split among `buckets`."""

    reader: Reader
    tasks: Sequence[Task]
    cluster_tasks: Sequence[ClusterTask]
    buckets: int
    threads: int
    in_order: bool

    @property
    def _clusterings(self) -> list[int]:
        return sorted({task.clustering for task in self.cluster_tasks})

    def _columns(self, clustering: int) -> list[tuple[int, slice]]:
        """The tasks of one clustering, and where each has its sums."""
        found, first = [], 0
        for k, task in enumerate(self.cluster_tasks):
            if task.clustering == clustering:
                found.append((k, slice(first, first := first + task.width)))
        return found

    def _merged(self, parts: list[list[Any]]) -> list[Any]:
        answers = zip(self.tasks, zip(*parts, strict=True), strict=True)
        return [task.merge(list(same)) for task, same in answers]

    def _on_partition(self, pieces: Pieces, place: Place) -> list[Any] | None:
        """The answers of the plain tasks, and then the `ClusterSums` of each bucket."""
        with thread_limit(self.threads):
            partition = None if is_empty(pieces) else Partition(self.reader, place, pieces)
            if place.used != (len(partition.kept) if partition else 0):
                raise changed_data()
            return self._on_blocks(partition) if partition and place.used else None

    def _on_blocks(self, partition: Partition) -> list[Any]:
        recipes = ingredients([t.answer for t in self.tasks] + [t.work for t in self.cluster_tasks])
        assert partition.place.fingerprint is not None
        in_order = self.in_order or any(recipe.in_order for recipe in recipes)
        partition.place.fingerprint.require_same(partition.unlagged(), in_order=in_order)
        most_rows: int | None = _VALUES_IN_A_BLOCK // (1 + sum(one.width for one in recipes))
        if any(recipe.usual_blocks for recipe in recipes):
            most_rows = None
        answers, sums = [], {}
        for k in self._clusterings:
            width = self._columns(k)[-1][1].stop
            sums[k] = ClusterSums.empty(
                *partition.clusterings[k], partition.place.first_used, width
            )
        for block in partition.blocks(most_rows):
            value_of = Evaluation(block)
            answers.append([value_of(task.answer) for task in self.tasks])
            for k, found in sums.items():
                for number, columns in self._columns(k):
                    work = value_of(self.cluster_tasks[number].work)
                    for clusters, part in work(block.clusterings[k][0], len(found.keys)):
                        found.sums[clusters, columns] += part
        buckets = [bucket for found in sums.values() for bucket in found.split(self.buckets)]
        return [self._merged(answers), *buckets]

    def _finished(self, clustering: int, bucket: ClusterSums) -> tuple[Any, ...] | None:
        if not len(bucket.keys):
            return None
        return tuple(
            self.cluster_tasks[number].finish(
                np.asfortranarray(bucket.sums[:, columns]), bucket.rows.item
            )
            for number, columns in self._columns(clustering)
        )

    def run(
        self, partitions: Partitions, places: list[Place], progress: Progress
    ) -> tuple[list[Any], list[Any]]:
        """The answers of the plain tasks, and those of the cluster tasks."""
        graph, keys = partitions.map(self._on_partition, places)
        # The later steps need none of the recipes, which may be large.
        light = Pass(
            self.reader,
            [task._replace(answer=Recipe(None)) for task in self.tasks],
            [task._replace(work=Recipe(None)) for task in self.cluster_tasks],
            self.buckets,
            self.threads,
            self.in_order,
        )

        def total_of(position: int, merge: Callable[[list[Any]], Any]) -> Any:
            items = [graph.add("item", partial(_item, position), key) for key in keys]
            return graph.reduce(items, partial(merge_present, merge))

        wanted = [total_of(0, light._merged)]
        for order, k in enumerate(self._clusterings):
            positions = range(1 + order * self.buckets, 1 + (order + 1) * self.buckets)
            finish = partial(light._finished, k)
            parts = [graph.add("finish", finish, total_of(at, merged_sums)) for at in positions]
            wanted.append(graph.reduce(parts, partial(merge_present, added)))
        plain, *clustered = graph.compute(graph.add("collect", _listed, *wanted), progress)
        by_number = {
            number: answer
            for k, answers in zip(self._clusterings, clustered, strict=True)
            for (number, _), answer in zip(self._columns(k), answers, strict=True)
        }
        return plain, [by_number[number] for number in range(len(self.cluster_tasks))]


def _item(position: int, items: list[Any] | None) -> Any:
    return None if items is None else items[position]


def _listed(*values: Any) -> list[Any]:
    return list(values)
