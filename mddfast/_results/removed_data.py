"""A fit's record without anything that grows with the number of rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from mddfast._data.rows import Rows
from mddfast._estimation.solution import Solution
from mddfast._operators.projection import CENTRING
from mddfast._results.fit import Fit


def data_removed(purpose: str) -> ValueError:
    return ValueError(
        f"{purpose} needs the data, which remove_data() has dropped from these results. "
        "Ask for it before remove_data(), or fit again."
    )


def no_rows(values: Any) -> Any:
    """An empty copy, which keeps the other dimensions and none of the memory."""
    return values[:0].copy()


@dataclass(frozen=True, kw_only=True)
class _SolutionWithoutData(Solution):
    def _refuse(self, *_: object) -> NoReturn:
        raise data_removed("This")

    influence_units = influence = hat_factors = _refuse  # type: ignore[assignment]
    remove_estimation_effect = linearisation = _refuse  # type: ignore[assignment]


@dataclass(frozen=True)
class CountedRows(Rows):
    used: int = 0

    @property
    def count(self) -> int:
        return self.used


def without_data(fit: Fit) -> Fit:
    solution, rows, given, kind = fit.solution, fit.layout.rows, fit.computation.given, fit.cov_type
    # A slice of a MultiIndex would keep all its levels.
    index = None if rows.full_index is None else no_rows(rows.full_index[:0].to_flat_index())
    # The last code of each dimension is all that the description of the clusters needs.
    first, second = (
        None if groups is None else np.array([groups.max()])
        for groups in (kind.groups, kind.second_groups)
    )
    return replace(
        fit,
        has_data=False,
        cautions=(*fit.cautions, *fit.dependence_note()),
        layout=replace(
            fit.layout,
            rows=CountedRows(
                rows.total, None, index, rows.lost_to_lags, rows.zero_weight, used=rows.count
            ),
        ),
        solution=_SolutionWithoutData(
            params=solution.params,
            resid=no_rows(solution.resid),
            notes=solution.notes,
            problems=solution.problems,
        ),
        computation=replace(
            fit.computation,
            given=replace(given, x=no_rows(given.x), original=no_rows(given.original)),
            projection=CENTRING,
        ),
        cov_type=replace(
            kind,
            times=None,
            groups=first,
            second_groups=second,
            order=None if kind.order is None else no_rows(kind.order),
        ),
    )
