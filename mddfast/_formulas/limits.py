"""Counts a formula's terms and columns, and refuses too many before they are built."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sized
from functools import wraps
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
from formulaic.parser.types import OrderedSet

from mddfast._common.limits import MOST_COLUMNS, check_size
from mddfast._common.notices import option
from mddfast._formulas.errors import quoted

# Sums that overlap can have few distinct products and yet take long to cross.
_MOST_PAIRS = 50 * MOST_COLUMNS


def check_terms(count: int) -> None:
    if count > MOST_COLUMNS + 1:  # absorbed effects take the place of the intercept
        raise ValueError(
            f"The formula expands to too many terms, and the limit is {MOST_COLUMNS:,}. Use fewer, "
            "or cross fewer: (a + b + c)**2 has only the pairs, and a*b*c every combination."
        )


def crossed(left: Any, right: Any) -> Any:
    """The terms of `left:right`, in formulaic's order."""
    check_terms(0 if len(left) * len(right) <= _MOST_PAIRS else len(left) * len(right))
    terms: dict[Any, None] = {}
    for one, other in product(left, right):
        terms[one * other] = None
        check_terms(len(terms))
    return OrderedSet(terms)


def power(base: Any, exponent: Any) -> Any:
    """The terms of `base**exponent`. formulaic would first list every tuple of them."""
    text = " ".join(map(str, exponent))
    if not text.isdecimal() or not int(text):
        raise ValueError(f"** crosses terms a positive whole number of times, not {quoted(text)}.")
    terms = base
    for _ in range(min(int(text), len(base)) - 1):
        terms = crossed(terms, base)
    return terms


def check_columns(what: str, rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise ValueError(
            f"{what} has {columns:,} columns, and the limit is {MOST_COLUMNS:,}. Use fewer. In a "
            "linear model, categories with many levels can go in " + option("absorb") + "."
        )
    check_size(what, rows, columns)


def check_levels(name: str, rows: int, levels: int) -> None:
    check_columns(f"The table of dummies for {quoted(name)}", rows, levels)


def limited(transform: Callable[..., Any]) -> Callable[..., Any]:
    """One of formulaic's transforms whose arguments set its number of columns, as in poly(a, 3)."""
    names = list(inspect.signature(transform).parameters)

    @wraps(transform)
    def checked(*args: Any, **options: Any) -> Any:
        given = dict(zip(names, args, strict=False)) | options
        for name in given.keys() & {"degree", "df", "knots", "levels"}:
            size = len(given[name]) if isinstance(given[name], Sized) else given[name]
            if isinstance(size, Real):
                check_columns("It", np.size(given.get(names[0], ())), int(float(size)))
        return transform(*args, **options)

    return checked
