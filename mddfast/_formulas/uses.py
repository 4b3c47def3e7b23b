"""What the terms of a formula use, found without the data."""

from __future__ import annotations

import ast
import builtins
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from mddfast._formulas.common_mistakes import refuse_mistakes_in_python
from mddfast._formulas.effects import effects_of
from mddfast._formulas.expressions import (
    LAG_FUNCTIONS,
    ROW_METHODS,
    free_names,
    function_names,
    parse,
    variables_in,
)
from mddfast._formulas.syntax import as_value_errors, has_brackets, parts_of
from mddfast._formulas.transforms import BUILT_IN

_TAKES_FUNCTIONS = ("astype", "map", "apply", "pipe", "transform", "agg")


@dataclass
class Uses:
    """`variables` are columns or the caller's values, and `functions` are called or passed.

    Of the variables, the `bare` ones are terms by themselves, the `categories` stand alone in C(),
    and the `lagged` ones are inside a lag or a lead. `row_methods` are those, such as `shift`,
    that go by row whatever the panel. `shifts` says whether the order of the rows matters.
    """

    variables: set[str] = field(default_factory=set)
    functions: set[str] = field(default_factory=set)
    bare: set[str] = field(default_factory=set)
    categories: set[str] = field(default_factory=set)
    lagged: set[str] = field(default_factory=set)
    row_methods: set[str] = field(default_factory=set)
    shifts: bool = False

    def add_expression(self, expression: str) -> None:
        tree = parse(expression)
        refuse_mistakes_in_python(tree)
        functions = function_names(tree)
        for node in ast.walk(tree):
            if isinstance(node, ast.Call):
                self._add_call(node)
                functions |= _functions_passed_to(node)
        for name in free_names(tree):
            (self.functions if name in functions else self.variables).add(name.id)

    def _add_call(self, node: ast.Call) -> None:
        match node:
            case ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=name), *_]):
                self.categories.add(name)
                return
            case ast.Call(func=ast.Name(id=name)) if name in LAG_FUNCTIONS:
                pass
            case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name)) if name in ROW_METHODS:
                self.row_methods.add(name)
            case ast.Call(func=ast.Name(id="range") | ast.Attribute(attr="arange"), args=args) if (
                any(map(_counts_rows, args))
            ):
                self.shifts = True  # a trend, which must count absent periods too
                return
            case _:
                return
        self.shifts = True
        self.lagged.update(variables_in(node))


def _counts_rows(node: ast.expr) -> bool:
    return any(isinstance(part, ast.Name) and part.id == "len" for part in ast.walk(node))


def _functions_passed_to(call: ast.Call) -> set[ast.AST]:
    """Such as Sum in C(g, Sum) and int in a.astype(int). Elsewhere these could name columns."""
    options = ("dtype", "contrasts", "key")
    places = [option.value for option in call.keywords if option.arg in options]
    match call.func:
        case ast.Name(id="C"):
            places += call.args[1:2]
        case ast.Attribute(attr=name) if name in _TAKES_FUNCTIONS:
            places += call.args[:1]
    names = (place for place in places if isinstance(place, ast.Name))
    return {name for name in names if name.id in BUILT_IN or hasattr(builtins, name.id)}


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


def formula_uses(formula: str, given: str | None = None, absorb: Any = None) -> Uses:
    """What a whole model uses. Absorbed effects count as categories."""
    uses = uses_of(parts_of(formula, given, instrumented=has_brackets(formula)).values())
    effects = {name for names in effects_of(absorb).values() for name in names}
    uses.categories |= effects - uses.variables
    uses.variables |= effects
    return uses
