"""The independent terms of a sandwich, which show how noisy and how biased it is.

A joint test inverts the covariance of its restrictions, which magnifies both faults. The terms are
the influence of each row, each cluster, or each block of consecutive periods.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from mddfast._common.numerics import as_table, max_abs, row_chunks, safe_divisor
from mddfast._common.types import Array, Indices
from mddfast._data.sample import Pending, Reduction, joined
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.dependence.serial import Serial
from mddfast._estimation.single_index.quantile import QuantileSolution
from mddfast._estimation.solution import Solution
from mddfast._estimation.thin_support import VarianceTerms

# With more terms than this for each parameter, the sandwich is as good as known.
_ENOUGH_TERMS = 100
# Results keep the terms without their data, so their size is bounded.
_MOST_VALUES = 1 << 21
_MOST_ABSORBED = _MOST_CORRELATED = 0.9
_RANK_TOLERANCE = 1e-12


class CommonShocks(NamedTuple):
    """What the fit absorbs of a shock that a whole block shares.

    Attributes:
        excess: For each block, that share less the one for other shocks.
        sizes: Its number of rows.
        between: The estimates' weights on the rows, summed by block and divided by √size.
        root: A root of the cross products of those weights over all the rows.
    """

    excess: Array
    sizes: Array
    between: Array
    root: Array

    def of_functions(self, loadings: Array) -> CommonShocks:
        return self._replace(between=self.between @ loadings.T, root=self.root @ loadings.T)

    def absorbed(self) -> float:
        """The excess matters to an estimate as far as its weights vary by block.

        A block counts by its part of the variance, which grows with the square of its size.
        """
        sizes = safe_divisor(max_abs(self.root))
        _, lengths, axes = np.linalg.svd(self.root / sizes, full_matrices=False)
        kept = lengths > _RANK_TOLERANCE * lengths[0]
        shares = np.square(self.between / sizes @ axes[kept].T / lengths[kept])
        if not (variances := shares.sum(axis=1) * self.sizes).any():
            return 0.0
        return float(shares.sum(axis=0).mean() * np.average(self.excess, weights=variances))


class Scores(NamedTuple):
    """The terms of a sandwich.

    Attributes:
        df: The degrees of freedom if there are no `terms`, and otherwise the most that they give.
        terms: A row for each, in the `units` of the estimates. None if they are not kept.
        leverage: The share of an ordinary shock that fitting takes out of the residuals.
        in_time: Whether the terms are consecutive, so that neighbours may still be correlated.
        slope_bias: The share that noise in an estimated Jacobian adds to a Wald statistic.
        slope_df: The degrees of freedom of a variance that is as noisy as that Jacobian's square.
    """

    df: float
    terms: Array | None
    units: Array
    leverage: float
    common: CommonShocks | None = None
    in_time: bool = False
    slope_bias: float = 0.0
    slope_df: float = np.inf

    def of_functions(self, jacobian: Array) -> Scores:
        """The scores of the functions of the estimates that have this Jacobian."""
        loadings = jacobian * self.units
        units = safe_divisor(max_abs(loadings.T))
        loadings /= units[:, None]
        terms = None if self.terms is None else self.terms @ loadings.T
        common = None if self.common is None else self.common.of_functions(loadings)
        return self._replace(terms=terms, units=units, common=common)

    def share_seen(self) -> float:
        """The mean share of the estimates' variance that the sandwich measures.

        It misses what fitting absorbs, and the correlation between one block and the next.
        """
        excess = 0.0 if self.common is None else self.common.absorbed()
        share = 1 - min(max(self.leverage + excess, 0.0), _MOST_ABSORBED)
        correlation = self._correlation()
        return share * (1 - correlation) / (1 + correlation) / (1 + self.slope_bias)

    def _correlation(self) -> float:
        """That of each block of periods with the next, less its bias of −(1 + 3ρ)/N."""
        if not self.in_time or self.terms is None:
            return 0.0
        basis = np.linalg.qr(self.terms)[0]
        found = float((basis[1:] * basis[:-1]).sum()) / len(self.units)
        return min(max(found + (1 + 3 * found) / len(basis), 0.0), _MOST_CORRELATED)

    def degrees_of_freedom(self) -> float:
        """Those of the Wishart matrix that varies as much as the sandwich of all m estimates.

        They are m(m + 1)/(Σ s² − m/N), where s holds the leverages of the N terms. Correlated
        terms count for fewer.
        """
        if self.terms is None:
            return self.df
        m = len(self.units)
        leverages = np.square(np.linalg.qr(self.terms)[0]).sum(axis=1)
        spread = float(leverages @ leverages) - m / len(leverages)
        df = min(m * (m + 1) / spread, self.df) if spread > 0 else self.df
        square = self._correlation() ** 2
        return max(df * (1 - square) / (1 + square), min(df, m))


def scores_of(solution: Solution, dependence: Dependence) -> Pending | None:
    """The `Scores` of a solution, or None if its sandwich has enough terms to need none."""
    pending = _of_sandwich(solution, dependence)
    if not isinstance(solution, QuantileSolution) or len(solution.params) < 2:
        return pending
    known = Scores(len(solution.resid) - 1, None, solution.influence_units(), 0.0)
    squares = Pending([Reduction(partial(_squared_leverages, solution))], float)
    parts = [squares] if pending is None else [squares, pending]
    return joined(parts, partial(_with_noisy_slopes, known))


def _squared_leverages(solution: Solution) -> float:
    return float(np.square(solution.leverage()).sum())


def _with_noisy_slopes(known: Scores, squares: float, found: Scores | None = None) -> Scores | None:
    """A quantile's Jacobian rests on the few rows near the fit, as a Wishart matrix would on ν.

    For d parameters and leverages ℓ, ν = d(d + 1)/Σℓ². W holds the square of that matrix, which is
    too large by (d + 1)/ν, and four times as variable.
    """
    d = len(known.units)
    rows = d * (d + 1) / squares
    if not rows < _ENOUGH_TERMS * d:
        return found
    return (found or known)._replace(slope_bias=(d + 1) / rows, slope_df=rows / 4)


def _of_sandwich(solution: Solution, dependence: Dependence) -> Pending | None:
    (n, equations), d = solution.resid.shape, len(solution.params)
    if (number := dependence.block_count(n)) > _ENOUGH_TERMS * d or d < 2:
        return None
    typical = VarianceTerms.of(solution)
    leverage = 0.0 if dependence.leaves_out else d / equations / n
    plain = Scores(number - 1, None, typical.units, leverage, None, isinstance(dependence, Serial))
    if dependence.is_independent and dependence.leaves_out:
        # Leaving rows out enlarges the terms of high leverage, which makes up for their noise.
        return Pending([], lambda: plain)
    if number * d > _MOST_VALUES:  # normal regressors and errors give about a third
        return Pending([], lambda: plain._replace(df=max(number / 3, min(d, number - 1))))
    if dependence.is_independent or dependence.leaves_out:
        sums = dependence.block_sums(partial(_influence, typical), d)
        return joined([sums], lambda terms: plain._replace(df=len(terms) - 1, terms=terms))
    columns = solution.step_transform().shape[1]
    sets = equations if columns == d else 1  # equations may share one set of hat factors
    sums = dependence.block_sums(partial(_block_terms, typical), 1 + 2 * d + 2 * sets * columns)
    root = Pending(
        [Reduction(partial(_root, typical), lambda parts: _triangle(np.vstack(parts)))], np.asarray
    )
    return joined([sums, root], partial(_of_blocks, plain, sets))


def _triangle(table: Array) -> Array:
    return np.asarray(np.linalg.qr(table, mode="r"), np.float64)


def _root(typical: VarianceTerms) -> Array:
    chunks = row_chunks(len(typical.solution.resid), len(typical.units))
    return _triangle(np.vstack([_triangle(typical.influence(rows)) for rows in chunks]))


def _influence(typical: VarianceTerms, rows: slice | Indices) -> Array:
    solution = typical.solution
    return solution.influence(rows, solution.resid[rows], typical.units)


def _block_terms(typical: VarianceTerms, rows: slice | Indices) -> Array:
    """1, the influence, that of errors of one size, and the hat factors."""
    even, factors = typical.influence(rows), typical.solution.hat_factors()
    parts = [np.ones(len(even)), _influence(typical, rows), even]
    return np.column_stack([*parts, *(as_table(factor[rows]) for factor in factors)])


def _of_blocks(plain: Scores, equations: int, sums: Array, root: Array) -> Scores:
    d, sizes = len(plain.units), sums[:, 0]
    terms, even, factors = np.split(sums[:, 1:], [d, 2 * d], axis=1)
    shape = (len(sums), equations, -1)
    slopes, weights = (
        one.reshape(shape, order="F").swapaxes(0, 1) for one in np.hsplit(factors, 2)
    )
    # With H = slopes·weightsᵀ between blocks, block g loses 2·H_gg − Σ_j H_gj² of its variance.
    slopes = slopes / sizes[:, None]
    lost = slopes * (2 * weights - slopes @ (weights.swapaxes(1, 2) @ weights))
    common = lost.sum(axis=(0, 2)) / equations
    leverage = plain.leverage + 1 / len(sums)
    shocks = CommonShocks(common - leverage, sizes, even / np.sqrt(sizes)[:, None], root)
    return plain._replace(df=len(sums) - 1, terms=terms.copy(), leverage=leverage, common=shocks)
