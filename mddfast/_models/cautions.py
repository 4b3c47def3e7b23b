"""The warnings that a finished fit can raise about its own intervals."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mddfast._common.errors import BiasWarning, DataWarning, listing
from mddfast._common.notices import option
from mddfast._common.numerics import safe_divisor
from mddfast._common.types import Mask
from mddfast._estimation.own_row_share import LARGE_SHARE
from mddfast._estimation.thin_support import resting_on_few_rows
from mddfast._results.fit import (
    Fit,
    effective_clusters,
    high_leverage,
    homoskedastic_variances,
    own_rows,
)

# A standard error has collapsed if it is below this share of the homoskedastic one.
_COLLAPSED = 0.5
_FEW_EFFECTIVE_CLUSTERS = 5.0


class Caution(NamedTuple):
    """A warning that `fit` raises and the summary repeats."""

    message: str
    category: type[Warning] = DataWarning


def _named(fit: Fit, chosen: Mask) -> str:
    return listing((fit.layout.names[k] for k in np.flatnonzero(chosen)), 5)


def _bias_may_be_large(fit: Fit) -> bool:
    """A cheap screen. Lazy rows have no need of it, as the covariance's pass found the bias."""
    return fit.is_lazy or ((check := fit.bias_check()) is not None and check.may_be_large(fit.bse))


def bias_cautions(fit: Fit) -> Iterator[Caution]:
    """Warns if a bias ratio passes 1, or if the fit is mostly least squares."""
    given = fit.computation.given
    sizes = np.abs(fit.bias_ratios()) if _bias_may_be_large(fit) else None
    if sizes is not None and (sizes > 1).any():
        # Some standard errors collapse, as that of a one-row category or of a dummy for a cluster
        # does. Any bias is large beside those, so it is judged by the homoskedastic one.
        usual = np.sqrt(fit.answer(homoskedastic_variances)) * fit.covariance.units
        relative = fit.covariance.bse / safe_divisor(usual)
        sizes *= np.where(relative < _COLLAPSED, relative, 1.0)
    if sizes is not None and (sizes > 1).any():
        finding = (
            f"{_named(fit, sizes > 1)} look biased, by up to {np.nanmax(sizes):.1f} standard "
            "errors (see bias_ratio)"
        )
    elif (shares := fit.answer(own_rows)) is not None and (shares > LARGE_SHARE).any():
        finding = (
            f"{_named(fit, shares > LARGE_SHARE)} get so little from the distances that they are "
            "close to least squares, and share its bias if a regressor is endogenous"
        )
    else:
        return
    advice: list[str] = []
    if given.metric != "whitened" and len(given.names) > 1:
        advice.append(
            "The conditioning variables may be correlated or in unequal units, so that the "
            "distances barely see some directions: pass " + option("standardize", "whiten") + "."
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
    message = f"The estimates of {finding}, so their intervals may miss."
    for sentence in advice:
        message = message + " " + sentence
    yield Caution(message, BiasWarning)


def support_cautions(fit: Fit) -> Iterator[Caution]:
    """Warns of standard errors that rest on too few rows or clusters, or that needed repair."""
    if fit.covariance.clipped:
        yield Caution(
            "The two-way clustered covariance had negative eigenvalues, which were set to zero. "
            "That happens when a dimension has few clusters or little dependence. Compare it with "
            "clustering by each dimension alone."
        )
    if np.isnan(fit.bse).any():
        return
    if (high := fit.answer(high_leverage)) is not None and len(high[0]):
        leverage, terms, mean = high
        one, few = resting_on_few_rows(leverage, terms, mean, fit.answer(homoskedastic_variances))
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
                "categories, or use " + option("cov_type", "HC3") + "."
            )
    clusters = fit.answer(effective_clusters)
    if clusters is not None and (few := clusters < _FEW_EFFECTIVE_CLUSTERS).any():
        yield Caution(
            f"The estimates of {_named(fit, few)} rest on a few of the clusters, as when few "
            "are treated, so their standard errors are too small. Use "
            + option("cov_type", "CR3")
            + "."
        )
