"""Parses formulas into terms, through formulaic, and rewords its errors."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import formulaic
import numpy as np
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor, Term

from mddfast._formulas.common_mistakes import refuse_mistakes_in_terms
from mddfast._formulas.expressions import (
    QUOTED,
    parse,
    variables_in,
    with_placeholders,
    without_placeholders,
)

# Stands for the square brackets while the rest of the formula is parsed.
_BRACKETS = "_brackets_"
# Stands for a column named 1, which formulaic would take for the intercept.
_COLUMN_ONE = "_column_one_"


@contextmanager
def as_value_errors(text: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except DataMismatchWarning as error:
        raise ValueError(
            f"The data have categories that {text!r} was not built with: "
            f"{error}. Remove those rows or, "
            "if a term cuts a variable into bins, give it the edges."
        ) from error
    except FormulaicError as error:
        reason = str(error).split("\n\n")[0]
        raise ValueError(f"The formula {text!r} cannot be used. {reason}") from error
    except (SyntaxError, TypeError, RecursionError) as error:
        is_chained = isinstance(error, SyntaxError) and re.search(r"\)\s*\.\w", text)
        hint = " Put a chain of calls inside I(), as in I(a.abs().round())." if is_chained else ""
        raise ValueError(
            f"The formula {text!r} cannot be used: {getattr(error, 'msg', error)}.{hint}"
        ) from error


@contextmanager
def with_hint_on_names(texts: Iterable[Any], columns: Iterable[str]) -> Iterator[None]:
    """Adds to an error that a column's name needs quoting, if the formula has it unquoted."""
    try:
        yield
    except ValueError as error:
        unquoted = re.sub("`.*?`", "", " ".join(text for text in texts if isinstance(text, str)))
        for name in sorted(columns, key=len, reverse=True):
            odd = not name.isidentifier() and any(map(str.isalpha, name))
            if odd and re.search(rf"(?i)(?<!\w){re.escape(name)}(?!\w)", unquoted):
                cause = str(error).partition(" Did you mean")[0]
                raise ValueError(f"{cause} For the column {name!r}, write `{name}`.") from error
        raise


def _masked(text: str) -> str:
    """The text with its strings and quoted names blanked out, and all else in its place."""
    return QUOTED.sub(lambda found: "_" * len(found[0]), text)


def _parse(text: Any, role: str, columns: list[str] | None = None) -> Any:
    """Inside calls, formulaic confuses some quoted names, so it gets placeholders for them."""
    if not isinstance(text, str):
        raise ValueError(f'{role} must be text, such as "a + b", not {type(text).__name__}.')
    with as_value_errors(text):
        tokens = list(tokenize(text))
        refuse_mistakes_in_terms(tokens, dot_allowed=columns is not None)
        for token in reversed(tokens):
            before, after = text[: token.source_start], text[token.source_start :]
            if token.kind is token.Kind.PYTHON:
                text = before + after.replace(token.token, with_placeholders(token.token), 1)
            elif token.kind is token.Kind.NAME and token.token == "1":
                text = before + after.replace("1", _COLUMN_ONE, 1)
        available = [_COLUMN_ONE if name == "1" else name for name in columns or ()]
        context = None if columns is None else {"__formulaic_variables_available__": available}
        return formulaic.Formula.from_spec(text, context=context)


def _with_names(terms: Any) -> Any:
    """The terms with the columns' names back in place of the placeholders."""

    def restored(factor: Any) -> Any:
        if factor.expr == _COLUMN_ONE:
            return Factor("Q('1')", eval_method="python")
        if factor.eval_method.value != "python":
            return factor
        return Factor(without_placeholders(factor.expr), eval_method="python")

    return in_order(Term(map(restored, term.factors)) for term in terms)


def variables_of(terms: Iterable[Any]) -> list[str]:
    """The names of the variables, in the order of the terms."""
    names = []
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            names += variables_in(parse(factor.expr))
    return list(dict.fromkeys(names))


def _bracket_spans(formula: Any) -> list[tuple[int, int]]:
    """Where each pair of square brackets with a ~ in it starts and ends."""
    if not isinstance(formula, str):
        return []
    masked = _masked(formula)
    spans, opened = [], []
    for place, character in enumerate(masked):
        if character == "[":
            opened.append(place)
        elif character == "]" and opened:
            start = opened.pop()
            is_subscript = re.search(r"[\w)\]]$", masked[:start])
            if "~" in masked[start:place] and not is_subscript and not opened:
                spans.append((start, place + 1))
    return spans


