"""From one partition of the arguments to blocks of the columns that a model uses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mddfast._common.types import Array, Indices, Mask
from mddfast._dask.fingerprint import Fingerprint
from mddfast._dask.labels import clusterings, hashes
from mddfast._dask.partitions import Pieces
from mddfast._data.columns import PREFIXES, Columns, as_columns
from mddfast._data.label_keys import Keys
from mddfast._data.rows import require_same_index
from mddfast._data.weights import weight_column

# An argument's role, and the lag at which its columns enter. Only y has lags.
Term: TypeAlias = tuple[str, int]


@dataclass(frozen=True)
class Reader:
    """Says which columns to read. Those of all the `terms`, side by side, are a block's source.

    A `formula` makes some of the arguments out of the one called data. Any weights come last.
    """

    terms: list[Term]
    formula: Any = None

    @property
    def longest_lag(self) -> int:
        return max(lag for _, lag in self.terms)

    @property
    def roles(self) -> list[str]:
        return list(dict.fromkeys(role for role, _ in self.terms))

    def columns(self, pieces: Pieces) -> dict[str, Columns]:
        try:
            made = {} if self.formula is None else self.formula(pieces["data"])
            return {
                role: Columns(role, made[role], self.formula.names[role])
                if role in made
                else _columns_of(pieces[role], role)
                for role in self.roles
            }
        except ValueError as error:
            raise ValueError(
                error.args[0] + " In Dask data, rows are counted from the start of their partition."
            ) from None


def _columns_of(piece: Any, role: str) -> Columns:
    if role == "weights":
        return weight_column(piece, whole=False)
    # A frame's columns are already contiguous, and a task never writes to them.
    return as_columns(piece, role, PREFIXES[role], copy=not hasattr(piece, "iloc"))


@dataclass(frozen=True)
class Place:
    """What a partition's task must know about the partitions before it, and about the first pass.

    Attributes:
        first_row: The position of its first row among all rows.
        earlier: The rows of y that serve as its first lags, with NaN before the series starts.
        first_used: The number of rows used in the partitions before it.
        used: The number of its own rows that are used.
        fingerprint: Its values in the first pass, or None if no row is used.
        start: Its own first rows of y, if there are lags.
    """

    first_row: int = 0
    earlier: Array | None = None
    first_used: int = 0
    used: int = 0
    fingerprint: Fingerprint | None = None
    start: Array | None = None


class Block(NamedTuple):
    """Some consecutive rows used.

    Attributes:
        first: The position of the first among the rows used.
        rows: Their positions among all the rows.
        clusterings: The rows' codes and the codes' keys, for each way of clustering.
    """

    source: Array
    first: int
    rows: Indices
    clusterings: list[tuple[Indices, Keys]]


def is_empty(pieces: Pieces) -> bool:
    """Whether a partition has no rows. It raises if its arguments differ in length."""
    (first, length), *others = ((role, len(piece)) for role, piece in pieces.items())
    for role, count in others:
        if count != length:
            raise ValueError(
                f"A partition has {length:,} rows of {first} and {count:,} of {role}. Take both "
                "from one data frame, or match rows by position with to_dask_array(lengths=True)."
            )
    return length == 0


def _shared_index(pieces: Pieces) -> Any:
    labelled = [(role, piece.index) for role, piece in pieces.items() if hasattr(piece, "iloc")]
    for other in labelled[1:]:
        require_same_index(*labelled[0], *other)
    return labelled[0][1] if labelled else None


class Partition:
    """A non-empty partition in a worker's memory, checked and converted to numbers.

    Attributes:
        incomplete: For each argument that has any, a mask of its rows that are not finite.
        kept: The positions of the rows used, which have every term finite and some weight.
        weightless: The number of rows that are left out for their zero weight.
    """

    def __init__(self, reader: Reader, place: Place, pieces: Pieces) -> None:
        self.reader, self.place, self.index = reader, place, _shared_index(pieces)
        self.columns = reader.columns(pieces)
        self.total = len(self.columns["y"].values)
        masks = {role: part.incomplete_rows() for role, part in self.columns.items()}
        self.incomplete = {role: mask for role, mask in masks.items() if mask is not None}
        self._values = {role: part.values for role, part in self.columns.items()}
        unusable, self.weightless = np.zeros(self.total, dtype=bool), 0
        for mask in self.incomplete.values():
            unusable |= mask
        if "weights" in self._values:
            zero = self._values["weights"][:, 0] == 0
            # A formula has already marked such rows as missing.
            self.weightless = int(np.count_nonzero(zero if reader.formula else zero & ~unusable))
            unusable |= zero
        if place.earlier is not None:
            self._prepend(place.earlier, unusable)
        self.kept = np.flatnonzero(~unusable) if unusable.any() else np.arange(self.total)
        has_labels = "groups" in pieces and len(self.kept)
        self.clusterings = clusterings(pieces["groups"], self.kept) if has_labels else []

    def _prepend(self, earlier: Array, unusable: Mask) -> None:
        """Puts the earlier rows before y, and marks the rows that lack one of their lags."""
        y, longest = self._values["y"], len(earlier)
        self._values["y"] = np.empty((longest + len(y), y.shape[1]), order="F")
        self._values["y"][:longest], self._values["y"][longest:] = earlier, y
        self.columns["y"] = replace(self.columns["y"], values=self._values["y"][longest:])
        before = ~np.isfinite(earlier).all(axis=1)
        if before.any() or "y" in self.incomplete:
            gaps = np.concatenate([before, self.incomplete.get("y", np.zeros(len(y), bool))])
            for lag in range(1, longest + 1):
                unusable |= gaps[longest - lag : len(gaps) - lag]

    def unlagged(self) -> list[Array]:
        """Each argument's rows used. A number made from each label stands for any clusters."""
        labels = [(hashes(keys) / 2.0**64)[codes, None] for codes, keys in self.clusterings[:2]]
        return [self._term(role, 0, self.kept) for role in self.reader.roles] + labels

    def blocks(self, most_rows: int | None = None) -> Iterator[Block]:
        """Blocks small enough that a partition's lags and products never exist all at once."""
        widths = [self._values[role].shape[1] for role, _ in self.reader.terms]
        # The widest table of a block is often its influence rows. Dask's workers return freed
        # memory at once, and only arrays of 4 MB or more get huge pages.
        step = (1 << 20) // max(self._values["y"].shape[1] * sum(widths), 1)
        step = max(256, min(step, most_rows or step))
        for first in range(0, len(self.kept), step):
            used = slice(first, first + step)
            rows = self.kept[used]
            source = np.empty((len(rows), sum(widths)), order="F")
            for term, end, width in zip(self.reader.terms, np.cumsum(widths), widths, strict=True):
                source[:, end - width : end] = self._term(*term, rows)
            labels = [(codes[used], keys) for codes, keys in self.clusterings]
            yield Block(source, self.place.first_used + first, self.place.first_row + rows, labels)

    def _term(self, role: str, lag: int, rows: Indices) -> Array:
        """An argument's columns at this lag, for these rows. Consecutive rows give a view."""
        values = self._values[role]
        offset = len(values) - self.total - lag
        if rows[-1] - rows[0] + 1 == len(rows):
            return values[rows[0] + offset : rows[-1] + offset + 1]
        return values.T.take(rows + offset, axis=1).T
