"""Arithmetic, comparisons and logic that respect each column's kind.

The operands have no gaps, since a `Call` removes those rows first.
"""

from __future__ import annotations

import datetime
import operator
from collections.abc import Callable
from functools import partial
from numbers import Integral, Number
from typing import Any

import numpy as np
import pandas as pd

from mddfast._common.limits import EXACT_INTEGERS
from mddfast._formulas.kinds import (
    Kind,
    as_standard_type,
    is_categorical,
    kind_of,
    without_categories,
)
from mddfast._formulas.row_values import as_column, is_column, plain

Operation = Callable[..., Any]


def _operand(value: Any) -> Any:
    return as_column(value) if is_column(value) else plain(value)


def _is_text(value: Any) -> bool:
    if isinstance(value, pd.Series):
        return value.dtype.kind == "O" and pd.api.types.infer_dtype(value) == "string"
    return isinstance(value, str)


def _has_kind(value: Any, kinds: str) -> bool:
    return isinstance(value, Number | np.generic | np.ndarray | pd.Series) and (
        np.asarray(value).dtype.kind in kinds
    )


def _cast(value: Any, dtype: Any) -> Any:
    return value.astype(dtype) if np.ndim(value) else np.array(value, dtype).item()


def _comparable(value: Any) -> Any:
    value = _operand(value)
    if is_categorical(value) and not value.cat.ordered:
        return without_categories(value)
    return pd.Timestamp(value) if type(value) is datetime.date else value


def _arithmetic(operation: Operation, *values: Any) -> Any:
    """Truth values count as 0 and 1. Integers stay exact, and never wrap."""
    operands = [_operand(value) for value in values]
    labels = [x for x in operands if isinstance(x, pd.Series) and kind_of(x) is Kind.CATEGORY]
    if labels:
        texts = [without_categories(x) if is_categorical(x) else x for x in operands]
        if operation is operator.add and all(map(_is_text, texts)):
            return operation(*texts)
        name = "A term" if labels[0].name is None else repr(labels[0].name)
        raise ValueError(f"{name} holds categories, which take no arithmetic. Make it numbers")
    if not all(_has_kind(x, "biuf") or isinstance(x, Integral) for x in operands):
        return operation(*(pd.Timestamp(x) if type(x) is datetime.date else x for x in operands))
    floats = [_cast(x, np.float64) for x in operands]
    result = operation(*floats)
    integers = not any(_has_kind(x, "f") for x in operands) and operation is not operator.truediv
    if not integers or not is_column(result) or not (np.abs(result) < 2.0**63).all():
        return result
    if all(np.max(np.abs(x)) < EXACT_INTEGERS for x in (*floats, result)):
        return result.astype(np.int64) if (result % 1 == 0).all() else result
    return as_standard_type(operation(*(_cast(x, object) for x in operands)))


def _comparison(operation: Operation, left: Any, right: Any) -> Any:
    left, right = _comparable(left), _comparable(right)
    for one, other in ((left, right), (right, left)):
        if _is_text(one) and not is_categorical(other) and _has_kind(other, "biuf"):
            raise ValueError("It compares text with a number. Convert one of them")
    return operation(left, right)


def _truth(value: Any) -> Any:
    value = _operand(value)
    if _has_kind(value, "b"):
        return value
    if not _has_kind(value, "iuf") or not np.isin(value, (0, 1)).all():
        raise ValueError(
            "&, | and ~ take truth values, or 0 and 1. Put each comparison in parentheses, as in "
            "(a > 0) & (b > 0)"
        )
    return value != 0


def _logic(operation: Operation, *values: Any) -> Any:
    return operation(*map(_truth, values))


# Under the names of their nodes in Python's syntax tree.
_RULES: dict[Operation, dict[str, str]] = {
    _arithmetic: {"Add": "add", "Sub": "sub", "Mult": "mul", "Div": "truediv", "Pow": "pow"}
    | {"FloorDiv": "floordiv", "Mod": "mod", "USub": "neg", "UAdd": "pos"},
    _comparison: {"Eq": "eq", "NotEq": "ne", "Lt": "lt", "LtE": "le", "Gt": "gt", "GtE": "ge"},
    _logic: {"BitAnd": "and_", "BitOr": "or_", "BitXor": "xor", "Invert": "invert"},
}
OPERATORS: dict[str, Operation] = {
    sign: partial(rule, getattr(operator, name))
    for rule, names in _RULES.items()
    for sign, name in names.items()
}
