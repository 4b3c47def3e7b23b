"""Formulas on data that come in partitions, of which only one at a time is in memory.

A formula must learn the kind of each column and the levels of each category, and a few rows show
those. So each partition returns such rows, the formula is fitted on them as it is in memory, and
the result is replayed on every partition.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Term

from mddfast._common.options import one_of
from mddfast._common.types import Array, Indices
from mddfast._formulas.column_types import column_and_type
from mddfast._formulas.data import named_column, refuse_numbers_as_text, weights_in
from mddfast._formulas.design import FormulaDesign, design_of
from mddfast._formulas.expressions import factors_of, tree_of
from mddfast._formulas.functions import FUNCTIONS, goes_by_row, is_stateful, resolved
from mddfast._formulas.kinds import as_standard_type, is_categorical
from mddfast._formulas.limits import check_levels
from mddfast._formulas.materializer import has_categories
from mddfast._formulas.missing import Exclusions
from mddfast._formulas.operators import OPERATORS
from mddfast._formulas.predict import FormulaPredictor
from mddfast._formulas.row_values import as_column
from mddfast._formulas.uses import uses_of

Each = Callable[[Callable[[Any], Any], list[Any]], list[Any]]

# Dask's placeholder among categories that it has not yet read.
_UNKNOWN = "__UNKNOWN_CATEGORIES__"


@dataclass(frozen=True)
class PartitionFormula:
    """Called with a partition, it returns y, z and any given, with NaN in the rows that are lost.

    Rows of zero weight are lost too. `columns` are those that a partition must have.
    """

    columns: list[Any]
    names: dict[str, list[str]]
    y_labels: list[Any]
    endogenous: int
    predictor: FormulaPredictor
    design: FormulaDesign
    weights: str | None
    drop: bool

    def __call__(self, partition: Any) -> dict[str, Array]:
        if not len(partition):
            return {role: np.empty((0, len(names))) for role, names in self.names.items()}
        columns = self.design.columns_in(partition)
        factors = self.design.evaluate(columns, len(partition))
        excluded = _exclusions(partition, self.weights)
        found, lost = self.design.replay(factors, excluded.rows | factors.gaps)
        if not self.drop:
            excluded.refuse_gaps(columns, partition.index, lost)
        return found


def by_partition(
    formula: str,
    given: str | None,
    meta: Any,
    missing: str,
    namespace: Mapping[str, Any],
    each: Each,
    *,
    instrumented: bool = False,
    weights: str | None = None,
) -> PartitionFormula:
    """As `evaluate`, for data of which `meta` is an empty frame.

    `each(function, columns)` lists the function's answers on those columns of every partition. It
    is called once if a variable holds text, categories or objects, to find their kinds, and once
    more unless all the terms are plain numbers.
    """
    drop = one_of(missing, "missing", ("raise", "drop")) == "drop"
    design, _ = design_of(formula, given, meta, namespace, instrumented=instrumented)
    factors = factors_of(term for spec in design.specs.values() for term in spec.formula)
    _refuse_whole_sample([factor.expr for factor in factors if _learns_or_lags(factor, design)])
    if loose := sorted((design.uses.bare | design.uses.categories) - set(design.variables)):
        raise ValueError(f"{loose[0]!r} is not a column. Add it to the partitioned data.")
    if weights is not None:
        named_column(meta, weights, "weights")
    names = list(dict.fromkeys([*design.variables, *([] if weights is None else [weights])]))
    dtypes = {name: named_column(meta, name).dtype for name in design.variables}

    pieces = []
    if labels := [name for name, dtype in dtypes.items() if dtype.kind in "OUS"]:
        answers = each(partial(_survey_labels, labels, design.uses.bare), _labels_of(meta, labels))
        design, columns = _typed(design, _joined([rows for rows, _ in answers], meta), labels)
        for name in sorted(design.uses.bare.intersection(labels)):
            if columns[name].dtype == object:
                counts = pd.concat([counts[name] for _, counts in answers if name in counts])
                refuse_numbers_as_text(counts.groupby(level=0, sort=False).sum(), name)
    if all(dtype.kind in "biuf" for dtype in dtypes.values()) and all(
        _is_plain(tree_of(factor), design) for factor in factors
    ):
        frame = pd.DataFrame({name: pd.array([1]).astype(t) for name, t in dtypes.items()}, [0])
    else:
        pieces = each(partial(_survey_terms, design, names, weights), _labels_of(meta, names))
        frame = _joined(pieces, meta)

    design, columns = _typed(design, frame, design.variables)
    evaluated = design.evaluate(columns, len(frame), probed=design.specs)
    _refuse_whole_sample(evaluated.sample_dependent)
    if pieces:
        excluded = Exclusions(len(frame), weights_in(frame, weights))
        design, _, _ = design.fit(evaluated, excluded.rows | evaluated.gaps)
    else:  # only the names matter, and a term such as log(a - 1) is undefined on the made-up row
        design, _ = design.coded(evaluated)
    return PartitionFormula(
        _labels_of(meta, names),
        {role: design.column_names(role) for role in design.specs},
        design.outcome_labels(meta),
        design.endogenous,
        FormulaPredictor.of(formula, design, takes_no_rows=True),
        design,
        weights,
        drop,
    )


def _learns_or_lags(factor: Any, design: FormulaDesign) -> bool:
    functions = (resolved(node, design.names) for node in ast.walk(tree_of(factor)))
    return any(map(is_stateful, functions)) or uses_of([[Term([factor])]], design.names).shifts


def _is_plain(node: ast.AST, design: FormulaDesign) -> bool:
    """Whether it is arithmetic on columns and numbers, which needs no look at the data."""
    match node:
        case ast.Call(name, args, []):
            function = resolved(name, design.names)
            by_row = goes_by_row(function) and getattr(function, "nout", 1) == 1
            return (by_row or function is FUNCTIONS["I"]) and all(
                _is_plain(x, design) for x in args
            )
        case ast.Name(name):
            return name[1:] in design.variables or isinstance(design.names.get(name), int | float)
        case ast.Constant(value):
            return isinstance(value, int | float)
        case ast.BinOp() | ast.UnaryOp() | ast.Compare():
            return all(_is_plain(child, design) for child in ast.iter_child_nodes(node))
    return type(node).__name__ in OPERATORS


def _refuse_whole_sample(terms: list[str]) -> None:
    if terms:
        raise ValueError(
            f"The term {terms[0]!r} needs all the rows at once, since its value in one row depends "
            "on the others, and these data come in partitions. Make the term a column first, or "
            "call .compute() on the data if they fit in memory."
        )


def _labels_of(meta: Any, names: list[str]) -> list[Any]:
    """The frame's own labels for those of the names that are columns, and not in the index."""
    return [label for label in meta.columns if str(label) in names]


