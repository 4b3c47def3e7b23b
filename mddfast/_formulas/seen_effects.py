"""The absorbed effects of the levels that a fit saw, for predictions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mddfast._common.errors import counted, listing, warn
from mddfast._common.types import Array, Indices
from mddfast._formulas.data import named_column
from mddfast._operators.fixed_effects import FixedEffects

# The probe's effects are of order one, and the solver is far more accurate than this.
_IDENTIFIED = 1e-5


def _combinations(columns: Iterable[Any]) -> Any:
    return pd.MultiIndex.from_arrays([column.to_numpy(object) for column in columns])


class SeenEffects:
    """Splits the `sums` of the effects on the `kept` rows into a value for each level.

    Many splits fit, and they agree on a new combination of levels only if the rows link those. To
    find out, a last column splits the sums of arbitrary effects, whose true total is known.
    """

    def __init__(self, labels: Mapping[str, Mapping[str, Any]], kept: Indices, sums: Array) -> None:
        self._columns = {name: list(parts) for name, parts in labels.items()}
        self._levels, codes = {}, {}
        for name, parts in labels.items():
            rows = _combinations(column.iloc[kept] for column in parts.values())
            self._levels[name] = rows.unique()
            codes[name] = self._levels[name].get_indexer(rows)
        generator = np.random.default_rng(0)
        probes = {name: generator.normal(size=len(self._levels[name])) for name in labels}
        probed = np.column_stack([sums, sum(probes[name][codes[name]] for name in labels)])
        self._values = dict(zip(labels, FixedEffects(codes, None).split(probed), strict=True))
        for name, values in self._values.items():
            values[:, -1] -= probes[name]

    def __call__(self, frame: Any) -> Array:
        """The sum of each new row's effects, or NaN if a label is missing or the sum unknown."""
        parts, unseen = [], {}
        for name, values in self._values.items():
            columns = [named_column(frame, part) for part in self._columns[name]]
            codes = self._levels[name].get_indexer(_combinations(columns))
            parts.append(np.where(codes[:, None] < 0, np.nan, values[codes]))
            if (new := (codes < 0) & np.all([c.notna() for c in columns], axis=0)).any():
                unseen[name] = new
        total = np.sum(parts, axis=0)
        if unseen:
            rows = counted(int(np.any(list(unseen.values()), axis=0).sum()), "row")
            warn(
                f"The prediction is NaN for {rows} with a level of {listing(unseen)} that the fit "
                "did not see, as its effect is unknown."
            )
        if (unlinked := np.abs(total[:, -1]) > _IDENTIFIED).any():
            total[unlinked] = np.nan
            warn(
                f"The prediction is NaN for {counted(int(unlinked.sum()), 'row')} whose levels of "
                f"{listing(self._values)} the fitted rows do not link, as the sum of their effects "
                "is not identified."
            )
        return total[:, :-1]
