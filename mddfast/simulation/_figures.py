"""From the fits of many samples to bias, spread and coverage."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mddfast._types import Array

_NORMAL_975 = 1.959963984540054


class Case(NamedTuple):
    dgp: int
    n: int
    method: str
    parameter: str


class Figures(NamedTuple):
    bias: float
    asd: float
    esd: float


UNKNOWN = Figures(math.nan, math.nan, math.nan)


class Outcome(NamedTuple):
    """`noise` is each figure's Monte Carlo standard error times √(fits that did not fail)."""

    truth: float
    figures: Figures
    noise: Figures
    coverage: float
    failed: int


def outcome(estimates: Array, standard_errors: Array, truth: float) -> Outcome:
    """A failed fit is NaN in both arrays, and is left out of every figure."""
    fitted = ~np.isnan(estimates)
    failed = int((~fitted).sum())
    misses, errors = estimates[fitted] - truth, standard_errors[fitted]
    if len(misses) < 2:
        return Outcome(truth, UNKNOWN, UNKNOWN, math.nan, failed)
    bias, esd = float(misses.mean()), float(misses.std(ddof=1))
    figures = Figures(bias, float(errors.mean()), esd)
    # The delta method, since some designs have tails far heavier than the normal's.
    esd_noise = float(np.std((misses - bias) ** 2)) / (2 * esd)
    noise = Figures(esd, float(errors.std(ddof=1)), esd_noise)
    coverage = float(np.mean(np.abs(misses) <= _NORMAL_975 * errors))
    return Outcome(truth, figures, noise, coverage, failed)
