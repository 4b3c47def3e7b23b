"""The independent terms of a sandwich, which show how noisy and how biased it is.

A joint test inverts the covariance of its restrictions, which magnifies both faults. The terms are
the influence of each row, each cluster, or each block of consecutive periods.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from mddfast._common.numerics import as_table, max_abs, safe_divisor
from mddfast._common.types import Array, Indices
from mddfast._data.sample import Pending, joined
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.solution import Solution
from mddfast._estimation.thin_support import VarianceTerms

# With more terms than this for each parameter, the sandwich is as good as known.
_ENOUGH_TERMS = 100
# Results keep the terms without their data, so their size is bounded.
_MOST_VALUES = 1 << 21
_MOST_ABSORBED = 0.9


class Scores(NamedTuple):
    """The terms of a sandwich.

    Attributes:
        df: The degrees of freedom if there are no `terms`, and otherwise the most that they give.
        terms: A row for each, in the `units` of the estimates. None if they are not kept.
        absorbed: The share of each estimate's variance that fitting takes out of the residuals.
    """

    df: float
    terms: Array | None
    units: Array
    absorbed: Array

    def of_functions(self, jacobian: Array) -> Scores:
        """The scores of the functions of the estimates that have this Jacobian."""
        loadings = jacobian * self.units
        units = safe_divisor(max_abs(loadings.T))
        loadings /= units[:, None]
        terms, shares = self.terms, np.square(loadings)
        if terms is not None:
            terms, shares = terms @ loadings.T, shares * np.square(terms).sum(axis=0)
        absorbed = shares @ self.absorbed / safe_divisor(shares.sum(axis=1))
        return Scores(self.df, terms, units, absorbed)

    def degrees_of_freedom(self) -> float:
        """Those of the Wishart matrix that varies as much as the sandwich of all m estimates.

        They are m(m + 1)/(Σ s² − m/N), where s holds the leverages of the N terms.
        """
        if self.terms is None:
            return self.df
        m = len(self.units)
        leverages = np.square(np.linalg.qr(self.terms)[0]).sum(axis=1)
        spread = float(leverages @ leverages) - m / len(leverages)
        return min(m * (m + 1) / spread, self.df) if spread > 0 else self.df


def scores_of(solution: Solution, dependence: Dependence) -> Pending | None:
    """The `Scores` of a solution, or None if its sandwich has enough terms to need none."""
    (n, equations), d = solution.resid.shape, len(solution.params)
    if (number := dependence.block_count(n)) > _ENOUGH_TERMS * d or d < 2:
        return None
    typical = VarianceTerms.of(solution)
    leverage = 0.0 if dependence.leaves_out else d / equations / n
    plain = Scores(number - 1, None, typical.units, np.full(d, leverage))
    if dependence.is_independent and dependence.leaves_out:
        # Leaving rows out enlarges the terms of high leverage, which makes up for their noise.
        return Pending([], lambda: plain)
    if number * d > _MOST_VALUES:  # normal regressors and errors give about a third
        return Pending([], lambda: plain._replace(df=max(number / 3, min(d, number - 1))))
    if dependence.is_independent:
        rows = dependence.block_sums(partial(_influence, typical), d)
        return joined([rows], lambda terms: plain._replace(terms=terms))
    columns = solution.step_transform().shape[1]
    sets = equations if columns == d else 1  # equations may share one set of hat factors
    sums = dependence.block_sums(partial(_block_terms, typical), 1 + 3 * d + 2 * sets * columns)
    return joined([sums], partial(_of_blocks, plain, sets, dependence.leaves_out))


def _influence(typical: VarianceTerms, rows: slice | Indices) -> Array:
    solution = typical.solution
    return solution.influence(rows, solution.resid[rows], typical.units)


def _block_terms(typical: VarianceTerms, rows: slice | Indices) -> Array:
    """1, the influence, that of errors of one size and its square, and the hat factors."""
    even, factors = typical.influence(rows), typical.solution.hat_factors()
    parts = [np.ones(len(even)), _influence(typical, rows), even, np.square(even)]
    return np.column_stack([*parts, *(as_table(factor[rows]) for factor in factors)])


def _of_blocks(plain: Scores, equations: int, leaves_out: bool, sums: Array) -> Scores:
    """The fit absorbs much of a block's common shock if the regressors vary mostly by block.

    That matters to an estimate as far as its own weights on the rows vary by block.
    """
    d, sizes = len(plain.units), sums[:, 0]
    terms, even, squares, factors = np.split(sums[:, 1:], [d, 2 * d, 3 * d], axis=1)
    common = np.multiply(*np.split(factors, 2, axis=1)).sum(axis=1) / (sizes * equations)
    between = np.square(even) / sizes[:, None] / safe_divisor(squares.sum(axis=0))
    within = (1 - between.sum(axis=0)) * (plain.absorbed + 1 / len(sums))
    absorbed = np.clip(common @ between + within, 0.0, _MOST_ABSORBED)
    return Scores(len(sums) - 1, terms.copy(), plain.units, absorbed * (not leaves_out))
