"""What the terms of a formula use."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import formulaic
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

from mddfast._models.formulas.syntax import as_value_errors, effects_of, has_brackets, parts_of

_LAG_FUNCTIONS = ("lag", "lead", "diff")
_ROW_METHODS = ("shift", "diff", "pct_change", "rolling", "ewm", "cumsum", "cumprod", "roll")
_NEVER_COLUMNS = ("Treatment", "Sum", "Helmert", "Diff", "Poly", "float", "int")
_COMPARING_METHODS = ("eq", "ne", "lt", "le", "gt", "ge", "between", "isin")
_COMPARING_UFUNCS = ("equal", "not_equal", "less", "less_equal", "greater", "greater_equal", "isin")


@dataclass
class Uses:
    """`bare` variables are terms by themselves. `labels` are inside C(), `categories` alone there.

    `compared` holds the expressions whose missing values a comparison would turn into False.
    `sums` holds the variables in each sum of two variables or comparisons.
    """

    variables: set[str] = field(default_factory=set)
    functions: set[str] = field(default_factory=set)
    bare: set[str] = field(default_factory=set)
    labels: set[str] = field(default_factory=set)
    categories: set[str] = field(default_factory=set)
    compared: set[str] = field(default_factory=set)
    sums: list[set[str]] = field(default_factory=list)
    lagged: set[str] = field(default_factory=set)
    row_methods: set[str] = field(default_factory=set)
    computes: bool = False
    shifts: bool = False

    def gaps_in_comparisons(self) -> Any:
        """Terms that are missing wherever a compared value is."""
        factors = [Factor(f"_gaps({text})", eval_method="python") for text in sorted(self.compared)]
        return formulaic.SimpleFormula([Term([factor]) for factor in factors])

    def add_expression(self, expression: str) -> None:
        self.computes = True
        quoted = {f"_quoted{k}_": name for k, name in enumerate(re.findall("`(.*?)`", expression))}
        aliases = iter(quoted)
        tree = ast.parse(re.sub("`.*?`", lambda _: next(aliases), expression))
        callees: set[ast.AST] = set()
        for node in ast.walk(tree):  # parents come before their children
            self._add_names(node, quoted, callees)
            self._add_special_calls(node, quoted)
            self._add_arithmetic(node, quoted)
            for side in filter(_names_in, _compared_sides(node)):
                text = re.sub(r"_quoted\d+_", lambda m: f"`{quoted[m[0]]}`", ast.unparse(side))
                self.compared.add(text)

    def _add_names(self, node: ast.AST, quoted: dict[str, str], callees: set[ast.AST]) -> None:
        match node:
            case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name)):
                callees.add(node.func)
                if isinstance(node.func, ast.Name) and name in _LAG_FUNCTIONS:
                    self.shifts = True
                elif name in _ROW_METHODS:
                    self.shifts = True
                    self.row_methods.add(name)
                if name in (*_LAG_FUNCTIONS, *_ROW_METHODS):
                    self.lagged |= {quoted.get(found, found) for found in _names_in(node)}
            case ast.Attribute(value=ast.Name(id=name)) if name in TRANSFORMS:
                callees.add(node.value)
            case ast.Name(id=name) if node in callees or name in _NEVER_COLUMNS:
                self.functions.add(name)
            case ast.Name(id=name):
                self.variables.add(quoted.get(name, name))

    def _add_arithmetic(self, node: ast.AST, quoted: dict[str, str]) -> None:
        match node:
            case ast.BinOp(op=ast.BitXor(), right=ast.Constant()):
                raise ValueError("Inside a function, a power is written **, as in I(a**2).")
            case ast.Call(func=ast.Name(id="max" | "min" as name), args=[_, _]):
                raise ValueError(f"Write np.{name}imum(a, b), as {name} does not go row by row.")
            case ast.BinOp(ast.Name() | ast.Compare(), ast.Add(), ast.Name() | ast.Compare()):
                names = [side.id for side in (node.left, node.right) if isinstance(side, ast.Name)]
                self.sums.append({quoted.get(name, name) for name in names})

    def _add_special_calls(self, node: ast.AST, quoted: dict[str, str]) -> None:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                self.variables.add(name)
            case ast.Call(func=ast.Name(id="C"), args=[first, *_]):
                inside = {quoted.get(name, name) for name in _names_in(first)}
                self.labels |= inside
                self.categories |= inside if isinstance(first, ast.Name) else set()


def _names_in(node: ast.AST) -> list[str]:
    return [part.id for part in ast.walk(node) if isinstance(part, ast.Name)]


def _compared_sides(node: ast.AST) -> list[ast.expr]:
    match node:
        case ast.Compare():
            return [node.left, *node.comparators]
        case ast.Call(func=ast.Attribute(value=ast.Name(id="np"), attr=name)):
            return node.args if name in _COMPARING_UFUNCS else []
        case ast.Call(func=ast.Attribute(value=owner, attr=name)) if name in _COMPARING_METHODS:
            return [owner, *node.args]
    return []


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
    """What a whole model uses, without its data. Absorbed effects count as categories."""
    uses = uses_of(parts_of(formula, given, instrumented=has_brackets(formula)).values())
    effects = {name for names in effects_of(absorb).values() for name in names}
    uses.categories |= effects - uses.variables
    uses.variables |= effects
    return uses
