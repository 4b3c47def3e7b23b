"""The finite-sample bias of an MDD estimate, in standard errors.

The instrument U_t = (K·J)_t / n should depend on X_t alone. It also holds row t itself and the
rows that follow it, and those depend on h_t. The part of the Gauss–Newton step that comes from
those pairs, a band next to the diagonal of K, estimates the bias.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mddfast._common.types import Array, Indices
from mddfast._estimation.covariance_type import CovarianceType
from mddfast._estimation.solution import GradientTerms, Solution
from mddfast._kernels.band_sums import band_sums
from mddfast._operators.computation import Computation

# The screen makes a few rough, independent estimates. If all are small, so is the ratio.
_SCREEN_SAMPLES, _SCREEN_REFERENCES, _SCREEN_LIMIT = 4, 12, 0.55
# In a small sample those are too rough to be small, so a second screen takes every row. Its only
# error is in the row means of D.
_SMALL_SAMPLE, _SECOND_REFERENCES, _SECOND_LIMIT = 5000, 32, 0.2
_REFERENCES, _FEWEST_ROWS = 256, 20_000


def band_width(n: int) -> int:
    """B = 2⌈n^(1/3)⌉, the number of later rows that are paired with each row."""
    return 2 * math.ceil(n ** (1 / 3) - 1e-9)


@dataclass(frozen=True)
class BiasCheck:
    """Computes a fit's bias ratios: the step from the band of K, over the standard errors.

    `exogenous` says that J is a function of X, so that only later rows can depend on h_t.
    """

    solution: Solution
    bse: Array
    computation: Computation
    cov_type: CovarianceType
    exogenous: bool
    # If the solution is one block of a larger sample, these are that sample's size and the rows
    # of it over which the row means of D are taken.
    total_rows: int | None = None
    reference_points: Array | None = None

    def may_be_large(self) -> bool:
        """Whether cheap estimates are large enough to call for the full `ratios`."""
        n = len(self.solution.resid)
        rows = max(48, 2 * n // (band_width(n) + _SCREEN_REFERENCES))
        ratios = self.sampled_ratios(rows, _SCREEN_REFERENCES, _SCREEN_SAMPLES)
        if ratios is None or not np.abs(ratios).max() > _SCREEN_LIMIT:
            return False
        if n > _SMALL_SAMPLE:
            return True
        ratios = self.sampled_ratios(n, _SECOND_REFERENCES, 1)
        return ratios is not None and bool(np.abs(ratios).max() > _SECOND_LIMIT)

    def ratios(self) -> Array:
        """Each parameter's bias in standard errors, or NaN if the instruments are not K·J."""
        n = len(self.solution.resid)
        ratios = self.sampled_ratios(max(_FEWEST_ROWS, n // 50), _REFERENCES, 1)
        return np.full(len(self.bse), np.nan) if ratios is None else ratios[0]

    def sampled_ratios(self, rows: int, references: int, samples: int) -> Array | None:
        """`samples` independent estimates of the ratios, which use about `rows` rows t in all.

        The row means of D are taken over `references` rows.
        """
        terms = self.solution.gradient_terms()
        if terms is None:
            return None
        given, weights = self.computation.given, self.computation.projection.weights
        x, (h, jacobian) = given.x, self._centred_and_weighted(terms)
        after = band_width(self.total_rows or len(h))
        # An endogenous regressor is tied to the errors of all the rows that depend on its own.
        before = after * (not self.exogenous and self.cov_type.is_serial)
        groups = pair_counts = None
        order = self.cov_type.order
        if not self.exogenous and self.cov_type.groups is not None:
            before = after
            order, groups, pair_counts = _sample_of_pairs_in_clusters(self.cov_type.groups, after)
        if order is not None:
            x, h, jacobian = x[order], h[order], jacobian[order]
            weights = None if weights is None else weights[order]
        unit = math.hypot(*given.spreads.tolist())
        sums = band_sums(
            x, unit, h, jacobian, weights, groups, pair_counts,
            before, after, terms.own_row, rows, references, samples, self.reference_points,
        )  # fmt: skip
        steps = sums.dot(terms.response)
        steps = steps.reshape(samples, -1) if jacobian.shape[1] == 1 else steps.sum(axis=1)
        bse = self.bse
        return steps / (bse if bse.all() else np.where(bse, bse, np.inf))

    def _centred_and_weighted(self, terms: GradientTerms) -> tuple[Array, Array]:
        projection, h = self.computation.projection, self.solution.resid
        if terms.centred and projection.weights is None:
            return h, terms.jacobian
        columns = terms.jacobian.reshape(len(h), -1, order="F")
        if not terms.centred:
            h, columns = projection.residuals(h), projection.residuals(columns)
        columns = projection.weighted(columns)
        return projection.weighted(h), columns.reshape(terms.jacobian.shape, order="F")


def _sample_of_pairs_in_clusters(groups: Indices, width: int) -> tuple[Indices, Indices, Array]:
    """Shuffles the rows within clusters, so that a band holds a random sample of their pairs.

    Returns the order, the clusters in that order, and for each row the number of its cluster's rows
    that each of its neighbours in the band stands for.
    """
    order = np.argsort(groups + np.random.default_rng(0).random(len(groups)))
    groups, sizes = groups[order], np.bincount(groups)
    earlier = np.arange(len(groups)) - (np.cumsum(sizes) - sizes)[groups]
    others = sizes[groups] - 1
    neighbours = np.minimum(earlier, width) + np.minimum(others - earlier, width)
    return order, groups, others / np.maximum(neighbours, 1)
