"""Several fits side by side."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from mddfast._common.errors import listing
from mddfast._common.options import one_or_several, true_or_false, whole_number
from mddfast._report.fit_column import Setup, column_of
from mddfast._report.row_choice import chosen_rows
from mddfast._report.summary import Summary
from mddfast._report.table import Cell, Dataset, Number, Table, readable

_STAR_LEVELS = (0.1, 0.05, 0.01)
_FIELDS = ("coef", "std_err", "p_value")


def summary_col(
    results: Iterable[Any] | Mapping[str, Any],
    model_names: Iterable[str] | None = None,
    *,
    stars: bool = False,
    digits: int = 3,
    keep: str | Iterable[str] | None = None,
    drop: str | Iterable[str] | None = None,
    rename: Mapping[str, str] | None = None,
) -> Summary:
    """Sets several fits side by side, with standard errors in parentheses.

    Args:
        results: The results of `fit`, one for each column, or a dict of them by heading.
            They may be statsmodels' or linearmodels' too. Parameters are matched by name, and
            `a:b` is `b:a`.
        model_names: A different heading for each column. The default is (1), (2) and so on.
        stars: Whether to mark p-values below 0.1, 0.05 and 0.01 with one, two and three stars.
        digits: The number of decimals. A number that would vanish gets more.
        keep: The rows to show, in this order. Each is a parameter's name, a term such as
            `"C(region)"` for all its levels, or a pattern in which `*` stands for any text.
        drop: The rows to leave out, named likewise.
        rename: New labels by name. Parameters of different fits with one label share a row.

    Returns:
        The table. Its CSV and data frame have a `coef`, `std_err` and `p_value` column for each
        fit, with NaN where the fit lacks the parameter.

    Raises:
        ValueError: If `results` holds anything but fitted results, or a name matches nothing.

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
    columns = [column_of(fit) for fit in one_or_several(results)]
    if not columns:
        raise ValueError("results is empty. Pass a list of fitted results.")
    headings = _checked_headings(model_names, len(columns))
    digits = whole_number(digits, "digits", 0, 15)
    stars = true_or_false(stars, "stars")

    rows: list[list[Cell]] = []
    values: list[list[str | float]] = []
    absent = [math.nan] * len(_FIELDS)
    for label, places in chosen_rows(columns, keep, drop, rename):
        found: list[list[float]] = [
            c.values[places[k]].tolist() if k in places else [] for k, c in enumerate(columns)
        ]
        pairs = [_cells(estimate, digits, stars) for estimate in found]
        rows += [[label, *(pair[0] for pair in pairs)], ["", *(pair[1] for pair in pairs)]]
        values.append([label, *(value for estimate in found for value in estimate or absent)])
    setups = [column.setup for column in columns]
    footer = [
        *_setup_rows(setups),
        *_first_stage_rows(setups, rename or {}),
        ["Observations", *(f"{column.nobs:,}" for column in columns)],
    ]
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
    header = [f"{heading} {field}" for heading in headings for field in _FIELDS]
    return Summary(table, Dataset(["parameter", *header], values))


def _setup_rows(setups: list[Setup]) -> list[list[str]]:
    """The method and covariance, and whatever else is unusual or sets the fits apart."""
    rows = []
    if len({setup.equations for setup in setups}) > 1:
        rows.append(["Equations", *(setup.equations for setup in setups)])
    if any(setup.quantile for setup in setups):
        rows.append(["Quantile", *(f"{s.quantile:g}" if s.quantile else "" for s in setups)])
    if any(setup.absorbed for setup in setups):
        rows.append(["Absorbed", *(setup.absorbed for setup in setups)])
    if any(setup.weighted for setup in setups):
        rows.append(["Weights", *("yes" if setup.weighted else "no" for setup in setups)])
    rows.append(["Method", *(setup.method for setup in setups)])
    rows.append(["Covariance", *(setup.covariance for setup in setups)])
    if any(setup.engine and not setup.engine.startswith("exact") for setup in setups):
        rows.append(["Engine", *(setup.engine.partition(" ")[0] for setup in setups)])
    if not all(setup.converged for setup in setups):
        rows.append(["Converged", *("yes" if setup.converged else "no" for setup in setups)])
    return rows


def _first_stage_rows(setups: list[Setup], rename: Mapping[str, str]) -> list[list[str]]:
    """A row for each endogenous regressor, which is named if there are several."""
    stages = [
        {rename.get(name, name): f"{f:,.1f}" for name, f in (setup.first_stage or {}).items()}
        for setup in setups
    ]
    names = dict.fromkeys(name for stage in stages for name in stage)
    return [
        ["First-stage F" + f", {name}" * (len(names) > 1), *(s.get(name, "") for s in stages)]
        for name in names
    ]


def _given_notes(setups: list[Setup], headings: list[str]) -> list[str]:
    sharing: dict[str, list[str]] = {}
    for setup, heading in zip(setups, headings, strict=True):
        sharing.setdefault(setup.given, []).append(heading)
    return [
        f"Given{(' in ' + ', '.join(names)) * (len(sharing) > 1)}: {given}."
        for given, names in sharing.items()
        if given
    ]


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


def _cells(estimate: list[float], digits: int, stars: bool) -> tuple[Cell, Cell]:
    if not estimate:
        return "", ""
    coef, error, p = estimate
    earned = sum(p < level for level in _STAR_LEVELS) if stars else 0
    return (
        Number(readable(coef, digits, error=error, significant=1), stars=earned),
        Number(readable(error, digits, significant=1), in_parentheses=True),
    )
