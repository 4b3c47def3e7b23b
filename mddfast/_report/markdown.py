"""A table as Markdown."""

from __future__ import annotations

import re
from collections.abc import Sequence

from mddfast._report.table import Cell, Table, visible

# Dialects disagree on what a backslash protects, so the doubtful characters become entities.
_ESCAPES = str.maketrans(
    {char: "\\" + char for char in "`*_[]#"}
    | {char: f"&#{ord(char)};" for char in "\\|~${}"}
    | {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
)
_LIST_MARKER = re.compile(r"^(\d+(?=[.)])|(?=[-+]))(.)")


def render(table: Table) -> str:
    alignments = [":--" if k < table.label_columns else "--:" for k in range(len(table.header))]
    grid = [_row(table.header), _row(alignments), *map(_row, table.rows)]
    facts = [f"- {_paragraph(label)}: {_text(value)}" for label, value in table.facts]
    blocks = [f"**{_text(table.title).strip()}**", "\n".join(facts), "\n".join(grid)]
    return "\n\n".join(filter(None, [*blocks, *map(_paragraph, table.notes)]))


def _row(cells: Sequence[Cell]) -> str:
    return "| " + " | ".join(map(_text, cells)) + " |"


def _paragraph(text: str) -> str:
    return _LIST_MARKER.sub(r"\1\\\2", _text(text).strip())


def _text(cell: Cell) -> str:
    return visible(str(cell)).translate(_ESCAPES)
