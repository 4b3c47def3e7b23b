"""Common mistakes, which a formula would silently read as something else."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection
from itertools import pairwise
from typing import Any

from mddfast._common.errors import warn
from mddfast._common.notices import option
from mddfast._formulas.errors import quoted
from mddfast._formulas.expressions import VARIABLE, factors_of, tree_of, without_placeholders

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
    pairs = [(without_placeholders(token.token), token.kind.value) for token in tokens]
    opened: list[str] = []
    for token in tokens:
        if token.kind.value == "context" and token.token in "([":
            opened.append(token.token)
        elif (
            token.kind.value == "context" and opened and opened.pop() + token.token in ("(]", "[)")
        ):
            start = quoted(token.source[: token.source_end + 1])
            raise ValueError(f"The last bracket in {start} closes one of another kind.")
        elif token.kind.value == "operator" and "|" in token.token:
            effects = token.source.split("|")[1].strip()
            raise ValueError(
                "A formula has no | between its terms. Fixed effects go in "
                + option("absorb", effects if re.fullmatch(r"[\w+^: ]{1,60}", effects) else "firm")
                + ". Instruments go in "
                + option("given")
                + ", or as in 'y ~ a + [d ~ w]'."
            )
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
                f"The outcome has {quoted(text)} in it, which a formula does not read as "
                "arithmetic. Put it inside I(), as in I(a - b) ~ c. Only + may stand between "
                "several outcomes."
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
                    f"In a formula, {right} crosses terms and leaves {quoted(left)} as it is. "
                    "For a power, write I(a**2)."
                )
        if (left, right) in (("[", "~"), ("~", "]")):
            raise ValueError("Square brackets need a regressor and an instrument, as in [d ~ z].")
        subtracts = left_kind == "operator" and left.endswith("-") and right_kind in _TERMS
        if subtracts and not has_dot and right.replace(" ", "") not in seen:
            raise ValueError(
                f"In a formula, - removes a term, and there is no {quoted(right)} to remove. "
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


def warn_of_endogenous_outside(parts: dict[str, list[Any]], columns: Collection[str]) -> None:
    """A suspect term has all the columns of an endogenous one. Beside d:a, a alone is fine."""

    def sources(node: ast.AST) -> set[str]:
        match node:
            case ast.Call(ast.Name("lag" | "lead") | ast.Attribute(attr="shift")):
                return {ast.dump(node)}  # another period's value may well be exogenous
            case ast.Name(name):
                return {name} if name[0] == VARIABLE and name[1:] in columns else set()
        return set().union(*map(sources, ast.iter_child_nodes(node)))

    def held_by(term: Any) -> set[str]:
        return set().union(*(sources(tree_of(factor)) for factor in factors_of([term])))

    endogenous = {str(term): held_by(term) for term in parts["endogenous"]}
    for term in parts["z"]:
        held = held_by(term)
        if inside := [text for text, needed in endogenous.items() if needed and needed <= held]:
            warn(
                f"The term {quoted(str(term))} is outside the brackets, so it is taken to be "
                f"exogenous, but it is made from the same data as {quoted(inside[0])}. Move it "
                "inside, with an instrument of its own, as in [d + d:a ~ w + w:a]."
            )
