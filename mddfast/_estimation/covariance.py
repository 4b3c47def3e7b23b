"""Sandwich covariances, each of which is a sum of outer products of the influence rows ψ_t.

The robust one is n⁻² Σ ψ_t·ψ_tᵀ. Clustered, HAC and EWC covariances first sum ψ_t within clusters,
over moving windows, or against cosines.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mddfast._common.numerics import crossprod, row_chunks, safe_divisor
from mddfast._common.types import Array, Indices
from mddfast._estimation.covariance_type import CovarianceType
from mddfast._estimation.leave_out import leave_cluster_out_residuals, leave_one_out_residuals
from mddfast._estimation.solution import Solution
from mddfast._kernels.row_groups import group_sums

# Takes a selection of rows and their errors, and returns their influence rows ψ_t / n.
Influence: TypeAlias = Callable[[slice | Indices, Array], Array]


@dataclass(frozen=True)
class Covariance:
    """The covariance V_ij = scaled_ij·units_i·units_j, factored so that it cannot overflow.

    `df` is the degrees of freedom of the t distribution, or None for the normal. `clipped` says
    that a two-way covariance had negative eigenvalues, which were set to zero.
    """

    scaled: Array
    units: Array
    bse: Array
    df: int | None = None
    clipped: bool = False

    def matrix(self) -> Array:
        return self.scaled * self.units * self.units[:, None]

    def correlation(self) -> Array:
        spread = safe_divisor(np.sqrt(self.scaled.diagonal()))
        return self.scaled / spread / spread[:, None]


@dataclass(frozen=True)
class Estimate:
    """A solution whose covariance is computed only if it is needed."""

    solution: Solution
    cov_type: CovarianceType

    @property
    def covariance(self) -> Covariance:
        # functools.cached_property takes a lock shared by all instances before Python 3.12.
        if "_covariance" not in self.__dict__:
            self.__dict__["_covariance"] = sandwich(self.solution, self.cov_type)
        return self.__dict__["_covariance"]

    @property
    def params(self) -> Array:
        return self.solution.params

    @property
    def bse(self) -> Array:
        return self.covariance.bse


def sandwich(solution: Solution, kind: CovarianceType) -> Covariance:
    """The covariance of the parameters."""
    units = solution.influence_units()
    return covariance_of(
        lambda rows, errors: solution.influence(rows, errors, units), units, solution, kind
    )


def covariance_of(
    influence: Influence, units: Array, solution: Solution, kind: CovarianceType
) -> Covariance:
    """The covariance of any estimates from a fit, whose influence rows are given in `units`.

    The errors passed to `influence` are the fit's residuals or, for HC3 and CR3, those of the
    fits that leave the row or its cluster out.
    """
    width, errors, clipped = len(units), solution.resid, False
    if kind.groups is not None:
        total = _clustered(influence, width, solution, kind.groups, kind.name)
        if kind.second_groups is not None:
            total += _clustered(influence, width, solution, kind.second_groups, kind.name)
            cells = _intersections(kind.groups, kind.second_groups)
            overlap = _clustered(influence, width, solution, cells, kind.name)
            total, clipped = semidefinite_difference(total, overlap)
    elif kind.name == "HAC":
        total = _outer_products(_window_sums(influence, width, errors, kind))
    elif kind.name == "EWC":
        total = _outer_products([_cosine_transforms(influence, width, errors, kind)])
    else:
        errors = leave_one_out_residuals(solution) if kind.name == "HC3" else errors
        chunks = row_chunks(len(errors), width, 1 << 20)
        total = _outer_products(influence(rows, errors[rows]) for rows in chunks)
    if kind.correction != 1.0:
        total *= kind.correction
    return Covariance(total, units, np.sqrt(total.diagonal()) * units, kind.df, clipped)


def _outer_products(parts: Iterable[Array]) -> Array:
    products = (crossprod(terms, terms) for terms in parts)
    return sum(products, next(products))


def _window_sums(
    influence: Influence, width: int, errors: Array, kind: CovarianceType
) -> Iterator[Array]:
    """Sums over every window of maxlags + 1 periods, divided by √(maxlags + 1).

    Rows j periods apart share maxlags + 1 − j windows, so the outer products of these sums have
    Bartlett's weights, at a cost that does not depend on maxlags.
    """
    times = kind.periods(len(errors))
    window, periods = kind.maxlags + 1, int(times[-1]) + 1
    for ends in row_chunks(periods + kind.maxlags, width, max(1 << 18, window * width)):
        origin = ends.start - window
        span = slice(*np.searchsorted(times, [origin + 1, ends.stop]))
        totals = np.zeros((ends.stop - origin, width), order="F")
        if span.stop > span.start:
            rows = span if kind.order is None else kind.order[span]
            totals[times[span] - origin] = influence(rows, errors[rows])
        np.cumsum(totals, axis=0, out=totals)
        yield (totals[window:] - totals[:-window]) / np.sqrt(window)


def _cosine_transforms(
    influence: Influence, width: int, errors: Array, kind: CovarianceType
) -> Array:
    """√(2/ν)·Σ_t cos(πj(t + ½)/T)·ψ_t for j = 1, ..., ν, over T periods."""
    from scipy.fft import dct

    times = kind.periods(len(errors))
    series = np.zeros((int(times[-1]) + 1, width), order="F")
    for rows in row_chunks(len(errors), width):
        series[times[rows]] = influence(rows, errors[rows])
    return dct(series, axis=0, overwrite_x=True)[1 : kind.cosines + 1] / np.sqrt(2 * kind.cosines)


def _clustered(
    influence: Influence, width: int, solution: Solution, groups: Indices, name: str
) -> Array:
    """Σ_g ψ_g·ψ_gᵀ over the clusters' sums ψ_g. CR3 is the leave-one-cluster-out jackknife."""
    count, jackknife = int(groups.max()) + 1, name == "CR3"
    errors = leave_cluster_out_residuals(solution, groups) if jackknife else solution.resid
    sums = np.zeros((count, width))
    for rows in row_chunks(len(groups), width, max(1 << 18, sums.size)):
        sums += group_sums(influence(rows, errors[rows]), groups[rows], count)
    return crossprod(sums, sums) * ((count - 1) / count if jackknife else 1.0)


def _intersections(first: Indices, second: Indices) -> Indices:
    """A code for each pair of clusters, for the term that two-way clustering subtracts."""
    return np.unique(first * (int(second.max()) + 1) + second, return_inverse=True)[1]


def semidefinite_difference(total: Array, overlap: Array) -> tuple[Array, bool]:
    """total − overlap, with any negative eigenvalues set to zero, and whether there were some.

    This is the repair of Cameron, Gelbach and Miller (2011), in units of each variance in `total`.
    """
    difference, sizes = total - overlap, safe_divisor(np.sqrt(total.diagonal()))
    if not np.isfinite(difference).all():
        return difference, False
    values, vectors = np.linalg.eigh(difference / sizes / sizes[:, None])
    root = sizes[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
    return (difference if values[0] >= 0 else root @ root.T), bool(values[0] < -1e-10)
