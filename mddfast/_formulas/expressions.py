"""Parses the Python inside a term, in which a column may have any name."""

from __future__ import annotations

import ast
import builtins
import keyword
import re
import unicodedata
from typing import Any

from formulaic.transforms import TRANSFORMS

# Starts each variable's name in a tree, so that a column may share its name with a function.
VARIABLE = "$"
_TAKES_FUNCTIONS = ("astype", "map", "apply", "pipe", "transform", "agg")
_PASSED_FUNCTIONS = frozenset([*TRANSFORMS, *vars(builtins), "sqrt"])

# A string, or a name in backticks.
_QUOTED = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`([^`]*)`""")
_IN_EXPRESSIONS = ("and", "or", "not", "in", "is", "if", "else", "for", "None", "True", "False")
_KEYWORDS = "|".join(word for word in keyword.kwlist if word not in _IN_EXPRESSIONS)
# Also a bare keyword that can only be a column there, such as yield, class or a lone lambda.
_ODD_NAME = re.compile(rf"{_QUOTED.pattern}|(?<![\w.])({_KEYWORDS})\b(?!\s*[\w:])")
_PLACEHOLDER = re.compile(r"_column_([0-9a-f]*)_")


def with_placeholders(expression: str) -> str:
    """Replaces each name that Python cannot read by an identifier that spells it in hexadecimal."""

    def replaced(found: re.Match[str]) -> str:
        name = found[1] or found[2]
        return f" _column_{name.encode().hex()}_ " if name else found[0]

    return _ODD_NAME.sub(replaced, expression).strip()


def without_placeholders(expression: str) -> str:
    def restored(found: re.Match[str]) -> str:
        name = bytes.fromhex(found[1]).decode()
        if keyword.iskeyword(name):
            return f"Q({name!r})"
        return name if name.isidentifier() and _survives_parsing(name) else f"`{name}`"

    return _PLACEHOLDER.sub(restored, expression)


def _survives_parsing(name: str) -> bool:
    """Python normalises identifiers, and so turns the micro sign into the Greek mu."""
    return unicodedata.normalize("NFKC", name) == name


class _ColumnNames(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.AST:
        if found := _PLACEHOLDER.fullmatch(node.id):
            node.id = bytes.fromhex(found[1]).decode()
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return ast.copy_location(ast.Name(name, ast.Load()), node)
        return self.generic_visit(node)


def tree_of(factor: Any) -> ast.expr:
    """A factor's syntax tree, in which `a`, `` `a b` `` and `Q('a b')` are marked as variables."""
    if factor.eval_method.value == "lookup":
        return ast.Name(VARIABLE + factor.expr, ast.Load())
    tree: ast.expr = ast.parse(with_placeholders(factor.expr), mode="eval").body
    tree = _ColumnNames().visit(tree)
    functions = {name for node in ast.walk(tree) for name in _functions_in(node)}
    for name in set(free_names(tree)) - functions:
        name.id = VARIABLE + name.id
    return tree


def _functions_in(node: ast.AST) -> list[ast.expr]:
    """Such as the log in log(a), the np in np.log and the Sum in C(g, Sum)."""
    match node:
        case ast.Attribute(value=ast.Name(id="np" | "contr") as module):
            return [module]
        case ast.Call(function, args, options):
            passed = [one.value for one in options if one.arg in ("dtype", "contrasts", "key")]
            passed += args[1:2] if getattr(function, "id", "") == "C" else []
            passed += args[:1] if getattr(function, "attr", "") in _TAKES_FUNCTIONS else []
            return [function, *(x for x in passed if getattr(x, "id", "") in _PASSED_FUNCTIONS)]
    return []


def free_names(node: ast.AST) -> list[ast.Name]:
    """The names, from left to right, without those that a lambda or a loop defines."""
    if isinstance(node, ast.Name):
        return [node]
    names = []
    for child in ast.iter_child_nodes(node):
        names += free_names(child)
    match node:
        case ast.Lambda(args=arguments):
            bound = {part.arg for part in ast.walk(arguments) if isinstance(part, ast.arg)}
            outside = [name for default in arguments.defaults for name in free_names(default)]
        case ast.ListComp() | ast.SetComp() | ast.DictComp() | ast.GeneratorExp():
            bound = {name.id for loop in node.generators for name in free_names(loop.target)}
            outside = free_names(node.generators[0].iter)
        case _:
            return names
    return [name for name in names if name.id not in bound or name in outside]


def variables_in(tree: ast.AST) -> list[str]:
    names = (name.id for name in free_names(tree))
    return list(dict.fromkeys(name[1:] for name in names if name.startswith(VARIABLE)))


def factors_of(terms: Any) -> list[Any]:
    """The distinct factors that have values, which leaves out the 1 of the intercept."""
    factors = dict.fromkeys(factor for term in terms for factor in term.factors)
    return [factor for factor in factors if factor.eval_method.value != "literal"]
