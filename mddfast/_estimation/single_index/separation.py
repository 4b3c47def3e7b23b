"""Finds regressors that predict a bounded outcome perfectly, so that no finite estimate exists.

The data are separated if some index zᵀγ is at most zero wherever y is at its lower limit, at least
zero wherever y is at its upper limit, zero in every other row, and not zero everywhere. That is a
linear programme (Albert and Anderson, 1984).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from mddfast._common.numerics import after_constant, centred, root_mean_square, safe_divisor
from mddfast._common.types import Array, Indices
from mddfast._data.sample import total

_ROWS_ADDED = 200
_TOLERANCE = 1e-7


def separating_columns(y: Array, z: Array, upper: float, constant: bool) -> Indices:
    """A small set of columns of z that separate y, which lies in [0, upper]. It may be empty.

    `constant` says that the model has one, which the index may then use as well.
    """
    columns = centred(z) if constant else z
    columns = columns / safe_divisor(root_mean_square(columns))
    columns = after_constant(columns) if constant else columns
    totals = total(_signed_sums, columns, y, upper)
    costs = np.append(np.zeros(int(constant)), np.ones(z.shape[1]))

    def violated(direction: Array) -> Array:
        return total(_violated, columns, y, upper, direction, merge=partial(_worst, direction))

    direction = _sparse_direction(violated, totals, costs) if totals.any() else None
    if direction is None:
        return np.empty(0, np.intp)
    sizes = np.abs(direction[int(constant) :])
    return np.flatnonzero(sizes > 1e-6 * sizes.max(initial=0.0))


def _signed_sums(columns: Array, y: Array, upper: float) -> Array:
    return columns[y >= upper].sum(axis=0) - columns[y <= 0].sum(axis=0)


def _violated(columns: Array, y: Array, upper: float, direction: Array) -> Array:
    """The margins that most fail margin·γ ≥ 0.

    A row strictly inside the limits has a margin of each sign, which holds its index at zero.
    """
    values = columns @ direction / (_TOLERANCE * np.abs(direction).max())
    return _worst(
        direction, [columns[(y > 0) & (values < -1)], -columns[(y < upper) & (values > 1)]]
    )


def _worst(direction: Array, parts: list[Array]) -> Array:
    margins = np.vstack(parts)
    return margins[np.argsort(margins @ direction)[:_ROWS_ADDED]]


def _sparse_direction(
    violated: Callable[[Array], Array], totals: Array, costs: Array
) -> Array | None:
    """The γ of least Σ costs·|γ| with margins·γ ≥ 0 and totals·γ > 0, if there is one.

    Few rows bind, so the programme starts with none and takes in those that its solution violates.
    """
    from scipy.optimize import linprog

    totals, rows = totals / np.abs(totals).max(), np.empty((0, len(totals)))
    while True:
        found = linprog(
            np.tile(costs, 2),
            A_ub=np.hstack([-rows, rows]),
            b_ub=np.zeros(len(rows)),
            A_eq=np.append(totals, -totals)[None],
            b_eq=[1.0],
        )
        if not found.success:
            return None
        direction: Array = found.x[: len(costs)] - found.x[len(costs) :]
        more = np.unique(np.vstack([rows, violated(direction)]), axis=0)
        if len(more) == len(rows):
            return direction
        rows = more
