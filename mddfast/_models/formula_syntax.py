"""Parses formulas, and finds what they use."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import formulaic
import numpy as np
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

_SHIFTS = ("lag", "shift", "diff", "pct_change", "rolling")
_NEVER_COLUMNS = ("Treatment", "Sum", "Helmert", "Diff", "Poly", "float", "int")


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
            f"{str(error).partition(': ')[2].partition('. They')[0]}. Remove those rows."
        ) from error
    except FormulaicError as error:
        reason = str(error).split("\n\n")[0]
        raise ValueError(f"The formula {text!r} cannot be used. {reason}") from error
    except (SyntaxError, TypeError, RecursionError) as error:
        raise ValueError(
            f"The formula {text!r} cannot be used: {error}. Put odd names in backticks."
        ) from error


def _parse(text: Any, role: str, columns: list[str] | None = None) -> Any:
    if not isinstance(text, str):
        raise ValueError(f'{role} must be text, such as "a + b", not {type(text).__name__}.')
    with as_value_errors(text):
        context = None if columns is None else {"__formulaic_variables_available__": columns}
        return formulaic.Formula.from_spec(text, context=context)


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


@dataclass
class Uses:
    """`bare` variables are terms by themselves, and `labels` are made categories.

    `compared` holds the expressions whose missing values a comparison would turn into False.
    """

    variables: set[str] = field(default_factory=set)
    functions: set[str] = field(default_factory=set)
    bare: set[str] = field(default_factory=set)
    labels: set[str] = field(default_factory=set)
    compared: set[str] = field(default_factory=set)
    shifts: bool = False

    def gaps_in_comparisons(self) -> Any:
        """Terms that are missing wherever a compared value is."""
        factors = [Factor(f"_gaps({text})", eval_method="python") for text in sorted(self.compared)]
        return formulaic.SimpleFormula([Term([factor]) for factor in factors])

    def add_expression(self, expression: str) -> None:
        quoted = {f"_quoted{k}_": name for k, name in enumerate(re.findall("`(.*?)`", expression))}
        aliases = iter(quoted)
        nodes = list(ast.walk(ast.parse(re.sub("`.*?`", lambda _: next(aliases), expression))))
        callees = set()
        for node in nodes:  # parents come before their children
            match node:
                case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                    self.variables.add(name)
                case ast.Call(func=ast.Name(id="C"), args=[first, *_]):
                    inside = (n.id for n in ast.walk(first) if isinstance(n, ast.Name))
                    self.labels.update(quoted.get(name, name) for name in inside)
                case ast.Compare():
                    for side in (node.left, *node.comparators):
                        text = ast.unparse(side)
                        if any(isinstance(n, ast.Name) for n in ast.walk(side)):
                            self.compared.add(
                                re.sub(r"_quoted\d+_", lambda m: f"`{quoted[m[0]]}`", text)
                            )
            match node:
                case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name)):
                    callees.add(node.func)
                    self.shifts |= name in _SHIFTS
                case ast.Attribute(value=ast.Name(id=name)) if name in TRANSFORMS:
                    callees.add(node.value)
                case ast.Name(id=name) if node in callees or name in _NEVER_COLUMNS:
                    self.functions.add(name)
                case ast.Name(id=name):
                    self.variables.add(quoted.get(name, name))


def uses_of(parts: Iterable[Any]) -> Uses:
    uses = Uses()
    for factor in (factor for part in parts for term in part for factor in term.factors):
        if factor.eval_method.value == "lookup":
            uses.variables.add(factor.expr)
            uses.bare.add(factor.expr)
        elif factor.eval_method.value == "python":
            with as_value_errors(factor.expr):
                uses.add_expression(factor.expr)
    return uses
