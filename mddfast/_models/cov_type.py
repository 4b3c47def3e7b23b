"""The covariance options of `fit`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mddfast._common.errors import warn
from mddfast._common.options import one_of, whole_number
from mddfast._common.types import Data, Indices
from mddfast._data.groups import group_numbers, label_columns
from mddfast._data.panel import Panel
from mddfast._data.rows import Rows
from mddfast._data.time_order import is_one_series, warn_unless_consecutive
from mddfast._estimation.covariance_type import CovarianceType
from mddfast._operators.fixed_effects import FixedEffects

COV_TYPES = ("robust", "HC0", "HC3", "HAC", "EWC", "cluster", "CR3")
CLUSTERED = ("cluster", "CR3")
FEW_CLUSTERS = 30


def covariance_type(
    cov_type: str, maxlags: int | None, groups: Data, rows: Rows, effects: FixedEffects | None
) -> CovarianceType:
    """Checks the covariance options of `fit` against each other and the rows, and adds defaults."""
    name = one_of(cov_type, "cov_type", COV_TYPES)
    if maxlags is not None and name != "HAC":
        raise ValueError('maxlags is used only with cov_type="HAC". Pass that too.')
    if groups is not None and name not in CLUSTERED:
        raise ValueError(
            'groups is used only with cov_type="cluster" or cov_type="CR3". Pass that too.'
        )
    if name in CLUSTERED:
        kind = _clustered(name, groups, rows)
    elif name in ("HAC", "EWC"):
        kind = _serial(name, maxlags, rows)
        if effects is not None and rows.panel is None and not is_one_series(rows.full_index):
            warn(
                f'cov_type="{name}" takes neighbouring rows for neighbouring periods, and absorb '
                "suggests a panel. If it is one, pass panel=(unit, time) to from_formula, or "
                "cluster by unit. If it is one series, give it a time index."
            )
    else:
        kind = CovarianceType("robust" if name == "HC0" else name)
    return kind if effects is None else _with_absorbed_correction(effects, kind, rows.count)


def _serial(name: str, maxlags: int | None, rows: Rows) -> CovarianceType:
    """HAC, by default with ⌊4(n/100)^(2/9)⌋ lags, or EWC with ⌊0.4·n^(2/3)⌋ cosines."""
    if rows.panel is None:
        warn_unless_consecutive(rows.full_index)
    times = None if rows.kept is None or not rows.dropped else rows.kept - rows.kept[0]
    if name == "EWC":
        if rows.panel is not None:
            raise ValueError(
                'cov_type="EWC" is for one long series, not a panel. Cluster by unit, or by unit '
                'and time, or use cov_type="HAC".'
            )
        # The small term keeps a perfect cube such as 1,000 from rounding down.
        return CovarianceType(
            name, times=times, cosines=max(1, int(0.4 * rows.count ** (2 / 3) + 1e-9))
        )
    default = int(4 * (rows.count / 100) ** (2 / 9))
    lags = whole_number(default if maxlags is None else maxlags, "maxlags", 0, rows.count - 1)
    if rows.panel is None:
        return CovarianceType(name, lags, times)
    order, times = _units_end_to_end(rows.panel, lags)
    return CovarianceType(name, lags, times, order=order)


def _units_end_to_end(panel: Panel, maxlags: int) -> tuple[Indices, Indices]:
    """Lays a panel's units end to end on one time axis, too far apart for a lag to join two.

    Returns the rows in that order, and their times.
    """
    order = np.lexsort((panel.periods, panel.units))
    apart = 2 * maxlags + 1  # also beyond the reach of the bootstrap's moving sums
    steps = np.minimum(np.diff(panel.periods[order]), apart)
    steps[np.diff(panel.units[order]) != 0] = apart
    return order, np.concatenate([[0], np.cumsum(steps)])


def _clustered(name: str, groups: Data, rows: Rows) -> CovarianceType:
    if groups is None:
        raise ValueError(f'cov_type="{name}" needs groups: one cluster label per row.')
    columns = list(label_columns(groups, "groups").values())
    if len(columns) not in (1, 2):
        raise ValueError(
            f"groups has {len(columns)} columns, but it needs one label per row, or two columns "
            "for two-way clusters."
        )
    first, *second = (group_numbers(column, rows) for column in columns)
    kind = CovarianceType(name, groups=first, second_groups=second[0] if second else None)
    if kind.clusters < 2:
        raise ValueError("groups has one cluster, and a clustered covariance needs several.")
    if name == "cluster" and kind.clusters < FEW_CLUSTERS:
        warn(
            f"There are only {kind.clusters} clusters. With fewer than {FEW_CLUSTERS}, clustered "
            'standard errors are too small. Use cov_type="CR3", which is made for few clusters.'
        )
    return kind


def _with_absorbed_correction(
    effects: FixedEffects, kind: CovarianceType, n: int
) -> CovarianceType:
    """Adds the factor n/(n − k) for k absorbed effects that are not nested in the clusters."""
    if kind.name == "HC3":  # the leverages already hold them
        if len(effects.codes) > 1:
            raise ValueError(
                'cov_type="HC3" is not available with several absorbed effects. Use '
                'cov_type="robust", which allows for their degrees of freedom, or cluster.'
            )
        return kind
    absorbed = effects.degrees_of_freedom(kind.dimensions)
    n -= int(effects.singletons.sum())
    if absorbed >= n:
        raise ValueError(
            f"The absorbed effects have {absorbed:,} levels for {n:,} rows, which leaves no "
            "variation to estimate from. Absorb fewer effects, or coarser ones."
        )
    return replace(kind, correction=n / (n - absorbed))
