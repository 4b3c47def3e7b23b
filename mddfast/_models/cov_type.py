"""The covariance options of `fit`."""

from __future__ import annotations

from mddfast._data.groups import group_numbers
from mddfast._data.rows import Rows
from mddfast._data.time_order import warn_unless_consecutive
from mddfast._errors import warn
from mddfast._estimation.covariance import CovarianceType
from mddfast._options import one_of, whole_number
from mddfast._types import Data

COV_TYPES = ("robust", "HC0", "HC3", "HAC", "cluster")
_FEW_CLUSTERS = 30


def covariance_type(
    cov_type: str, maxlags: int | None, groups: Data, rows: Rows, parameters: int
) -> CovarianceType:
    name = one_of(cov_type, "cov_type", COV_TYPES)
    for option, value, owner in (("maxlags", maxlags, "HAC"), ("groups", groups, "cluster")):
        if value is not None and name != owner:
            raise ValueError(f'{option} is used only with cov_type="{owner}". Pass that too.')
    if name == "HAC":
        warn_unless_consecutive(rows.full_index)
        default = int(4 * (rows.count / 100) ** (2 / 9))
        lags = whole_number(default if maxlags is None else maxlags, "maxlags", 0, rows.count - 1)
        times = None if rows.kept is None or not rows.dropped else rows.kept - rows.kept[0]
        return CovarianceType(name, lags, times)
    if name != "cluster":
        return CovarianceType("robust" if name == "HC0" else name)
    if groups is None:
        raise ValueError('cov_type="cluster" needs groups: one cluster label per row.')
    kind = CovarianceType(name, groups=group_numbers(groups, rows))
    if kind.clusters < 2:
        raise ValueError("groups has one cluster, and a clustered covariance needs several.")
    if kind.clusters < _FEW_CLUSTERS or kind.clusters <= parameters:
        warn(
            f"There are only {kind.clusters} clusters. With so few, clustered standard errors are "
            f"too small; they need at least {_FEW_CLUSTERS}, and more than there are parameters."
        )
    return kind
