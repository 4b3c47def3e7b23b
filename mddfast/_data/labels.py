"""Names, and pandas labels on the way out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from mddfast._common.errors import import_extra, listing, suggestion
from mddfast._common.limits import EXACT_INTEGERS
from mddfast._common.options import whole_number
from mddfast._common.types import Array, Labelled


def require_distinct(names: Sequence[str], what: str) -> None:
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(f"Several {what} are named {listing(repeated)}. Rename or remove them.")


def labelled(values: Array, index: Any, columns: Any = None) -> Labelled:
    """A new pandas object, or a read-only view if there is no `index`.

    One name in `columns` names a one-dimensional result.
    """
    if index is None:
        view = values.view()
        view.flags.writeable = False
        return view
    pandas = import_extra("pandas", "data", "Results labelled by pandas")
    if values.ndim == 1:
        return pandas.Series(values, index, name=None if columns is None else columns[0], copy=True)
    return pandas.DataFrame(values, index, columns, copy=True)


def position_of(choice: Any, names: list[str], role: str) -> int:
    if not isinstance(choice, str):
        return whole_number(choice, f"{role}, unless a name,", 0, len(names) - 1)
    if choice not in names:
        raise ValueError(f"{role} is the unknown name {choice!r}. {suggestion(choice, names)}")
    return names.index(choice)


def value_codes(column: Any) -> dict[Any, Any] | None:
    """The number behind each label, if `read_data` left them in a labelled column's `attrs`."""
    if getattr(column.dtype, "name", None) != "category":
        return None
    known = getattr(column, "attrs", {}).get("codes")
    codes = known.get(column.name) if isinstance(known, dict) else None
    if not isinstance(codes, dict):
        return None
    is_current = all(label in codes for label in column.cat.categories)
    return dict(codes) if is_current else None


def integers_if_whole(series: Any) -> Any:
    """A pandas series of whole floats as integers, so that a category reads 2 and not 2.0."""
    if series.dtype.kind != "f":
        return series
    present = series.dropna()
    is_whole = ((present % 1 == 0) & (present.abs() < EXACT_INTEGERS)).all()
    return series.astype("Int64") if is_whole else series
