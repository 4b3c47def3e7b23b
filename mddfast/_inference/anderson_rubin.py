"""The Anderson–Rubin test and confidence set, which hold however weak the instruments are.

For errors e with the controls taken out, T = eᵀK°e / eᵀe. Each draw flips the signs of e at
random, takes the controls out again, and recomputes T.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import polynomial

from mddfast._common.numerics import root_mean_square, safe_divisor, side_by_side
from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._estimation.dependence.base import RADEMACHER, Dependence
from mddfast._inference.bootstrap import TIE
from mddfast._inference.multipliers import Multipliers
from mddfast._operators.weighting import Weighting


def sign_flipped_forms(
    columns: Array,
    weighting: Weighting,
    progress: Progress,
    draws: int,
    generator: np.random.Generator,
    dependence: Dependence,
) -> tuple[Array, Array]:
    """eᵀK°e and eᵀe for each column e, as arrays with a row for the data and one for each draw."""
    (n, width), projection = columns.shape, weighting.projection
    numerators, denominators = np.empty((2, 1 + draws, width))
    multipliers = Multipliers(columns, dependence, generator, RADEMACHER)
    for batch in multipliers.batches(draws):
        errors = multipliers.draw(len(batch))
        places = np.arange(errors.shape[1]).reshape(width, -1).T
        if batch.start == 0:  # the data share the first product
            places = np.vstack([errors.shape[1] + np.arange(width), places])
            errors = side_by_side([errors, columns])
        errors, rows = (
            projection.residuals(errors),
            slice(1 + batch.stop - len(places), 1 + batch.stop),
        )
        with progress.part(batch.start / draws, batch.stop / draws):
            numerators[rows] = weighting.quadratic_forms(errors)[places]
        denominators[rows] = n * np.square(root_mean_square(errors, projection.weights))[places]
    return numerators, denominators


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
