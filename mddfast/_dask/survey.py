"""The first pass, which checks the rows and finds what later passes need to know."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._dask.cluster_sums import ClusterSums, merged_sums
from mddfast._dask.fingerprint import Fingerprint
from mddfast._dask.labels import LabelSketch, hashes, merged_sketches
from mddfast._dask.moments import Moments, merged_moments, moments_of
from mddfast._dask.partitions import Partitions, Pieces, concatenated, merge_present, rows_of
from mddfast._dask.reading import Partition, Place, Reader, is_empty
from mddfast._dask.time_index import END_ROWS, IndexEnds, joined_ends
from mddfast._data.columns import Columns, NonFinite

MOST_NUMBERED_CLUSTERS = 65_521
_HEAD_ROWS, _STARTING_ROWS = 2048, 32


@dataclass(frozen=True)
class Survey:
    """The findings in a run of partitions. A field is None if no row contributes to it.

    Attributes:
        places: For each partition, the number of its rows and what is known of it.
        names: The column names of each argument.
        gaps: The first value that is not finite in each argument that has one, and their rows.
        moments: Those of the source, plain and weighted.
        head: The source of the first rows used.
        span: The positions of the first row used and of the last.
        labels: A sketch of the labels of each clustering.
        clusters: The keys and first rows of each dimension's clusters, or None if they are many.
        last_rows: The end of y, for forecasts.
    """

    places: list[tuple[int, Place]]
    names: dict[str, list[str]] | None = None
    gaps: dict[str, tuple[NonFinite, int]] = field(default_factory=dict)
    weightless: int = 0
    index: IndexEnds | None = None
    moments: list[Moments] | None = None
    head: Array | None = None
    span: tuple[int, int] | None = None
    labels: list[LabelSketch] | None = None
    last_rows: Columns | None = None
    clusters: list[ClusterSums | None] | None = None

    @property
    def total(self) -> int:
        return sum(length for length, _ in self.places)


def _end_of_series(count: int, pieces: Pieces, _: None) -> list[tuple[int, Columns | None]]:
    """A partition's length and its last `count` rows of y."""
    if is_empty(pieces):
        return [(0, None)]
    last = Reader([("y", 0)]).columns({"y": rows_of(pieces["y"], slice(-count, None))})["y"]
    return [(len(pieces["y"]), replace(last, index=None))]


def _places_with_lags(partitions: Partitions, count: int) -> list[Place]:
    """Each partition's `count` earlier rows of y, however short those before it."""
    ends = partitions.each(partial(_end_of_series, count))
    if not (present := [end for _, end in ends if end is not None]):
        return [Place()] * len(ends)
    names = _same_names([{"y": end.names} for end in present])["y"]
    places, first_row, earlier = [], 0, np.full((count, len(names)), np.nan)
    for length, end in ends:
        places.append(Place(first_row, earlier))
        if end is not None:
            first_row, earlier = first_row + length, np.vstack([earlier, end.values])[-count:]
    return places


def _last_rows(parts: list[Columns]) -> Columns:
    values = np.concatenate([part.values[-END_ROWS:] for part in parts])[-END_ROWS:]
    return replace(parts[0], values=values, index=None)


def _first_rows(parts: list[Array]) -> Array:
    return np.concatenate([part[:_HEAD_ROWS] for part in parts])[:_HEAD_ROWS].copy()


def _gap(partition: Partition, role: str) -> tuple[NonFinite, int] | None:
    rows, columns = np.flatnonzero(partition.incomplete[role]), partition.columns[role]
    if role != "y":  # the first rows serve only as lags of y
        rows = rows[partition.place.first_row + rows >= partition.reader.longest_lag]
    if not len(rows):
        return None
    column = int(np.isfinite(values := columns.values[rows[0]]).argmin())
    return NonFinite(role, columns.names[column], values[column], int(rows[0])), len(rows)


