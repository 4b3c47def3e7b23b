"""Two sets of points that must lie in the same space."""

from __future__ import annotations

from mddfast._data.columns import Columns


def require_same_columns(a: Columns, b: Columns) -> None:
    """Columns are matched by position, so the same names in another order are a mistake."""
    if len(a.names) != len(b.names):
        raise ValueError(
            f"{a.role} has {len(a.names):,} columns and {b.role} has {len(b.names):,}. "
            "Pass the same columns to both."
        )
    if a.names != b.names and sorted(a.names) == sorted(b.names):
        raise ValueError(
            f"{a.role} and {b.role} have their columns in different orders. Put them in one order."
        )
