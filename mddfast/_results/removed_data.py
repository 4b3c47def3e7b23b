"""A fit's record without anything that grows with the number of rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from mddfast._common.types import Array
from mddfast._data.sample import MEMORY
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.solution import Solution
from mddfast._operators.projection import CENTRING
from mddfast._results.fit import (
    Fit,
    autocorrelation,
    bias,
    first_stage,
    precise_root,
    sandwich,
    scores,
)


def data_removed(purpose: str) -> ValueError:
    return ValueError(
        f"{purpose} needs the data, which remove_data() has dropped from these results. "
        "Ask for it before remove_data(), or fit again."
    )


def no_rows(values: Array) -> Array:
    """An empty copy, which keeps the other dimensions and none of the memory."""
    return np.empty((0, *values.shape[1:]))


@dataclass(frozen=True, kw_only=True)
class _SolutionWithoutData(Solution):
    def _refuse(self, *_: object) -> NoReturn:
        raise data_removed("This")

    influence_units = influence = influence_factors = _refuse  # type: ignore[assignment]
    hat_factors = step_transform = _refuse
    remove_estimation_effect = linearisation = in_step_coordinates = _refuse  # type: ignore[assignment]


def without_data(fit: Fit) -> Fit:
    solution, rows, given = fit.solution, fit.layout.rows, fit.computation.given
    # A slice of a MultiIndex would keep all its levels.
    index = None if rows.full_index is None else rows.full_index[:0].to_flat_index().copy(deep=True)
    counts = replace(rows, kept=None, full_index=index, panel=None, used=rows.count)
    kept = {
        check.__name__: fit.answer(check)
        for check in (sandwich, precise_root, scores, first_stage, bias, autocorrelation)
    }
    small = replace(
        fit,
        removed=fit.sample_facts(),
        layout=replace(fit.layout, rows=counts),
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
            near=None,
        ),
        dependence=Dependence(fit.dependence.name, MEMORY),
    )
    small.answers = kept | {"hausman": fit.hausman_test()}
    return small
