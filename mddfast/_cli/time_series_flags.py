"""The flags of `mddfast var` and `mddfast tar`, and their checks before any work is done."""

from __future__ import annotations

import argparse
import math
from argparse import Namespace
from contextlib import suppress
from typing import Any

from mddfast._cli.flags import add_model_flags, add_shared_flags, refuse_unused
from mddfast._cli.outputs import PLOT_FORMATS
from mddfast._common.limits import MOST_LAGS, MOST_STEPS
from mddfast._common.options import whole_number
from mddfast._timeseries.lag_order import CRITERIA

MAX_ORDER = 8


def add_var_flags(parser: argparse.ArgumentParser) -> None:
    add = add_model_flags(parser)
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
        help=f"the most lags that a criterion may choose (default: {MAX_ORDER})",
    )
    add("--exog", **columns, help="exogenous regressors, which are not transformed or scaled")
    _add_autoregression(add)
    add = parser.add_argument_group("after the fit").add_argument
    add("--roots", action="store_true", help="show the roots, and whether the VAR is stable")
    add("--irf", type=int, metavar="H", help="show impulse responses up to horizon H")
    add("--project", metavar="SHOCK", help="estimate --irf by local projections on this column")
    add("--instruments", **columns, help="the --columns that are instruments for --project")
    add("--plain-shocks", action="store_true", help="do not orthogonalise the shocks of --irf")
    add("--cumulative", action="store_true", help="sum the responses of --irf over the horizons")
    add("--fevd", type=int, metavar="H", help="show the variance decomposition up to horizon H")
    _add_forecast_flags(add)
    _add_saving(add, "irf", "the responses")
    _add_saving(add, "fevd", "the decomposition")
    add_shared_flags(parser)


def add_tar_flags(parser: argparse.ArgumentParser) -> None:
    add = add_model_flags(parser)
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
    add = parser.add_argument_group("after the fit").add_argument
    add("--linearity-test", action="store_true", help="test for a threshold, with --draws, --seed")
    _add_forecast_flags(add)
    add(
        "--paths", type=int, metavar="N", help="the paths that --forecast simulates (default: 2000)"
    )
    add(
        "--save-threshold",
        action="append",
        metavar="FILE",
        help=f"draw the profile of an estimated threshold: {' '.join(PLOT_FORMATS)}",
    )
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


def _add_forecast_flags(add: Any) -> None:
    add("--forecast", type=int, metavar="H", help="show forecasts and intervals, H periods ahead")
    add(
        "--alpha",
        type=float,
        metavar="A",
        help="these bands and intervals have the level 1 - A (default: 0.05)",
    )
    _add_saving(add, "forecast", "the forecasts")


def _add_saving(add: Any, name: str, what: str) -> None:
    purpose = f"save {what} as a table or a figure, by the file's ending; may be repeated"
    add(f"--save-{name}", action="append", metavar="FILE", help=purpose)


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


def check_var(arguments: Namespace) -> None:
    chooses = arguments.lags in CRITERIA
    refuse_unused(arguments, chooses, "--lags aic, bic or hqic", "max_order")
    if arguments.max_order is not None:
        whole_number(arguments.max_order, "max_order", 1, MOST_LAGS)
    if chooses and arguments.maxlags is not None and arguments.cov_type != "HAC":
        raise ValueError("--maxlags is for --cov-type HAC. To limit the choice, give --max-order.")
    _check_horizon(arguments, "irf", 0, "plain_shocks", "cumulative", "save_irf", "project")
    refuse_unused(arguments, arguments.project, "--project", "instruments")
    if arguments.project and (arguments.exog or arguments.plain_shocks):
        raise ValueError(
            "--project takes one shock of one unit, and only lags of --columns as controls. Leave "
            "out --plain-shocks and --exog."
        )
    _check_horizon(arguments, "fevd", 1, "save_fevd")
    _check_horizon(arguments, "forecast", 1, "save_forecast")
    _check_shared(arguments, arguments.irf is not None, "--irf or --forecast")


def check_tar(arguments: Namespace) -> None:
    _check_horizon(arguments, "forecast", 1, "paths", "save_forecast")
    searches = arguments.threshold == "estimate"
    _check_shared(arguments, searches, "--forecast or --threshold estimate")
    users = "--threshold estimate or --linearity-test"
    refuse_unused(arguments, searches or arguments.linearity_test, users, "trim")
    refuse_unused(arguments, searches, "--threshold estimate", "save_threshold")


def _check_horizon(arguments: Namespace, name: str, least: int, *dependents: str) -> None:
    horizon = getattr(arguments, name)
    refuse_unused(arguments, horizon is not None, f"--{name}", *dependents)
    if horizon is not None:
        whole_number(horizon, name, least, MOST_STEPS)


def _check_shared(arguments: Namespace, has_intervals: bool, users: str) -> None:
    """Also fills in --alpha. The table of estimates has 95% intervals whatever that is."""
    if arguments.panel:
        raise ValueError(
            "--panel is for fit. var and tar take one series, so save one unit's rows."
        )
    if arguments.alpha is not None and not 0 < arguments.alpha < 1:
        raise ValueError(f"--alpha must lie between 0 and 1, such as 0.05, not {arguments.alpha}.")
    refuse_unused(arguments, has_intervals or arguments.forecast, users, "alpha")
    arguments.alpha = arguments.alpha or 0.05