def has_brackets(formula: Any) -> bool:
    """Whether the formula lists endogenous regressors and instruments, as in `[d ~ z]`."""
    return bool(_bracket_spans(formula))


def _sides(formula: Any, columns: list[str] | None) -> tuple[Any, Any]:
    parsed = _parse(formula, "formula", columns)
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if not all(isinstance(side, formulaic.SimpleFormula) and len(side) for side in (left, right)):
        raise ValueError(
            f"The formula {formula!r} must have the form 'y ~ a + b', with terms on both sides. "
            "Instruments go in given."
        )
    left = _with_names(left)
    outcomes = variables_of(left)
    if columns is not None and "." in formula and set(outcomes) & set(columns):
        return _sides(formula, [name for name in columns if name not in outcomes])
    return left, _with_names(right)


def _instrumented_parts(formula: Any) -> dict[str, Any]:
    spans = _bracket_spans(formula)
    if len(spans) != 1:
        raise ValueError(
            f"The formula {formula!r} must have one pair of square brackets, with the endogenous "
            "regressors and then their instruments, as in 'y ~ a + [d1 + d2 ~ z1 + z2]'."
        )
    start, end = spans[0]
    before, after = formula[:start], formula[end:]
    if not re.search(r"[~+]\s*$", before) or not re.match(r"\s*([+-]|$)", after):
        raise ValueError(
            f"In {formula!r}, join the square brackets to the other terms with +, and put any "
            "interaction inside them, as in 'y ~ a + [d + d:a ~ z + z:a]'."
        )
    outcomes, others = _sides(f"{before}{_BRACKETS}{after}", None)
    exogenous = [term for term in others if str(term) != _BRACKETS]
    inside = formula[start + 1 : end - 1]
    left, _, right = _masked(inside).partition("~")
    endogenous = _listed_terms(inside[: len(left)], "The left side in the brackets")
    instruments = _listed_terms(inside[-len(right) :] if right else "", "The instruments")
    excluded = [term for term in instruments if term not in exogenous]
    for term in endogenous:
        if term in exogenous or term in instruments:
            other = "outside the brackets" if term in exogenous else "among the instruments"
            raise ValueError(f"{str(term)!r} is endogenous and also {other}. List it once.")
    if not endogenous or not excluded:
        raise ValueError(
            f"The square brackets of {formula!r} need an endogenous regressor, and an instrument "
            "that is not among the other regressors, as in 'y ~ a + [d ~ z]'."
        )
    parts = {"y": outcomes, "z": exogenous, "endogenous": endogenous, "given": excluded}
    return {role: in_order(terms) for role, terms in parts.items()}


def _listed_terms(text: Any, role: str) -> list[Any]:
    """The terms of a sum, without the intercept."""
    return [term for term in _sum_of_terms(text, role) if term.degree]


def _sum_of_terms(text: Any, role: str) -> Any:
    terms = _parse(text, role)
    if not isinstance(terms, formulaic.SimpleFormula):
        raise ValueError(f"{role} must list terms, as in 'w1 + w2', not {text!r}.")
    return _with_names(terms)


def in_order(terms: Iterable[Any]) -> Any:
    """A formula with the terms in this order, where formulaic would sort them by degree."""
    return formulaic.SimpleFormula(list(terms), _ordering="none")


def parts_of(
    formula: Any, given: Any, columns: list[str] | None = None, *, instrumented: bool = False
) -> dict[str, Any]:
    """The terms of y, z and, if there is one, given. `columns` is what a dot stands for.

    With `instrumented`, z has the exogenous terms, given has the excluded instruments, and the
    terms before the ~ in the brackets are under "endogenous".
    """
    if instrumented:
        if given is not None:
            raise ValueError("Put the instruments in the square brackets or in given, not both.")
        return _instrumented_parts(formula)
    if has_brackets(formula):
        raise ValueError(
            "Square brackets are for mf.IV.from_formula. Instruments go in given for this model."
        )
    parts = dict(zip("yz", _sides(formula, columns), strict=True))
    if given is not None:
        parts["given"] = _sum_of_terms(given, "given")
    return parts
