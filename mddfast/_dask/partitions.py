"""Several Dask arguments, cut at the same rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise
from typing import Any, TypeAlias, TypeVar

import numpy as np

from mddfast._common.progress import Progress
from mddfast._common.types import Data
from mddfast._dask.scheduling import Graph, Key
from mddfast._data.columns import is_dask, is_from

T = TypeVar("T")
# The same rows of each argument, by its role.
Pieces: TypeAlias = dict[str, Any]


def is_dask_frame(data: object) -> bool:
    return is_from(data, "dask.dataframe", "DataFrame", "Series")


def concatenated(lists: list[list[T]]) -> list[T]:
    return list(chain.from_iterable(lists))


def merge_present(merge: Callable[[list[T]], T], parts: list[T | None]) -> T | None:
    """Merges the parts that are not None, and returns None if there are none."""
    present = [part for part in parts if part is not None]
    return merge(present) if present else None


@dataclass(frozen=True)
class _Source:
    """Arguments that are computed together. Each of `parts` yields a tuple if there are several."""

    roles: tuple[str, ...]
    parts: list[Any]
    lengths: list[int] | None = None
    is_array: bool = False


@dataclass(frozen=True)
class _TaskRows:
    """The rows that one task takes from a part of each source, and from data in memory."""

    roles: list[tuple[str, ...]]
    rows: list[slice | None]
    in_memory: Pieces

    def pieces(self, parts: Sequence[Any]) -> Pieces:
        pieces = dict(self.in_memory)
        for roles, rows, part in zip(self.roles, self.rows, parts, strict=True):
            for role, piece in zip(roles, part if len(roles) > 1 else [part], strict=True):
                pieces[role] = piece if rows is None else rows_of(piece, rows)
        return pieces


def rows_of(data: Data, rows: slice) -> Data:
    return data.iloc[rows] if hasattr(data, "iloc") else data[rows]


def _together(*frames: Any) -> tuple[Any, ...]:
    return frames


def _length(part: Any) -> list[int]:
    return [len(part[0] if isinstance(part, tuple) else part)]


def _run(cut: _TaskRows, place: Any, task: Callable[[Pieces, Any], T], *parts: Any) -> T:
    return task(cut.pieces(parts), place)


def _frames_source(frames: dict[str, Any]) -> _Source:
    """Computes the frames as one expression, so that they share each read, merge and shuffle.

    Optimised apart, they could each repeat a shuffle and end with different orders of rows.
    """
    import dask
    from dask.dataframe import map_partitions

    joined, *others = frames.values()
    if others:
        options = {"enforce_metadata": False, "align_dataframes": False}
        joined = map_partitions(_together, joined, *others, meta=joined._meta, **options)
    # Tuning would fuse the files of a wide table into partitions many times the user's size.
    with dask.config.set({"optimization.tune.active": False}):
        return _Source(tuple(frames), joined.to_delayed())


def _array_source(role: str, array: Any) -> _Source:
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{role} must have one row per observation and one column per variable, but it has "
            f"shape {array.shape}. Pass an array of shape (n,) or (n, k), a series or a data frame."
        )
    if array.ndim == 2 and array.numblocks[1] > 1:
        array = array.rechunk({1: -1})
    known = not math.isnan(array.shape[0])
    parts = array.to_delayed(optimize_graph=False).ravel().tolist()
    return _Source((role,), parts, list(array.chunks[0]) if known else None, True)


def _sources(arguments: dict[str, Data]) -> list[_Source]:
    sources: list[_Source] = []
    by_divisions: dict[tuple[Any, ...], dict[str, Any]] = {}
    for role, data in arguments.items():
        if is_dask_frame(data):
            by_divisions.setdefault(tuple(data.divisions), {})[role] = data
        elif is_from(data, "dask.array", "Array"):
            sources.append(_array_source(role, data))
        else:
            raise ValueError(
                f"{role} is a lazy {type(data).__name__}. Pass a Dask array, series or data frame, "
                "such as the .data of an xarray object."
            )
    return [*map(_frames_source, by_divisions.values()), *sources]


def _with_lengths(source: _Source) -> _Source:
    """The source with the lengths of its parts, which costs a pass if Dask does not know them."""
    if source.lengths is not None:
        return source
    graph = Graph(source.parts[:1])
    keys = [graph.add("length", _length, part.key) for part in source.parts]
    return replace(source, lengths=graph.compute(graph.reduce(keys, concatenated), Progress()))


def _shuffles(source: _Source) -> set[str]:
    """The names of the source's tasks that leave its rows in no fixed order."""
    names = {str(key[0] if isinstance(key, tuple) else key) for key in source.parts[0].dask}
    if any(word in name for name in names for word in ("sortindex", "sortvalues", "sort_")):
        return set()
    return {
        name for name in names if any(word in name for word in ("shuffle", "hash-join", "hashjoin"))
    }


