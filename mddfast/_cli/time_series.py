"""`mddfast var` and `mddfast tar`: from a file's columns and the flags to a model."""

from __future__ import annotations

import argparse
import math
import warnings
from argparse import Namespace
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

import mddfast
from mddfast._cli import time_series_flags as analysis_flags
from mddfast._cli import time_series_reports as reports
from mddfast._cli.flags import add_model_flags, add_shared_flags, metric_option
from mddfast._cli.messages import note
from mddfast._common.errors import counted, listing
from mddfast._common.limits import MOST_LAGS
from mddfast._common.options import whole_number
from mddfast._timeseries.lag_order import CRITERIA
from mddfast._timeseries.var_process import UNIT_ROOT_PATTERN

if TYPE_CHECKING:
    from mddfast._common.types import Array
    from mddfast._files.table import Table

# The 5% point of the Dickey–Fuller statistic n(1 − ρ), with a constant.
_UNIT_ROOT_LIMIT = 14.1
_MAX_ORDER = 8


def add_var_flags(parser: argparse.ArgumentParser) -> None:
    add = add_model_flags(parser, var_model, check=_check_var, analyses=reports.var_analyses)
    columns: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}
    add("--columns", **columns, required=True, help="the series, in their Cholesky order")
    add(
        "--lags",
        type=_order_or_criterion,
        required=True,
        metavar="P",
        help="the lags in the model, or aic, bic or hqic to choose them",
    )
    add(
        "--max-order",
        type=int,
        metavar="P",
        help=f"the most lags that a criterion may choose (default: {_MAX_ORDER})",
    )
    add("--exog", **columns, help="exogenous regressors, which are not transformed or scaled")
    _add_autoregression(add)
    analysis_flags.add_var_flags(parser)
    add_shared_flags(parser)


def add_tar_flags(parser: argparse.ArgumentParser) -> None:
    add = add_model_flags(
        parser,
        tar_model,
        check=analysis_flags.check_tar,
        analyses=reports.tar_analyses,
        draws_at_random=analysis_flags.tar_draws_at_random,
    )
    add("--column", required=True, metavar="NAME", help="the series")
    add("--lags", type=int, required=True, metavar="P", help="the lags in the model")
    _add_autoregression(add)
    add(
        "--delay",
        type=_delays,
        default=[1],
        metavar="D",
        help="the lag that picks the regime, or several to choose from, as in 1,2,3 (default: 1)",
    )
    add(
        "--threshold",
        type=_threshold,
        default=0.0,
        metavar="X",
        help="the top of the low regime, after --transform and --scale, or estimate (default: 0)",
    )
    add(
        "--trim",
        type=float,
        metavar="SHARE",
        help="the least share of rows in a regime, when searching (default: 0.15)",
    )
    analysis_flags.add_tar_flags(parser)
    add_shared_flags(parser)


def _add_autoregression(add: Any) -> None:
    add(
        "--given-lags",
        type=int,
        metavar="K",
        help="the lags to condition on (default: the model's)",
    )
    add("--transform", choices=["log-return"], help="turn prices into differences of their logs")
    add("--scale", type=_positive, default=1.0, metavar="X", help="then multiply the series by X")


def _positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"must be a positive number, not {text!r}")


def _order_or_criterion(text: str) -> int | str:
    if text.casefold() in CRITERIA:
        return text.casefold()
    with suppress(ValueError):
        return int(text)
    raise argparse.ArgumentTypeError(f"must be a whole number, aic, bic or hqic, not {text!r}")


def _delays(text: str) -> list[int]:
    with suppress(ValueError):
        return [int(part) for part in text.split(",")]
    raise argparse.ArgumentTypeError(f"must be a whole number or a list like 1,2,3, not {text!r}")


def _threshold(text: str) -> float | str:
    with suppress(ValueError):
        return "estimate" if text.casefold() == "estimate" else float(text)
    raise argparse.ArgumentTypeError(f"must be a number or estimate, not {text!r}")


def _check_var(arguments: Namespace) -> None:
    chooses = arguments.lags in CRITERIA
    if arguments.max_order is not None:
        if not chooses:
            raise ValueError("--max-order is used only with --lags aic, bic or hqic.")
        whole_number(arguments.max_order, "--max-order", 1, MOST_LAGS)
    if chooses and arguments.maxlags is not None and arguments.cov_type != "HAC":
        raise ValueError("--maxlags is for --cov-type HAC. To limit the choice, give --max-order.")
    analysis_flags.check_var(arguments)


