"""The names that formulas give to parameters, and the other spellings that mean the same."""

from __future__ import annotations

import ast
import re
from contextlib import suppress

_PIECES = re.compile(r"""`[^`]*`|(?<=[(,=\s])(?:'[^']*'|"[^"]*")|.""", re.DOTALL)
_LEVEL = re.compile(r"(.+?)(\[[^\[\]]*\])?", re.DOTALL)


def factors_in(name: str) -> list[str]:
    """The parts of an interaction such as `a:C(g)[T.1]`. A colon in brackets parts nothing."""
    factors, depth = [""], 0
    for piece in _PIECES.findall(name):
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece == ":" and not depth:
            factors.append("")
        else:
            factors[-1] += piece
    return factors


def _code_and_level(factor: str) -> tuple[str, str]:
    """A factor's Python as formulaic spaces and quotes it, and any `[level]` after it."""
    found = _LEVEL.fullmatch(factor.strip())
    code, level = (found[1], found[2] or "") if found else (factor, "")
    code = f"I({code[1:-1]})" if code.startswith("{") and code.endswith("}") else code
    if "(" in code and "\\" not in code and "#" not in code:
        with suppress(SyntaxError, ValueError, RecursionError, MemoryError):
            code = ast.unparse(ast.parse(code, mode="eval"))
    return code.strip("`"), level


def canonical(name: str, *, levels: bool = True, in_system: bool = False) -> tuple[str, ...]:
    """What every spelling of a name shares, whatever its spacing and the order of its factors.

    Without `levels` that is its term. `in_system` says that an equation's name comes first.
    """
    parts = [code + level * levels for code, level in map(_code_and_level, factors_in(name))]
    return (*parts[:in_system], *sorted(parts[in_system:]))
