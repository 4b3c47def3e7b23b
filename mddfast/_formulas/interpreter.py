"""Computes the value of each factor of a formula, on all the rows."""

from __future__ import annotations

import ast
import builtins
import operator
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Term

from mddfast._common.types import Indices, Mask
from mddfast._data.panel import WholePanel
from mddfast._formulas.calls import Call
from mddfast._formulas.column_types import ColumnType
from mddfast._formulas.expressions import (
    LAG_FUNCTIONS,
    free_names,
    parse,
    variables_in,
)
from mddfast._formulas.kinds import is_categorical, without_categories
from mddfast._formulas.operators import OPERATORS
from mddfast._formulas.row_values import (
    PerRow,
    has_rows,
    per_row_in,
    take,
    unwrapped,
)
from mddfast._formulas.transforms import FUNCTIONS, categories
from mddfast._formulas.uses import uses_of

_ACCESSORS = ("str", "dt", "cat")
_TAKES_LABELS = ("isin", "eq", "ne", "equal", "not_equal", "map", "astype", "groupby", "replace")


@dataclass(frozen=True)
class Scope:
    """What a fitted formula needs besides the data.

    `names` has the caller's functions and constants. `states` has what each use of a transform,
    such as `scale`, learned in the fit, under its factor and its place in that factor's text.
    """

    types: Mapping[str, ColumnType]
    names: Mapping[str, Any]
    functions: Mapping[str, Any]
    states: dict[tuple[str, Any], dict[Any, Any]] = field(default_factory=dict)


