"""Parses formulas, and words their errors."""

from __future__ import annotations

import keyword
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import formulaic
import numpy as np
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from mddfast._models.formulas.slips import refuse_slips

# A string, a quoted name, or a bare word that Python reserves and economists use.
_WORD = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|(?<![\w.])(return|yield|class)\b""")


@contextmanager
def as_value_errors(text: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # formulaic would only warn, and code an unseen category as the base one.
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except DataMismatchWarning as error:
        raise ValueError(
            f"The data have categories that {text!r} was not built with: "
            f"{str(error).partition(': ')[2].partition('. They')[0]}. Remove those rows or, "
            "if a term cuts a variable into bins, give it the edges."
        ) from error
    except FormulaicError as error:
        reason = str(error).split("\n\n")[0]
        raise ValueError(f"The formula {text!r} cannot be used. {reason}") from error
    except (SyntaxError, TypeError, RecursionError) as error:
        raise ValueError(
            f"The formula {text!r} cannot be used: {getattr(error, 'msg', error)}."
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


def _without_keywords(text: str) -> str:
    """Inside a call, formulaic takes a column named `yield` for Python's word, quoted or not."""

    def looked_up(found: re.Match[str]) -> str:
        name = found[1] or found[2]
        return f"Q({name!r})" if name and keyword.iskeyword(name) else found[0]

    for token in list(tokenize(text)):
        if token.kind is token.Kind.PYTHON:
            text = text.replace(token.token, _WORD.sub(looked_up, token.token))
    return text


def _parse(text: Any, role: str, columns: list[str] | None = None) -> Any:
    if not isinstance(text, str):
        raise ValueError(f'{role} must be text, such as "a + b", not {type(text).__name__}.')
    with as_value_errors(text):
        refuse_slips(list(tokenize(text)), dot_allowed=columns is not None)
        context = None if columns is None else {"__formulaic_variables_available__": columns}
        return formulaic.Formula.from_spec(_without_keywords(text), context=context)


def parts_of(formula: Any, given: Any, columns: list[str] | None = None) -> dict[str, Any]:
    """The terms of y, z and, if there is one, given. `columns` is what a dot stands for."""
    parsed = _parse(formula, "formula", columns)
    parts = {"y": getattr(parsed, "lhs", None), "z": getattr(parsed, "rhs", None)}
    if not all(isinstance(part, formulaic.SimpleFormula) and len(part) for part in parts.values()):
        raise ValueError(
            f"The formula {formula!r} must have the form 'y ~ a + b', with terms on both sides. "
            "Instruments go in given."
        )
    if given is not None:
        parts["given"] = _parse(given, "given")
        if not isinstance(parts["given"], formulaic.SimpleFormula):
            raise ValueError(f"given must list terms, as in 'w1 + w2', not {given!r}.")
    return parts
