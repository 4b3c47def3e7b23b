"""The warnings that a finished fit can raise about its own intervals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from mddfast._common.errors import BiasWarning, DataWarning, listing
from mddfast._common.notices import option
from mddfast._common.numerics import safe_divisor
from mddfast._common.refusals import BRACKETS, SEVERAL_EFFECTS
from mddfast._common.types import Array, Mask
from mddfast._estimation.dependence.clustered import FEW_CLUSTERS
from mddfast._estimation.own_row_share import LARGE_SHARE
from mddfast._estimation.thin_support import FULL_LEVERAGE, resting_on_few_rows
from mddfast._inference.distributions import critical_value
from mddfast._results.base import Results
from mddfast._results.fit import (
    EXACT_FIT,
    SERIAL_CORRELATION,
    Fit,
    autocorrelation,
    effective_clusters,
    high_leverage,
    homoskedastic_variances,
    own_rows,
)

# A standard error has collapsed if it is below this share of the homoskedastic one.
_COLLAPSED = 0.5
# Below the first number of effective clusters CR3 is needed, and below the second it fails too.
_FEW_EFFECTIVE_CLUSTERS, _TOO_FEW_FOR_CR3 = 6.0, 2.75
# An exact fit has a t statistic far above this.
_HUGE_T = 1e4

_USE_EWC = "Use " + option("cov_type", "EWC") + "."
_USE_CR3 = "Use " + option("cov_type", "CR3")
_GET_CLUSTERS = "Get more clusters, or use fewer regressors that single some out."
_CLUSTER_BY_UNIT = (
    "Use " + option("cov_type", "cluster") + ", with the units as " + option("groups") + "."
)
LESS_BIAS = (
    "For less bias, fit with " + option("method", "jackknife") + ", and move any exogenous "
    "regressors from " + option("given") + " to " + option("controls") + "."
)
_FAR_MORE_THAN_CHANCE = 1e-3


class Caution(NamedTuple):
    """A warning that `fit` raises and the summary repeats."""

    message: str
    category: type[Warning] = DataWarning


def _named(fit: Fit, chosen: Mask) -> str:
    return listing((fit.layout.names[k] for k in np.flatnonzero(chosen)), 5)


def robust_set(fit: Fit, name: str) -> str:
    """The call that gives a parameter's Anderson–Rubin set, with the arguments that it needs."""
    assert fit.solution.instrumented is not None
    if not fit.bse[fit.layout.names.index(name)] > 0:
        return f"anderson_rubin_set({name!r}, grid)"
    return f"anderson_rubin_set({repr(name) * (len(fit.solution.instrumented.names) > 1)})"


def _bias_may_be_large(fit: Fit) -> bool:
    """A cheap screen. Lazy rows have no need of it, as the covariance's pass found the bias."""
    return fit.is_lazy or ((check := fit.bias_check()) is not None and check.may_be_large(fit.bse))


def general_cautions(
    results: Results, has_lags: bool, is_in_time: Callable[[], bool] | None
) -> Iterator[Caution]:
    """The warnings of every model. `is_in_time` is slow, and None if the answer is surely no."""
    fit = results._fit
    if exact := _exact_equations(results):
        yield Caution(
            f"{EXACT_FIT} {listing(exact, 5)} exactly, as it does an identity. What is left is "
            "rounding error, so those standard errors and p-values mean nothing. Remove that "
            "outcome, or a regressor that it is made from."
        )
        return  # the other checks would judge that rounding error
    yield from bias_cautions(fit, has_lags)
    yield from support_cautions(fit)
    yield from hausman_cautions(fit)
    if is_in_time and (correlation := fit.answer(autocorrelation)) and is_in_time():
        remedy = "Use " + option("cov_type", "EWC") + ", or add lags." if has_lags else _USE_EWC
        yield Caution(
            f"{SERIAL_CORRELATION} ({correlation:.2f}), which {fit.dependence.name} standard "
            "errors ignore, so they are too small. "
            + (remedy if fit.layout.rows.panel is None else _CLUSTER_BY_UNIT)
        )


def _exact_equations(results: Results) -> list[str]:
    fit = results._fit
    if not np.count_nonzero(np.abs(fit.params) >= _HUGE_T * fit.bse):
        return []
    return list(compress(fit.layout.equations, results._are_rounding(fit.solution.resid)))


