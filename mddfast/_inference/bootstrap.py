"""The studentised wild bootstrap of n·MDD², with the draws as columns of wide products."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mddfast._common.numerics import (
    centred,
    column_std,
    root_mean_square,
    safe_divisor,
    shifted_copy,
    thin_matmul,
)
from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._common.whitening import whitening
from mddfast._data.sample import by_row
from mddfast._estimation.dependence.base import Dependence
from mddfast._inference.multipliers import Multipliers
from mddfast._operators.weighting import Weighting

# If T and all the draws are below this share of the diagonal terms, the model is saturated.
_NOTHING_LEFT = 1e-12
# Few clusters or discrete data make draws that equal T. This relative tolerance counts them all.
TIE = 1e-10
# A combination of errors this small beside them is an identity, as of shares that add up to one.
_DEPENDENT_EQUATIONS = 1e-6


def wild_bootstrap(
    h: Array,
    remove_estimation_effect: Callable[[Array], Array] | None,
    weighting: Weighting,
    progress: Progress,
    draws: int,
    generator: np.random.Generator,
    dependence: Dependence,
    rounding: Array | float = 0.0,
) -> tuple[float, float]:
    """The statistic T = hᵀKh / n and its p-value.

    T and each draw are divided by their own terms from the pairs of rows that share a multiplier:
    the diagonal, or the blocks on it. With many conditioning variables those terms make up most
    of T, and their noise would swamp the rest. A system's equations are first whitened, without
    those whose errors are within their `rounding`.
    """
    n, size, mixing = len(h), 1.0, None
    if h.shape[1] > 1:
        mixing = _whitening_of(h, weighting.projection.weights, rounding)
    else:
        size = float(root_mean_square(h).max()) or 1.0
    h, blocks = shifted_copy(h) / size, dependence.multiplier_blocks(n)
    forms, diagonal_terms = np.empty((2, 1 + draws))

    def measure(errors: Array, place: slice) -> None:
        if mixing is not None:
            errors = by_row(_mixed, errors, mixing)
        if blocks is None:
            parts = weighting.forms_and_diagonal_terms(errors)
        else:
            parts = weighting.forms_and_block_terms(errors, blocks)
        by_equation = np.reshape(parts, (2, -1, place.stop - place.start))
        forms[place], diagonal_terms[place] = by_equation.sum(axis=1)

    with progress.part(0.0, 0.0):
        measure(h, slice(0, 1))
    multipliers = Multipliers(h, dependence, generator, dependence.law)
    for batch in multipliers.batches(draws):
        errors = multipliers.draw(len(batch))
        if remove_estimation_effect:
            errors = remove_estimation_effect(errors)
        with progress.part(batch.start / draws, batch.stop / draws):
            measure(errors, slice(1 + batch.start, 1 + batch.stop))
    # Without estimation, a draw's form is about as large as its diagonal terms.
    if forms.max() <= _NOTHING_LEFT * diagonal_terms[0]:
        raise nothing_to_test()
    studentised = forms / safe_divisor(diagonal_terms)
    reached = int(np.count_nonzero(studentised >= studentised[0] * (1 - TIE)))
    return float(forms[0]) / n * size * weighting.unit * size, reached / (1 + draws)


def _whitening_of(h: Array, weights: Array | None, rounding: Array | float) -> Array:
    """The matrix that gives the columns of h unit variances and no correlation."""
    spreads = column_std(h)
    kept = np.flatnonzero(spreads > rounding)
    noise = np.broadcast_to(rounding, spreads.shape)[kept] / spreads[kept]
    unit = centred(h[:, kept.tolist()] / spreads[kept], weights)
    matrix = whitening(unit, _DEPENDENT_EQUATIONS, weights, noise).matrix
    if not matrix.size:
        raise nothing_to_test()
    mixing = np.zeros((len(spreads), matrix.shape[1]))
    mixing[kept] = matrix / spreads[kept, None]
    return mixing


def _mixed(errors: Array, mixing: Array) -> Array:
    """Mixes the equations in each draw. The columns hold one equation's draws, then the next."""
    by_equation = errors.reshape(-1, len(mixing), order="F")
    return thin_matmul(by_equation, mixing).reshape(len(errors), -1, order="F")


def nothing_to_test() -> ValueError:
    return ValueError(
        "There is nothing to test: the model fits the mean at every value of X exactly, as "
        "when it has as many parameters as X has distinct rows. Condition on more."
    )
