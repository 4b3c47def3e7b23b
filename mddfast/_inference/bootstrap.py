"""The studentised wild bootstrap of n·MDD², with the draws as columns of wide products."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mddfast._common.numerics import root_mean_square, safe_divisor, shifted_copy
from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._estimation.dependence.base import MAMMEN, Dependence
from mddfast._inference.multipliers import Multipliers
from mddfast._operators.weighting import Weighting

# If T and all the draws are below this share of the diagonal terms, the model is saturated.
_NOTHING_LEFT = 1e-12
# Few clusters or discrete data make draws that equal T. This relative tolerance counts them all.
TIE = 1e-10


def wild_bootstrap(
    h: Array,
    remove_estimation_effect: Callable[[Array], Array] | None,
    weighting: Weighting,
    progress: Progress,
    draws: int,
    generator: np.random.Generator,
    dependence: Dependence,
) -> tuple[float, float]:
    """The statistic T = hᵀKh / n and its p-value.

    T and each draw are divided by their own diagonal terms Σ K_tt·‖h_t‖² before they are
    compared. With many conditioning variables those terms make up most of T, and their noise
    would swamp the rest.
    """
    n, equations = h.shape
    size = float(root_mean_square(h).max()) or 1.0
    h = shifted_copy(h) / size
    forms, diagonal_terms = np.empty((2, 1 + draws))

    def measure(errors: Array, place: slice) -> None:
        parts = weighting.forms_and_diagonal_terms(errors)
        forms[place], diagonal_terms[place] = np.reshape(parts, (2, equations, -1)).sum(axis=1)

    with progress.part(0.0, 0.0):
        measure(h, slice(0, 1))
    multipliers = Multipliers(h, dependence, generator, MAMMEN)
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


def nothing_to_test() -> ValueError:
    return ValueError(
        "There is nothing to test: the model fits the mean at every value of X exactly, as "
        "when it has as many parameters as X has distinct rows. Condition on more."
    )