def bias_cautions(fit: Fit, has_lags: bool) -> Iterator[Caution]:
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
    if not fit.layout.exogenous:
        advice.append(_against_endogeneity(fit))
    elif not advice and not has_lags:
        advice.append(
            "The model may be too large for this many rows: use fewer regressors, or get more data."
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


def _against_endogeneity(fit: Fit) -> str:
    """What this kind of model offers when its regressors are not all conditioned on."""
    kinds, stage = set(fit.features), fit.solution.instrumented
    if kinds & {"VAR", "TAR"}:
        return "Some lags are not conditioned on: raise " + option("given_lags") + "."
    if "MomentModel" in kinds:
        return LESS_BIAS
    if stage is not None and kinds & {"IV", BRACKETS}:
        return (
            "The instruments are weak for errors that depend on each other across rows: use "
            f"{robust_set(fit, stage.names[0])}, with a "
            + option("cov_type")
            + " that allows for the dependence."
        )
    return (
        "If a regressor is endogenous, weak instruments or many controls pull the estimate "
        "towards the one that ignores that. Use "
        + "mddfast.IV and " * kinds.isdisjoint({"QuantileModel", "IndexModel"})
        + 'a formula with brackets, "y ~ controls + [d ~ z]", so that only z is in the distances.'
    )


def support_cautions(fit: Fit) -> Iterator[Caution]:
    """Warns of standard errors that rest on too few rows or clusters, or that needed repair."""
    if fit.covariance.repaired:
        yield Caution(
            "The two-way clustered covariance had negative eigenvalues, or some near zero, and the "
            "larger one-way variance replaced them. That happens when a dimension has few clusters "
            "or little dependence. Compare it with clustering by each dimension alone."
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
                "categories" + _or_leave_out(fit, leverage)
            )
    if fit.covariance.clusters:
        yield from _cluster_cautions(fit)


def _or_leave_out(fit: Fit, leverage: Array) -> str:
    """Advises HC3 where it is defined, and would not give up an allowance for dependence."""
    is_defined = SEVERAL_EFFECTS not in fit.features and leverage.max() < FULL_LEVERAGE
    if is_defined and fit.dependence.is_independent:
        return ", or use " + option("cov_type", "HC3") + "."
    return "."


def _cluster_cautions(fit: Fit) -> Iterator[Caution]:
    counts, effective = np.array(fit.covariance.clusters), fit.answer(effective_clusters)
    few = thin = hopeless = np.zeros(len(fit.params), dtype=bool)
    if effective is not None:
        # Among a handful of clusters, CR3's degrees of freedom already allow for some imbalance.
        least = np.clip(counts / 4, 1.75, _TOO_FEW_FOR_CR3)
        hopeless = (effective < least[:, None]).any(axis=0)
        few = (effective < _FEW_EFFECTIVE_CLUSTERS).any(axis=0)
        thin = few & ~hopeless & (effective < counts[:, None] / 4).any(axis=0)
    finding = "rest on a few of the clusters, as when few are treated, so their standard errors are"
    if hopeless.any():
        yield Caution(
            f"The estimates of {_named(fit, hopeless)} {finding} too small. With one or two, no "
            "kind of standard error holds. Compare the estimate with those from treating other "
            "clusters instead, as a placebo test does."
        )
    if fit.dependence.leaves_out:
        if thin.any():  # a t distribution with that many degrees of freedom holds
            df = effective[:, thin].min()
            yield Caution(
                f"The estimates of {_named(fit, thin)} rest on as few as {df:.1f} clusters, as "
                "when few are treated, so even CR3's p-values are too small. For a 95% interval, "
                f"go {critical_value(0.05, df):.1f} standard errors each way."
            )
        return
    if counts.min() < FEW_CLUSTERS:
        # CR3 is undefined if one cluster decides a coefficient, as with a dummy for each.
        has_cr3 = effective is not None and not hopeless.any()
        yield Caution(
            f"There are only {counts.min()} clusters. With fewer than {FEW_CLUSTERS}, clustered "
            "standard errors are too small. "
            + (_USE_CR3 + ", which is made for few clusters." if has_cr3 else _GET_CLUSTERS)
        )
    elif few.any() and not hopeless.any():
        yield Caution(f"The estimates of {_named(fit, few)} {finding} too small. " + _USE_CR3 + ".")


def hausman_cautions(fit: Fit) -> Iterator[Caution]:
    """Warns if an optimal fit differs from the unweighted one by far more than chance."""
    if fit.solution.unweighted is None or (test := fit.hausman_test()) is None:
        return
    gaps = np.abs(fit.params - fit.solution.unweighted.params) / safe_divisor(fit.bse)
    if test.pvalue < _FAR_MORE_THAN_CHANCE and gaps.max() > 1:
        yield Caution(
            f"The weights move the estimates of {_named(fit, gaps > 1)} by up to {gaps.max():.1f} "
            f"standard errors, far more than chance would (p = {test.pvalue:.1g}, see "
            "hausman_test). So the model's mean is likely wrong, and the weights change what is "
            "estimated. Add terms to the model, or report this fit beside the unweighted one."
        )