def var_model(table: Table, arguments: Namespace) -> Any:
    """The VAR. It also sets `lag_order` and `future_exog` on `arguments`, for the analyses."""
    series, exog = _time_series(table, arguments.columns, arguments), None
    arguments.lag_order = arguments.future_exog = None
    if arguments.exog:
        exog = _exogenous(table, arguments.exog, series)
        if arguments.forecast:
            series, exog, arguments.future_exog = _split_off_future(
                series, exog, arguments.forecast
            )
    lags, options = arguments.lags, _autoregression_options(arguments)
    if lags in CRITERIA:
        longest = arguments.max_order or _MAX_ORDER
        arguments.lag_order = mddfast.VAR.select_order(series, longest, exog=exog, missing="drop")
        lags = getattr(arguments.lag_order, lags)
        note(f"{arguments.lags.upper()} chooses {counted(lags, 'lag')}, of at most {longest}.")
        if lags == 0 and exog is None and arguments.given_lags is None:
            options["given_lags"] = 1  # which leaves the estimates as the means
    return mddfast.VAR(series, lags, exog=exog, **options)


def _exogenous(table: Table, spellings: list[str], series: Any) -> Any:
    import pandas as pd

    names = _column_names(table, spellings, "--exog")
    if both := [name for name in names if name in series.columns]:
        raise ValueError(f"{both[0]!r} is in both --columns and --exog. Name it in only one.")
    return pd.DataFrame({name: table.numbers(name) for name in names}).iloc[-len(series) :]


def _split_off_future(series: Any, exog: Any, steps: int) -> tuple[Any, Any, Array]:
    """The past series and exog, and future exog from the last rows, whose series are empty."""
    future = int(series.notna().to_numpy().any(axis=1)[::-1].argmax())
    end = len(series) - future
    values = exog.to_numpy()[end : end + steps]
    if future < steps or np.isnan(values).any():
        raise ValueError(
            f"--forecast {steps} needs the future values of {listing(exog.columns)}. End the file "
            f"with {counted(steps, 'row')} in which they are filled in and the series are empty."
        )
    return series.iloc[:end], exog.iloc[:end], values


def tar_model(table: Table, arguments: Namespace) -> Any:
    return mddfast.TAR(
        _time_series(table, [arguments.column], arguments).iloc[:, 0],
        arguments.lags,
        delay=arguments.delay,
        threshold=arguments.threshold,
        **({} if arguments.trim is None else {"trim": arguments.trim}),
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

    names = _column_names(table, spellings, "--columns")
    if arguments.transform == "log-return":
        # The first price has no return, which is not a missing value to report.
        frame = pd.DataFrame({name: table.log_returns(name) for name in names}).iloc[1:]
    else:
        frame = pd.DataFrame({name: table.numbers(name) for name in names})
    frame = frame * arguments.scale
    if np.isinf(frame.to_numpy()).any():
        raise ValueError(f"--scale {arguments.scale:g} makes the data overflow. Use a smaller one.")
    for name, series in frame.items():
        if _is_like_a_random_walk(series.to_numpy()):
            remedy = "" if arguments.transform else " For prices, give --transform log-return."
            note(
                f"Column {name!r} moves like a random walk or a trend, and the standard errors "
                f"need stationary data.{remedy}"
            )
            warnings.filterwarnings("ignore", UNIT_ROOT_PATTERN)  # the fit would say it again
    return frame


def _column_names(table: Table, spellings: list[str], flag: str) -> list[str]:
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
        raise ValueError(f"{flag} names {repeated[0]!r} more than once. Name each column once.")
    return names


def _is_like_a_random_walk(values: Array) -> bool:
    """Whether a Dickey–Fuller test of the lag-1 autocorrelation would accept a unit root."""
    pairs = np.column_stack([values[1:], values[:-1]])
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    if len(pairs) < 30:
        return False
    with np.errstate(all="ignore"):
        correlation = np.min(np.corrcoef(pairs.T))
    return bool(correlation > max(0.9, 1 - _UNIT_ROOT_LIMIT / len(pairs)))
