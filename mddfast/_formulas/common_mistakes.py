"""Refuses common mistakes that a formula would silently read as something else."""

from __future__ import annotations

import ast
from itertools import pairwise
from typing import Any

from mddfast._common.notices import option

_TERMS = ("name", "python")


def tildes_in(tokens: list[Any]) -> dict[int, bool]:
    """The place of each ~ among formulaic's tokens, and whether it is inside square brackets."""
    found, depth = {}, 0
    for place, token in enumerate(tokens):
        if token.kind.value == "context":
            depth += (token.token == "[") - (token.token == "]")
        elif token.kind.value == "operator" and "~" in token.token:
            found[place] = depth > 0
    return found


def refuse_mistakes_in_terms(tokens: list[Any], *, dot_allowed: bool) -> None:
    """formulaic joins neighbouring operators in one token, as in "~-"."""
    pairs = [(token.token, token.kind.value) for token in tokens]
    tildes = [k for k, bracketed in tildes_in(tokens).items() if not bracketed]
    if len(tildes) > 1:
        raise ValueError(
            "A formula has the form 'y ~ a + b', with one ~. Instruments go in "
            + option("given")
            + ", or in square brackets for mf.IV.from_formula, as in 'y ~ a + [b ~ w]'."
        )
    split = tildes[0] if tildes else 0
    for text, kind in pairs[:split]:
        if kind == "value" or (kind == "operator" and text != "+"):
            raise ValueError(
                f"The outcome has {text!r} in it, which a formula does not read as arithmetic. "
                "Put it inside I(), as in I(a - b) ~ c. Only + may stand between several outcomes."
            )
    has_dot = any(text == "." for text, _ in pairs)
    if has_dot and not dot_allowed:
        raise ValueError("A dot cannot stand for the other columns here. List the terms.")
    _refuse_operators_without_effect(pairs[split:], has_dot)


def _refuse_operators_without_effect(pairs: list[tuple[str, str]], has_dot: bool) -> None:
    seen = set()
    for (left, left_kind), (right, right_kind) in pairwise(pairs):
        if left_kind in _TERMS:
            seen.add(left.replace(" ", ""))
            if right_kind == "operator" and right.startswith(("^", "**")):
                raise ValueError(
                    f"In a formula, {right} crosses terms and leaves {left!r} as it is. "
                    "For a power, write I(a**2)."
                )
        if (left, right) in (("[", "~"), ("~", "]")):
            raise ValueError("Square brackets need a regressor and an instrument, as in [d ~ z].")
        subtracts = left_kind == "operator" and left.endswith("-") and right_kind in _TERMS
        if subtracts and not has_dot and right.replace(" ", "") not in seen:
            raise ValueError(
                f"In a formula, - removes a term, and there is no {right!r} to remove. "
                "For a difference, write I(a - b)."
            )


def refuse_mistakes_in_python(tree: ast.AST) -> None:
    for node in ast.walk(tree):
        match node:
            case ast.BinOp(op=ast.BitXor(), right=ast.Constant()):
                raise ValueError("Inside a function, a power is written **, as in I(a**2).")
            case ast.Call(func=ast.Name(id="max" | "min" as name), args=[_, _]):
                raise ValueError(f"Write np.{name}imum(a, b), as {name} does not go row by row.")
            case ast.Compare(comparators=[ast.BinOp(op=ast.BitAnd() | ast.BitOr()), _, *_]) | (
                ast.Compare(comparators=[ast.BinOp(ast.Constant(), ast.BitAnd() | ast.BitOr())])
            ):
                raise ValueError(
                    "& and | bind more tightly than a comparison. Put each comparison in "
                    "parentheses, as in I((a > 0) & (b > 0))."
                )
