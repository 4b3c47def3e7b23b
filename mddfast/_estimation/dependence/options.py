"""The kind of dependence that the arguments of `fit` ask for. A new one is a row of `COV_TYPES`."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

from mddfast._common.errors import warn
from mddfast._common.notices import option
from mddfast._common.types import Data
from mddfast._data.rows import Rows
from mddfast._data.sample import Sample
from mddfast._data.time_order import is_one_series
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.dependence.clustered import Clustered
from mddfast._estimation.dependence.serial import Bartlett, Cosines, Serial
from mddfast._operators.fixed_effects import FixedEffects

COV_TYPES: dict[str, type[Dependence]] = {
    "robust": Dependence,
    "HC0": Dependence,
    "HC3": Dependence,
    "HAC": Bartlett,
    "EWC": Cosines,
    "cluster": Clustered,
    "CR3": Clustered,
}


def dependence_of(
    name: str,
    maxlags: int | None,
    groups: Data,
    sample: Sample,
    rows: Rows,
    effects: FixedEffects | None = None,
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
    if effects is None or name == "HC3":  # the leverages already hold the effects
        return found
    if isinstance(found, Serial) and rows.panel is None and not is_one_series(rows.full_index):
        warn(
            option("cov_type", name)
            + " takes neighbouring rows for neighbouring periods, and "
            + option("absorb")
            + " suggests a panel. If it is one, pass "
            + option("panel=(unit, time)")
            + " to from_formula, or cluster by unit. If it is one series, give it a time index."
        )
    # The factor is n/(n − k), for k absorbed effects that are not nested in the clusters.
    absorbed = effects.degrees_of_freedom(found.dimensions)
    n = rows.count - int(effects.singletons.sum())
    if absorbed >= n:
        raise ValueError(
            f"The absorbed effects have {absorbed:,} levels for {n:,} rows, which leaves no "
            "variation to estimate from. Absorb fewer effects, or coarser ones."
        )
    return replace(found, correction=n / (n - absorbed))
