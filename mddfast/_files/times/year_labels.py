"""Years that are written as labels, such as FY2019 or the financial year 2019-20."""

from __future__ import annotations

import re

import numpy as np

from mddfast._common.types import Integers, Note
from mddfast._files.grid import Column, distinct_cells, first
from mddfast._files.times.dates import UnreadableTime

_PREFIXED = re.compile(r"(?i)(?:FY|CY|YR) ?([12]\d{3})")
_SPANNING = re.compile(r"(?i)(?:FY ?)?([12]\d{3}) ?[-/–] ?(\d\d|\d{4})")


def holds_year_labels(column: Column) -> bool:
    """One label is not enough, since 2000-01 is a month unless 2001-02 follows it."""
    if not column.is_text:
        return False
    cells = set(column.first_cells())
    years = [year for cell in cells if (year := _first_year(cell))]
    return len(years) > 1 and len(years) >= 0.8 * len(cells)


def read_year_labels(column: Column, note: Note) -> Integers:
    labels, rows = distinct_cells(column.trimmed())
    years = np.array([_first_year(label) or 0 for label in labels], dtype=np.int64)[rows]
    if not years.all():
        raise UnreadableTime(column, first(years == 0))
    note(f"The labels of {column.name!r} are read as years, so {labels[0]!r} is {years[0]}.")
    return years


def _first_year(label: str) -> int | None:
    if found := _SPANNING.fullmatch(label):
        return int(found[1]) if str(int(found[1]) + 1).endswith(found[2]) else None
    return int(found[1]) if (found := _PREFIXED.fullmatch(label)) else None
