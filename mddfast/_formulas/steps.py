"""Computes one factor, such as `log(a) - lag(b)`, one operator or call at a time."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from mddfast._common.types import Indices
from mddfast._data.labels import integers_if_whole
from mddfast._formulas.calls import Call
from mddfast._formulas.column_types import ColumnType, with_codes
from mddfast._formulas.functions import FUNCTIONS, LAGS, Member, categories, is_stateful
from mddfast._formulas.operators import OPERATORS
from mddfast._formulas.routing import routed
from mddfast._formulas.row_values import PerRow, as_column, has_rows, is_column, take, unwrapped

Step = Callable[..., Any]


@dataclass
class Steps:
    """The hooks to which `routing` sends each operator, method and function that gets a column.

    `state` has what each transform, such as `scale`, learned, under its place in the text.

    `lags` gathers the periods by which the factor looks back. With `probe`, each call is repeated
    on a few rows, and `dependent` is set if its values then change, as those of a rank do. With
    `strict`, a change in which values are missing counts too.
    """

    columns: Mapping[str, PerRow]
    count: int
    types: Mapping[str, ColumnType]
    rows_before: Callable[[int], Indices]
    state: dict[Any, Any]
    probe: bool
    strict: bool
    lags: list[int] = field(default_factory=list)
    dependent: bool = False
    inside_c: int = 0

    def run(self, tree: ast.expr, names: Mapping[str, Any]) -> Any:
        own = {name: partial(self._lag, name) for name in LAGS} | {"C": partial(self._categories)}
        code = ast.fix_missing_locations(ast.Expression(routed(tree, self.columns)))
        context = {**FUNCTIONS, **own, **names, **self.columns, "_steps_": self}
        value = eval(compile(code, "<formula>", "eval"), context)
        self.dependent |= not isinstance(value, PerRow) and np.ndim(value) > 0
        return unwrapped(value)

    def operator(self, sign: str) -> Step:
        def step(*operands: Any) -> Any:
            if not any(isinstance(operand, str) for operand in operands):
                operands = self._as_codes(operands)
            call = Call(OPERATORS[sign], [*operands], {}, self.count, is_operator=True, exact=True)
            return self._marked(call.result())

        return step

    def member(self, path: str, is_called: bool) -> Step:
        def step(owner: Any, /, *args: Any, **options: Any) -> Any:
            # The probes cannot see a statistic by group, or codes of the levels that are present.
            by_group = is_called and hasattr(owner, "ngroups")
            self.dependent |= by_group and path not in ("shift", "diff", "__getitem__")
            self.dependent |= path.endswith("codes") and owner not in self.columns.values()
            return self._call(Member(path, is_called), [owner, *args], options, "." in path)

        return step

    def function(self, function: Any, place: Any) -> Step:
        """Python asks for this before it computes the arguments."""
        own = getattr(function, "func", None)
        if own == self._lag:
            return partial(function, first_inner=len(self.lags))
        if own == self._categories:
            self.inside_c += 1
            return partial(function, is_routed=True)
        if function is FUNCTIONS["I"]:
            return lambda value: self._marked(unwrapped(self._as_codes(value)))
        state = {"_state": self.state.setdefault(place, {})} if is_stateful(function) else {}
        return lambda *args, **options: self._call(function, [*args], options, False, **state)

    def _call(
        self, function: Any, args: list[Any], options: dict[str, Any], labels: bool, **state: Any
    ) -> Any:
        if not (labels or self._quotes_a_label([args, options])):
            args, options = self._as_codes([args, options])
        call = Call(function, args, options, self.count, state, exact=self.inside_c > 0)
        result = call.result()
        if self.probe and not self.dependent:
            self.dependent = call.depends_on_other_rows(result, strict=self.strict)
        return self._marked(result)

    def _marked(self, value: Any) -> Any:
        if type(value) is list and len(value) == self.count and not np.ndim(value[0]):
            value = pd.Series(value)
        if type(value) in (list, tuple) and all(has_rows(item, self.count) for item in value):
            return type(value)(map(PerRow, value))
        return PerRow(value) if has_rows(value, self.count) else value

    def _as_codes(self, values: Any) -> Any:
        return unwrapped(values, lambda value: PerRow(with_codes(value, self.types)))

    def _quotes_a_label(self, value: Any) -> bool:
        if type(value) is dict:
            return self._quotes_a_label([*value, *value.values()])
        if type(value) in (list, tuple, set):
            return any(map(self._quotes_a_label, value))
        types = self.types.values()
        return isinstance(value, str) and any(value in (found.codes or ()) for found in types)

    def _categories(self, data: Any, *args: Any, is_routed: bool = False, **options: Any) -> Any:
        """C(), with integers as the levels of whole columns, which are floats in arithmetic."""
        self.inside_c -= is_routed
        if args and isinstance(args[0], PerRow):
            raise ValueError("C takes one column. For the combinations of two, write C(a):C(b)")
        if is_column(data := unwrapped(data)):
            data = as_column(data)
            is_whole = data.name in self.types and self.types[data.name].whole
            data = integers_if_whole(data) if is_whole else data
        marked = categories(data, *unwrapped(args), **unwrapped(options))
        return self._marked(marked) if is_routed else marked

    def _lag(self, name: str, /, data: Any, k: Any = 1, *, first_inner: int | None = None) -> Any:
        """lag, lead or diff. The lags from `first_inner` on were taken inside `data`."""
        if not isinstance(k, Integral) or not has_rows(values := unwrapped(data), self.count):
            raise ValueError(
                f"{name} takes a column and one whole number. Write a term for each number, or "
                "lags(a, 1, 12) for a run of lags"
            )
        periods = -int(k) if name == "lead" else int(k)
        inner = [] if first_inner is None else self.lags[first_inner:]
        self.lags += [periods + other for other in {0, *inner}]
        lagged = PerRow(take(values, self.rows_before(periods)))
        if name == "diff":
            lagged = self.operator("Sub")(PerRow(values), lagged)
        return lagged if isinstance(data, PerRow) else lagged.value
