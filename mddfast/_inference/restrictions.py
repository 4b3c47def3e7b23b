"""Restrictions on the parameters and functions of them. Text is parsed, never run."""

from __future__ import annotations

import ast
import copy
import re
from collections.abc import Mapping
from itertools import pairwise, takewhile
from typing import Any

import numpy as np

from mddfast._common.errors import suggestion
from mddfast._common.terms import canonical, factors_in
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


def _term_at(text: str, start: int) -> str:
    """The text from `start` to the next sign that is outside all brackets."""
    depth = 0
    for found in re.compile(r"`[^`]*`|.", re.DOTALL).finditer(text, start):
        if not depth and re.fullmatch(r"[-+*/),=\s]", found[0]):
            return text[start : found.start()]
        depth += (found[0] in "([{") - (found[0] in ")]}")
    return text[start:]


def _positions(term: str, names: list[str]) -> list[int]:
    """The parameters of a term as it was typed in a formula: one, or each of its levels or lags."""
    in_system = all(len(factors_in(name)) > 1 for name in names)
    if lags := re.fullmatch(r"(.*)\blags\((.+),\s*(\d{1,4})\s*,\s*(\d{1,4})\s*\)(.*)", term):
        before, column, first, last, after = lags.groups()
        terms = (f"{before}lag({column}, {k}){after}" for k in range(int(first), int(last) + 1))
        found = list(takewhile(bool, (_positions(one, names) for one in terms)))
        return [k for one in found for k in one] if len(found) > int(last) - int(first) else []
    wanted = canonical(term, in_system=in_system)
    for levels in (True, False):
        keys = (canonical(name, levels=levels, in_system=in_system) for name in names)
        if positions := [k for k, key in enumerate(keys) if key == wanted]:
            return positions
    return []


def _as_python(text: str, names: list[str], subject: str = "The restrictions") -> str:
    """Replaces each name by p0, p1 and so on, and a term of several parameters by p3_4_5.

    Names may hold any character, and the longest wins.
    """
    # A name that reads as a number, such as pandas' default 0, needs its backticks.
    bare = [name for name in names if name.strip() and not re.fullmatch(_NUMBER, name)]
    known = "|".join(map(re.escape, sorted(bare, key=len, reverse=True))) or "(?!)"
    token = re.compile(
        rf"`(?P<quoted>[^`]*)`|(?P<name>{known})(?![\w.:\[(])|(?P<number>{_NUMBER})"
        r"|(?P<sign>==|[-+*/(),=])|(?P<other>[^-+*/(),=\s]+)"
    )
    parts, start = [], 0
    while found := token.search(text, start):
        start = found.end()
        if found["sign"]:
            parts.append("==" if found["sign"] == "=" else found["sign"])
        elif found["number"]:
            parts.append(repr(float(found["number"])).replace("inf", "1e999"))
        elif not found["other"] and (name := found["quoted"] or found[0]) in names:
            parts.append(f"p{names.index(name)}")
        else:
            term = _term_at(text, found.start())
            name = found["quoted"] if term == found[0] and found["quoted"] else term
            if not (positions := _positions(name, names)):
                raise ValueError(
                    f"{subject} name {name!r:.200}, which is not a parameter. "
                    + suggestion(name, names)
                )
            parts.append("p" + "_".join(map(str, positions)))
            start = found.start() + len(term)
    return " ".join(parts)


def _for_each_member(equation: ast.expr) -> list[ast.expr]:
    """The equation for each parameter of a term that has several. Two such terms go in step."""
    terms = {n.id: n.id[1:].split("_") for n in ast.walk(equation) if isinstance(n, ast.Name)}
    sizes = {len(members) for members in terms.values()} - {1}
    if len(sizes) > 1:
        raise ValueError("A restriction joins terms with different numbers of parameters.")
    equations = [copy.deepcopy(equation) for _ in range(max(sizes, default=1))]
    for k, one in enumerate(equations):
        for node in ast.walk(one):
            if isinstance(node, ast.Name):
                node.id = "p" + terms[node.id][k % len(terms[node.id])]
    return equations


def _from_text(text: str, names: list[str]) -> tuple[Array, Array]:
    source = _as_python(text, names)
    if not source:
        raise ValueError(f"There are no restrictions to test. {_EXAMPLE}")
    rows = []
    try:
        tree = ast.parse(source, mode="eval").body
        with np.errstate(all="raise", under="ignore"):
            written = tree.elts if isinstance(tree, ast.Tuple) else [tree]
            for equation in (one for each in written for one in _for_each_member(each)):
                if isinstance(equation, ast.Compare):
                    sides = [equation.left, *equation.comparators]
                else:
                    sides = [equation, ast.Constant(0.0)]
                # At θ = 0, the gradient and the value are the coefficients and the constant.
                found = (_gradient_and_value(x, np.zeros(len(names)), linear=True) for x in sides)
                rows += [a - b for a, b in pairwise(found)]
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
        if several := re.search(r"p(\d+)_", source):
            raise ValueError(
                f"{text!r:.200} has a term of several parameters. Name each one, as in "
                f"{names[int(several[1])]!r}."
            )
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


def _gradient_and_value(node: ast.expr, params: Array, linear: bool = False) -> Array:
    """Forward-mode differentiation: the gradient of an expression, with its value appended.

    With `linear`, a product of parameters or a division by one is a SyntaxError.
    """
    match node:
        case ast.Name(id=name):
            return np.append(np.arange(len(params)) == int(name[1:]), params[int(name[1:])])
        case ast.Constant(value=float(value)):
            return np.append(np.zeros(len(params)), value)
        case ast.UnaryOp(op=op, operand=operand):
            sign = -1.0 if isinstance(op, ast.USub) else 1.0
            return sign * _gradient_and_value(operand, params, linear)
        case ast.BinOp(left=left, op=op, right=right):
            a, b = (_gradient_and_value(side, params, linear) for side in (left, right))
            (da, u), (db, v) = (a[:-1], a[-1]), (b[:-1], b[-1])
            match op:
                case ast.Add():
                    return a + b
                case ast.Sub():
                    return a - b
                case ast.Mult() if not (linear and da.any() and db.any()):
                    return np.append(da * v + u * db, u * v)
                case ast.Div() if not (linear and db.any()):
                    return np.append((da - u / v * db) / v, u / v)
                case ast.Pow():
                    of_exponent = u**v * np.log(u) * db if db.any() else 0.0
                    return np.append(v * u ** (v - 1) * da + of_exponent, u**v)
    raise SyntaxError
