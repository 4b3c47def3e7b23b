"""The studentised wild bootstrap of n·MDD², with the draws as columns of wide products."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mddfast._common.numerics import safe_divisor, thin_matmul
from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._estimation.covariance_type import CovarianceType
from mddfast._inference.multipliers import INDEPENDENT, MAMMEN, multipliers
from mddfast._operators.batches import columns_at_once
from mddfast._operators.weightings import Weighting

# If T and all the draws are below this share of the diagonal terms, the model is saturated.
_NOTHING_LEFT = 1e-12
# Few clusters or discrete data make draws that equal T. This relative tolerance counts them all.
TIE = 1e-10


def wild_bootstrap(
    h: Array,
    remove_estimation_effect: Callable[[Array], None] | None,
    weighting: Weighting,
    progress: Progress,
    draws: int,
    generator: np.random.Generator,
    kind: CovarianceType = INDEPENDENT,
) -> tuple[float, float]:
    """The statistic T = hᵀKh / n and its p-value.

    T and each draw are divided by their own diagonal terms Σ K_tt·‖h_t‖² before they are
    compared. With many conditioning variables those terms make up most of T, and their noise
    would swamp the rest.
    """
    n, equations = h.shape
    size = float(np.abs(h).max()) or 1.0
    h = h / size
    forms, diagonal_terms = np.empty((2, 1 + draws))

    def measure(errors: Array, place: slice) -> None:
        parts = weighting.forms_and_diagonal_terms(errors.reshape(n, -1, order="F"))
        forms[place], diagonal_terms[place] = np.reshape(parts, (2, -1, equations)).sum(axis=2)

    with progress.part(0.0, 0.0):
        measure(h, slice(0, 1))
    stream, step = multipliers(n, kind, generator, MAMMEN), columns_at_once(n * equations, draws)
    batch, identity = np.empty((n, equations, step), order="F"), np.eye(equations)
    for first in range(0, draws, step):
        last = min(first + step, draws)
        errors = batch[:, :, : last - first]
        for draw in errors.T:  # the equations of a row share its multiplier
            thin_matmul(h, identity, out=draw.T, row_weights=next(stream))
        if remove_estimation_effect:
            remove_estimation_effect(errors)
        with progress.part(first / draws, last / draws):
            measure(errors, slice(1 + first, 1 + last))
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