def _refuse_separate_shuffles(sources: list[_Source]) -> None:
    """Frames are checked by their indexes, but nothing in an array says which row is which."""
    shuffled = [(source, names) for source in sources if (names := _shuffles(source))]
    for (first, names), (second, others) in pairwise(shuffled):
        if names != others and (first.is_array or second.is_array):
            raise ValueError(
                f"{first.roles[0]} and {second.roles[0]} each repeat a merge or a shuffle, so "
                "their rows may come in different orders. Pass columns of one Dask data frame, "
                "or persist() the frame before you take arrays from it."
            )


def _sliceable(data: Data, role: str) -> Data:
    """Returns in-memory data unchanged, and refuses a scalar."""
    if not isinstance(data, list | tuple | range) and not getattr(data, "shape", None):
        raise ValueError(f"{role} is {data!r:.40}, but it needs one row per observation.")
    return data


class Partitions:
    """The arguments, by role. At least one is Dask data, and the others may be in memory.

    Arguments with different partitions are cut at every edge that any of them has.

    Attributes:
        by_position: Whether rows are matched by their positions, so that their order matters.
        frames: The arguments, if they are all frames whose partitions belong together.
    """

    def __init__(self, arguments: dict[str, Data]) -> None:
        lazy = {role: data for role, data in arguments.items() if is_dask(data)}
        in_memory = {r: _sliceable(data, r) for r, data in arguments.items() if r not in lazy}
        sources = _sources(lazy)
        self._inputs: list[list[Any]] = []
        self._cuts: list[_TaskRows] = []
        self._collections = [source.parts[0] for source in sources]
        self.by_position = len(sources) > 1 or bool(in_memory)
        self.frames = None if self.by_position or sources[0].is_array else lazy
        if self.by_position:
            _refuse_separate_shuffles(sources)
            self._align([_with_lengths(source) for source in sources], in_memory)
            return
        self._inputs = [[part.key] for part in sources[0].parts]
        self._cuts = [_TaskRows([sources[0].roles], [None], {})] * len(self._inputs)

    def _align(self, sources: list[_Source], in_memory: Pieces) -> None:
        """Makes one task for each run of rows that lies within one part of every source."""
        edges = [np.cumsum([0, *(source.lengths or [])]) for source in sources]
        totals = {source.roles[0]: int(own[-1]) for source, own in zip(sources, edges, strict=True)}
        totals |= {role: len(data) for role, data in in_memory.items()}
        (first, total), *others = totals.items()
        for role, count in others:
            if count != total:
                raise ValueError(
                    f"{first} has {total:,} rows and {role} has {count:,}. "
                    "Pass the same rows, one per observation, to both."
                )
        if total == 0:
            raise ValueError(f"{first} has no rows. Pass at least a few observations.")
        roles = [source.roles for source in sources]
        for start, stop in pairwise(np.unique(np.concatenate(edges)).tolist()):
            keys: list[Any] = []
            rows: list[slice | None] = []
            for source, own in zip(sources, edges, strict=True):
                part = int(np.searchsorted(own, start, side="right")) - 1
                keys.append(source.parts[part].key)
                rows.append(slice(start - int(own[part]), stop - int(own[part])))
            held = {role: rows_of(data, slice(start, stop)) for role, data in in_memory.items()}
            self._inputs.append(keys)
            self._cuts.append(_TaskRows(roles, rows, held))

    def __len__(self) -> int:
        return len(self._cuts)

    def each(self, task: Callable[[Pieces, Any], list[T]]) -> list[T]:
        """Joins the lists that the task gives for the partitions."""
        graph, keys = self.map(task, [None] * len(self))
        return graph.compute(graph.reduce(keys, concatenated), Progress())

    def map(
        self, task: Callable[[Pieces, Any], Any], places: Sequence[Any]
    ) -> tuple[Graph, list[Key]]:
        """A task for each partition, which also gets that partition's entry of `places`."""
        graph = Graph(self._collections)
        shared = graph.constant(task)
        return graph, [
            graph.add("partition", partial(_run, cut, place), shared, *inputs)
            for cut, place, inputs in zip(self._cuts, places, self._inputs, strict=True)
        ]
