"""The studentised wild bootstrap of n·MDD², with the draws as columns of wide products."""

from __future__ import annotations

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
from mddfast._estimation.solution import Solution
from mddfast._inference.multipliers import Multipliers
from mddfast._inference.pooled import Pooled
from mddfast._operators.near import Near
from mddfast._operators.weighting import Weighting

# If T and all the draws are below this share of the diagonal terms, the model is saturated.
_NOTHING_LEFT = 1e-12
# Few clusters or discrete data make draws that equal T. This relative tolerance counts them all.
TIE = 1e-10
# A combination of errors this small beside them is an identity, as of shares that add up to one.
_DEPENDENT_EQUATIONS = 1e-6


def wild_bootstrap(
    h: Array,
    solution: Solution | None,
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
    h = shifted_copy(h) / size
    pooled = Pooled(weighting, solution, dependence)
    found = pooled.draws(h, np.eye(1) if mixing is None else mixing, draws, generator)
    if found is None:
        multipliers = Multipliers(h, dependence, generator, dependence.law)
        found, blocks = np.empty((2, 1 + draws)), dependence.multiplier_blocks(n)
        with progress.part(0.0, 0.0):
            found[:, :1] = _measured(h, mixing, weighting, blocks)
        for batch in multipliers.batches(draws):
            errors = multipliers.draw(len(batch))
            if solution is not None:
                errors = solution.remove_estimation_effect(errors)
            with progress.part(batch.start / draws, batch.stop / draws):
                found[:, 1:][:, batch] = _measured(errors, mixing, weighting, blocks)
    forms, diagonal_terms = found
    # Without estimation, a draw's form is about as large as its diagonal terms.
    if forms.max() <= _NOTHING_LEFT * diagonal_terms[0]:
        raise nothing_to_test()
    studentised = forms / safe_divisor(diagonal_terms)
    reached = int(np.count_nonzero(studentised >= studentised[0] * (1 - TIE)))
    return float(forms[0]) / n * size * weighting.unit * size, reached / (1 + draws)


def _measured(
    errors: Array, mixing: Array | None, weighting: Weighting, blocks: Near | None
) -> Array:
    """Each draw's form and its own terms, summed over the equations."""
    if mixing is not None:
        errors = by_row(_mixed, errors, mixing)
    if blocks is None:
        parts = weighting.forms_and_diagonal_terms(errors)
    else:
        parts = weighting.forms_and_block_terms(errors, blocks)
    return np.reshape(parts, (2, 1 if mixing is None else mixing.shape[1], -1)).sum(axis=1)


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
