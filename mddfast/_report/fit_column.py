"""What `summary_col` shows of one fit: ours, or one of statsmodels or linearmodels.

Neither of those packages is imported.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mddfast._common.types import Array


class Setup(NamedTuple):
    """The description of a fit that `summary_col` prints under its column.

    `first_stage` has each endogenous regressor's F. In a `system`, a parameter's name starts with
    that of its equation.
    """

    equations: str
    given: str
    method: str
    covariance: str
    engine: str
    converged: bool
    quantile: float | None = None
    absorbed: str = ""
    weighted: bool = False
    first_stage: Mapping[str, float] | None = None
    system: bool = False


class FitColumn(NamedTuple):
    """`values` has a row for each name: the estimate, its standard error and its p-value."""

    names: list[str]
    values: Array
    nobs: int
    setup: Setup


def column_of(fit: Any) -> FitColumn:
    if all(hasattr(fit, a) for a in ("param_names", "params", "bse", "pvalues", "nobs", "_setup")):
        values = np.column_stack([fit.params, fit.bse, fit.pvalues])
        return FitColumn(list(map(str, fit.param_names)), values, fit.nobs, fit._setup())
    package = type(fit).__module__.partition(".")[0]
    errors = {"statsmodels": "bse", "linearmodels": "std_errors"}.get(package)
    if errors is None or not all(hasattr(fit, a) for a in ("model", "params", errors, "pvalues")):
        raise ValueError(
            "results must be a list of what fit() returns in mddfast, statsmodels or "
            f"linearmodels, but it holds a {type(fit).__name__}."
        )
    if np.ndim(fit.params) != 1:
        raise ValueError(
            f"A {type(fit.model).__name__} of {package} has a table of parameters, and a column "
            "holds one list of them. Fit its equations one at a time."
        )
    model = fit.model
    names = fit.params.index if hasattr(fit.params, "index") else model.data.param_names
    setup = Setup(
        equations=_outcome(model),
        given="",
        method=_method(model),
        covariance=_covariance(fit),
        engine="",
        converged=bool(getattr(fit, "converged", True)),
        quantile=getattr(fit, "q", None),
        absorbed=_absorbed(fit),
        weighted=_is_weighted(model),
        first_stage=_first_stage(fit),
    )
    values = np.column_stack([fit.params, getattr(fit, errors), fit.pvalues])
    count = fit.nobs if hasattr(fit, "nobs") else len(model.endog)
    return FitColumn([str(name) for name in names], values, int(count), setup)


def _outcome(model: Any) -> str:
    if not hasattr(model, "dependent"):
        return str(getattr(model, "endog_names", ""))
    names = getattr(model.dependent, "cols", None) or getattr(model.dependent, "vars", [])
    return ", ".join(map(str, names))


def _method(model: Any) -> str:
    family = getattr(model, "family", None)
    return type(model).__name__ + (f", {type(family).__name__}" if family else "")


def _covariance(fit: Any) -> str:
    if hasattr(fit, "q"):  # QuantReg says nonrobust, whichever covariance it used
        return ""
    return str(getattr(fit, "cov_type", None) or getattr(fit, "_cov_type", ""))


def _absorbed(fit: Any) -> str:
    """A panel's effects go by the names in its index, as ours go by those of their columns."""
    if (absorbed := getattr(fit.model, "_absorb", None)) is not None:
        return ", ".join(map(str, getattr(absorbed, "columns", ["yes"])))
    effects = getattr(fit, "included_effects", [])
    levels = fit.model.dependent.index.names if effects else []
    names = dict(zip(("Entity", "Time"), levels, strict=False))
    return ", ".join(str(names.get(effect) or effect) for effect in effects)


def _is_weighted(model: Any) -> bool:
    # A GLM's own `weights` are those of its last iteration, as are a robust regression's.
    is_iterated = hasattr(model, "var_weights") or hasattr(model, "M")
    for name in ("var_weights", "freq_weights") if is_iterated else ("weights",):
        weights = getattr(model, name, None)
        weights = getattr(weights, "ndarray", getattr(weights, "values2d", weights))
        if weights is not None and np.ptp(np.asarray(weights, float)) > 0:
            return True
    return False


def _first_stage(fit: Any) -> dict[str, float]:
    """linearmodels' robust statistic is a χ², which its degrees of freedom turn into an F."""
    if not getattr(getattr(fit.model, "endog", None), "cols", None):
        return {}
    table, count = fit.first_stage.diagnostics, fit.model.instruments.shape[1]
    return {
        str(name): float(row["f.stat"]) / (count if row["f.dist"].startswith("chi2") else 1)
        for name, row in table.iterrows()
    }
