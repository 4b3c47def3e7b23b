"""What the first pass finds in a run of consecutive partitions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from mddfast._data.columns import Columns
from mddfast._data.rows import DROP_REMEDY
from mddfast._streaming.design import LoadedPartition, ModelTerms, PartitionContext, is_empty
from mddfast._streaming.fingerprint import Fingerprint
from mddfast._streaming.labels import LabelSketch, label_sketches, merged_sketches
from mddfast._streaming.moments import Moments, merged_moments, moments_of
from mddfast._streaming.partitions import Pieces, concatenated
from mddfast._streaming.time_index import END_ROWS, IndexEnds, joined_ends

T = TypeVar("T")


@dataclass(frozen=True)
class PartitionSummary:
    """The number of a partition's rows, how many of them are used, and their fingerprint."""

    total: int
    used: int
    fingerprint: Fingerprint | None


@dataclass(frozen=True)
class NonFiniteValue:
    """The first value of an argument that is not finite, and how many rows have such a value."""

    role: str
    column: str
    row: int
    is_nan: bool
    count: int

    def refusal(self, total: int) -> ValueError:
        what = "NaN (a missing value)" if self.is_nan else "an infinity"
        return ValueError(
            f"{self.role} has {what} in column {self.column!r}, row {self.row}; "
            f"{self.count:,} of {total:,} rows are not finite. {DROP_REMEDY}"
        )


@dataclass(frozen=True)
class Survey:
    """The findings of the first pass. A field is None if no row contributes to it.

    Attributes:
        sizes: One summary for each partition, in their order.
        names: The column names of each argument.
        gaps: The first value that is not finite in each argument that has one.
        regression: The moments of [Z, y].
        given: The moments of the conditioning set, unless that is Z.
        labels: A sketch of the labels of each clustering.
        last_rows: The end of y, for forecasts.
    """

    sizes: list[PartitionSummary]
    names: dict[str, list[str]] | None = None
    gaps: dict[str, NonFiniteValue] = field(default_factory=dict)
    index: IndexEnds | None = None
    regression: Moments | None = None
    given: Moments | None = None
    labels: list[LabelSketch] | None = None
    last_rows: Columns | None = None

    @property
    def total(self) -> int:
        return sum(size.total for size in self.sizes)


def _last_rows(parts: list[Columns]) -> Columns:
    values = np.concatenate([part.values[-END_ROWS:] for part in parts])[-END_ROWS:]
    return replace(parts[0], values=values, index=None)


def _gap(chunk: LoadedPartition, role: str) -> NonFiniteValue | None:
    rows = np.flatnonzero(chunk.incomplete[role])
    if role != "y":  # the first rows serve only as lags of y
        rows = rows[chunk.place.first_row + rows >= chunk.specification.longest_lag]
    if not len(rows):
        return None
    values = chunk.columns[role].values[rows[0]]
    column = int(np.isfinite(values).argmin())
    name = chunk.columns[role].names[column]
    return NonFiniteValue(role, name, int(rows[0]), bool(np.isnan(values[column])), len(rows))


def survey_partition(specification: ModelTerms, pieces: Pieces, place: PartitionContext) -> Survey:
    if is_empty(pieces):
        return Survey([PartitionSummary(0, 0, None)])
    chunk = LoadedPartition(specification, place, pieces)
    regression, given = [], []
    for block in chunk.blocks():
        regression.append(moments_of(block.z, block.y))
        if block.given is not block.z:
            given.append(moments_of(block.given))
    return Survey(
        [PartitionSummary(chunk.total, len(chunk.kept), chunk.fingerprint())],
        {role: part.names for role, part in chunk.columns.items()},
        {role: gap for role in chunk.incomplete if (gap := _gap(chunk, role))},
        None if chunk.index is None else IndexEnds.of(chunk.index),
        merged_moments(regression) if regression else None,
        merged_moments(given) if given else None,
        label_sketches(pieces, chunk.kept),
        _last_rows([chunk.columns["y"]]),
    )


def merge_present(merge: Callable[[list[T]], T], parts: list[T | None]) -> T | None:
    """Merges the parts that are not None, and returns None if there are none."""
    present = [part for part in parts if part is not None]
    return merge(present) if present else None


def same_names(parts: list[dict[str, list[str]]]) -> dict[str, list[str]]:
    for other in parts[1:]:
        for role, names in parts[0].items():
            if other[role] != names:
                raise ValueError(
                    f"The partitions of {role} have different columns: {names!r:.100} and "
                    f"{other[role]!r:.100}. Select the same columns, in one order, in all of them."
                )
    return parts[0]


def merged_surveys(parts: list[Survey]) -> Survey:
    gaps: dict[str, NonFiniteValue] = {}
    before = 0
    for part in parts:
        for role, gap in part.gaps.items():
            first = gaps.get(role) or replace(gap, row=before + gap.row, count=0)
            gaps[role] = replace(first, count=first.count + gap.count)
        before += part.total
    return Survey(
        concatenated([part.sizes for part in parts]),
        merge_present(same_names, [part.names for part in parts]),
        gaps,
        merge_present(joined_ends, [part.index for part in parts]),
        merge_present(merged_moments, [part.regression for part in parts]),
        merge_present(merged_moments, [part.given for part in parts]),
        merge_present(merged_sketches, [part.labels for part in parts]),
        merge_present(_last_rows, [part.last_rows for part in parts]),
    )
