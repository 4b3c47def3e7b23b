"""A table as LaTeX, with the rules of the booktabs package."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import pairwise

from mddfast._report.table import Cell, Number, Table, visible

# pdfLaTeX stops at these characters unless they are given as mathematics.
_GREEK = (
    r"\alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi o "
    r"\pi \rho \varsigma \sigma \tau \upsilon \phi \chi \psi \omega "
    r"A B \Gamma \Delta E Z H \Theta I K \Lambda M N \Xi O \Pi P \Sigma T \Upsilon \Phi X \Psi "
    r"\Omega"
)
_MATHEMATICS = {
    **dict(zip("αβγδεζηθικλμνξοπρςστυφχψωΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ", _GREEK.split(), strict=True)),
    **{char: f"_{digit}" for digit, char in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{char: f"^{digit}" for digit, char in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{"≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "−": "-", "⁻": "^-"},
    **{"∞": r"\infty", "√": r"\surd", "∂": r"\partial", "‖": r"\|"},
}
_ESCAPES = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    # At the start of a row, these would be read as arguments of the line break before them.
    | {char: "{" + char + "}" for char in "[]*"}
    | {char: f"${command}$" for char, command in _MATHEMATICS.items()}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
    }
)


# A float cannot break across pages, and one of this many lines fits on a usual page.
_MOST_LINES = 37
_MOST_COLUMNS_AT_FULL_SIZE = 8


def render(table: Table, caption: str | None = None, label: str | None = None) -> str:
    if label is not None and not re.fullmatch(r"[A-Za-z0-9:._/-]+", str(label)):
        raise ValueError(f"label may hold only letters, digits and : . _ / -, not {label!r}.")
    title = _text(table.title if caption is None else str(caption))
    pages, floats = _pages(table), []
    for page in pages:
        lines = [r"\begin{table}[htbp]", r"\centering"]
        if page is pages[0]:
            lines += [rf"\caption{{{title}}}", *([rf"\label{{{label}}}"] if label else [])]
        else:
            lines.append(rf"{title} (continued)\par\medskip")
        if len(table.header) > _MOST_COLUMNS_AT_FULL_SIZE:
            lines.append(r"\footnotesize\setlength{\tabcolsep}{3pt}")
        if table.facts and page is pages[0]:
            lines += [r"\begin{tabular}{ll}", *map(_row, table.facts), r"\end{tabular}\par\medskip"]
        lines += _tabular(table, page)
        if page is pages[-1]:
            lines += [rf"{{\footnotesize {_text(note)}\par}}" for note in table.notes]
        floats.append("\n".join([*lines, r"\end{table}"]))
    return "\n\\clearpage\n".join(floats)


def _pages(table: Table) -> list[range]:
    """The rows of each float. A row of standard errors stays under its estimates."""
    room = max(10, _MOST_LINES - max(len(table.facts), len(table.notes)))
    even = len(table.rows) / max(1, math.ceil(len(table.rows) / room))
    starts = [0]
    for k, row in enumerate(table.rows):
        if k >= even * len(starts) and row[0] != "":
            starts.append(k)
    return [range(start, end) for start, end in pairwise([*starts, len(table.rows)])]


def _tabular(table: Table, page: range) -> list[str]:
    alignments = ("l" * table.label_columns).ljust(len(table.header), "r")
    lines = [rf"\begin{{tabular}}{{{alignments}}}", r"\toprule", _row(table.header)]
    for k in page:
        lines += [r"\midrule"] * (k == page.start or k in table.rules) + [_row(table.rows[k])]
    return [*lines, r"\bottomrule", r"\end{tabular}\par\smallskip"]


def _row(cells: Sequence[Cell]) -> str:
    texts = [_number(cell) if isinstance(cell, Number) else _text(cell) for cell in cells]
    return " & ".join(texts) + r" \\"


def _number(number: Number) -> str:
    mantissa, _, exponent = number.digits.partition("e")
    text = mantissa.replace("inf", r"\infty").replace("nan", r"\mathrm{nan}")
    if exponent:
        text += rf"\times 10^{{{int(exponent)}}}"
    if number.in_parentheses:
        text = f"({text})"
    return f"${text}{{}}^{{{'*' * number.stars}}}$" if number.stars else f"${text}$"


def _text(text: str) -> str:
    # Two hyphens in a row would be set as a dash.
    return re.sub("-(?=-)", "-{}", visible(text).translate(_ESCAPES))
