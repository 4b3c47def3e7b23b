"""The conditioning variables X, in the metric that the distances use."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from mddfast._common.errors import listing, warn
from mddfast._common.lazy import Lazy
from mddfast._common.notices import option
from mddfast._common.numerics import (
    EPSILON,
    centred,
    column_means,
    crossprod,
    root_mean_square,
    side_by_side,
    weighted,
)
from mddfast._common.types import Array
from mddfast._common.whitening import ColumnMoments, whitening
from mddfast._data.columns import Columns
from mddfast._kernels import thin_products

Metric: TypeAlias = Literal["euclidean", "standardized", "whitened"]

_UNEVEN_SCALES = 50.0
# A combination of unit-variance columns that varies less than this is taken to be constant.
_NO_VARIANCE = 1e-10
_LEAST_SHARE_LEFT = 0.5
_STANDARDIZE = "Pass " + option("standardize", "whiten") + ", or " + option("standardize", True)


@dataclass(frozen=True)
class Conditioning:
    """X, transformed so that its `metric` is the Euclidean distance between the rows of `x`.

    `spreads` are the standard deviations of the columns of `x`. `original` holds the columns that
    vary, as the user passed them, and `names` names those. `partialled` says that `x` also spans
    what the controls leave of them.
    """

    x: Array
    spreads: Array
    metric: Metric
    original: Array
    names: list[str]
    partialled: bool = False

    def warn_if_scales_differ(self, remedy: str = _STANDARDIZE) -> None:
        sizes = self.spreads.tolist()
        high, low = max(sizes), min(sizes)
        if high > _UNEVEN_SCALES * low:
            widest, narrowest = sizes.index(high), sizes.index(low)
            warn(
                f"The conditioning variables differ in scale: {self.names[widest]!r} has standard "
                f"deviation {high:.3g} and {self.names[narrowest]!r} has {low:.3g}, so the "
                "distances all but ignore the second. " + remedy + ", to weigh them equally."
            )


def metric_of(standardize: object) -> Metric:
    if isinstance(standardize, bool | np.bool_):
        return "standardized" if standardize else "euclidean"
    if isinstance(standardize, str) and standardize.casefold() == "whiten":
        return "whitened"
    raise ValueError(
        option("standardize") + f' must be True or False, or "whiten", not {standardize!r}.'
    )


def conditioning(
    given: Columns,
    standardize: bool | str,
    weights: Array | None = None,
    moments: ColumnMoments | None = None,
) -> Conditioning:
    """Drops the constant columns of X, and scales or whitens the rest as `standardize` asks.

    `weights` have a mean of one, and enter the means and the covariance of X. `moments` are the
    unweighted ones of `given`, if the caller has them.
    """
    metric, original, names = metric_of(standardize), given.values, given.names
    moments = moments or ColumnMoments(original)
    spreads = moments.spreads
    varying = [k for k, size in enumerate(spreads.tolist()) if size]
    if not varying:
        verb = "is" if len(names) == 1 else "are each"
        reason = f"{listing(names)} {verb} the same in every row" if names else "it has no columns"
        raise ValueError(
            f"{given.role} does not vary: {reason}. Condition on at least one variable that varies."
        )
    if len(varying) < len(names):
        original, names = original[:, varying], [names[k] for k in varying]
        moments, spreads = ColumnMoments(original), spreads[varying]
    if weights is None and metric == "euclidean":
        return Conditioning(original, spreads, metric, original, names)
    if weights is None and metric == "whitened" and (found := moments.whitened()) is not None:
        return Conditioning(found[0][:, 1:], np.ones(len(names)), metric, original, names)
    deviations = moments.deviations()
    if weights is not None:
        deviations -= column_means(deviations, weights)
        spreads = root_mean_square(deviations, weights)
    if metric == "euclidean":
        return Conditioning(original, spreads, metric, original, names)
    deviations /= spreads
    if metric == "whitened":
        deviations = _whitened(deviations, 4 * EPSILON * np.abs(moments.means) / spreads, weights)
    return Conditioning(deviations, np.ones(deviations.shape[1]), metric, original, names)


def is_only_a_constant(moments: ColumnMoments) -> bool:
    """Whether the regressors are one column of ones."""
    return moments.means.tolist() == [1.0] and not moments.spreads.any()


def unconditional(ones: Array) -> Conditioning:
    """For a model with only an intercept. Every distance is zero, and the mean identifies it."""
    return Conditioning(ones, np.ones(1), "euclidean", ones, ["a constant"])


def with_residuals(given: Conditioning, residuals: Array, weights: Array | None) -> Conditioning:
    """X beside its `residuals` on the controls, if those explain most of some direction of it.

    The distances in X alone would then show mostly what the controls take out.
    """
    if given.metric != "whitened":
        return given
    left = crossprod(residuals, weighted(residuals, weights)) / len(residuals)
    if np.linalg.eigvalsh(left)[0] >= _LEAST_SHARE_LEFT:
        return given
    both = side_by_side([given.x, centred(residuals, weights)])
    x = _whitened(both, np.full(both.shape[1], 1e-8), weights)
    return replace(given, x=x, spreads=np.ones(x.shape[1]), partialled=True)


def _whitened(unit: Array, rounding: Array, weights: Array | None) -> Array:
    """Standardized columns without their correlations, or directions that are only `rounding`."""
    # A column that varies only in its last bits is a constant.
    used = np.flatnonzero((rounding < 0.5) | (rounding == rounding.min()))
    unit = unit if len(used) == len(rounding) else unit[:, used]
    matrix = whitening(unit, _NO_VARIANCE, weights, rounding[used]).matrix
    if not matrix.size:
        return unit[:, :1]
    return unit @ matrix if isinstance(unit, Lazy) else _times(unit, matrix)


def _times(unit: Array, matrix: Array) -> Array:
    """Unlike BLAS, this rounds equal rows equally, so repeated rows stay repeated."""
    out = np.empty((len(unit), matrix.shape[1]), order="F")
    thin_products.times(unit, matrix, out, None)
    return out
