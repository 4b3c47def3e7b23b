"""A fitted formula's regressors, on new data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mddfast._data.time_order import warn_unless_consecutive
from mddfast._errors import listing, warn
from mddfast._models.formulas.data import as_frame, index_of, prepared, times_of
from mddfast._models.formulas.panels import panel_of
from mddfast._models.formulas.syntax import as_value_errors
from mddfast._models.formulas.transforms import kept_rows, model_matrix
from mddfast._models.formulas.uses import Uses
from mddfast._portable import Portable
from mddfast._types import Array, Data, Indices

_PROBE_ROWS = 100


@dataclass(frozen=True)
class Probe:
    """Some fitted rows, then many extreme ones, which would move any statistic of a column."""

    columns: Any
    rows: Indices
    z: Array
    extreme: str

    def padded(self) -> Any:
        count = len(self.columns)
        last = self.columns.iloc[[-1] * 3 * count].copy()
        for name, column in self.columns.select_dtypes("number").items():
            last[name] = column.agg(self.extreme)
        return pd.concat([self.columns, last], ignore_index=True)


def probes_of(columns: Any, kept: Indices, z: Array) -> list[Probe]:
    count, probes = min(_PROBE_ROWS, len(columns) // 2), []
    for first, extreme in ((0, "min"), (len(columns) - count, "max")):
        used = slice(*np.searchsorted(kept, [first, first + count]))
        window = columns.iloc[first : first + count].copy()
        probes.append(Probe(window, kept[used] - first, z[used].copy(), extreme))
    return probes


@dataclass(frozen=True)
class FormulaPredictor:
    text: str
    uses: Uses
    names: list[str]
    specs_and_context: Portable[tuple[Any, dict[str, Any]]]
    probes: list[Probe]
    panel_names: Any = None
    skip: int = 0

    def __call__(self, data: Data) -> tuple[Array, Any]:
        frame = as_frame(data)
        panel = None
        if self.uses.shifts and self.panel_names is not None:
            panel = panel_of(frame, self.panel_names)
        elif self.uses.shifts:
            warn_unless_consecutive(times_of(frame))
        z = self._regressors(
            prepared(frame, self.uses, self.specs_and_context.get("predict()")[1]), panel
        )
        if moving := self._terms_that_depend_on_the_sample:
            warn(
                f"The values of {listing(moving)} depend on the other rows, as a mean or a rank "
                "does, so predict worked them out afresh from the rows passed. Use center() or "
                "scale(), write the statistic as a number, or make the term a column."
            )
        return z, index_of(data)

    def _regressors(self, columns: Any, panel: Any = None) -> Array:
        specs, context = self.specs_and_context.get("predict()")
        dropped: set[int] = set()
        with as_value_errors(self.text):
            for spec in specs:  # the gaps first, so that the regressors lose their rows too
                matrix = model_matrix(spec, columns, context, dropped, panel)
        z = np.full((len(columns), matrix.shape[1]), np.nan)
        z[kept_rows(len(columns), dropped)] = matrix.to_numpy(np.float64)
        return z[:, self.skip :]

    @cached_property
    def _terms_that_depend_on_the_sample(self) -> list[str]:
        moved = np.zeros(len(self.names), dtype=bool)
        for probe in self.probes:
            try:
                z = self._regressors(probe.padded())[probe.rows]
            except ValueError:  # the probe's rows are made up, and a term may refuse them
                continue
            # A lead or a centred window reaches into the padding from the last rows.
            early = probe.rows < len(probe.columns) // 2
            gaps = np.abs(z - probe.z)[early]
            moved |= (gaps > 1e-8 * np.abs(probe.z).max(axis=0, initial=0.0)).any(axis=0)
        return [self.names[k] for k in np.flatnonzero(moved)]
