"""The warnings that a finished fit can raise about its own intervals."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mddfast._errors import BiasWarning, DataWarning, listing
from mddfast._models.cov_type import FEW_CLUSTERS
from mddfast._results.fit import Fit
from mddfast._types import Array, Mask

# Scales this uneven hide part of the bias from the ratio, which is then held to a lower limit.
_UNEVEN_SCALES, _LIMIT_IF_UNEVEN = 5.0, 0.6
_FEW_EFFECTIVE_CLUSTERS = 5.0


class Caution(NamedTuple):
    message: str
    category: type[Warning] = DataWarning


def _named(fit: Fit, chosen: Mask) -> str:
    return listing((fit.layout.names[k] for k in np.flatnonzero(chosen)), 5)


def bias_cautions(fit: Fit, ratios: Array) -> Iterator[Caution]:
    given, sizes = fit.computation.given, np.abs(np.nan_to_num(ratios))
    uneven = not fit.layout.exogenous and given.spreads.max() > _UNEVEN_SCALES * given.spreads.min()
    if not (biased := sizes > (_LIMIT_IF_UNEVEN if uneven else 1.0)).any():
        return
    advice = []
    if given.metric != "whitened" and len(given.names) > 1:
        advice.append(
            "The conditioning variables may be correlated or in unequal units, so that the "
            'distances barely see some directions: pass standardize="whiten".'
        )
    if fit.solution.bias_advice:
        advice.append(fit.solution.bias_advice)
    elif not fit.layout.exogenous:
        advice.append(
            "If a regressor is endogenous, weak instruments or many controls pull the estimate "
            "towards least squares: use mddfast.IV for a linear model, or condition on less."
        )
    elif not advice:
        advice.append(
            "The series may be too persistent, or the model too large, for this many rows: use "
            "fewer lags, difference the series, or get more data."
        )
    yield Caution(
        f"The estimates of {_named(fit, biased)} look biased, by up to {sizes.max():.1f} standard "
        f"errors{' or more' * bool(uneven)} (see bias_ratio), so their intervals may miss. "
        + " ".join(advice),
        BiasWarning,
    )


def support_cautions(fit: Fit) -> Iterator[Caution]:
    kind = fit.cov_type
    if fit.covariance.clipped:
        yield Caution(
            "The two-way clustered covariance had negative eigenvalues, which were set to zero. "
            "That happens when a dimension has few clusters or little dependence. Compare it with "
            "clustering by each dimension alone."
        )
    if kind.name in ("HC3", "CR3") or np.isnan(fit.covariance.bse).any():
        return
    if found := fit.resting_on_few_rows():
        one, few = found
        if one.any():
            yield Caution(
                f"The estimates of {_named(fit, one)} rest on one row, as with a category that has "
                "a single row. That row's error cannot be seen, so their standard errors are far "
                "too small. Merge the category with another, or remove the row."
            )
        if few.any():
            yield Caution(
                f"The estimates of {_named(fit, few)} rest on two or three rows, as with a rare "
                "category or an outlier, so their standard errors are too small. Merge such "
                'categories or, in a linear model, use cov_type="HC3".'
            )
    # With a dummy for each cluster, it is well known that the dummies' own errors mean nothing.
    if kind.groups is not None and kind.clusters >= max(FEW_CLUSTERS, len(fit.layout.names) + 2):
        few = fit.effective_clusters() < _FEW_EFFECTIVE_CLUSTERS
        if few.any():
            yield Caution(
                f"The estimates of {_named(fit, few)} rest on a few of the clusters, as when few "
                'are treated, so their standard errors are too small. Use cov_type="CR3".'
            )
