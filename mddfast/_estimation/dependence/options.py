"""The kind of dependence that the arguments of `fit` ask for. A new one is a row of `COV_TYPES`."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np

from mddfast._common.errors import warn
from mddfast._common.lazy import Lazy
from mddfast._common.notices import option
from mddfast._common.types import Array, Data
from mddfast._data.rows import Rows
from mddfast._data.sample import Sample, by_row
from mddfast._data.time_order import is_one_series
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.dependence.clustered import Clustered
from mddfast._estimation.dependence.serial import Bartlett, Cosines, Serial
from mddfast._operators.projection import CENTRING, Projection

COV_TYPES: dict[str, type[Dependence]] = {
    "robust": Dependence,
    "HC0": Dependence,
    "HC3": Dependence,
    "HAC": Bartlett,
    "EWC": Cosines,
    "cluster": Clustered,
    "CR3": Clustered,
}
# Beside a mean of one, a weight below this is as good as none.
_NO_WEIGHT = 1e-3


def dependence_of(
    name: str,
    maxlags: int | None,
    groups: Data,
    sample: Sample,
    rows: Rows,
    projection: Projection = CENTRING,
) -> Dependence:
    """Checks the covariance options against each other and the rows, and adds defaults."""
    kind = COV_TYPES[name]
    for argument, value in (("maxlags", maxlags), ("groups", groups)):
        if value is not None and argument not in kind.options:
            first, *others = (
                option("cov_type", k) for k, v in COV_TYPES.items() if argument in v.options
            )
            takers = reduce(lambda text, other: text + " or " + other, others, first)
            raise ValueError(option(argument) + " is used only with " + takers + ". Pass that too.")
    found = kind.of(name, sample, rows, maxlags, groups)
    effects = projection.effects
    if isinstance(found, Clustered):
        found = replace(found, active=_active_rows(projection))
    if effects is None or name == "HC3":  # the leverages already hold the effects
        return found
    if isinstance(found, Serial) and rows.panel is None and not is_one_series(rows.full_index):
        warn(
            option("cov_type", name)
            + " takes neighbouring rows for neighbouring periods, and "
            + option("absorb")
            + " suggests a panel. If it is one, pass "
            + option("panel=(unit, time)")
            + " to from_formula and use "
            + option("cov_type", "HAC")
            + ", or cluster by unit. If it is one series, give it a time index."
        )
    # The factor is n/(n − k), for k absorbed effects that are not nested in the clusters.
    absorbed = effects.degrees_of_freedom(found.dimensions)
    n = rows.count - int(effects.singletons.sum())
    if absorbed >= n:
        raise ValueError(
            f"The absorbed effects have {absorbed:,} levels for {n:,} rows, which leaves no "
            "variation to estimate from. Absorb fewer effects, or coarser ones."
        )
    return replace(found, correction=n / (n - absorbed) * effects.weight_penalty(found.dimensions))


def _have_weight(weights: Array) -> Array:
    return (weights > _NO_WEIGHT).astype(float)


def _active_rows(projection: Projection) -> Array | None:
    """Ones for the rows that can move the estimate, or None if all can."""
    weights, active = projection.weights, None
    if weights is not None and (isinstance(weights, Lazy) or weights.min() <= _NO_WEIGHT):
        active = by_row(_have_weight, weights)
    if projection.effects is None or not (alone := projection.effects.singletons).any():
        return active
    return np.where(alone, 0.0, 1.0 if active is None else active)
