"""The contents of a table, which every output format shares, and the formatting of numbers."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

_MOST_ADDED_DECIMALS = 6
_LARGEST_FIXED = 1e9


@dataclass(frozen=True)
class Number:
    """A number as it is printed. Unlike a name, it needs no escaping."""

    digits: str
    stars: int = 0
    in_parentheses: bool = False

    def __str__(self) -> str:
        return (f"({self.digits})" if self.in_parentheses else self.digits) + "*" * self.stars


Cell: TypeAlias = "str | Number"


@dataclass(frozen=True, kw_only=True)
class Table:
    """A table to print.

    Its first `label_columns` columns hold labels, and the rows numbered in `rules` get a line
    above. `facts` are the labelled lines over the table, and `notes` go under it.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    label_columns: int = 1
    rules: frozenset[int] = frozenset()
    facts: Sequence[tuple[str, str]] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Dataset:
    """A table's values at full precision. The first `key_columns` identify the row."""

    header: Sequence[str]
    rows: Sequence[Sequence[str | int | float]]
    key_columns: int = 1


def fixed(value: float, decimals: int) -> str:
    """Fixed-point notation with this many decimals, or scientific notation from 10⁹ on."""
    if abs(value) >= _LARGEST_FIXED:
        return f"{value:.{max(decimals, 2)}e}"
    text = f"{value:.{decimals}f}"
    return text.removeprefix("-") if float(text) == 0 else text


def readable(value: float, decimals: int, *, error: float = 0.0, significant: int = 2) -> str:
    """Like `fixed`, but with more decimals if both the value and its standard `error` are small."""
    size = max(abs(value), error if math.isfinite(error) else 0.0)
    if value == 0 or not math.isfinite(value) or size >= 10.0 ** (significant - 1 - decimals):
        return fixed(value, decimals)
    needed = 1 - math.floor(math.log10(size))
    return fixed(value, needed) if needed <= _MOST_ADDED_DECIMALS else f"{value:.2e}"


def visible(text: str) -> str:
    """On one line, with control characters spelt out as Python spells them."""
    if text.isprintable():
        return text
    return "".join(
        char if char.isprintable() or unicodedata.category(char) == "Zs" else repr(char)[1:-1]
        for char in text
    )


def confidence_level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def interval_headings(alpha: float) -> list[str]:
    """Such as "[0.025" and "0.975]"."""
    return [f"[{alpha / 2:.10g}", f"{1 - alpha / 2:.10g}]"]
