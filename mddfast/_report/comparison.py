"""Several fits side by side."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mddfast._common.errors import listing
from mddfast._common.options import one_or_several, true_or_false, whole_number
from mddfast._report.summary import Summary
from mddfast._report.table import Cell, Dataset, Number, Table, readable

_STAR_LEVELS = (0.1, 0.05, 0.01)
_ATTRIBUTES = ("param_names", "params", "bse", "pvalues", "nobs", "_setup")

# A row's key is a parameter's name and its occurrence number, so repeated names get a row each.
_Key: TypeAlias = tuple[str, int]


class Setup(NamedTuple):
    """The description of a fit that `summary_col` prints under its column."""

    equations: str
    given: str
    method: str
    covariance: str
    engine: str
    converged: bool
    quantile: float | None = None
    absorbed: str = ""


class _Estimate(NamedTuple):
    coef: float
    std_err: float
    p_value: float


def summary_col(
    results: Iterable[Any] | Mapping[str, Any],
    model_names: Iterable[str] | None = None,
    *,
    stars: bool = False,
    digits: int = 3,
) -> Summary:
    """Sets several fits side by side, with standard errors in parentheses.

    Args:
        results: The results of `fit`, one for each column, or a dict of them by heading.
            Parameters are matched by name.
        model_names: A different heading for each column. The default is (1), (2) and so on.
        stars: Whether to mark p-values below 0.1, 0.05 and 0.01 with one, two and three stars.
        digits: The number of decimals. A number that would vanish gets more.

    Returns:
        The table. Its CSV and data frame have a `coef`, `std_err` and `p_value` column for each
        fit, with NaN where the fit lacks the parameter.

    Raises:
        ValueError: If `results` holds anything but fitted results, or the names do not match it.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> x, e = np.random.default_rng(0).normal(size=(2, 300))
        >>> model = mf.LinearModel(x + e, x)
        >>> table = mf.summary_col({"MDD": model.fit(), "DL": model.fit("dl")})
        >>> table.as_csv().split(",")[:3]
        ['parameter', 'MDD coef', 'MDD std_err']
    """
    if isinstance(results, Mapping):
        model_names = list(results) if model_names is None else model_names
        results = results.values()
    fits = _checked_fits(results)
    headings = _checked_headings(model_names, len(fits))
    digits = whole_number(digits, "digits", 0, 15)
    stars = true_or_false(stars, "stars")

    columns = [_estimates(fit) for fit in fits]
    rows: list[list[Cell]] = []
    values: list[list[str | float]] = []
    absent = _Estimate(math.nan, math.nan, math.nan)
    for key in dict.fromkeys(key for column in columns for key in column):
        pairs = [_cells(column.get(key), digits, stars) for column in columns]
        rows += [[key[0], *(pair[0] for pair in pairs)], ["", *(pair[1] for pair in pairs)]]
        values.append([key[0], *(value for column in columns for value in column.get(key, absent))])
    setups = [fit._setup() for fit in fits]
    footer = [*_setup_rows(setups), ["Observations", *(f"{fit.nobs:,}" for fit in fits)]]
    legend = ", ".join(f"{'*' * k} p < {level}" for k, level in enumerate(_STAR_LEVELS, 1))
    table = Table(
        title="Estimates",
        header=["", *headings],
        rows=[*rows, *footer],
        rules=frozenset([len(rows)]),
        notes=[
            "Standard errors are in parentheses.",
            *([f"{legend}."] if stars else []),
            *_given_notes(setups, headings),
        ],
    )
    header = [f"{heading} {field}" for heading in headings for field in _Estimate._fields]
    return Summary(table, Dataset(["parameter", *header], values))


def _setup_rows(setups: list[Setup]) -> list[list[str]]:
    """The method and covariance, and whatever else is unusual or sets the fits apart."""
    equations, _, methods, covariances, engines, converged, quantiles, absorbed = zip(
        *setups, strict=True
    )
    rows = [["Equations", *equations]] if len(set(equations)) > 1 else []
    if any(quantiles):
        rows.append(["Quantile", *(f"{quantile:g}" if quantile else "" for quantile in quantiles)])
    if any(absorbed):
        rows.append(["Absorbed", *absorbed])
    rows += [["Method", *methods], ["Covariance", *covariances]]
    if not all(engine.startswith("exact") for engine in engines):
        rows.append(["Engine", *(engine.split()[0] for engine in engines)])
    if not all(converged):
        rows.append(["Converged", *("yes" if done else "no" for done in converged)])
    return rows


def _given_notes(setups: list[Setup], headings: list[str]) -> list[str]:
    sharing: dict[str, list[str]] = {}
    for setup, heading in zip(setups, headings, strict=True):
        sharing.setdefault(setup.given, []).append(heading)
    if len(sharing) == 1:
        return [f"Given: {setups[0].given}."]
    return [f"Given in {', '.join(names)}: {given}." for given, names in sharing.items()]


def _checked_fits(results: Any) -> list[Any]:
    fits = list(one_or_several(results))
    if not fits:
        raise ValueError("results is empty. Pass a list of fitted results.")
    for fit in fits:
        if not all(hasattr(fit, attribute) for attribute in _ATTRIBUTES):
            raise ValueError(
                "results must be a list of what the fit() of mddfast's models returns, but it "
                f"holds a {type(fit).__name__}."
            )
    return fits


def _checked_headings(model_names: Any, count: int) -> list[str]:
    if model_names is None:
        return [f"({k + 1})" for k in range(count)]
    headings = [str(name) for name in one_or_several(model_names)]
    if len(headings) != count or len(set(headings)) != count:
        raise ValueError(
            f"model_names must hold a different name for each of the {count} results, "
            f"not [{listing(headings)}]."
        )
    return headings


def _estimates(fit: Any) -> dict[_Key, _Estimate]:
    values = np.column_stack([fit.params, fit.bse, fit.pvalues]).tolist()
    seen: Counter[str] = Counter()
    estimates = {}
    for name, row in zip(map(str, fit.param_names), values, strict=True):
        estimates[name, seen[name]] = _Estimate(*row)
        seen[name] += 1
    return estimates


def _cells(estimate: _Estimate | None, digits: int, stars: bool) -> tuple[Cell, Cell]:
    if estimate is None:
        return "", ""
    coef, error, p = estimate
    earned = sum(p < level for level in _STAR_LEVELS) if stars else 0
    return (
        Number(readable(coef, digits, error=error, significant=1), stars=earned),
        Number(readable(error, digits, significant=1), in_parentheses=True),
    )
