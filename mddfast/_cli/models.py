"""From a file's columns and the flags to a model."""

from __future__ import annotations

import re
from argparse import Namespace
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

import mddfast
from mddfast._cli.messages import note
from mddfast._errors import import_extra

if TYPE_CHECKING:
    from mddfast._files.table import Table
    from mddfast._models.formulas.uses import Uses
    from mddfast._types import Array

# The 5% point of the Dickey–Fuller statistic n(1 − ρ), with a constant.
_UNIT_ROOT_LIMIT = 14.1


def takes_lags(arguments: Namespace) -> bool:
    if "formula" not in arguments or arguments.cov_type == "HAC":
        return True
    with suppress(ValueError):  # it is reported later, with the file's names at hand
        return _uses(arguments).shifts
    return False


def _given(arguments: Namespace) -> str | None:
    return None if arguments.given is None else " + ".join(arguments.given)


def _uses(arguments: Namespace) -> Uses:
    for module in ("pandas", "formulaic"):
        import_extra(module, "data", "A formula")
    from mddfast._models.formulas.syntax import parts_of
    from mddfast._models.formulas.uses import uses_of

    for text in (arguments.formula, *(arguments.given or [])):
        if re.search(r"(^|[~+])\s*(\+|~|$)", re.sub("`.*?`", "name", text)):
            raise ValueError(
                f"A term is missing from {text!r}. Between double quotes a shell removes names in "
                "backticks, so use single quotes."
            )
    return uses_of(parts_of(arguments.formula, _given(arguments)).values())


def linear_model(table: Table, arguments: Namespace) -> Any:
    import pandas as pd

    from mddfast._models.formulas.syntax import with_hint_on_names

    with with_hint_on_names([arguments.formula, _given(arguments)], table.names):
        uses = _uses(arguments)
        for name in sorted(uses.variables):
            table.resolve(name)
    # The frame's names are the formula's own spellings, so none from the file is ever parsed.
    columns = {
        name: table.levels(name) if name in uses.categories else table.values(name)
        for name in sorted(uses.variables)
    }
    frame = pd.DataFrame(columns, table.index)
    return mddfast.LinearModel.from_formula(
        arguments.formula, frame, _given(arguments), standardize=arguments.standardize
    )


def var_model(table: Table, arguments: Namespace) -> Any:
    series = _time_series(table, arguments.columns, arguments)
    return mddfast.VAR(series, arguments.lags, **_autoregression_options(arguments))


def tar_model(table: Table, arguments: Namespace) -> Any:
    return mddfast.TAR(
        _time_series(table, [arguments.column], arguments).iloc[:, 0],
        arguments.lags,
        delay=arguments.delay,
        threshold=arguments.threshold,
        **_autoregression_options(arguments),
    )


def _autoregression_options(arguments: Namespace) -> dict[str, Any]:
    return {
        "given_lags": arguments.given_lags,
        "standardize": arguments.standardize,
        "missing": "drop",
    }


def _time_series(table: Table, spellings: list[str], arguments: Namespace) -> Any:
    import pandas as pd

    names = _resolved(table, spellings)
    if arguments.transform == "log-return":
        # The first price has no return, which is not a missing value to report.
        frame = pd.DataFrame({name: table.log_returns(name) for name in names}).iloc[1:]
    else:
        frame = pd.DataFrame({name: table.numbers(name) for name in names})
    frame = frame * arguments.scale
    if np.isinf(frame.to_numpy()).any():
        raise ValueError(f"--scale {arguments.scale:g} makes the data overflow. Use a smaller one.")
    for name, series in frame.items():
        if _wanders(series.to_numpy()):
            remedy = "" if arguments.transform else " For prices, give --transform log-return."
            note(
                f"Column {name!r} moves like a random walk or a trend, and the standard errors "
                f"need stationary data.{remedy}"
            )
    return frame


def _resolved(table: Table, spellings: list[str]) -> list[str]:
    try:
        names = [table.resolve(spelling) for spelling in spellings]
    except ValueError as error:
        words = " ".join(spellings)
        if split := [n for n in table.names if " " in n and n in words and n not in spellings]:
            raise ValueError(f'Put a name with spaces in quotes, as in "{split[0]}".') from error
        if "," in words and not any("," in name for name in table.names):
            raise ValueError("Put spaces between the columns' names, not commas.") from error
        raise
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"--columns names {repeated[0]!r} more than once. Name each column once.")
    return names


def _wanders(values: Array) -> bool:
    pairs = np.column_stack([values[1:], values[:-1]])
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    if len(pairs) < 30:
        return False
    with np.errstate(all="ignore"):
        correlation = np.min(np.corrcoef(pairs.T))
    return bool(correlation > max(0.9, 1 - _UNIT_ROOT_LIMIT / len(pairs)))
