"""What `summary_col` shows of one fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from mddfast._common.types import Array


class Setup(NamedTuple):
    """The description of a fit that `summary_col` prints under its column.

    `first_stage` has each endogenous regressor's F. In a `system`, a parameter's name starts with
    that of its equation.
    """

    equations: str
    given: str
    method: str
    covariance: str
    engine: str
    converged: bool
    quantile: float | None = None
    absorbed: str = ""
    weighted: bool = False
    first_stage: Mapping[str, float] | None = None
    system: bool = False


class FitColumn(NamedTuple):
    """`values` has a row for each name: the estimate, its standard error and its p-value."""

    names: list[str]
    values: Array
    nobs: int
    setup: Setup