def _exclusions(partition: Any, weights: str | None) -> Exclusions:
    return Exclusions(len(partition), weights_in(partition, weights, whole=False))


def _typed(
    design: FormulaDesign, frame: Any, names: list[str]
) -> tuple[FormulaDesign, dict[str, Any]]:
    """The design with the types that these variables have in the frame, and their columns."""
    columns, types = {}, dict(design.types)
    for name in names:
        columns[name], types[name] = column_and_type(named_column(frame, name), name)
    return replace(design, types=types), columns


def _survey_labels(names: list[str], bare: set[str], partition: Any) -> tuple[Any, dict[str, Any]]:
    """The rows that show these columns' kinds, and how often a bare term has each text."""
    counts = {}
    for name in bare.intersection(names):
        if not is_categorical(column := named_column(partition, name)):
            counts[name] = column.value_counts()
            if counts[name].index.inferred_type == "string":
                check_levels(name, len(column), len(counts[name]))
            elif as_standard_type(counts[name].index).dtype != object:
                del counts[name]
    return _example_rows(partition, names, []), counts


def _survey_terms(
    design: FormulaDesign, names: list[str], weights: str | None, partition: Any
) -> Any:
    """The rows that show the columns' kinds, and for each level a row that is not lost."""
    rows = []
    if len(partition):
        found = design.evaluate(design.columns_in(partition), len(partition), probed=design.specs)
        _refuse_whole_sample(found.sample_dependent)
        kept = np.flatnonzero(~(_exclusions(partition, weights).rows | found.gaps))
        rows.append(kept[:2])
        for name, value in found.by_name.items():
            if has_categories(value):
                rows.append(kept[_firsts(as_column(value).cat.codes.to_numpy()[kept])])
                check_levels(name, len(kept), len(rows[-1]))
    return _example_rows(partition, names, rows)


def _example_rows(partition: Any, names: list[str], rows: list[Indices]) -> dict[str, Any]:
    """The named columns at the `rows`, and at those that decide their types."""
    columns = {name: named_column(partition, name) for name in names}
    for column in columns.values() if len(partition) else ():
        rows = [*rows, *_decisive_rows(column)]
    chosen = np.unique(np.concatenate([np.empty(0, np.intp), *rows]))
    return {name: column.iloc[chosen].reset_index(drop=True) for name, column in columns.items()}


def _decisive_rows(column: Any) -> Iterable[Any]:
    """A row for each level or class of object, a gap, a fraction, and the extremes."""
    missing = column.isna().to_numpy()
    yield [missing.argmin(), missing.argmax()]
    if is_categorical(column):
        yield _firsts(column.cat.codes)
    elif column.dtype == object and pd.api.types.infer_dtype(column) != "string":
        yield _firsts(column.map(type))
    if missing.all() or is_categorical(column) or pd.api.types.is_string_dtype(column):
        return
    if (numbers := as_standard_type(column)).dtype.kind in "iuf":
        yield [numbers.argmin(), numbers.argmax()]
    if numbers.dtype.kind == "f":
        values = numbers.to_numpy()
        yield [(values > np.floor(values)).argmax()]


def _firsts(values: Any) -> Indices:
    """The first row with each value."""
    return np.flatnonzero(~pd.Series(values).duplicated().to_numpy())


def _joined(pieces: list[dict[str, Any]], meta: Any) -> Any:
    """One frame of all the pieces, whose categories are united as Dask's `compute` unites them."""
    if not any(len(column) for piece in pieces for column in piece.values()):
        raise ValueError("data has no rows. Pass at least a few observations.")
    columns = {}
    for name in pieces[0]:
        parts = [piece[name] for piece in pieces]
        if typed := [part.cat for part in parts if is_categorical(part)]:
            lists = [part.categories.drop(_UNKNOWN, errors="ignore") for part in typed]
            lists = [levels for levels in lists if len(levels)] or lists
            levels = reduce(pd.Index.append, lists).unique()
            dtype = pd.CategoricalDtype(levels, any(part.ordered for part in typed))
            parts = [part.astype(object).astype(dtype) for part in parts]
        elif len({part.dtype for part in parts if len(part)}) > 1:
            parts = [part if part.dtype.kind in "iuf" else part.astype(object) for part in parts]
        columns[name] = pd.concat([part for part in parts if len(part)], ignore_index=True)
    frame = pd.DataFrame(columns)
    frame.attrs = meta.attrs
    return frame
