"""Results with a row for each observation, as lazy Dask collections."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mddfast._common.types import Array
from mddfast._data.labels import labelled
from mddfast._streaming.dataset import Dataset
from mddfast._streaming.design import Block, LoadedPartition
from mddfast._streaming.scheduling import Graph, Key


@dataclass(frozen=True)
class RowFormat:
    """Shapes a partition like y. `index` is an empty pandas index, or None for arrays."""

    equations: Sequence[Any]
    flat: bool
    index: Any

    def __call__(self, values: Array, index: Any) -> Any:
        values = values[:, 0] if self.flat else values
        return values if self.index is None else labelled(values, index, self.equations)

    def empty(self) -> Any:
        return self(np.empty((0, len(self.equations))), self.index)

    def collection(
        self, graph: Graph, keys: list[Key], lengths: list[float], divisions: Any = None
    ) -> Any:
        """A Dask data frame or array of the partitions at `keys`, where None means no rows."""
        parts = graph.delayed([graph.add("rows", partial(_or_empty, self), key) for key in keys])
        if self.index is not None:
            from dask.dataframe import from_delayed

            return from_delayed(parts, meta=self.empty(), divisions=divisions, verify_meta=False)
        from dask.array import Array as DaskArray
        from dask.highlevelgraph import HighLevelGraph

        name, columns = f"array-{graph.name}", () if self.flat else (len(self.equations),)
        layer = {(name, k, *(0 for _ in columns)): part.key for k, part in enumerate(parts)}
        chunks = (tuple(lengths), *((count,) for count in columns))
        tasks = HighLevelGraph.from_collections(name, layer, parts[:1])
        return DaskArray(tasks, name, chunks, meta=self.empty())


def _or_empty(form: RowFormat, part: Any) -> Any:
    return form.empty() if part is None else part


def _by_row(compute: Callable[[Block], Array], form: RowFormat, chunk: LoadedPartition) -> Any:
    values = np.concatenate([compute(block) for block in chunk.blocks()])
    whole = chunk.index is None or len(chunk.kept) == chunk.total
    return form(values, chunk.index if whole else chunk.index[chunk.kept])


def lazy_rows(data: Dataset, compute: Callable[[Block], Array], form: RowFormat) -> Any:
    """The values that `compute` gives for the rows used, in the data's own partitions."""
    graph, keys = data.map(partial(_by_row, compute, form))
    lengths: list[float] = [size.used for size in data.survey.sizes]
    return form.collection(graph, keys, lengths, data.partitions.divisions)
