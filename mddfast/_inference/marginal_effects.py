"""The average change in a mean g(zᵀβ) for a change in one variable, and its gradient in β."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from mddfast._common.errors import listing
from mddfast._common.numerics import column_std, weighted
from mddfast._common.types import Array
from mddfast._estimation.single_index.links import Link

# In standard deviations. It balances the errors of truncation and of rounding.
_STEP = 1e-5


class Change(NamedTuple):
    """The regressors `before` and `after` a variable moves by `size`. `kind` describes a step."""

    name: str
    before: Array
    after: Array
    size: float
    kind: str


def is_dummy(column: Any) -> bool:
    return bool(((column == 0) | (column == 1)).all())


def change_in_column(z: Array, position: int, name: str) -> Change:
    """From 0 to 1 for a dummy, and otherwise a small step to each side."""
    before, after, column = z.copy(), z.copy(), z[:, position]
    if is_dummy(column):
        before[:, position], after[:, position] = 0.0, 1.0
        return Change(name, before, after, 1.0, "from 0 to 1")
    step = exact_step(column)
    before[:, position] -= step
    after[:, position] += step
    return Change(name, before, after, 2 * step, "")


def exact_step(values: Array) -> float:
    """A step for central differences: a power of two, which is added with no rounding to speak of.

    It is far below the least of positive values, whose logarithm may be taken.
    """
    step = _STEP * (float(column_std(values)) or 1.0)
    if (least := values.min()) > 0:
        step = min(step, max(1e-3 * least, 1e-4 * step))
    return float(2.0 ** np.floor(np.log2(max(step, 1e-12 * np.abs(values).max()))))


def average_effects(
    changes: Iterable[Change],
    params: Array,
    link: Link,
    weights: Array | None,
    offset: Array | float,
) -> tuple[list[str], Array, Array, list[str]]:
    """The effects' names, values and Jacobian, and notes. `params` may start with a constant."""

    def means_and_gradient(z: Array) -> tuple[Array, Array, Array]:
        added = len(params) - z.shape[1]
        index = params[:added].sum() + z @ params[added:] + offset
        slopes = weighted(link.slope(index), weights)
        return weighted(link.mean(index), weights), slopes, z * slopes[:, None]

    names, rows = [], []
    steps: dict[str, list[str]] = {}
    for change in changes:
        pairs = zip(*map(means_and_gradient, (change.after, change.before)), strict=True)
        row = np.hstack([np.mean(after - before, axis=0) for after, before in pairs]) / change.size
        if not np.isfinite(row).all():
            raise ValueError(
                f"The mean is not finite once {change.name!r} changes, so it has no marginal "
                "effect. Name the others in variables."
            )
        names.append(change.name)
        rows.append(row)
        steps.setdefault(change.kind, []).append(change.name)
    notes = [f"The change is {kind} for {listing(found)}." for kind, found in steps.items() if kind]
    table = np.array(rows)
    return names, table[:, 0], table[:, -len(params) :], notes
