"""Finding the column that orders the rows, and judging it before it is read in full."""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import pyarrow.compute as pc

from mddfast._common.types import Mask
from mddfast._files.grid import Column, Grid, ReadNumbers, first, to_numpy
from mddfast._files.times.parts import holds_year_labels, parts_of_year
from mddfast._files.values.cells import decimal_marks
from mddfast._time.codes import from_month_dot_year
from mddfast._time.names import COUNTER_NAMES, DATE_NAMES, YEAR_NAMES, is_time_name, keyword
from mddfast._time.spellings import DATE_CODE, looks_like_date, months_spanned, rises_and_falls

_TIME_WORD = re.compile(r"^year|(date|year|yr|period)$")
_YEAR = re.compile(r"(?<![\d.,])(1[5-9]|2[01])\d\d(?![.,]?\d)")
_FEWEST_YEARS = 5
_MOST_STACKED_ROWS = 10_000  # five centuries of years, quarters and months


def find_time_column(grid: Grid, numbers: ReadNumbers) -> int | None:
    """The first column to pass the first test that any passes, from sure signs to weak ones."""
    columns = [grid.column(at) for at in range(len(grid.names))]
    tests: tuple[Callable[[Column], bool], ...] = (
        lambda column: is_time_name(column.name) and holds_dates(column),
        lambda column: keyword(column.name) in DATE_NAMES and bool(column.first_cells()),
        holds_dates,
        lambda column: keyword(column.name) in YEAR_NAMES and _holds_years(column),
        lambda column: (
            keyword(column.name) in COUNTER_NAMES and _runs_in_even_steps(column, numbers)
        ),
        lambda column: column.name == "column1" and column.mostly(DATE_CODE.fullmatch),
        lambda column: _holds_years_beside_parts(grid, column),
        lambda column: _holds_unnamed_times(column, column is columns[0], numbers),
        lambda column: holds_year_labels(column) and _labels_one_row_each(column),
    )
    return next((at for test in tests for at, c in enumerate(columns) if test(c)), None)


def holds_dates(column: Column) -> bool:
    if not column.is_text:
        return column.is_timestamps
    # Labels such as the age band "10-14" or the size "3/4/5" have no digits to spare for a year.
    are_dates = column.mostly(
        lambda cell: len(cell) > 5 and looks_like_date(cell) and not decimal_marks(cell)
    )
    return are_dates and not holds_year_labels(column)


def early_rises_and_falls(column: Column) -> tuple[int, int]:
    """How often the first times rise, and how often they fall."""
    return rises_and_falls(map(column.text, range(min(len(column.cells), 1000))))


def coarser_periods(column: Column) -> Mask | None:
    """The rows of all but the finest frequency, if the column has the same years at several."""
    if not column.is_text or len(column.cells) > _MOST_STACKED_ROWS:
        return None
    if not column.mostly(months_spanned) or not _labels_one_row_each(column):
        return None
    labels = column.trimmed().to_pylist()
    months = np.array(list(map(months_spanned, labels)))
    coarser = months > months.min()
    if not months.all() or not coarser.any():
        return None
    years = np.array([found[0] if (found := _YEAR.search(label)) else "" for label in labels])
    return coarser if np.isin(years[~coarser], years[coarser]).mean() > 0.5 else None


def falling_labels(grid: Grid) -> Column | None:
    """A column of text that is not read as times, but whose years fall, as in 2019:IV, 2018:IV."""
    for column in map(grid.column, range(len(grid.names))):
        if column.is_text and column.mostly(lambda c: _YEAR.search(c) and not decimal_marks(c)):
            rises, falls = early_rises_and_falls(column)
            if falls > 2 * rises:
                return column
    return None


def repeated_periods(grid: Grid) -> Column | None:
    """A column such as t whose whole numbers repeat, as the periods of a panel do."""
    for column in map(grid.column, range(len(grid.names))):
        if keyword(column.name) in ("t", "time", "period", "wave"):
            cells = column.first_cells()
            repeats = 2 * len(set(cells)) <= len(cells)
            if len(set(cells)) > 1 and repeats and all(map(str.isdecimal, cells)):
                return column
    return None


def other_dates_of(grid: Grid, position: int, time: int) -> str | None:
    """A sentence if the column follows other dates, as when series are pasted side by side."""
    leftwards = range(position, -1, -1)
    nearest = next((at for at in leftwards if at == time or holds_dates(grid.column(at))), time)
    if nearest == position or abs(nearest - time) <= 1:
        return None
    own, main = grid.column(nearest), grid.column(time)
    if own.cells.type != main.cells.type or 2 * len(pc.unique(own.cells)) <= len(own.cells):
        return None
    differs = to_numpy(pc.not_equal(own.cells, main.cells).fill_null(False))
    if not (differs := differs & ~own.blank()).any():
        return None
    return (
        f"Column {grid.names[position]!r} stands after the dates of column {nearest + 1}, which "
        f"differ from those of column {time + 1} on {own.place(first(differs))}."
    )


def _holds_years(column: Column) -> bool:
    are_numbers = column.mostly(lambda cell: re.fullmatch(r"[12]\d{3}([.,]\d+)?", cell))
    return are_numbers or holds_year_labels(column)


def _holds_years_beside_parts(grid: Grid, column: Column) -> bool:
    """Years of two digits, or in a column called y, count only beside their months or quarters."""
    digits = r"(19|20)\d\d" if keyword(column.name) == "y" else r"\d\d?"
    if keyword(column.name) not in YEAR_NAMES | {"y"}:
        return False
    cells = column.first_cells()
    repeats = 2 * len(set(cells)) <= len(cells)
    fits = bool(cells) and repeats and all(re.fullmatch(digits, cell) for cell in cells)
    return fits and bool(parts_of_year(grid, grid.names.index(column.name)))


def _holds_unnamed_times(column: Column, is_first: bool, numbers: ReadNumbers) -> bool:
    """Whether years, or dates such as 20240131, run one way under a name that is not known."""
    hints_at_time = _TIME_WORD.search(keyword(column.name)) is not None
    if not (is_first or hints_at_time):
        return False
    cells = column.first_cells()
    if all(re.fullmatch(r"(1[6-9]|20)\d\d", cell) for cell in cells):
        # Under any other name, amounts such as 1700, 1800 and 1900 must not pass for years.
        is_annual = sum(abs(int(b) - int(a)) == 1 for a, b in pairwise(cells)) >= _FEWEST_YEARS
        return (column.name == "column1" or is_annual) and _runs_in_even_steps(column, numbers)
    if len(cells) < 14 or not all(map(DATE_CODE.fullmatch, cells)):
        return False
    return len({a < b for a, b in pairwise(cells)}) == 1 and len(set(cells)) == len(cells)


def _labels_one_row_each(column: Column) -> bool:
    return len(pc.unique(column.cells)) == len(column.cells)


def _runs_in_even_steps(column: Column, numbers: ReadNumbers) -> bool:
    """Whether the column runs up or down, mostly in equal steps."""
    try:
        values = numbers(column)
    except ValueError:
        return False
    if from_month_dot_year(values) is not None:
        return True
    steps = np.diff(values)
    if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
        return False
    return 2 * np.isclose(np.abs(steps), np.abs(steps).min(), rtol=0.05).sum() >= len(steps)
