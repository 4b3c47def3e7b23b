"""Restrictions on the parameters and functions of them. Text is parsed, never run."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from mddfast._common.errors import suggestion
from mddfast._common.types import Array
from mddfast._data.columns import finite_columns, is_from

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.:])"
_EXAMPLE = 'Write linear equations in the parameters, such as "a = 0, b = 2*c".'


def restriction_system(restrictions: Any, names: list[str]) -> tuple[Array, Array]:
    """R and r in R·θ = r, from any of the forms that `wald_test` takes."""
    several = isinstance(restrictions, list | tuple)
    if several and all(isinstance(part, str) for part in restrictions):
        restrictions = ", ".join(restrictions)
    if isinstance(restrictions, str):
        return _from_text(restrictions, names)
    matrix, values = restrictions, None
    if isinstance(restrictions, tuple) and len(restrictions) == 2 and np.ndim(restrictions[0]):
        matrix, values = restrictions
    if is_from(matrix, "pandas", "DataFrame", "Series") and set(matrix.keys()) == set(names):
        matrix = matrix[names]
    columns = finite_columns(matrix, "restrictions", "R")
    matrix = columns.values.T if columns.flat else columns.values
    if matrix.shape[1] != len(names):
        raise ValueError(
            f"The restriction matrix has {matrix.shape[1]} columns, and the model has "
            f"{len(names)} parameters. Give it one column for each of param_names."
        )
    if values is None or np.ndim(values) == 0:
        values = np.full(len(matrix), 0.0 if values is None else values)
    values = finite_columns(values, "The right side of the restrictions", "r").values.ravel()
    if len(values) != len(matrix):
        raise ValueError(f"There are {len(matrix)} restrictions but {len(values)} right sides.")
    return matrix, values


def _as_python(text: str, names: list[str], subject: str = "The restrictions") -> str:
    """Replaces each name by p0, p1 and so on. Names may hold any character; the longest wins."""
    # A name that reads as a number, such as pandas' default 0, needs its backticks.
    bare = [name for name in names if name.strip() and not re.fullmatch(_NUMBER, name)]
    known = "|".join(map(re.escape, sorted(bare, key=len, reverse=True))) or "(?!)"
    known = known.replace(",\\ ", ",\\ ?")  # a formula's lag(a,1) is named lag(a, 1)
    spellings = {name.replace(", ", ","): k for k, name in enumerate(names)}
    token = re.compile(
        rf"`(?P<quoted>[^`]*)`|(?P<name>{known})(?![\w.:\[])|(?P<number>{_NUMBER})"
        r"|(?P<sign>==|[-+*/(),=])|(?P<other>[^-+*/(),=\s]+)"
    )
    parts = []
    for found in token.finditer(text):
        if found["sign"]:
            parts.append("==" if found["sign"] == "=" else found["sign"])
        elif found["number"]:
            parts.append(repr(float(found["number"])).replace("inf", "1e999"))
        elif (name := found["quoted"] or found[0]) in names:
            parts.append(f"p{names.index(name)}")
        elif (position := spellings.get(name.replace(", ", ","))) is not None:
            parts.append(f"p{position}")
        else:
            raise ValueError(
                f"{subject} name {name!r}, which is not a parameter. " + suggestion(name, names)
            )
    return " ".join(parts)


def _affine(node: ast.expr, count: int) -> Array:
    """The coefficients of the parameters in an expression, and then its constant."""
    match node:
        case ast.Name(id=name):
            return np.eye(1, count + 1, int(name[1:]))[0]
        case ast.Constant(value=float(value)):
            return np.append(np.zeros(count), value)
        case ast.UnaryOp(op=op, operand=operand):
            return _affine(operand, count) * (-1.0 if isinstance(op, ast.USub) else 1.0)
        case ast.BinOp(left=left, op=op, right=right):
            a, b = _affine(left, count), _affine(right, count)
            if isinstance(op, ast.Add | ast.Sub):
                return a + b if isinstance(op, ast.Add) else a - b
            if isinstance(op, ast.Mult) and not a[:-1].any():
                return a[-1] * b
            if isinstance(op, ast.Mult | ast.Div) and not b[:-1].any():
                return a * b[-1] if isinstance(op, ast.Mult) else a / b[-1]
    raise SyntaxError


def _from_text(text: str, names: list[str]) -> tuple[Array, Array]:
    source = _as_python(text, names)
    if not source:
        raise ValueError(f"There are no restrictions to test. {_EXAMPLE}")
    rows = []
    try:
        tree = ast.parse(source, mode="eval").body
        with np.errstate(all="raise", under="ignore"):
            for equation in tree.elts if isinstance(tree, ast.Tuple) else [tree]:
                if isinstance(equation, ast.Compare):
                    sides = [equation.left, *equation.comparators]
                else:
                    sides = [equation, ast.Constant(0.0)]
                rows += [a - b for a, b in pairwise(_affine(side, len(names)) for side in sides)]
    except (SyntaxError, FloatingPointError, RecursionError, MemoryError):
        rows = []
    if not rows or not np.isfinite(rows).all():
        raise ValueError(f"The restrictions {text!r:.200} are not linear equations. {_EXAMPLE}")
    table = np.array(rows)
    return table[:, :-1], -table[:, -1]


def expressions(texts: Any, names: list[str], params: Array) -> tuple[list[str], Array, Array]:
    """The names, values and Jacobian of arithmetic in the parameters."""
    texts = [texts] if isinstance(texts, str) else texts
    if isinstance(texts, list | tuple):
        texts = {str(text): text for text in texts}
    if not isinstance(texts, Mapping) or not texts or {type(t) for t in texts.values()} != {str}:
        raise ValueError(
            'function must be text such as "a / (1 - b)", a list or a dict of such texts, or a '
            f"Python function of the parameters, not {texts!r:.80}."
        )
    rows = []
    for text in texts.values():
        source = _as_python(text, names, "The expressions").replace("* *", "**")
        try:
            with np.errstate(all="raise", under="ignore"):
                rows.append(_gradient_and_value(ast.parse(source, mode="eval").body, params))
        except FloatingPointError:
            raise ValueError(f"{text!r:.200} is not finite at the estimates.") from None
        except (SyntaxError, RecursionError, MemoryError):
            raise ValueError(
                f"{text!r:.200} is not arithmetic in the parameters. Use + - * / ** and brackets, "
                "or pass a Python function of the parameters."
            ) from None
    table = np.array(rows)
    return [str(name) for name in texts], table[:, -1], table[:, :-1]


def _gradient_and_value(node: ast.expr, params: Array) -> Array:
    """Forward-mode differentiation: the gradient of an expression, with its value appended."""
    match node:
        case ast.Name(id=name):
            return np.append(np.arange(len(params)) == int(name[1:]), params[int(name[1:])])
        case ast.Constant(value=float(value)):
            return np.append(np.zeros(len(params)), value)
        case ast.UnaryOp(op=op, operand=operand):
            return _gradient_and_value(operand, params) * (-1.0 if isinstance(op, ast.USub) else 1)
        case ast.BinOp(left=left, op=op, right=right):
            a, b = _gradient_and_value(left, params), _gradient_and_value(right, params)
            (da, u), (db, v) = (a[:-1], a[-1]), (b[:-1], b[-1])
            match op:
                case ast.Add():
                    return a + b
                case ast.Sub():
                    return a - b
                case ast.Mult():
                    return np.append(da * v + u * db, u * v)
                case ast.Div():
                    return np.append((da - u / v * db) / v, u / v)
                case ast.Pow():
                    of_exponent = u**v * np.log(u) * db if db.any() else 0.0
                    return np.append(v * u ** (v - 1) * da + of_exponent, u**v)
    raise SyntaxError
