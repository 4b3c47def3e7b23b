"""The random series that the designs are made of. Each starts in its stationary state."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from mddfast._common.types import Array

Process: TypeAlias = Callable[[Generator, int], Array]

# The most persistent recursion, the GARCH, keeps 0.9²⁰⁰ < 1e-9 of its start.
BURN_IN = 200


def normal(rng: Generator, n: int) -> Array:
    return rng.standard_normal(n)


def normal_pair(rng: Generator, n: int) -> Array:
    return rng.standard_normal((n, 2))


def uniform(rng: Generator, n: int) -> Array:
    return rng.uniform(-1.0, 1.0, n)


def student_7(rng: Generator, n: int) -> Array:
    return rng.standard_t(7, n)


def autoregression(coefficients: float | list[list[float]], shocks: Process) -> Process:
    """x_t = coefficients·x_(t−1) + shock_t."""

    def process(rng: Generator, n: int) -> Array:
        series = shocks(rng, BURN_IN + n)
        rows, power, lag = series.reshape(len(series), -1), np.atleast_2d(coefficients), 1
        # Each round doubles the number of past shocks that every row has summed.
        while lag < len(rows) and np.abs(power).max() > 1e-20:
            rows[lag:] += rows[:-lag] @ power.T
            power, lag = power @ power, 2 * lag
        return series[BURN_IN:]

    return process


def arch(rng: Generator, n: int) -> Array:
    """e_t = √v_t·η_t, with v_t = 0.4 + 0.5·e²_(t−1)."""
    errors, error = [], 0.0
    for shock in normal(rng, BURN_IN + n).tolist():
        error = math.sqrt(0.4 + 0.5 * error * error) * shock
        errors.append(error)
    return np.array(errors[BURN_IN:])


def garch_pair(rng: Generator, n: int) -> Array:
    """e_t = V_t^½·η_t, with GARCH(1, 1) variances and a constant correlation of 0.7."""
    errors, v1, v2 = [], 1.0, 1.0
    for shock1, shock2 in normal_pair(rng, BURN_IN + n).tolist():
        v12 = 0.7 * math.sqrt(v1 * v2)
        # The symmetric root of a 2×2 matrix V is (V + s·I) / √(trace + 2s), with s = √det V.
        s = math.sqrt(v1 * v2 - v12 * v12)
        scale = math.sqrt(v1 + v2 + 2.0 * s)
        e1 = ((v1 + s) * shock1 + v12 * shock2) / scale
        e2 = (v12 * shock1 + (v2 + s) * shock2) / scale
        errors.append((e1, e2))
        v1, v2 = 0.1 + 0.8 * v1 + 0.1 * e1 * e1, 0.1 + 0.8 * v2 + 0.1 * e2 * e2
    return np.array(errors[BURN_IN:])
