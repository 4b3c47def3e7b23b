"""Columns of labels, for clusters and fixed effects, as whole-number codes."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mddfast._common.notices import option
from mddfast._common.types import Data, Indices
from mddfast._data.columns import is_from, refuse_dask
from mddfast._data.label_keys import keys_of, label_order
from mddfast._data.panel import without_unused_codes
from mddfast._data.rows import Rows, require_same_index


def order_by_group(codes: Indices) -> Indices:
    """The stable argsort of codes below 2³¹. Sorting them with their positions is far faster."""
    keys = codes.astype(np.int64) << 32
    keys |= np.arange(len(keys))
    keys.sort()
    return (keys & 0xFFFFFFFF).astype(np.intp, copy=False)


@dataclass(frozen=True)
class Grouping:
    """Each row's cluster, numbered from 0, and how many there are.

    In lazy data the codes hold within a block, and a large count is an estimate. In memory,
    `labels` is the user's column and `rows` picks those of it that are used.
    """

    codes: Indices
    count: int
    labels: Any = None
    rows: Indices | None = None

    def by_label(self) -> Indices:
        """The codes, renumbered in the order of the labels."""
        members = np.empty(self.count, dtype=np.intp)
        members[self.codes] = np.arange(len(self.codes)) if self.rows is None else self.rows
        if isinstance(self.labels, list | tuple):
            distinct = np.fromiter((self.labels[k] for k in members), object, self.count)
        else:
            distinct = np.asarray(getattr(self.labels, "iloc", self.labels)[members])
        return np.argsort(label_order(keys_of(distinct)))[self.codes]


def label_columns(labels: Data, role: str) -> dict[str, Any]:
    """One column of labels or several, by name. Several are a table, a dict or a list."""
    refuse_dask(labels, role)
    if is_from(labels, "polars", "DataFrame"):
        named = [(column.name, column) for column in labels.get_columns()]
    elif is_from(labels, "pandas", "DataFrame") or isinstance(labels, Mapping):
        named = list(labels.items())
    else:
        if isinstance(labels, list | tuple) and labels and np.ndim(labels[0]) == 1:
            is_list_of_columns = len(labels) < len(labels[0])
            columns = list(labels if is_list_of_columns else zip(*labels, strict=True))
        else:
            columns = list(labels.T) if getattr(labels, "ndim", 1) == 2 else [labels]
        named = [(getattr(column, "name", None), column) for column in columns]
    found: dict[str, Any] = {}
    for k, (name, column) in enumerate(named):
        usable = name not in (None, "") and str(name) not in found
        found[str(name) if usable else role + str(k + 1) * (len(named) > 1)] = column
    return found


def factorize(labels: Data, role: str, lengths: tuple[int, ...]) -> Indices:
    """Codes from 0 for one column of labels, and −1 where a label is missing."""
    refuse_dask(labels, role)
    shape = (len(labels),) if isinstance(labels, list | tuple) else np.shape(labels)
    if len(shape) != 1 or shape[0] not in lengths:
        raise ValueError(
            f"{role} has shape {shape}, but it needs one label per row: a length of {lengths[0]:,}."
        )
    if is_from(labels, "pandas", "Series", "Index", "Categorical"):
        return np.asarray(sys.modules["pandas"].factorize(labels)[0], dtype=np.intp)
    if is_from(labels, "polars", "Series"):
        # As an array, integers with gaps would become floats, and long ones would merge.
        labels = labels.to_list() if labels.null_count() else labels.to_numpy()
    # As an array of text, a list's NaN would become "nan".
    values = np.asarray(labels, dtype=object if isinstance(labels, list | tuple) else None)
    if values.dtype == object:
        seen: dict[object, int] = {}
        found = (-1 if _is_missing(one) else seen.setdefault(one, len(seen)) for one in values)
        codes = np.fromiter(found, np.intp, len(values))
    elif values.dtype.kind == "i" and int(values.max()) - int(values.min()) < 4 * len(values):
        codes = without_unused_codes(values.astype(np.intp) - int(values.min()))
    else:
        codes = np.where(values != values, -1, np.unique(values, return_inverse=True)[1])
    return np.where(np.ma.getmask(labels), -1, codes)


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA is neither true nor false
        return True


def require_one_or_two(columns: int) -> None:
    if columns not in (1, 2):
        raise ValueError(
            option("groups") + f" has {columns} columns, but it needs one label per row, or two "
            "columns for two-way clusters."
        )


def groupings(groups: Data, rows: Rows) -> list[Grouping]:
    """The clusters of one column of labels. Two columns give both of theirs, and their cells."""
    columns = list(label_columns(groups, "groups").values())
    require_one_or_two(len(columns))
    found = [_grouping(column, rows) for column in columns]
    if len(found) == 2:
        cells, codes = np.unique(
            found[0].codes * found[1].count + found[1].codes, return_inverse=True
        )
        found.append(Grouping(codes, len(cells)))
    return found


def _grouping(groups: Data, rows: Rows) -> Grouping:
    """Numbers the clusters from 0. `groups` covers the rows passed, or just the rows used."""
    codes = factorize(groups, "groups", (rows.total, rows.count))
    whole = len(codes) == rows.total
    if is_from(groups, "pandas", "Series") and rows.full_index is not None:
        index = rows.full_index if whole else rows.index
        require_same_index("the data", index, "groups", groups.index)
    kept = rows.kept if whole else None
    used = codes if kept is None else codes[kept]
    if used.min() < 0:
        row = used.argmin() if kept is None else kept[used.argmin()]
        raise ValueError(
            option("groups") + f" has a missing label at row {row}. "
            "Give every row a cluster, or remove those rows from the data."
        )
    used = without_unused_codes(used)
    return Grouping(used, int(used.max()) + 1, groups, kept)
