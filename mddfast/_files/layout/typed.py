"""Parquet and Stata files, whose columns come with names and types."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mddfast._errors import import_extra
from mddfast._files.grid import Grid
from mddfast._files.layout.names import merge_names
from mddfast._files.options import ReadOptions
from mddfast._files.source import limits
from mddfast._files.values.cells import tidy
from mddfast._types import Note


@contextmanager
def damaged_as(form: str) -> Iterator[None]:
    """The engines meet a damaged file with exceptions of almost any class."""
    try:
        yield
    except Exception as error:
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
        frame = file.read(use_threads=False).to_pandas(date_as_object=False)
    return _grid(frame, options)


def read_stata(data: bytes, options: ReadOptions, note: Note) -> Grid:
    with damaged_as("a Stata file"), pd.read_stata(io.BytesIO(data), iterator=True) as reader:
        width = len(reader.variable_labels())
    limits.check_shape(0, width)
    with damaged_as("a Stata file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with pd.read_stata(io.BytesIO(data), iterator=True, convert_categoricals=False) as reader:
            frame = reader.read()
            has_labels = bool(reader.value_labels())
        if has_labels:
            frame = _with_labels(frame, data, note)
    return _grid(frame, options)


def _with_labels(codes: Any, data: bytes, note: Note) -> Any:
    """Labels stand for the codes in the columns where every code has one."""
    try:
        labelled = pd.read_stata(io.BytesIO(data))
    except ValueError:
        note("Some value labels are repeated, so labelled columns are read as their codes.")
        return codes
    for name, column in labelled.select_dtypes("category").items():
        if all(isinstance(label, str) for label in column.cat.categories):
            codes[name] = column
    return codes


def _grid(frame: Any, options: ReadOptions) -> Grid:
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
    return Grid(names, [_cells(column) for column in columns], lines, "row", options.decimal)


def _cells(column: Any) -> Any:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        return pa.array(column)
    if column.dtype.kind in "biuf":
        return pa.array(column.to_numpy(np.float64, na_value=np.nan), from_pandas=True)
    # Decimals and numeric categories have a decimal point whatever the other columns use.
    if pd.api.types.infer_dtype(column.astype(object)) in ("decimal", "floating", "integer"):
        return pa.array(column.astype(np.float64), from_pandas=True)
    return pa.array(column.astype(object).where(column.notna(), "").map(str), pa.string())
