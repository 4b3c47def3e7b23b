"""A table as HTML."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from mddfast._report.table import Cell, Table, visible


def render(table: Table) -> str:
    # Notebooks would otherwise typeset whatever lies between two dollar signs.
    lines = ['<div class="mddfast-summary tex2jax_ignore mathjax_ignore">']
    lines.append(f"<p><strong>{_text(table.title)}</strong></p>")
    if table.facts:
        lines += ["<table>", *(_row(fact, ["th", "td"], 2) for fact in table.facts), "</table>"]
    labels, width = table.label_columns, len(table.header)
    lines += ["<table>", "<thead>", _row(table.header, ["th"] * width, labels), "</thead>"]
    tags = ["th"] * labels + ["td"] * (width - labels)
    lines.append("<tbody>")
    lines += [_row(row, tags, labels, k in table.rules) for k, row in enumerate(table.rows)]
    lines += ["</tbody>", "</table>"]
    lines += [f"<p><small>{_text(note)}</small></p>" for note in table.notes]
    return "\n".join([*lines, "</div>"])


def _row(cells: Sequence[Cell], tags: list[str], left_columns: int, rule: bool = False) -> str:
    parts = ['<tr style="border-top: 1px solid">' if rule else "<tr>"]
    for k, (cell, tag) in enumerate(zip(cells, tags, strict=True)):
        side = "left" if k < left_columns else "right"
        parts.append(f'<{tag} style="text-align: {side}">{_text(cell)}</{tag}>')
    return "".join([*parts, "</tr>"])


def _text(cell: Cell) -> str:
    return escape(visible(str(cell)))
