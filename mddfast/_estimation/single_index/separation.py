"""Finds regressors that predict a bounded outcome perfectly, so that no finite estimate exists.

The data are separated if some index zᵀγ is at most zero wherever y is at its lower limit, at least
zero wherever y is at its upper limit, zero in every other row, and not zero everywhere. That is a
linear programme (Albert and Anderson, 1984).
"""

from __future__ import annotations

import numpy as np

from mddfast._common.numerics import centred, root_mean_square, safe_divisor
from mddfast._common.types import Array, Indices

_ROWS_ADDED = 200
_TOLERANCE = 1e-7


def separating_columns(y: Array, z: Array, upper: float, constant: bool) -> Indices:
    """A small set of columns of z that separate y, which lies in [0, upper]. It may be empty.

    `constant` says that the model has one, which the index may then use as well.
    """
    columns = centred(z) if constant else z
    columns = columns / safe_divisor(root_mean_square(columns))
    columns = np.hstack([columns, np.ones((len(y), int(constant)))])
    # A row strictly inside the limits appears with both signs, which holds its index at zero.
    margins = np.vstack([columns[y > 0], -columns[y < upper]])
    totals = columns[y >= upper].sum(axis=0) - columns[y <= 0].sum(axis=0)
    costs = np.append(np.ones(z.shape[1]), np.zeros(int(constant)))
    direction = _sparse_direction(margins, totals, costs) if totals.any() else None
    if direction is None:
        return np.empty(0, np.intp)
    sizes = np.abs(direction[: z.shape[1]])
    return np.flatnonzero(sizes > 1e-6 * sizes.max(initial=0.0))


def _sparse_direction(margins: Array, totals: Array, costs: Array) -> Array | None:
    """The γ of least Σ costs·|γ| with margins·γ ≥ 0 and totals·γ > 0, if there is one.

    Few rows bind, so the programme starts with none and takes in those that its solution violates.
    """
    from scipy.optimize import linprog

    totals = totals / np.abs(totals).max()
    included = np.zeros(len(margins), dtype=bool)
    while True:
        rows = margins[included]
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
        values = margins @ direction
        violated = np.flatnonzero((values < -_TOLERANCE * np.abs(direction).max()) & ~included)
        if not len(violated):
            return direction
        included[violated[np.argsort(values[violated])[:_ROWS_ADDED]]] = True
