"""The finite-sample bias of an MDD estimate, in standard errors.

The instrument U_t = (K·J)_t / n should depend on X_t alone. It also holds row t itself and the
rows that follow it, and those depend on h_t. The part of the Gauss–Newton step that comes from
those pairs, a band next to the diagonal of K, estimates the bias.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from mddfast._common.numerics import as_table, max_abs
from mddfast._common.types import Array, Indices
from mddfast._data.sample import Pending, Reduction
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.solution import GradientTerms
from mddfast._kernels.band_sums import band_sums, reference_rows
from mddfast._kernels.thin_products import thread_limit
from mddfast._operators.methods import Scaling
from mddfast._operators.near import Near, NearInTime
from mddfast._operators.pair_weights import PairWeight
from mddfast._operators.projection import Projection

# The screen makes a few rough, independent estimates. If all are small, so is the ratio.
_SCREEN_SAMPLES, _SCREEN_REFERENCES, _SCREEN_LIMIT = 4, 12, 0.55
# In a small sample those are too rough to be small, so a second screen takes every row. Its only
# error is in the row means of D.
_SMALL_SAMPLE, _SECOND_REFERENCES, _SECOND_LIMIT = 5000, 32, 0.2
_REFERENCES, _FEWEST_ROWS = 256, 20_000


def band_width(n: int) -> int:
    """B = 2⌈n^(1/3)⌉, the number of later rows that are paired with each row."""
    return 2 * math.ceil(n ** (1 / 3) - 1e-9)


def references_of(n: int) -> Indices:
    """The rows over which the row means of the weights are taken."""
    return reference_rows(n, _REFERENCES)


def skipped_rows(terms: GradientTerms, near: Near | None, n: int) -> int:
    """How far apart two rows must be for K to pair them, if it leaves out the `near` ones."""
    if terms.own_row or near is None:
        return int(not terms.own_row)
    return near.reach + 1 if isinstance(near, NearInTime) else n


def in_standard_errors(steps: Array, bse: Array) -> Array:
    return steps / np.where(bse, bse, np.inf)


def _any_beyond(steps: Array, bse: Array, limit: float) -> bool:
    pairs = zip(max_abs(steps).tolist(), bse.tolist(), strict=True)
    return any(step > limit * error > 0 for step, error in pairs)


@dataclass(frozen=True)
class BiasCheck:
    """Computes a fit's bias: the step from the band of K.

    `h` and the terms' Jacobian are centred and weighted. `exogenous` says that J is a function of
    X, so that only later rows can depend on h_t. K has no pairs under `skipped` rows apart.
    """

    n: int
    h: Array
    terms: GradientTerms
    weight: PairWeight
    scaling: Scaling
    weights: Array | None
    dependence: Dependence
    exogenous: bool
    skipped: int

    @staticmethod
    def prepared(
        h: Array, terms: GradientTerms, projection: Projection
    ) -> tuple[Array, GradientTerms]:
        if terms.centred and projection.weights is None:
            return h, terms
        columns = as_table(terms.jacobian)
        if not terms.centred:
            h, columns = projection.residuals(h), projection.residuals(columns)
        jacobian = projection.weighted(columns).reshape(terms.jacobian.shape, order="F")
        return projection.weighted(h), terms._replace(jacobian=jacobian)

    def may_be_large(self, bse: Array) -> bool:
        """Whether cheap estimates are large enough to call for the full `bias`."""
        rows = max(48, 2 * self.n // (band_width(self.n) + _SCREEN_REFERENCES))
        steps = self._sampled(rows, _SCREEN_REFERENCES, _SCREEN_SAMPLES)
        if not _any_beyond(steps, bse, _SCREEN_LIMIT):
            return False
        if self.n > _SMALL_SAMPLE:
            return True
        steps = self._sampled(self.n, _SECOND_REFERENCES, 1)
        return _any_beyond(steps, bse, _SECOND_LIMIT)

    def bias(self) -> Pending:
        """Each parameter's bias. Pairs of rows in two blocks are left out."""
        rows = references_of(self.n)
        references = self.scaling.x[rows], None if self.weights is None else self.weights[rows]
        # Every lazy fit pays for this, with no screen, so the pairs must not grow faster than n.
        thinning = max(50, band_width(self.n) // 2 * self.dependence.sample.is_lazy)
        work = partial(
            self._sampled, max(_FEWEST_ROWS, self.n // thinning), _REFERENCES, 1, *references
        )
        return Pending([Reduction(work, together=True)], lambda steps: steps[0])

    def _sampled(self, rows: int, references: int, samples: int, *points: Array | None) -> Array:
        """`samples` independent estimates, which use about `rows` of the n rows t in all.

        The row means are taken over `references` rows, or over the given `points` and weights.
        """
        x, h, jacobian, weights = self.scaling.x, self.h, self.terms.jacobian, self.weights
        width = band_width(self.n)
        if self.skipped > width:
            return np.zeros(
                (samples, self.terms.response.shape[1] * (h.shape[1] // jacobian.shape[1]))
            )
        both_ways, order, groups, pair_counts = self.dependence.band(width, self.exogenous)
        if order is not None:
            x, h, jacobian = x[order], h[order], jacobian[order]
            weights = None if weights is None else weights[order]
        sums = band_sums(
            x, self.weight, self.scaling.factor, h, jacobian, weights, groups, pair_counts,
            width * both_ways, width, self.skipped, -(-rows * len(h) // self.n), references,
            samples, thread_limit.get(), *(points if order is None or len(h) < self.n else ()),
        )  # fmt: skip
        steps = sums.dot(self.terms.response)
        return steps.reshape(samples, -1) if jacobian.shape[1] == 1 else steps.sum(axis=1)