class Interpreter:
    """Walks a factor's syntax tree, so that every operator and call goes through a `Call`."""

    def __init__(
        self,
        columns: Mapping[str, Any],
        count: int,
        scope: Scope,
        panel: WholePanel | None,
        strict: bool,
    ) -> None:
        self._strict = strict
        self._columns, self._count, self._scope, self._panel = columns, count, scope, panel
        self._functions = ChainMap(dict(scope.functions), FUNCTIONS, vars(builtins))
        self._lags: list[int] = []
        self._text, self._probing, self._dependent, self._in_labels = "", False, False, False

    def value_of(self, factor: Any, *, probe: bool = False) -> tuple[Any, bool]:
        """The value and, with `probe`, whether other rows would have changed it."""
        self._text, self._probing, self._dependent = factor.expr, probe, False
        if factor.eval_method.value == "lookup":
            return unwrapped(self._variable(factor.expr)), False
        try:
            value = self._evaluate(parse(factor.expr))
        except Exception as error:
            cause = error if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
            raise ValueError(
                f"The term {factor.expr!r} cannot be used. {str(cause).rstrip('.')}."
            ) from error
        tied_to_the_fit = not isinstance(value, PerRow) and np.ndim(value) > 0
        return unwrapped(value), probe and (self._dependent or tied_to_the_fit)

    def with_codes(self, value: Any) -> Any:
        """The numbers behind a labelled column. Other values stay as they are."""
        if type(value) is not pd.Series or not is_categorical(value):
            return value
        codes = self._scope.types[value.name].codes if value.name in self._scope.types else None
        if codes is None:
            return value
        if unknown := [label for label in value.dropna().unique() if label not in codes]:
            raise ValueError(f"The label {unknown[0]!r} of {value.name!r} has no code")
        return without_categories(value).map(codes).astype(float)

    def lost_to_lags(self) -> Mask:
        """The rows for which a lag or a lead that was computed finds no row."""
        lost = np.zeros(self._count, dtype=bool)
        for steps in set(self._lags):
            lost |= self._rows_before(steps) < 0
        return lost

    def _variable(self, name: str) -> Any:
        if name in self._columns:
            return PerRow(self._columns[name])
        return self._scope.names[name] if name in self._scope.names else self._functions[name]

    def _columns_in(self, node: ast.AST) -> list[str]:
        return [name for name in variables_in(node) if name in self._columns]

    def _evaluate(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Name):
            return self._variable(node.id)
        if not self._columns_in(node):
            return self._python(node)()
        if isinstance(node, ast.List | ast.Tuple):
            items = self._items(node.elts)
            return items if isinstance(node, ast.List) else tuple(items)
        value = self._compute(node)
        if type(value) is list and len(value) == self._count and not np.ndim(value[0]):
            value = pd.Series(value)
        if type(value) in (list, tuple) and all(has_rows(item, self._count) for item in value):
            return type(value)(map(PerRow, value))
        return PerRow(value) if has_rows(value, self._count) else value

    def _items(self, nodes: list[ast.expr]) -> list[Any]:
        items: list[Any] = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                items.extend(self._evaluate(node.value))
            else:
                items.append(self._evaluate(node))
        return items

    def _compute(self, node: ast.expr) -> Any:
        match node:
            case ast.BinOp(left, sign, right) if type(sign) in OPERATORS:
                return self._operate(sign, self._evaluate(left), self._evaluate(right), node=node)
            case ast.UnaryOp(sign, operand) if type(sign) in OPERATORS:
                return self._operate(sign, self._evaluate(operand), node=node)
            case ast.Compare(first, signs, others) if all(type(s) in OPERATORS for s in signs):
                sides = pairwise(map(self._evaluate, [first, *others]))
                tests = (
                    self._operate(s, *pair, node=node) for s, pair in zip(signs, sides, strict=True)
                )
                return reduce(lambda a, b: self._operate(ast.BitAnd(), PerRow(a), PerRow(b)), tests)
            case ast.IfExp(test, chosen, otherwise) if not self._columns_in(test):
                return unwrapped(self._evaluate(chosen if self._evaluate(test) else otherwise))
            case ast.Call():
                return self._call(node)
            case ast.Attribute():
                return self._attribute(node)
            case ast.Subscript(owner, index):
                root, path = _accessor(owner)
                args = [self._evaluate(root), self._evaluate(index)]
                return self._run(_method([*path, "__getitem__"]), "__getitem__", args, {})
        names = self._columns_in(node)
        if isinstance(node, ast.BoolOp | ast.UnaryOp | ast.IfExp | ast.Compare):
            raise ValueError(
                "Python's and, or, not, if and in do not go row by row. Write (a > 0) & (b > 0), "
                "|, ~, np.where(a > 0, 1, 2) or g.isin([...])"
            )
        columns = {name: self._variable(name) for name in names}
        return self._run(self._python(node), "", [], columns)

    def _python(self, node: ast.expr) -> Callable[..., Any]:
        """A constant, a lambda or a comprehension, as a Python function of its columns."""
        code = compile(ast.Expression(node), "<formula>", "eval")
        known = self._functions.new_child(dict(self._scope.names))
        names = {name.id: known[name.id] for name in free_names(node) if name.id in known}
        return lambda **columns: eval(code, names | columns)

    def _operate(self, sign: ast.AST, *operands: Any, node: ast.expr | None = None) -> Any:
        if not (isinstance(node, ast.Compare) and any(isinstance(x, str) for x in operands)):
            operands = self._labels_as_codes(operands)
        operation = OPERATORS[type(sign)]
        if not any(isinstance(operand, PerRow) for operand in operands):
            return operation(*unwrapped(operands))
        return Call(operation, "", [*operands], {}, self._count, by_row=True, exact=True).result()

    def _labels_as_codes(self, values: Any) -> Any:
        return unwrapped(values, lambda value: PerRow(self.with_codes(value)))

    def _attribute(self, node: ast.Attribute) -> Any:
        root, path = _accessor(node.value)
        # Codes number the levels that are present, unless the fit fixed the column's levels.
        self._dependent |= node.attr == "codes" and not isinstance(root, ast.Name)
        owner, getter = self._evaluate(root), operator.attrgetter(".".join([*path, node.attr]))
        return self._run(getter, node.attr, [owner], {}, labels=bool(path))

    def _call(self, node: ast.Call) -> Any:
        name = getattr(node.func, "id", None) or getattr(node.func, "attr", "")
        built_in = isinstance(node.func, ast.Name) and name not in self._scope.functions
        outer, first_lag = self._in_labels, len(self._lags)
        self._in_labels |= built_in and name == "C"
        args = self._items(node.args)
        options: dict[str, Any] = {}
        for option in node.keywords:
            value = self._evaluate(option.value)
            options.update({option.arg: value} if option.arg else unwrapped(value))
        self._in_labels = outer

        if built_in and name in LAG_FUNCTIONS:
            return self._lag(name, first_lag, *args, **options)
        if built_in and name == "C":
            whole = {column for column, found in self._scope.types.items() if found.whole}
            return categories(whole, *unwrapped(args), **unwrapped(options))
        if built_in and name == "I":
            return FUNCTIONS["I"](*unwrapped(self._labels_as_codes(args)), **options)
        if isinstance(node.func, ast.Attribute) and self._columns_in(node.func):
            root, path = _accessor(node.func.value)
            owner = self._evaluate(root)
            # A statistic by group, which the probes cannot see as they would need the groups.
            self._dependent |= hasattr(owner, "ngroups") and name not in ("shift", "diff")
            method = _method([*path, name])
            return self._run(
                method, name, [owner, *args], options, labels=bool(path), is_method=True
            )

        function = (
            self._functions[name] if isinstance(node.func, ast.Name) else self._evaluate(node.func)
        )
        if getattr(function, "__is_stateful_transform__", False):
            place = (node.col_offset, node.end_col_offset)
            function = partial(
                function, _state=self._scope.states.setdefault((self._text, place), {})
            )
            return self._run(function, name, args, options, fitted=True)
        return self._run(function, name, args, options)

    def _run(
        self,
        function: Callable[..., Any],
        name: str,
        args: list[Any],
        options: dict[str, Any],
        *,
        labels: bool = False,
        **traits: bool,
    ) -> Any:
        if not (labels or self._quotes_a_label([args, options])):
            args, options = self._labels_as_codes([args, options])
        by_row = isinstance(function, np.ufunc) and function.signature is None
        constant_limits = len(per_row_in([args, options])) == 1
        call = Call(
            function,
            name,
            args,
            options,
            self._count,
            by_row=by_row or (name == "clip" and constant_limits) or function is abs,
            exact=self._in_labels or name in _TAKES_LABELS,
            **traits,
        )
        result = call.result()
        if self._probing and not self._dependent:
            self._dependent = call.depends_on_other_rows(result, strict=self._strict)
        return result

    def _quotes_a_label(self, value: Any) -> bool:
        if type(value) is dict:
            return self._quotes_a_label([*value, *value.values()])
        if type(value) in (list, tuple, set):
            return any(map(self._quotes_a_label, value))
        types = self._scope.types.values()
        return isinstance(value, str) and any(value in (found.codes or ()) for found in types)

    def _lag(self, name: str, first_lag: int, /, data: Any, k: Any = 1) -> Any:
        """lag, lead or diff. The lags from `first_lag` on were taken inside `data`."""
        if not isinstance(k, Integral) or not isinstance(data, PerRow):
            raise ValueError(
                f"{name} takes a column and one whole number. Write a term for each number, as in "
                f"{name}(a, 1) + {name}(a, 2)"
            )
        steps = -int(k) if name == "lead" else int(k)
        self._lags += [steps + inner for inner in {0, *self._lags[first_lag:]}]
        lagged = take(data.value, self._rows_before(steps))
        return self._operate(ast.Sub(), data, PerRow(lagged)) if name == "diff" else lagged

    def _rows_before(self, steps: int) -> Indices:
        if self._panel is not None:
            return self._panel.rows_before(steps)
        rows = np.arange(self._count) - max(-self._count, min(steps, self._count))
        return np.where((rows >= 0) & (rows < self._count), rows, -1)


