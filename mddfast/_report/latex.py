"""A table as LaTeX, with the rules of the booktabs package."""

from __future__ import annotations

import re
from collections.abc import Sequence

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


def render(table: Table) -> str:
    lines = [r"\begin{table}[htbp]", r"\centering", rf"\caption{{{_text(table.title)}}}"]
    if table.facts:
        lines += [r"\begin{tabular}{ll}", *map(_row, table.facts), r"\end{tabular}\par\medskip"]
    alignments = ("l" * table.label_columns).ljust(len(table.header), "r")
    lines += [rf"\begin{{tabular}}{{{alignments}}}", r"\toprule", _row(table.header)]
    for k, row in enumerate(table.rows):
        lines += [r"\midrule", _row(row)] if k == 0 or k in table.rules else [_row(row)]
    lines += [r"\bottomrule", r"\end{tabular}\par\smallskip"]
    lines += [rf"{{\footnotesize {_text(note)}\par}}" for note in table.notes]
    return "\n".join([*lines, r"\end{table}"])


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
