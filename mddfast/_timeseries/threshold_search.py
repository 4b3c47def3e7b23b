"""The least-squares threshold of a regression with two regimes, and its interval.

Let Z hold orthonormal regressors and e the residuals of the regression with one regime. Sort the
rows by the threshold variable, and let M and s be the sums of z·zᵀ and z·e over the low regime. The
high regime's sums are I − M and −s. So splitting there lowers the sum of squares by

    sᵀ·M⁻¹·s + sᵀ·(I − M)⁻¹·s,

and running sums give this for every candidate in O(n log n).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from mddfast._common.numerics import (
    centred,
    crossprod,
    root_mean_square,
    row_chunks,
    safe_divisor,
    thin_matmul,
)
from mddfast._common.types import Array, Indices
from mddfast._common.whitening import whitening
from mddfast._data.columns import Columns
from mddfast._data.lags import lagged, shifted
from mddfast._data.rows import Rows
from mddfast._estimation.basis import centred_basis
from mddfast._kernels.running_sums import split_forms

_VALUES_IN_CACHE = 1 << 16
_LEAST_PIVOT = 1e-9
_ROUNDING = 1e-24
_LARGEST_CRITICAL_VALUE = 80.0  # that of alpha = 1e-17


@dataclass(frozen=True)
class OneRegime:
    """The least-squares fit without a threshold.

    `table` is row-major: orthonormal regressors, then the residuals, scaled to unit length.
    """

    table: Array

    @classmethod
    def fit(cls, y: Array, lags: Array, names: list[str]) -> OneRegime:
        basis = centred_basis(lags, names, intercept=True).values
        n, terms = basis.shape
        resid = centred(y)
        resid /= safe_divisor(root_mean_square(resid))
        # The basis is only nearly orthonormal, and the running sums need it exactly so.
        root = whitening(basis, _LEAST_PIVOT).matrix / math.sqrt(n)
        resid -= thin_matmul(basis, root @ (root.T @ crossprod(basis, resid)))
        size = float(root_mean_square(resid)[0])
        if size**2 < _ROUNDING:
            raise ValueError("One regime fits y exactly, so there is no threshold to look for.")
        table = np.empty((n, terms + 1))
        for rows in row_chunks(n, terms, _VALUES_IN_CACHE):
            np.matmul(basis[rows], root, out=table[rows, :terms])
            table[rows, terms] = resid[rows, 0] / (size * math.sqrt(n))
        return cls(table)

    @property
    def regressors(self) -> Array:
        return self.table[:, :-1]

    @property
    def resid(self) -> Array:
        return self.table[:, -1]


@dataclass(frozen=True)
class Splits:
    """Candidate splits. Split k puts the first `sizes[k]` rows of `order` in the low regime."""

    order: Indices
    ascending: Array
    sizes: Indices

    @classmethod
    def of(cls, variable: Array, least_rows: int) -> Splits:
        """Every split between unequal values that leaves `least_rows` in each regime."""
        order = np.argsort(variable)
        ascending = variable.take(order)
        middle = ascending[least_rows - 1 : len(order) - least_rows + 1]
        return cls(order, ascending, np.flatnonzero(middle[1:] > middle[:-1]) + least_rows)

    def only_at(self, threshold: float) -> Splits:
        size = np.searchsorted(self.ascending, threshold, side="right")
        return replace(self, sizes=self.sizes[self.sizes == size])


def explained_shares(fit: OneRegime, splits: Splits) -> Array:
    """The share of the sum of squares that each split removes.

    It is NaN where the regressors of a regime are collinear.
    """
    if not len(splits.sizes):
        return np.empty(0)
    first, last = int(splits.sizes[0]) - 1, int(splits.sizes[-1])
    shares = split_forms(fit.table, splits.order[:last], first, _LEAST_PIVOT)
    return shares if len(shares) == len(splits.sizes) else shares[splits.sizes - 1 - first]


def critical_ratio(alpha: float) -> float:
    """The 1 − alpha quantile of the likelihood ratio at the true threshold (Hansen, 2000)."""
    return -2 * math.log(-math.expm1(math.log1p(-alpha) / 2))


@dataclass(frozen=True)
class ThresholdProfile:
    """Hansen's likelihood ratio, a step function of the threshold.

    It equals `ratios[k]` from `thresholds[k]` up to `ends[k]`, the next value in the data.
    `limits` is the range of the threshold variable.
    """

    thresholds: Array
    ends: Array
    ratios: Array
    limits: tuple[float, float]

    @property
    def estimate(self) -> float:
        return float(self.thresholds[self.ratios.argmin()])

    def interval(self, alpha: float) -> tuple[float, float]:
        """The span of the thresholds that are not rejected.

        Beyond a first or last candidate that is not rejected, nothing was tested, and so the
        interval runs on to the end of the data.
        """
        accepted = self.ratios <= critical_ratio(alpha)
        low = self.limits[0] if accepted[0] else self.thresholds[accepted][0]
        high = self.limits[1] if accepted[-1] else self.ends[accepted][-1]
        return float(low), float(high)

    def thinned(self) -> ThresholdProfile:
        """A small copy that gives the same intervals, with only the candidates that can end one."""
        from_left = self.ratios == np.minimum.accumulate(self.ratios)
        from_right = self.ratios == np.minimum.accumulate(self.ratios[::-1])[::-1]
        kept = (from_left | from_right) & (self.ratios < _LARGEST_CRITICAL_VALUE)
        kept[[0, -1]] = True
        return ThresholdProfile(
            self.thresholds[kept], self.ends[kept], self.ratios[kept], self.limits
        )


def _local_variance(fit: OneRegime, splits: Splits, size: int) -> float:
    """E[(δᵀz)²·e² | q = γ] / E[(δᵀz)² | q = γ], where δ is the gap between the regimes.

    It scales the likelihood ratio under heteroskedasticity. The means are Epanechnikov-weighted
    over the ranks of q, within 0.6·n^0.8 rows of the threshold.
    """
    n, terms = fit.regressors.shape
    is_low, sums = np.zeros(n, dtype=bool), np.zeros((terms + 1, terms + 1))
    is_low[splits.order[:size]] = True
    for rows in row_chunks(n, terms, _VALUES_IN_CACHE):
        chunk = fit.table[rows].compress(is_low[rows], axis=0)
        sums += chunk.T @ chunk
    gram, score = sums[:terms, :terms], sums[:terms, terms]
    low, high = np.linalg.solve(gram, score), np.linalg.solve(np.eye(terms) - gram, -score)

    reach = 0.6 * n**0.8
    ranks = np.arange(max(0, math.ceil(size - reach)), min(n, math.floor(size + reach)))
    near = fit.table.take(splits.order[ranks], axis=0)
    fitted_low, fitted_high = near[:, :terms] @ low, near[:, :terms] @ high
    resid = near[:, terms] - np.where(ranks < size, fitted_low, fitted_high)
    weights = (1 - np.square((ranks + 0.5 - size) / reach)) * np.square(fitted_low - fitted_high)
    variance = float(weights @ np.square(resid)) / (float(weights.sum()) or 1.0)
    return max(variance * n / (n - 2 * terms), _ROUNDING / n)


def threshold_profile(fit: OneRegime, splits: Splits, shares: Array) -> ThresholdProfile:
    """The likelihood ratio of each split, from the `explained_shares` of the splits."""
    sizes, usable = splits.sizes, ~np.isnan(shares)
    if not usable.all():
        sizes, shares = sizes[usable], shares[usable]
    best = int(shares.argmax())
    ratios = (shares[best] - shares) / _local_variance(fit, splits, int(sizes[best]))
    values = splits.ascending
    limits = float(values[0]), float(values[-1])
    return ThresholdProfile(values.take(sizes - 1), values.take(sizes), ratios, limits)


@dataclass(frozen=True)
class ThresholdSearch:
    """The data of a search. All `delays` are compared on the same `rows`.

    A candidate threshold must leave at least the share `trim` of them in each regime.
    """

    series: Columns
    rows: Rows
    lags: int
    delays: list[int]
    trim: float

    def one_regime(self) -> OneRegime:
        past = lagged(self.series, self.lags, self.rows)
        return OneRegime.fit(shifted(self.series, 0, self.rows).values, past.values, past.names)

    def splits(self, delay: int, *, trimmed: bool = True) -> Splits:
        least = max(self.lags + 2, math.ceil(self.trim * self.rows.count - 1e-9) * trimmed)
        return Splits.of(shifted(self.series, delay, self.rows).values[:, 0], least)

    def no_candidates(self) -> ValueError:
        return ValueError(
            f"No threshold leaves {100 * self.trim:g}% of the rows in each regime, with regressors "
            "that vary in both. The series may have too few distinct values. Lower trim or lags."
        )

    def estimate(self) -> tuple[int, ThresholdProfile]:
        """The best delay, and the profile of its thresholds."""
        fit, best, found = self.one_regime(), -np.inf, None
        for delay in self.delays:
            splits = self.splits(delay)
            shares = explained_shares(fit, splits)
            if (share := np.fmax.reduce(shares, initial=-np.inf)) > best:
                best, found = share, (delay, splits, shares)
        if found is None:
            raise self.no_candidates()
        return found[0], threshold_profile(fit, *found[1:])

    def best_delay_at(self, threshold: float) -> int:
        """The delay with the least sum of squares at a known threshold.

        If none gives two usable regimes it is the first, and the model then reports the fault.
        """
        fit = self.one_regime()

        def share(delay: int) -> float:
            splits = self.splits(delay, trimmed=False).only_at(threshold)
            return float(np.fmax.reduce(explained_shares(fit, splits), initial=-np.inf))

        return max(self.delays, key=share)
