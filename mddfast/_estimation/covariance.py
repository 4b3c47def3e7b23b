"""Sandwich covariances: different sums over the same influence rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mddfast._estimation.solution import Solution
from mddfast._numerics import cross, or_one, row_chunks
from mddfast._rows import group_sums
from mddfast._types import Array, Indices


@dataclass(frozen=True)
class Covariance:
    """`scaled` is in `units`, so that it stays in range whatever those of the parameters."""

    scaled: Array
    units: Array
    bse: Array

    def matrix(self) -> Array:
        return self.scaled * self.units * self.units[:, None]

    def correlation(self) -> Array:
        spread = or_one(np.sqrt(self.scaled.diagonal()))
        return self.scaled / spread / spread[:, None]


@dataclass(frozen=True)
class Estimate:
    solution: Solution
    covariance: Covariance

    @property
    def params(self) -> Array:
        return self.solution.params

    @property
    def bse(self) -> Array:
        return self.covariance.bse


@dataclass(frozen=True)
class CovarianceType:
    """`times` places the rows in time, and is None if they have no gaps."""

    name: str
    maxlags: int = 0
    times: Indices | None = None
    groups: Indices | None = None

    @property
    def clusters(self) -> int:
        return 0 if self.groups is None else int(self.groups.max()) + 1

    def describe(self) -> str:
        if self.name == "HAC":
            return f"HAC (Bartlett, {self.maxlags} lags)"
        return f"cluster ({self.clusters:,} clusters)" if self.name == "cluster" else self.name


def _leave_one_out_residuals(solution: Solution) -> Array:
    leverage = solution.leverage()
    kept = np.eye(leverage.shape[1]) - leverage
    scalar = kept.shape[1] == 1
    sizes = np.abs(kept[:, 0, 0] if scalar else np.linalg.det(kept))
    if sizes.min() < 1e-10:
        raise ValueError(
            f"HC3 is undefined: row {sizes.argmin()} of the sample alone determines a coefficient "
            '(its leverage is 1). Remove that row or regressor, or use cov_type="robust".'
        )
    if scalar:
        return solution.resid / kept[:, 0]
    return np.asarray(np.linalg.solve(kept, solution.resid[:, :, None])[:, :, 0], np.float64)


def _window_sums(solution: Solution, kind: CovarianceType, units: Array) -> Iterator[Array]:
    """Sums over every window of maxlags + 1 periods, divided by √(maxlags + 1).

    Rows j periods apart share maxlags + 1 − j windows, so the outer products of these sums have
    Bartlett's weights, at a cost that does not depend on maxlags.
    """
    times = np.arange(len(solution.resid)) if kind.times is None else kind.times
    window, periods = kind.maxlags + 1, int(times[-1]) + 1
    for ends in row_chunks(periods + kind.maxlags, len(units), max(1 << 18, window * len(units))):
        origin = ends.start - window
        rows = slice(*np.searchsorted(times, [origin + 1, ends.stop]))
        totals = np.zeros((ends.stop - origin, len(units)), order="F")
        if rows.stop > rows.start:
            totals[times[rows] - origin] = solution.influence(rows, solution.resid[rows], units)
        np.cumsum(totals, axis=0, out=totals)
        yield (totals[window:] - totals[:-window]) / np.sqrt(window)


def _cluster_sums(solution: Solution, groups: Indices, count: int, units: Array) -> Array:
    sums = np.zeros((count, len(units)))
    for rows in row_chunks(len(groups), len(units), max(1 << 18, sums.size)):
        influence = solution.influence(rows, solution.resid[rows], units)
        sums += group_sums(influence, groups[rows], count)
    return sums


def _independent_terms(solution: Solution, kind: CovarianceType, units: Array) -> Iterator[Array]:
    if kind.groups is not None:
        yield _cluster_sums(solution, kind.groups, kind.clusters, units)
    elif kind.name == "HAC":
        yield from _window_sums(solution, kind, units)
    else:
        errors = _leave_one_out_residuals(solution) if kind.name == "HC3" else solution.resid
        for rows in row_chunks(len(errors), len(units)):
            yield solution.influence(rows, errors[rows], units)


def sandwich(solution: Solution, kind: CovarianceType) -> Covariance:
    units = solution.influence_units()
    parts = (cross(terms, terms) for terms in _independent_terms(solution, kind, units))
    total = sum(parts, next(parts))
    return Covariance(total, units, np.sqrt(total.diagonal()) * units)
