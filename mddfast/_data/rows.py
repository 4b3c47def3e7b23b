"""Which of the user's rows a model uses."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mddfast._data.columns import Columns, is_from
from mddfast._errors import one_of, warn
from mddfast._types import Data, Indices

DROP_REMEDY = 'Fill them, or pass missing="drop" to leave those rows out.'
_ISO_DATE = re.compile(r"\d{4}-\d\d")


@dataclass(frozen=True)
class Rows:
    """`kept` holds positions among the `total` rows passed, and is None if all are used."""

    total: int
    kept: Indices | None = None
    full_index: Any = None
    lost_to_lags: int = 0

    @property
    def count(self) -> int:
        return self.total if self.kept is None else len(self.kept)

    @property
    def dropped(self) -> int:
        return self.total - self.count - self.lost_to_lags

    @property
    def index(self) -> Any:
        if self.full_index is None or self.kept is None:
            return self.full_index
        if self.count and self.kept[-1] - self.kept[0] + 1 == self.count:
            return self.full_index[self.kept[0] : self.kept[-1] + 1]  # a slice keeps the frequency
        return self.full_index[self.kept]

    def require(self, needed: int, purpose: str) -> None:
        if self.count < needed:
            lost = f" after lags and missing values, out of {self.total:,}"
            raise ValueError(
                f"Too few rows: {purpose} needs at least {needed:,}, and there are {self.count:,}"
                f"{lost if self.count < self.total else ''}. Use more data or a smaller model."
            )


def shared_index(*arguments: Columns) -> Any:
    """Checks that the arguments describe the same rows, and returns their pandas index if any."""
    first = arguments[0]
    for other in arguments[1:]:
        if len(other.values) != len(first.values):
            raise ValueError(
                f"{first.role} has {len(first.values):,} rows and {other.role} has "
                f"{len(other.values):,}. Pass the same rows, one per observation, to both."
            )
    labelled = [argument for argument in arguments if argument.index is not None]
    for other in labelled[1:]:
        require_same_index(labelled[0].role, labelled[0].index, other.role, other.index)
    return labelled[0].index if labelled else None


def require_same_index(role: str, index: Any, other_role: str, other: Any) -> None:
    if index.equals(other):
        return
    row = next((k for k, (a, b) in enumerate(zip(index, other, strict=True)) if a != b), 0)
    raise ValueError(
        f"The pandas indexes of {role} and {other_role} differ, first at row {row} "
        f"({index[row]} and {other[row]}). Align them, or pass arrays to match rows by position."
    )


def complete_rows(missing: str, *arguments: Columns) -> Rows:
    drop = one_of(missing, "missing", ("raise", "drop")) == "drop"
    index = shared_index(*arguments)
    incomplete = None
    for argument in arguments:
        if not drop:
            argument.require_finite(DROP_REMEDY)
        elif (rows := argument.incomplete_rows()) is not None:
            incomplete = rows if incomplete is None else incomplete | rows
    kept = None if incomplete is None else np.flatnonzero(~incomplete)
    return Rows(len(arguments[0].values), kept, index)


def is_time_index(index: Any) -> bool:
    if index is None:
        return False
    kind = index.inferred_type
    iso_text = kind == "string" and _ISO_DATE.match(str(index[0])) is not None
    return iso_text or kind in ("datetime64", "datetime", "date", "period")


def warn_if_time_runs_backwards(index: Any, *, lagged: bool) -> None:
    """Without lags the order is harmless, so only a full reversal is worth a warning."""
    if not is_time_index(index) or index.is_monotonic_increasing:
        return
    if lagged or index.is_monotonic_decreasing:
        where = "" if index.is_monotonic_decreasing else " in places"
        warn(
            f"The time index runs backwards{where}, so lags taken by row are not lags in time. "
            "Put the oldest row first with sort_index()."
        )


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
