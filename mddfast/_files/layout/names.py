"""Column names: what they hint at, joining those of several header rows, and looking one up."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import accumulate

from mddfast._common.errors import listing, suggestion
from mddfast._common.notices import option
from mddfast._files.values.cells import UNIT
from mddfast._time.names import folded, is_time_name, keyword

_ROW_LABELS = frozenset(
    {"ticker", "symbol", "symbols", "source", "title", "unit", "units", "currency", "frequency"}
    | {"transform", "decimals"}
)


def lookalikes(labels: Iterable[str]) -> list[str]:
    """The first two labels that differ only in letter case, spaces or a final stop."""
    seen: dict[str, str] = {}
    for label in labels:
        if (earlier := seen.setdefault(folded(label).rstrip("."), label)) != label:
            return [earlier, label]
    return []


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(rf"\(.*\)|\[.*\]|{UNIT}|(?i:percent|index|units?)", cell))


def is_label(cell: str) -> bool:
    """Whether the cell announces a row about the columns rather than their names."""
    return cell.endswith(":") or keyword(cell) in _ROW_LABELS


def merge_names(levels: list[list[str]], main: int) -> list[str]:
    """One name a column: the main row's if they tell the columns apart, else joined ones."""
    names = list(levels[main])
    has_corner = not names[0] or any(is_time_name(row[0]) or is_label(row[0]) for row in levels)
    named = [at for at in range(int(has_corner), len(names)) if any(row[at] for row in levels)]
    covered = [names[at] for at in named]
    if len(levels) > 1 and (not all(covered) or len(set(covered)) < len(covered)):
        columns = accumulate(([row[at] for row in levels] for at in named), _with_merged_cells)
        spread = list(zip(*columns, strict=True))
        telling = [row for row in spread if len(set(row)) > 1] or [spread[main]]
        for at, parts in zip(named, zip(*telling, strict=True), strict=True):
            names[at] = "_".join(filter(None, parts))
    if has_corner:
        corner = [row[0] for row in levels]
        # pandas writes the name of its index alone on the last row.
        index_name = "" if any(levels[-1][1:]) else corner[-1]
        names[0] = next(filter(is_time_name, corner), names[0] or index_name)
    return names


def find_column(name: str, names: list[str], remarks: Sequence[str] = ()) -> int:
    """The column that `name` means. `remarks` are the lines that were not taken for names."""
    found = [at for at, known in enumerate(names) if known == name]
    found = found or [at for at, known in enumerate(names) if known == name.strip()]
    found = found or [at for at, known in enumerate(names) if folded(known) == folded(name)]
    if not found:
        hint = suggestion(name, names)
        if any(folded(name) in map(folded, remark.split("\t")) for remark in remarks):
            hint += " It stands on a skipped line. If that has the names, give "
            hint += option("header_line=") + "."
        raise ValueError(f"There is no column {name!r}. " + hint)
    if len(found) == 1:
        return found[0]
    spellings = dict.fromkeys(names[at] for at in found)
    if len(spellings) > 1:
        raise ValueError(f"{name!r} could be any of {listing(spellings)}. Spell it exactly.")
    raise ValueError(
        f"Columns {listing(at + 1 for at in found)} are all named {names[found[0]]!r}. "
        "Give them different names in the file."
    )


def _with_merged_cells(left: list[str], cells: list[str]) -> list[str]:
    """A merged cell is saved as its text followed by blanks, above the columns' own names."""
    own = next(level for level, cell in enumerate(cells) if cell)
    return left[:own] + cells[own:]
