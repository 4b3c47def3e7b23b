"""What the sample asks of one block, as functions that can go into recipes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from mddfast._common.numerics import column_lengths, safe_divisor
from mddfast._common.types import Array, Indices
from mddfast._dask.labels import hashes
from mddfast._dask.reading import Block
from mddfast._data.label_keys import Keys
from mddfast._kernels.row_groups import distinct_rows


def called(function: Callable[[], Any]) -> Any:
    return function()


def detached(source: Array) -> Block:
    """Rows on the client, which have no true positions or clusters."""
    one_cluster = np.zeros(len(source), np.intp), np.zeros((1, 2), np.uint64)
    return Block(np.asfortranarray(source), 0, np.arange(len(source)), [one_cluster] * 3)


def joined(parts: list[Block]) -> Block:
    """Consecutive blocks as one."""
    clusterings = []
    for same in zip(*(part.clusterings for part in parts), strict=True):
        labels = np.concatenate([keys[own] for own, keys in same])
        keys, firsts, numbers = np.unique(labels, True, True, axis=0)
        order = np.argsort(firsts)
        clusterings.append((np.argsort(order)[numbers.ravel()], keys[order]))
    source = np.asfortranarray(np.concatenate([part.source for part in parts]))
    return Block(source, parts[0].first, np.concatenate([part.rows for part in parts]), clusterings)


def fetched(block: Block, wanted: Indices, *chosen: Any) -> tuple[Indices, Array]:
    """The positions and the source of those rows that are in the block."""
    own = wanted[(wanted >= block.first) & (wanted < block.first + len(block.source))]
    own = np.concatenate([own, *(answer.positions for answer in chosen)])
    return own, block.source[own - block.first]


def last_column_over(block: Block, divisor: float) -> Array:
    return block.source[:, -1] / divisor


def positions(block: Block) -> Indices:
    return np.arange(block.first, block.first + len(block.source))


def periods(block: Block, first: int) -> Indices:
    return block.rows - first


def end(block: Block, table: Array, count: int, all_from: int) -> list[tuple[int, Array]]:
    """The block's position, and its last `count` rows or all those from a position on."""
    return [(block.first, table[max(min(len(table) - count, all_from - block.first), 0) :].copy())]


def after_earlier(block: Block, table: Array, earlier: dict[int, Array]) -> Array:
    return np.concatenate([earlier[block.first], table])


def codes(block: Block, clustering: int) -> Indices:
    return block.clusterings[clustering][0]


def cluster_numbers(
    block: Block, clustering: int, known: Keys | None, numbers: Any, count: int
) -> Indices:
    """The `numbers` of the rows' clusters, by their `known` hashes, or a hash below `count`."""
    own, keys = block.clusterings[clustering]
    if known is None:
        return ((hashes(keys) >> np.uint64(20)).astype(np.intp) % count)[own]
    return numbers[np.searchsorted(known, hashes(keys)).clip(max=count - 1)][own]


def distinct(most: int, parts: list[Array | None]) -> Array | None:
    """The distinct rows of all the parts, or None if there are too many."""
    present = [part for part in parts if part is not None]
    if len(present) < len(parts):
        return None
    found = distinct_rows(rows := np.concatenate(present), most)
    return None if found is None else rows[found[1]]


def distinct_in_block(x: Array, most: int) -> Array | None:
    return distinct(most, [x])


def which_point(points: Array, x: Array) -> Any:
    """For each row of x, its place among the distinct `points`."""
    if (found := distinct_rows(np.concatenate([points, x]), len(points))) is not None:
        return np.argsort(found[0][: len(points)])[found[0][len(points) :]]
    # Columns that Dask derives by sums may round differently in each pass.
    from scipy.spatial import KDTree

    return KDTree(points).query(x)[1]


def same_products(root: Array, other: Array) -> bool:
    """Whether two roots give the same cross products, apart from rounding."""
    if root.shape != other.shape:
        return False
    sizes = safe_divisor(column_lengths(other))
    root, other = root / sizes, other / sizes
    return bool(np.abs(root.T @ root - other.T @ other).max() < 1e-6)
