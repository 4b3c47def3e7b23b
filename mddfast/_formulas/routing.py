"""Rewrites a factor so that Python, as it runs it, hands each step on a column to `Steps`.

formulaic's own `stateful_eval` has no hook for operators or methods. It also hides the context from
lambdas, and keeps no state for the first of two equal calls.
"""

from __future__ import annotations

import ast
from collections.abc import Collection
from functools import partial, reduce
from itertools import pairwise
from typing import Any

from mddfast._formulas.expressions import free_names
from mddfast._formulas.operators import OPERATORS


def _through(hook: str, settings: list[Any], args: list[ast.expr], options: Any = ()) -> ast.expr:
    """The tree of `_steps_.hook(*settings)(*args, **options)`."""
    settings = [one if isinstance(one, ast.AST) else ast.Constant(one) for one in settings]
    step = ast.Attribute(ast.Name("_steps_", ast.Load()), hook, ast.Load())
    return ast.Call(ast.Call(step, settings, []), args, list(options))


def _owner_and_path(owner: ast.expr, name: str) -> tuple[ast.expr, str]:
    """An accessor such as `a.str` has no rows, so it belongs to the path."""
    if isinstance(owner, ast.Attribute) and owner.attr in ("str", "dt", "cat"):
        return owner.value, f"{owner.attr}.{name}"
    return owner, name


def routed(node: Any, columns: Collection[str]) -> Any:
    def used(node: ast.AST) -> list[str]:
        return list(dict.fromkeys(name.id for name in free_names(node) if name.id in columns))

    def each(*nodes: ast.AST) -> list[Any]:
        return [routed(node, columns) for node in nodes]

    def operation(sign: ast.AST, *operands: ast.expr) -> ast.expr:
        return _through("operator", [type(sign).__name__], list(operands))

    match node:
        case _ if isinstance(node, ast.Name) or not used(node):
            return node
        case ast.BinOp(left, sign, right) if type(sign).__name__ in OPERATORS:
            return operation(sign, *each(left, right))
        case ast.UnaryOp(sign, operand) if type(sign).__name__ in OPERATORS:
            return operation(sign, *each(operand))
        case ast.Compare(first, signs, rest) if all(type(s).__name__ in OPERATORS for s in signs):
            sides = zip(signs, pairwise(each(first, *rest)), strict=True)
            return reduce(partial(operation, ast.BitAnd()), (operation(s, *xy) for s, xy in sides))
        case ast.Call(ast.Attribute(owner, name), args, options) if used(owner):
            owner, path = _owner_and_path(owner, name)
            return _through("member", [path, True], each(owner, *args), each(*options))
        case ast.Call(function, args, options):
            place = (node.col_offset, node.end_col_offset)
            return _through("function", [*each(function), place], each(*args), each(*options))
        case ast.Attribute(owner, name):
            owner, path = _owner_and_path(owner, name)
            return _through("member", [path, False], each(owner))
        case ast.Subscript(owner, index):
            owner, path = _owner_and_path(owner, "__getitem__")
            return _through("member", [path, True], each(owner, index))
        case ast.List(items) | ast.Tuple(items):
            return type(node)(each(*items), ast.Load())
        case ast.Dict(keys, values):
            return ast.Dict(keys, each(*values))
        case ast.Starred(value) | ast.keyword(value=value):
            node.value = routed(value, columns)
            return node
        case ast.IfExp(test, chosen, otherwise) if not used(test):
            return ast.IfExp(test, *each(chosen, otherwise))
        case ast.BoolOp() | ast.UnaryOp() | ast.IfExp() | ast.Compare():
            raise ValueError(
                "Python's and, or, not, if and in do not go row by row. Write (a > 0) & (b > 0), "
                "|, ~, np.where(a > 0, 1, 2) or g.isin([...])"
            )
    # Anything else, such as a comprehension, is one function of its columns.
    names = used(node)
    whole = ast.Lambda(ast.arguments([], [ast.arg(n) for n in names], None, [], [], None, []), node)
    return _through("function", [whole, None], [ast.Name(name, ast.Load()) for name in names])
