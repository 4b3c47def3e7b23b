"""Parquet and Stata files, whose columns come with names and types."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mddfast._common.errors import import_extra
from mddfast._common.limits import EXACT_INTEGERS
from mddfast._common.types import Note
from mddfast._files.grid import Column, Grid
from mddfast._files.layout.names import merge_names
from mddfast._files.options import ReadOptions
from mddfast._files.source import limits
from mddfast._files.times.detection import holds_dates
from mddfast._files.values.cells import decimal_marks, tidy


@contextmanager
def damaged_as(form: str) -> Iterator[None]:
    """Turn a library's failure on a damaged file into a message."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in calamine's Rust is not an Exception
        cause = tidy(str(error))[:100] or type(error).__name__
        raise ValueError(
            f"The file starts like {form} but cannot be read as one ({cause}). It may be "
            "damaged, cut short or locked with a password. Save it again, or as CSV."
        ) from error


def read_parquet(data: bytes, options: ReadOptions, note: Note) -> Grid:
    parquet = import_extra("pyarrow.parquet", "data", "Reading a Parquet file")
    with damaged_as("a Parquet file"):
        file = parquet.ParquetFile(pa.BufferReader(data))
    limits.check_shape(file.metadata.num_rows, file.metadata.num_columns)
    with damaged_as("a Parquet file"):
        frame = _as_frame(file.read(use_threads=False))
    return _grid(frame, options)


def _as_frame(table: Any) -> Any:
    """pandas cannot restore all the Arrow types that it saves, nor categories of numbers."""
    metadata = table.schema.pandas_metadata
    for column in (saved := metadata["columns"] if metadata else []):
        if column["numpy_type"].endswith("[pyarrow]"):
            column["numpy_type"] = "object"
    table = table.replace_schema_metadata(metadata and {"pandas": json.dumps(metadata)})
    frame = table.to_pandas(date_as_object=False, integer_object_nulls=True)
    for column in saved:
        if column["pandas_type"] == "categorical" and (name := column["name"]) in frame.columns:
            ordered = (column["metadata"] or {}).get("ordered")
            frame[name] = pd.Categorical(frame[name], ordered=ordered)
    return frame


def read_stata(data: bytes, options: ReadOptions, note: Note) -> Grid:
    with damaged_as("a Stata file"), pd.read_stata(io.BytesIO(data), iterator=True) as reader:
        width = len(reader.variable_labels())
    limits.check_shape(0, width)
    with damaged_as("a Stata file"):
        with pd.read_stata(io.BytesIO(data), iterator=True, convert_categoricals=False) as reader:
            frame = reader.read()
            has_labels = bool(reader.value_labels())
        shown = _as_displayed(data, list(frame.columns)) if has_labels else {}
    grid = _grid(frame, options)
    for name, labels in shown.items():
        _attach_labels(grid, name, frame[name], labels)
    return grid


def _as_displayed(data: bytes, names: list[str]) -> dict[str, Any]:
    """Each column that has value labels, as Stata shows it, or None if its labels repeat."""
    try:
        return dict(
            pd.read_stata(io.BytesIO(data), columns=names).select_dtypes("category").items()
        )
    except ValueError:  # pandas does not say in which column, so halve them until it is found
        if len(names) == 1:
            return {names[0]: None}
    half = len(names) // 2
    return _as_displayed(data, names[:half]) | _as_displayed(data, names[half:])


def _attach_labels(grid: Grid, name: str, codes: Any, shown: Any) -> None:
    """The cells stay codes. They are also categories if each one has a label of its own."""
    firsts = codes.dropna().drop_duplicates()
    pairs = {} if shown is None else dict(zip(firsts, shown[firsts.index], strict=True))
    labels = {int(code): tidy(label) for code, label in pairs.items() if isinstance(label, str)}
    at = grid.names.index(name)
    if shown is None or len(set(labels.values())) < len(labels):
        grid.column_notes[name] = (
            f"Column {name!r} repeats a value label, so it is read as codes. A mark for a missing "
            "value must then be a code too."
        )
    elif len(labels) == len(firsts):
        text = _cells(shown.astype(object))
        if holds_dates(Column(name, text, grid.lines, grid.unit)):  # text that was encoded
            grid.cells[at] = text
        else:
            grid.value_labels[name] = labels
    elif labels:
        grid.partial_labels[name] = labels


def _grid(frame: Any, options: ReadOptions) -> Grid:
    frame = frame.iloc[: options.last_line]
    limits.check_shape(*frame.shape)
    levels = [
        [tidy(str(name)) for name in frame.columns.get_level_values(level)]
        for level in range(frame.columns.nlevels)
    ]
    main = max(range(len(levels)), key=lambda level: len(set(levels[level])))
    names = merge_names([["", *level] for level in levels], main)[1:]
    columns = [column for _, column in frame.items()]
    for level, name in reversed(list(enumerate(frame.index.names))):
        labels = frame.index.get_level_values(level)
        if name not in names and (name is not None or labels.dtype.kind != "i"):
            names.insert(0, tidy(str(name or "index")))
            columns.insert(0, pd.Series(labels))
    lines = np.arange(1, len(frame) + 1, dtype=np.int64)
    grid = Grid(names, [_cells(column) for column in columns], lines, "row", options.decimal)
    for at, column in enumerate(columns):
        grid.declared[names[at]] = _declared(column, grid.column(at), options)
    return grid


def _declared(series: Any, column: Column, options: ReadOptions) -> Any:
    """The type of a column of labels, as text is unless it holds dates or `decimal` is given."""
    if series.dtype == "category" and not column.is_timestamps:
        labels = series.cat.categories.astype(str) if column.is_text else series.cat.categories
        return pd.CategoricalDtype(labels[labels != ""], series.cat.ordered)
    if not column.is_text or pd.api.types.infer_dtype(series) != "string" or holds_dates(column):
        return None
    return None if options.decimal and column.mostly(decimal_marks) else pd.CategoricalDtype()


def _cells(column: Any) -> Any:
    """Timestamps, floats or text. Integers that a float would round become text."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        return pa.array(column)
    # Decimals and numeric categories have numbers for cells, whatever decimal mark the text uses.
    is_numeric = column.dtype.kind in "biuf"
    kind = pd.api.types.infer_dtype(column if is_numeric else column.astype(object))
    if is_numeric or kind in ("decimal", "floating", "integer"):
        values = (column if is_numeric else column.astype(float)).to_numpy(float, na_value=np.nan)
        is_long = kind != "floating" and (np.abs(values) >= EXACT_INTEGERS).any()
        if not is_long or (kind == "decimal" and any(x != int(x) for x in column.dropna())):
            return pa.array(values, from_pandas=True)
        if kind == "decimal":
            column = column.map(lambda number: str(int(number)), na_action="ignore")
    return pa.array(column.astype(object).where(column.notna(), "").map(str), pa.string())
