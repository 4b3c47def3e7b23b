"""From one partition of the arguments to blocks of y, Z and X."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from mddfast._common.numerics import row_chunks
from mddfast._common.types import Array, Indices, Mask
from mddfast._data.columns import Columns, as_columns
from mddfast._data.rows import require_same_index
from mddfast._streaming.fingerprint import Fingerprint
from mddfast._streaming.partitions import Pieces

# An argument's role, and the lag at which its columns enter.
Term: TypeAlias = tuple[str, int]

_PREFIXES = {"y": "y", "given": "w"}
# Dask's workers return freed memory at once, and only arrays of 4 MB or more get huge pages.
_VALUES_IN_A_BLOCK = 1 << 20


@dataclass(frozen=True)
class PartitionContext:
    """What a partition's task must know about the partitions before it, and about the first pass.

    Attributes:
        first_row: The position of its first row among all rows.
        earlier: The rows of y that serve as its first lags, with NaN before the series starts.
        first_used: The number of rows used in the partitions before it.
        used: The number of its own rows that are used, or None during the first pass.
        fingerprint: Its values in the first pass, or None if no row is used.
        earlier_resid: The residuals just before it, which start a VAR's GARCH filters.
    """

    first_row: int = 0
    earlier: Array | None = None
    first_used: int = 0
    used: int | None = None
    fingerprint: Fingerprint | None = None
    earlier_resid: Array | None = None


@dataclass(frozen=True)
class Block:
    """Some consecutive rows used. `first` counts the rows used before them in the partition.

    `rows` holds their positions among all the partition's rows.
    """

    y: Array
    z: Array
    given: Array
    first: int
    rows: Indices


@dataclass(frozen=True)
class ModelTerms:
    """The terms of the outcomes, the regressors and the conditioning set. Only y has lags."""

    y: list[Term]
    z: list[Term]
    given: list[Term]

    @property
    def longest_lag(self) -> int:
        return max(lag for _, lag in self.terms)

    @property
    def terms(self) -> list[Term]:
        return list(dict.fromkeys(self.y + self.z + self.given))

    @property
    def roles(self) -> list[str]:
        return list(dict.fromkeys(role for role, _ in self.terms))


def term_names(terms: list[Term], names: dict[str, list[str]]) -> list[str]:
    return [f"{name}.lag{lag}" if lag else name for role, lag in terms for name in names[role]]


def columns_of(pieces: Pieces, role: str) -> Columns:
    try:
        # A frame's columns are already contiguous, and a task never writes to them.
        is_pandas = hasattr(pieces[role], "iloc")
        return as_columns(pieces[role], role, _PREFIXES.get(role, "x"), copy=not is_pandas)
    except ValueError as error:
        raise ValueError(
            f"{error} In Dask data, rows are counted from the start of their partition, and "
            "dask.dataframe.get_dummies takes the place of a formula."
        ) from None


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


@dataclass
class LoadedPartition:
    """A non-empty partition in a worker's memory, checked and converted to numbers.

    Attributes:
        incomplete: For each argument that has any, a mask of its rows that are not finite.
        kept: The positions of the rows used, which are those with every term finite.
    """

    specification: ModelTerms
    place: PartitionContext
    pieces: Pieces
    index: Any = field(init=False)
    columns: dict[str, Columns] = field(init=False)
    incomplete: dict[str, Mask] = field(init=False)
    kept: Indices = field(init=False)

    def __post_init__(self) -> None:
        self.index = _shared_index(self.pieces)
        self.columns = {role: columns_of(self.pieces, role) for role in self.specification.roles}
        masks = {role: part.incomplete_rows() for role, part in self.columns.items()}
        self.incomplete = {role: mask for role, mask in masks.items() if mask is not None}
        self._values = {role: part.values for role, part in self.columns.items()}
        unusable = np.zeros(self.total, dtype=bool)
        for mask in self.incomplete.values():
            unusable |= mask
        if self.place.earlier is not None:
            self._prepend(self.place.earlier, unusable)
        self.kept = np.flatnonzero(~unusable) if unusable.any() else np.arange(self.total)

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

    @property
    def total(self) -> int:
        return len(self.columns["y"].values)

    def fingerprint(self) -> Fingerprint | None:
        """Of every argument's rows used, or None if there are none."""
        if not len(self.kept):
            return None
        tables = [self._term(role, 0, self.kept) for role in self.specification.roles]
        return Fingerprint.of(tables, ordered=self.specification.longest_lag > 0)

    def blocks(self) -> Iterator[Block]:
        """Blocks small enough that a partition's lags and products never exist all at once."""
        terms = self.specification
        l, p, q = (
            sum(self._values[role].shape[1] for role, _ in part)
            for part in (terms.y, terms.z, terms.given)
        )
        # The widest table of a block is its influence rows, or X.
        for used in row_chunks(len(self.kept), max(l * (p + 1), q), _VALUES_IN_A_BLOCK):
            yield self.block(self.kept[used], used.start)

    def block(self, rows: Indices, first: int = 0) -> Block:
        """`rows` are in ascending order."""
        terms = self.specification
        z = self._table(terms.z, rows)
        given = z if terms.given == terms.z else self._table(terms.given, rows)
        return Block(self._table(terms.y, rows), z, given, first, rows)

    def _table(self, terms: list[Term], rows: Indices) -> Array:
        parts = [self._term(role, lag, rows) for role, lag in terms]
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([np.empty((0, len(rows))), *(part.T for part in parts)]).T

    def _term(self, role: str, lag: int, rows: Indices) -> Array:
        """An argument's columns at this lag, for these rows. Consecutive rows give a view."""
        values = self._values[role]
        offset = len(values) - self.total - lag
        if len(rows) and rows[-1] - rows[0] + 1 == len(rows):
            return values[rows[0] + offset : rows[-1] + offset + 1]
        return values.T.take(rows + offset, axis=1).T
