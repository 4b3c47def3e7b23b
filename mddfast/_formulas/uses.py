"""What the terms of a formula use, found without the data."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mddfast._formulas.common_mistakes import refuse_mistakes_in_python
from mddfast._formulas.errors import as_value_errors
from mddfast._formulas.expressions import VARIABLE, factors_of, free_names, tree_of, variables_in
from mddfast._formulas.functions import LAGS, ROW_METHODS, called_name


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

    def add_call(self, call: ast.Call, names: Mapping[str, Any]) -> None:
        """Notes a category, a trend or a lag. The caller's own functions are none of these."""
        name, written = called_name(call, names), getattr(call.func, "id", "")
        if written == "C" and call.args and isinstance(call.args[0], ast.Name):
            self.categories.update(variables_in(call.args[0]))
        elif name in ("range", "arange"):  # a trend, which must count absent periods too
            self.shifts |= any(used.id == "len" for used in free_names(call))
        elif (is_lag := written in LAGS and written not in names) or name in ROW_METHODS:
            self.row_methods.update([] if is_lag else [name])
            self.lagged.update(variables_in(call))
            self.shifts = True


def uses_of(parts: Iterable[Any], names: Mapping[str, Any] | None = None) -> Uses:
    """`names` has what the caller's functions and constants stand for, once that is known."""
    uses = Uses()
    for factor in factors_of(term for terms in parts for term in terms):
        with as_value_errors(factor.expr, is_term=True):
            tree = tree_of(factor)
        refuse_mistakes_in_python(tree)
        uses.variables.update(variables_in(tree))
        uses.functions.update(name.id for name in free_names(tree) if name.id[0] != VARIABLE)
        uses.bare.update([factor.expr] if factor.eval_method.value == "lookup" else [])
        for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
            uses.add_call(call, names or {})
    return uses
