"""Cluster labels."""

from __future__ import annotations

from typing import Any

import numpy as np

from mddfast._data.columns import is_from
from mddfast._data.rows import Rows, require_same_index
from mddfast._types import Data, Indices


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA is neither true nor false
        return True


def group_numbers(groups: Data, rows: Rows) -> Indices:
    """Numbers the clusters from 0. `groups` covers the rows passed, or just the rows used."""
    is_pandas = is_from(groups, "pandas", "Series", "DataFrame")
    as_objects = isinstance(groups, list | tuple)  # or NaN among text would become "nan"
    labels = np.asarray(groups, dtype=object if as_objects else None)
    if labels.ndim == 2 and labels.shape[1] == 1:
        labels = labels[:, 0]
    if labels.ndim != 1 or len(labels) not in (rows.total, rows.count):
        raise ValueError(
            f"groups has shape {labels.shape}, but it needs one label per row: "
            f"a length of {rows.total:,}."
        )
    whole = len(labels) == rows.total
    if is_pandas and rows.full_index is not None:
        index = rows.full_index if whole else rows.index
        require_same_index("the data", index, "groups", groups.index)

    if is_pandas:
        absent = groups.isna().to_numpy().ravel()
    elif labels.dtype == object:
        absent = np.array([_is_missing(label) for label in labels])
    else:
        absent = (labels != labels) | np.ravel(np.ma.getmask(groups))
    used = rows.kept if whole and rows.kept is not None else np.arange(len(labels))
    if absent[used].any():
        raise ValueError(
            f"groups has a missing label at row {used[absent[used].argmax()]}. "
            "Give every row a cluster, or remove those rows from the data."
        )
    if labels.dtype != object:
        return np.unique(labels[used], return_inverse=True)[1]
    seen: dict[object, int] = {}
    return np.array([seen.setdefault(label, len(seen)) for label in labels[used]], dtype=np.intp)
