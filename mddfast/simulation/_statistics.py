"""Summarises the fits of many samples by their bias, spread and coverage."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mddfast._common.types import Array
from mddfast._inference.distributions import critical_value


class Case(NamedTuple):
    """One row of the study's table."""

    dgp: int
    n: int
    method: str
    parameter: str


class Statistics(NamedTuple):
    """The paper's three columns: the bias, the mean standard error and the estimates' spread."""

    bias: float
    asd: float
    esd: float


UNKNOWN = Statistics(math.nan, math.nan, math.nan)


class CaseSummary(NamedTuple):
    """The figures of one case.

    A statistic's Monte Carlo standard error is its `monte_carlo_sd` over √(successful fits).
    """

    truth: float
    statistics: Statistics
    monte_carlo_sd: Statistics
    coverage: float
    failed: int


def summarise(estimates: Array, standard_errors: Array, truth: float) -> CaseSummary:
    """The bias, ASD, ESD and coverage. Failed fits are NaN in both arrays, and are left out."""
    fitted = ~np.isnan(estimates)
    failed = int((~fitted).sum())
    errors, bse = estimates[fitted] - truth, standard_errors[fitted]
    if len(errors) < 2:
        return CaseSummary(truth, UNKNOWN, UNKNOWN, math.nan, failed)
    bias, esd = float(errors.mean()), float(errors.std(ddof=1))
    statistics = Statistics(bias, float(bse.mean()), esd)
    # By the delta method, since some designs have tails too heavy for the normal formula.
    sd_of_esd = float(np.std((errors - bias) ** 2)) / (2 * esd)
    monte_carlo_sd = Statistics(esd, float(bse.std(ddof=1)), sd_of_esd)
    coverage = float(np.mean(np.abs(errors) <= critical_value(0.05, None) * bse))
    return CaseSummary(truth, statistics, monte_carlo_sd, coverage, failed)
