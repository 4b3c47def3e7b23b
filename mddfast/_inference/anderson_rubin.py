"""The Anderson–Rubin test and confidence set, which hold however weak the instruments are.

For errors e with the controls taken out, T = eᵀK°e / eᵀe. Each draw flips the signs of e at
random, takes the controls out again, and recomputes T. In a system both sums run over equations
that were made orthonormal. An endogenous regressor that is not under test gets the coefficient
that minimises T, in the data and in each draw.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from mddfast._common.errors import warn
from mddfast._common.numerics import (
    EPSILON,
    centred,
    column_std,
    crossprod,
    root_mean_square,
    safe_divisor,
    side_by_side,
)
from mddfast._common.progress import Progress
from mddfast._common.types import Array, Indices, Mask
from mddfast._data.sample import total
from mddfast._estimation.dependence.base import RADEMACHER, Dependence
from mddfast._estimation.dependence.clustered import Clustered
from mddfast._estimation.dependence.serial import Serial
from mddfast._estimation.profile import (
    Profile,
    Profiled,
    combined,
    minimise_ratio,
    mixed,
    pooled,
    pooled_whitening,
)
from mddfast._inference.bootstrap import TIE
from mddfast._inference.multipliers import Multipliers
from mddfast._operators.weighting import Weighting

_TOLERANCE = 0.02  # in standard errors
# A series is persistent if its first autocorrelation is above this.
_PERSISTENT, _MANY_PERSISTENT = 0.8, 4


class Flips(NamedTuple):
    """Draws of errors with random signs, and the K° that measures them."""

    weighting: Weighting
    progress: Progress
    draws: int
    generator: np.random.Generator
    dependence: Dependence

    def forms(
        self,
        columns: Array,
        refit: Callable[[Array], Array] | None = None,
        others: Array | None = None,
    ) -> tuple[Array, Array, Array]:
        """eᵀK°e, eᵀe and eᵀ·others for each column e, with a row for the data and one a draw.

        Under two-way clusters a row's multiplier is the sum of its two clusters' signs. The draws
        then have the sum of the two one-way covariances, which errs on the safe side.
        """
        (n, width), draws, projection = columns.shape, self.draws, self.weighting.projection
        numerators, denominators = np.empty((2, 1 + draws, width))
        products = np.empty((1 + draws, width, 0 if others is None else others.shape[1]))
        first, *second = (
            Multipliers(columns, one, self.generator, RADEMACHER)
            for one in _one_way(self.dependence)
        )
        for batch in first.batches(draws):
            errors = first.draw(len(batch))
            if second:
                errors = errors + second[0].draw(len(batch))
            errors = refit(errors) if refit else errors
            places = np.arange(errors.shape[1]).reshape(width, -1).T
            if batch.start == 0:  # the data share the first product
                places = np.vstack([errors.shape[1] + np.arange(width), places])
                errors = side_by_side([errors, columns])
            errors = projection.residuals(errors)
            rows = slice(1 + batch.stop - len(places), 1 + batch.stop)
            with self.progress.part(batch.start / draws, batch.stop / draws):
                numerators[rows] = self.weighting.quadratic_forms(errors)[places]
            denominators[rows] = n * np.square(root_mean_square(errors, projection.weights))[places]
            if others is not None:
                products[rows] = crossprod(errors, projection.weighted(others))[places]
        denominators[1:] /= 1 + len(second)
        return numerators, denominators, products


def _one_way(dependence: Dependence) -> list[Dependence]:
    if not isinstance(dependence, Clustered):
        return [dependence]
    return [replace(dependence, groupings=[one]) for one in dependence.groupings[:2]]


def warn_of_persistent_instruments(x: Array, dependence: Dependence) -> None:
    """Several such instruments leave too few independent stretches for the draws to mimic."""
    if not isinstance(dependence, Serial) or x.shape[1] < _MANY_PERSISTENT:
        return
    x = centred(x) / column_std(x)
    correlations = total(_lagged_products, x, dependence.order) / len(x)
    if (count := int((correlations > _PERSISTENT).sum())) >= _MANY_PERSISTENT:
        warn(
            f"{count} of the instruments are persistent. If the errors are correlated over time "
            "too, the Anderson-Rubin test can reject twice as often as it should, and its set is "
            "too small. Use fewer instruments."
        )


def _lagged_products(x: Array, order: Indices | None) -> Array:
    x = x if order is None else x[order]
    return np.einsum("tk,tk->k", x[1:], x[:-1])


def restricted_point(
    profile: Profile, values: Array, free: Mask, weighting: Weighting
) -> Profiled | None:
    """The model at these values, but for the `free` ones, which move on to lower T."""
    point = profile.at(values)
    if point is None or profile.is_linear or not free.any():
        return point
    return minimise_ratio(profile, point, free, weighting, _TOLERANCE).ratio.point


def anderson_rubin(point: Profiled, free: Mask, flips: Flips) -> tuple[float, float]:
    """T and its p-value. The `free` parameters minimise T in the model linearised at this point."""
    projection = flips.weighting.projection
    columns, mixing = point.standardized(projection)
    n, equations = len(columns), mixing.shape[1]
    columns = combined(columns, np.eye(1 + len(free))[:, np.append(True, free)])

    def refit(errors: Array) -> Array:
        if point.refit is None:
            return errors
        return mixed(point.refit(mixed(errors, np.linalg.pinv(mixing, 0.0))), mixing)

    if not free.any():
        numerators, denominators, _ = flips.forms(columns, refit)
        statistic, pvalue = statistics_and_pvalues(numerators.sum(axis=1), denominators.sum(axis=1))
        return float(statistic), float(pvalue)

    # The errors are the combination of h and R whose T is least. `slopes` are the other ones.
    columns = combined(columns, pooled_whitening(columns, equations, projection) / math.sqrt(n))
    products = flips.weighting.instruments(columns)
    forms = pooled(columns, projection.weighted(products), equations)
    ratios, axes = np.linalg.eigh((forms + forms.T) / 2)
    slopes, products, k = (
        combined(columns, axes[:, 1:]),
        combined(products, axes[:, 1:]),
        len(ratios) - 1,
    )
    numerators, denominators, crosses = flips.forms(
        combined(columns, axes[:, :1]), refit, side_by_side([slopes, products])
    )
    crosses = crosses.reshape(len(crosses), equations, 2, equations, k)
    on_slopes, on_products = np.einsum("bepek->pbk", crosses)
    # Each draw's least T is the smallest eigenvalue of its forms, once it is orthogonal to those.
    lengths = np.maximum(denominators.sum(axis=1) - np.square(on_slopes).sum(axis=1), EPSILON)
    coupling = on_products - ratios[1:] * on_slopes
    forms = np.tile(np.diag(ratios), (len(lengths), 1, 1))
    forms[:, 0, 0] = (
        numerators.sum(axis=1) - ((coupling + on_products) * on_slopes).sum(axis=1)
    ) / lengths
    forms[:, 1:, 0] = coupling / np.sqrt(lengths)[:, None]
    statistic, pvalue = statistics_and_pvalues(np.linalg.eigvalsh(forms)[:, 0], np.ones(1))
    return float(statistic), float(pvalue)


def statistics_and_pvalues(numerators: Array, denominators: Array) -> tuple[Array, Array]:
    """T for each column, and the share of the data and the draws whose T is at least as large."""
    ratios = numerators / safe_divisor(denominators)
    reached = ratios >= ratios[0] - TIE * np.abs(ratios).max(axis=0)
    return ratios[0], reached.mean(axis=0)


def accepted_intervals(
    numerators: Array, denominators: Array, alpha: float
) -> list[tuple[float, float]]:
    """The s at which the test of e − s·d has a p-value above alpha.

    The forms are those of the columns e, d and e + d. Each draw's T is a ratio of quadratics in
    s, so it crosses the data's T at the roots of a quartic, and the p-value steps only there.
    """
    tops, bottoms = _quadratics(numerators), _quadratics(denominators)
    reached, steps = 1, []  # `reached` counts the T* ≥ T as s → −∞, and T itself
    for top, bottom in zip(tops[1:], bottoms[1:], strict=True):
        ours, theirs = np.convolve(top, bottoms[0]), np.convolve(tops[0], bottom)
        excess = ours - theirs
        if np.abs(excess).max() <= TIE * np.abs(ours).max():
            reached += 1
            continue
        roots = polynomial.polyroots(excess)
        roots = np.sort(roots[roots.imag == 0].real)
        # A polynomial has the sign of its leading term far to the right, and flips at each root.
        above = bool(np.trim_zeros(excess, "b")[-1] > 0) == (len(roots) % 2 == 0)
        reached += above
        for root in roots.tolist():
            above = not above
            steps.append((root, 1 if above else -1))
    needed = math.floor(alpha * len(tops) + 1e-9) + 1
    ends = [-math.inf] if reached >= needed else []
    for root, change in sorted(steps):
        if (reached + change >= needed) != (reached >= needed):
            ends.append(root)
        reached += change
    ends += [math.inf] * (len(ends) % 2)
    return list(zip(ends[::2], ends[1::2], strict=True))


def _quadratics(forms: Array) -> Array:
    """The coefficients of 1, s and s² in the form of e − s·d."""
    of_e, of_d, of_sum = forms.T
    return np.column_stack([of_e, of_e + of_d - of_sum, of_d])
