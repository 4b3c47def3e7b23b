"""A fitted formula's regressors, on new data."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mddfast._common.errors import listing, warn
from mddfast._common.pickling import MaybePicklable
from mddfast._common.types import Array, Data
from mddfast._data.columns import is_dask, is_frame
from mddfast._data.time_order import times_of, warn_unless_consecutive
from mddfast._formulas.data import as_frame, index_of, named_column, panel_of, require_rows
from mddfast._formulas.design import FormulaDesign


@dataclass(frozen=True)
class FormulaPredictor:
    """Called with new data, it returns z, with NaN in the rows that lack a term, and their index.

    `variables` are the columns that z needs, in the order of its terms. `sample_dependent` names
    the factors that cannot be replayed. `takes_no_rows` lets an empty partition through.
    """

    text: str
    variables: list[str]
    fitted: MaybePicklable[FormulaDesign]
    panel: Any = None
    sample_dependent: Sequence[str] = ()
    takes_no_rows: bool = False

    @classmethod
    def of(cls, text: str, design: FormulaDesign, **fields: Any) -> FormulaPredictor:
        design = design.only("z")
        return cls(text, design.variables, MaybePicklable(design), **fields)

    def __call__(self, data: Data) -> tuple[Array, Any]:
        design = self.fitted.get("predict()")
        frame, index = self.frame_and_index(data)
        if self.takes_no_rows and not len(frame):
            return np.empty((0, len(design.column_names("z")))), index
        require_rows(frame)
        columns, shifts = design.columns_in(frame), design.uses.shifts
        panel = panel_of(frame, self.panel) if shifts and self.panel is not None else None
        if shifts and panel is None:
            warn_unless_consecutive(times_of(frame))
        factors = design.evaluate(columns, len(frame), panel)
        z = design.replay(factors, factors.gaps)[0]["z"]
        if self.sample_dependent:
            warn(
                f"The values of {listing(self.sample_dependent)} depend on the other rows, as a "
                "mean or a rank does, so predict worked them out afresh from the rows passed. Use "
                "center() or scale(), write the statistic as a number, or make the term a column."
            )
        return z, index

    def column(self, data: Data, name: str) -> Any:
        return named_column(self.frame_and_index(data)[0], name)

    def frame_and_index(self, data: Data) -> tuple[Any, Any]:
        """A series is one row, or the column of a formula with just one. So is a flat array."""
        is_records = getattr(getattr(data, "dtype", None), "names", None) is not None
        is_table = is_frame(data) or is_dask(data) or is_records or isinstance(data, Mapping)
        if is_table or np.ndim(data) != 1:
            return as_frame(data), index_of(data)
        is_series = isinstance(data, pd.Series)
        if is_series and self._is_labelled_row(data):
            index = pd.Index([0 if data.name is None else data.name])
            return as_frame(dict(data.items())).set_axis(index), index
        if len(self.variables) == 1:
            return as_frame({self.variables[0]: data}), data.index if is_series else None
        if len(data) != len(self.variables) or self.variables != self._in_order_of_text():
            raise ValueError(
                f"One row for predict needs a value for each of {listing(self.variables)}. Pass "
                "them by name, in a dict or a series."
            )
        return as_frame(dict(zip(self.variables, data, strict=True))), None

    def _is_labelled_row(self, series: Any) -> bool:
        if set(map(str, series.index)) & set(self.variables):
            return True
        return len(self.variables) != 1 and series.index.inferred_type == "string"

    def _in_order_of_text(self) -> list[str]:
        """formulaic puts interactions last, and then values without names are ambiguous."""
        right = self.text.partition("~")[2]

        def place(name: str) -> int:
            found = re.search(rf"(?<!\w){re.escape(name)}(?![\w(])", right)
            return found.start() if found else len(right)

        return sorted(self.variables, key=place)