def _survey_partition(reader: Reader, pieces: Pieces, place: Place) -> Survey:
    if is_empty(pieces):
        return Survey([(0, place)])
    partition = Partition(reader, place, pieces)
    if reader.longest_lag:
        place = replace(place, start=partition.columns["y"].values[:_STARTING_ROWS].copy())
    found = Survey(
        [(partition.total, place)],
        {role: part.names for role, part in partition.columns.items()},
        {role: gap for role in partition.incomplete if (gap := _gap(partition, role))},
        partition.weightless,
        None if partition.index is None else IndexEnds.of(partition.index),
        last_rows=_last_rows([partition.columns["y"]]),
    )
    if not len(kept := partition.kept):
        return found
    moments, heads = [], []
    for source, *_ in partition.blocks():
        moments.append(moments_of(source, source[:, -1] if "weights" in reader.roles else None))
        heads.append(source[:_HEAD_ROWS].copy())
    place = replace(place, used=len(kept), fingerprint=Fingerprint.of(partition.unlagged()))
    return replace(
        found,
        places=[(partition.total, place)],
        moments=merged_moments(moments),
        head=_first_rows(heads),
        clusters=[_if_few(ClusterSums.empty(*one, 0, 1)) for one in partition.clusterings[:2]],
        span=(int(kept[0]), int(kept[-1])),
        labels=[LabelSketch.of(hashes(keys)) for _, keys in partition.clusterings],
    )


def _if_few(clusters: ClusterSums) -> ClusterSums | None:
    return clusters if len(clusters.keys) <= MOST_NUMBERED_CLUSTERS else None


def _joined_clusters(parts: list[list[ClusterSums | None]]) -> list[ClusterSums | None]:
    dimensions = ([one for one in same if one] for same in zip(*parts, strict=True))
    return [_if_few(merged_sums(same)) if len(same) == len(parts) else None for same in dimensions]


def _same_names(parts: list[dict[str, list[str]]]) -> dict[str, list[str]]:
    for other in parts[1:]:
        for role, names in parts[0].items():
            if other[role] != names:
                raise ValueError(
                    f"The partitions of {role} have different columns: {names!r:.100} and "
                    f"{other[role]!r:.100}. Select the same columns, in one order, in all of them."
                )
    return parts[0]


def _merged(parts: list[Survey]) -> Survey:
    gaps: dict[str, tuple[NonFinite, int]] = {}
    before, ends, clusters = 0, [], []
    for part in parts:
        for role, (gap, count) in part.gaps.items():
            first, earlier = gaps.get(role, (gap._replace(row=before + gap.row), 0))
            gaps[role] = first, earlier + count
        ends += [before + row for row in part.span or ()]
        if part.clusters is not None:
            clusters.append([one and replace(one, rows=before + one.rows) for one in part.clusters])
        before += part.total
    return Survey(
        concatenated([part.places for part in parts]),
        merge_present(_same_names, [part.names for part in parts]),
        gaps,
        sum(part.weightless for part in parts),
        merge_present(joined_ends, [part.index for part in parts]),
        merge_present(merged_moments, [part.moments for part in parts]),
        merge_present(_first_rows, [part.head for part in parts]),
        (ends[0], ends[-1]) if ends else None,
        merge_present(merged_sketches, [part.labels for part in parts]),
        merge_present(_last_rows, [part.last_rows for part in parts]),
        _joined_clusters(clusters) if clusters else None,
    )


def survey(reader: Reader, partitions: Partitions) -> tuple[Survey, list[Place]]:
    """Reads all the rows once, and their last ones before that if there are lags."""
    places = [Place()] * len(partitions)
    if reader.longest_lag:
        places = _places_with_lags(partitions, reader.longest_lag)
    with Progress("Checking the data", None) as progress:
        graph, keys = partitions.map(partial(_survey_partition, reader), places)
        found: Survey = graph.compute(graph.reduce(keys, _merged), progress)
    places, first_row, used = [], 0, 0
    for length, place in found.places:
        places.append(replace(place, first_row=first_row, first_used=used))
        first_row, used = first_row + length, used + place.used
    return found, places