def needs_of(factor: Any, scope: Scope, columns: list[str]) -> str:
    """ "sample" if a factor needs all the rows, "" if it is plain arithmetic, and else "probe"."""
    if factor.eval_method.value == "lookup":
        return ""
    if uses_of([[Term([factor])]]).shifts:
        return "sample"
    known, need = ChainMap(dict(scope.functions), dict(scope.names), FUNCTIONS, vars(builtins)), ""

    def resolved(node: ast.AST) -> Any:
        if isinstance(node, ast.Attribute):
            return getattr(resolved(node.value), node.attr, None)
        return known.get(node.id) if isinstance(node, ast.Name) else None

    def is_plain(node: ast.AST) -> bool:
        match node:
            case ast.Call(func, args, []):
                f = resolved(func)
                by_row = isinstance(f, np.ufunc) and f.signature is None and f.nout == 1
                return (by_row or f in (abs, FUNCTIONS["I"])) and all(map(is_plain, args))
            case ast.Name(name):
                return name in columns or isinstance(known.get(name), int | float)
            case ast.Constant(value):
                return isinstance(value, int | float)
            case ast.BinOp() | ast.UnaryOp() | ast.Compare():
                return all(map(is_plain, ast.iter_child_nodes(node)))
        return type(node) in OPERATORS

    tree = parse(factor.expr)
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and hasattr(resolved(node.func), "__is_stateful_transform__"):
            return "sample"
    return need if is_plain(tree) else "probe"


def _accessor(node: ast.expr) -> tuple[ast.expr, list[str]]:
    """Splits `a.str` into `a` and ["str"], since the accessor itself has no rows."""
    if isinstance(node, ast.Attribute) and node.attr in _ACCESSORS:
        return node.value, [node.attr]
    return node, []


def _method(path: list[str]) -> Callable[..., Any]:
    getter = operator.attrgetter(".".join(path))
    return lambda owner, *args, **options: getter(owner)(*args, **options)
