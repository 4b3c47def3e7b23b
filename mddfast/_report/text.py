"""A table as aligned plain text."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Sequence

from mddfast._report.table import Cell, Number, Table, visible

_GAP = "  "
_LEAST_WIDTH_OF_NOTES = 72
_WHOLE_PART = re.compile(r"\(?-?(\d+|nan|inf)")


def render(table: Table) -> str:
    columns = [
        _column(label, [row[k] for row in table.rows], left=k < table.label_columns)
        for k, label in enumerate(table.header)
    ]
    header, *body = (_GAP.join(cells) for cells in zip(*columns, strict=True))
    width = _width(header)
    lines = [visible(table.title), "=" * width]
    if table.facts:
        labels = _aligned([visible(label) for label, _ in table.facts], left=True)
        lines += [labels[k] + _GAP + visible(value) for k, (_, value) in enumerate(table.facts)]
        lines.append("-" * width)
    lines.append(header)
    for k, line in enumerate(body):
        lines += ["-" * width, line] if k == 0 or k in table.rules else [line]
    lines.append("=" * width)
    for note in table.notes:
        lines += textwrap.wrap(
            visible(note),
            max(width, _LEAST_WIDTH_OF_NOTES),
            break_long_words=False,
            break_on_hyphens=False,
        )
    return "\n".join(line.rstrip() for line in lines)


def _column(label: str, cells: Sequence[Cell], *, left: bool) -> list[str]:
    """Numbers line up on their decimal points."""
    tails = {k: _tail(cell) for k, cell in enumerate(cells) if isinstance(cell, Number)}
    longest = max(tails.values(), default=0)
    texts = [
        visible(str(cell)) + " " * (longest - tails.get(k, longest)) for k, cell in enumerate(cells)
    ]
    return _aligned([visible(label), *texts], left=left)


def _tail(number: Number) -> int:
    """The number of characters after the integer part."""
    return len(_WHOLE_PART.sub("", str(number), count=1))


def _aligned(texts: list[str], *, left: bool) -> list[str]:
    width = max(map(_width, texts))
    pads = [(text, " " * (width - _width(text))) for text in texts]
    return [text + pad if left else pad + text for text, pad in pads]


def _width(text: str) -> int:
    """The columns that a terminal gives to the text."""
    if text.isascii():
        return len(text)
    spacing = [char for char in text if not unicodedata.combining(char)]
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in spacing)
