"""Results with a row for each observation, as lazy Dask collections.

Dask keeps two frames in step only if one comes from the other by `map_partitions`. Otherwise it
matches their indexes, which puts values on the wrong rows where labels repeat. It may also fuse
the partitions that it reads from files, so a function cannot count on a partition's number.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mddfast._common.types import Array, Data
from mddfast._dask.fingerprint import changed_data
from mddfast._dask.partitions import Partitions, Pieces, is_dask_frame
from mddfast._dask.reading import Partition, Place, Reader, is_empty
from mddfast._dask.recipes import Evaluation, Recipe
from mddfast._data.labels import labelled

Rows = Callable[[Pieces, Any], tuple[Array, Any]]


@dataclass(frozen=True)
class RowFormat:
    """Shapes a partition like y. `index` is an empty pandas index, or None for arrays."""

    equations: Sequence[Any]
    flat: bool
    index: Any

    def __call__(self, rows: Rows, pieces: Pieces, place: Any) -> Any:
        """A partition's values, which `rows` computes together with their index."""
        values, index = (np.empty(0), self.index) if is_empty(pieces) else rows(pieces, place)
        return self._shaped(values, index)

    def _shaped(self, values: Array, index: Any) -> Any:
        values = values.reshape(-1) if self.flat else values.reshape(-1, len(self.equations))
        return values if self.index is None else labelled(values, index, self.equations)

    def collection(
        self, rows: Rows, partitions: Partitions, places: Sequence[Any], lengths: Sequence[float]
    ) -> Any:
        """A Dask data frame or array, whose partitions have these lengths."""
        graph, keys = partitions.map(partial(self, rows), places)
        parts, meta = graph.delayed(keys), self._shaped(np.empty(0), self.index)
        if self.index is not None:
            from dask.dataframe import from_delayed

            return from_delayed(parts, meta=meta, verify_meta=False)
        from dask.array import Array as DaskArray
        from dask.highlevelgraph import HighLevelGraph

        name, columns = f"array-{graph.name}", () if self.flat else (len(self.equations),)
        layer = {(name, k, *(0 for _ in columns)): part.key for k, part in enumerate(parts)}
        chunks = (tuple(lengths), *((count,) for count in columns))
        return DaskArray(
            HighLevelGraph.from_collections(name, layer, parts[:1]), name, chunks, meta=meta
        )

    def beside_frames(self, rows: Rows, frames: dict[str, Any]) -> Any:
        """A Dask data frame that stays in step with the frames."""
        from dask.dataframe import map_partitions

        task = _OnFrames(partial(self, rows), tuple(frames))
        meta = self._shaped(np.empty(0), self.index)
        options = {"enforce_metadata": False, "align_dataframes": False}
        return map_partitions(task, *frames.values(), meta=meta, **options)


@dataclass(frozen=True)
class _OnFrames:
    task: Callable[[Pieces, Any], Any]
    roles: tuple[str, ...]

    def __call__(self, *parts: Any) -> Any:
        return self.task(dict(zip(self.roles, parts, strict=True)), None)


def rows_used(
    reader: Reader,
    recipe: Recipe,
    starts: list[tuple[Array, Place]],
    pieces: Pieces,
    place: Any,
    *,
    padding: Array | None = None,
) -> tuple[Array, Any]:
    """A table's rows in one partition, and their index.

    Without a `place`, a partition with lags finds its own by the rows of y that it `starts` with.
    Any `padding` stands in for each other row, as labels that repeat cannot say which are left.
    """
    if place is None and reader.longest_lag:
        y = reader.columns(pieces)["y"].values
        found = (
            one for rows, one in starts if np.array_equal(rows, y[: len(rows)], equal_nan=True)
        )
        if (place := next(found, None)) is None:
            raise changed_data()
    partition = Partition(reader, place or Place(), pieces)
    values = np.concatenate([Evaluation(block)(recipe) for block in partition.blocks()] or [[]])
    index, kept = partition.index, partition.kept
    if index is None or len(kept) == partition.total:
        return values, index
    if padding is None:
        return values, index[kept]
    whole = np.tile(padding, (partition.total, 1))
    whole[kept] = values.reshape(len(kept), padding.size)
    return whole, index


def _predicted(predict: Callable[[Data], Any], pieces: Pieces, _: None) -> tuple[Array, Any]:
    return np.array(predict(pieces["data"])), getattr(pieces["data"], "index", None)


def for_new_rows(predict: Callable[[Data], Any], data: Data, equations: Any, flat: bool) -> Any:
    """What `predict` gives for each partition of Dask data, lazily."""
    rows = partial(_predicted, predict)
    if is_dask_frame(data):
        return RowFormat(equations, flat, data._meta.index).beside_frames(rows, {"data": data})
    partitions = Partitions({"data": data})
    form = RowFormat(equations, flat, None)
    return form.collection(rows, partitions, [None] * len(partitions), data.chunks[0])
