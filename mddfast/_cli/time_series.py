"""`mddfast var` and `mddfast tar`."""

from __future__ import annotations

import argparse
import math
from argparse import Namespace
from typing import TYPE_CHECKING, Any

import numpy as np

import mddfast
from mddfast._cli.flags import add_model_flags, add_shared_flags, metric_option
from mddfast._cli.messages import note

if TYPE_CHECKING:
    from mddfast._files.table import Table
    from mddfast._types import Array

# The 5% point of the Dickey–Fuller statistic n(1 − ρ), with a constant.
_UNIT_ROOT_LIMIT = 14.1


def add_var_flags(parser: argparse.ArgumentParser) -> None:
    add = add_model_flags(parser, var_model)
    add("--columns", nargs="+", action="extend", required=True, metavar="NAME", help="the series")
    _add_autoregression(add)
    add_shared_flags(parser)


def add_tar_flags(parser: argparse.ArgumentParser) -> None:
    add = add_model_flags(parser, tar_model)
    add("--column", required=True, metavar="NAME", help="the series")
    _add_autoregression(add)
    add(
        "--delay",
        type=int,
        default=1,
        metavar="D",
        help="the lag that picks the regime (default: 1)",
    )
    add(
        "--threshold",
        type=float,
        default=0.0,
        metavar="X",
        help="the top of the low regime, after --transform and --scale (default: 0)",
    )
    add_shared_flags(parser)


def _add_autoregression(add: Any) -> None:
    add("--lags", type=int, required=True, metavar="P", help="the lags in the model")
    add(
        "--given-lags",
        type=int,
        metavar="K",
        help="the lags to condition on (default: the model's)",
    )
    add("--transform", choices=["log-return"], help="turn prices into differences of their logs")
    add("--scale", type=_positive, default=1.0, metavar="X", help="then multiply the series by X")


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a positive number, not {text!r}")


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
        **metric_option(arguments),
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
