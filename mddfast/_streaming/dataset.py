"""Dask data that have been checked and measured, and further passes over their rows."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from mddfast._common.errors import warn
from mddfast._common.options import one_of
from mddfast._common.progress import Progress
from mddfast._common.types import Array, Data
from mddfast._data.columns import Columns
from mddfast._results.removed_data import CountedRows
from mddfast._streaming.design import (
    LoadedPartition,
    ModelTerms,
    PartitionContext,
    columns_of,
    is_empty,
    term_names,
)
from mddfast._streaming.moments import Moments
from mddfast._streaming.partitions import Partitions, Pieces, concatenated, rows_of
from mddfast._streaming.scheduling import Graph, Key
from mddfast._streaming.survey import (
    Survey,
    merge_present,
    merged_surveys,
    same_names,
    survey_partition,
)

T = TypeVar("T")


def _end_of_series(count: int, pieces: Pieces, _: None) -> list[tuple[int, Columns | None]]:
    """A partition's length and its last `count` rows of y, in a list for concatenation."""
    if is_empty(pieces):
        return [(0, None)]
    last = columns_of({"y": rows_of(pieces["y"], slice(-count, None))}, "y")
    return [(len(pieces["y"]), replace(last, index=None))]


def _places_with_lags(partitions: Partitions, count: int) -> list[PartitionContext]:
    """Each partition's `count` earlier rows of y, however short those before it."""
    graph, keys = partitions.map(partial(_end_of_series, count), [None] * len(partitions))
    ends = graph.compute(graph.reduce(keys, concatenated), Progress())
    present = [end for _, end in ends if end is not None]
    if not present:
        return [PartitionContext()] * len(ends)
    names = same_names([{"y": end.names} for end in present])["y"]
    places, first_row, earlier = [], 0, np.full((count, len(names)), np.nan)
    for length, end in ends:
        places.append(PartitionContext(first_row, earlier))
        if end is not None:
            first_row, earlier = first_row + length, np.vstack([earlier, end.values])[-count:]
    return places


def _on_chunk(
    specification: ModelTerms,
    task: Callable[[LoadedPartition], T],
    pieces: Pieces,
    place: PartitionContext,
) -> T | None:
    """Runs `task` on a partition, once it is known to be what the first pass read."""
    chunk = None if is_empty(pieces) else LoadedPartition(specification, place, pieces)
    used, found = (len(chunk.kept), chunk.fingerprint()) if chunk else (0, None)
    if used != place.used or (found and place.fingerprint and not found.matches(place.fingerprint)):
        raise ValueError(
            "The Dask data have changed since the model was built, and a fit reads them several "
            "times. Build the model again. If they are random or still being written, first "
            "persist() them or write them to files."
        )
    return task(chunk) if chunk and used else None


class Dataset:
    """Dask arguments, with what the first pass found in them and the means to make more passes.

    Building it makes the first pass, and one before that if there are lags.

    Attributes:
        places: The context of each partition.
        rows: The counts of rows. Its index holds only the last labels.
    """

    def __init__(self, specification: ModelTerms, arguments: dict[str, Data], missing: str) -> None:
        self._drop = one_of(missing, "missing", ("raise", "drop")) == "drop"
        self.specification, self._arguments = specification, arguments
        self.partitions = Partitions(arguments)
        places = [PartitionContext()] * len(self.partitions)
        if specification.longest_lag:
            places = _places_with_lags(self.partitions, specification.longest_lag)
        with Progress("Checking the data", None) as progress:
            graph, keys = self.partitions.map(partial(survey_partition, specification), places)
            self.survey: Survey = graph.compute(graph.reduce(keys, merged_surveys), progress)
        self.places, first_row, used = [], 0, 0
        for place, size in zip(places, self.survey.sizes, strict=True):
            self.places.append(
                PartitionContext(first_row, place.earlier, used, size.used, size.fingerprint)
            )
            first_row, used = first_row + size.total, used + size.used
        self.rows = self._checked_rows(first_row, used)

    def _checked_rows(self, total: int, used: int) -> CountedRows:
        survey = self.survey
        if total == 0:
            raise ValueError("y has no rows. Pass at least a few observations.")
        for role in self.specification.roles:
            if role in survey.gaps and not self._drop:
                raise survey.gaps[role].refusal(total)
        index = None if survey.index is None else survey.index.last_labels(total)
        lost = min(self.specification.longest_lag, total)
        rows = CountedRows(total, full_index=index, lost_to_lags=lost, used=used)
        rows.require(3, "this model")
        return rows

    def with_groups(self, groups: Data) -> Dataset:
        """The same rows, read together with their cluster labels."""
        arguments = {**self._arguments, "groups": groups}
        return Dataset(self.specification, arguments, "drop" if self._drop else "raise")

    def with_earlier_resid(self, earlier: list[Array]) -> Dataset:
        dataset = copy.copy(self)
        dataset.places = [
            replace(place, earlier_resid=resid)
            for place, resid in zip(self.places, earlier, strict=True)
        ]
        return dataset

    def warn_unless_consecutive(self) -> None:
        if self.survey.index is not None and self.survey.index.warning:
            warn(self.survey.index.warning)

    def warn_if_reversed(self) -> None:
        ends = self.survey.index
        if ends is not None and ends.descending and ends.head[0] != ends.tail[-1]:
            self.warn_unless_consecutive()

    @property
    def regression_moments(self) -> Moments:
        """Of [Z, y]."""
        assert self.survey.regression is not None
        return self.survey.regression

    @property
    def last_rows(self) -> Columns:
        """The end of y, missing values included."""
        assert self.survey.last_rows is not None
        return replace(self.survey.last_rows, index=self.rows.full_index)

    @property
    def given_moments(self) -> Moments:
        if self.survey.given is not None:
            return self.survey.given
        both, q = self.regression_moments, len(self._names(self.specification.z))
        return Moments(both.count, both.origin[:q], both.shift[:q], both.triangle[:q, :q])

    def _names(self, terms: list[tuple[str, int]]) -> list[str]:
        assert self.survey.names is not None
        return term_names(terms, self.survey.names)

    def surrogates(self) -> tuple[Columns, Columns, Columns]:
        """A few rows of y, Z and X with the data's means and covariances.

        Whatever the in-memory checks decide from two moments, they decide alike from these.
        """
        terms = self.specification
        y, z, given = (self._names(part) for part in (terms.y, terms.z, terms.given))
        pairs = max(len(z) + len(y), len(given))
        both = self.regression_moments.surrogate(pairs)
        role = terms.given[0][0] if terms.given else "given"
        return (
            replace(self.last_rows, values=both[:, len(z) :], index=None),
            Columns("z", both[:, : len(z)], z),
            Columns(role, self.given_moments.surrogate(pairs), given),
        )

    def map(self, task: Callable[[LoadedPartition], Any]) -> tuple[Graph, list[Key]]:
        """A task for each partition. It yields None where no row is used."""
        return self.partitions.map(partial(_on_chunk, self.specification, task), self.places)

    def reduce(
        self,
        task: Callable[[LoadedPartition], T],
        combine: Callable[[list[T]], T],
        progress: Progress,
    ) -> T:
        """One pass. `combine` gets the results of consecutive partitions, in their order."""
        graph, keys = self.map(task)
        result: T = graph.compute(graph.reduce(keys, partial(merge_present, combine)), progress)
        return result
