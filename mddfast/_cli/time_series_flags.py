"""The flags for the steps after a VAR or TAR fit, and their checks before any work is done."""

from __future__ import annotations

import argparse
import os
from argparse import Namespace
from typing import Any

from mddfast._cli.outputs import PLOT_FORMATS, TABLE_FORMATS, OutputFile
from mddfast._common.errors import import_extra
from mddfast._common.limits import MOST_STEPS
from mddfast._common.options import whole_number

_ANY_FORMAT = (*TABLE_FORMATS, *PLOT_FORMATS)


def add_var_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("after the fit").add_argument
    add("--roots", action="store_true", help="show the roots, and whether the VAR is stable")
    add("--irf", type=int, metavar="H", help="show impulse responses up to horizon H")
    add("--plain-shocks", action="store_true", help="do not orthogonalise the shocks of --irf")
    add("--cumulative", action="store_true", help="sum the responses of --irf over the horizons")
    add("--fevd", type=int, metavar="H", help="show the variance decomposition up to horizon H")
    _add_forecast_flags(add)
    _add_saving(add, "irf", "the responses")
    _add_saving(add, "fevd", "the decomposition")


def add_tar_flags(parser: argparse.ArgumentParser) -> None:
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


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _require_with(arguments: Namespace, owner: str, least: int, *dependents: str) -> None:
    if (value := getattr(arguments, owner)) is not None:
        whole_number(value, _flag(owner), least, MOST_STEPS)
        return
    for name in dependents:
        if getattr(arguments, name):
            raise ValueError(f"{_flag(name)} is used only with {_flag(owner)}. Give that too.")


def _check_alpha(arguments: Namespace, is_used: bool, users: str) -> None:
    """Fills in the default. The table of estimates has 95% intervals whatever --alpha is."""
    if arguments.alpha is None:
        arguments.alpha = 0.05
    elif not 0 < arguments.alpha < 1:
        raise ValueError(f"--alpha must lie between 0 and 1, such as 0.05, not {arguments.alpha}.")
    elif not is_used:
        raise ValueError(f"--alpha is used only with {users}. Give one of them too.")


def _is_figure(path: str) -> bool:
    return path.lower().endswith(PLOT_FORMATS)


def _open_files(arguments: Namespace, **formats: tuple[str, ...]) -> None:
    """Checks every --save file before the work, and leaves them on `arguments` as `files`."""
    paths, arguments.files = [path for path in (arguments.output, arguments.plot) if path], {}
    for name, suffixes in formats.items():
        flag, arguments.files[name] = f"--save-{name}", []
        for path in getattr(arguments, f"save_{name}") or []:
            if _is_figure(path):
                import_extra("matplotlib", "plot", f"{flag} {path}")
            if _real(path) in map(_real, paths):
                raise ValueError(f"{path!r} is named for two outputs. Give each its own file.")
            paths.append(path)
            file = OutputFile(flag, path, suffixes, arguments.file)
            arguments.files[name].append((file, _is_figure(path)))


def _real(path: str) -> str:
    return os.path.realpath(os.path.expanduser(path))


def check_var(arguments: Namespace) -> None:
    _require_with(arguments, "irf", 0, "plain_shocks", "cumulative", "save_irf")
    _require_with(arguments, "fevd", 1, "save_fevd")
    _require_with(arguments, "forecast", 1, "save_forecast")
    has_bands = arguments.irf is not None or arguments.forecast is not None
    _check_alpha(arguments, has_bands, "--irf or --forecast")
    _open_files(arguments, irf=_ANY_FORMAT, fevd=_ANY_FORMAT, forecast=_ANY_FORMAT)


def check_tar(arguments: Namespace) -> None:
    _require_with(arguments, "forecast", 1, "paths", "save_forecast")
    searches = arguments.threshold == "estimate"
    has_intervals = searches or arguments.forecast is not None
    _check_alpha(arguments, has_intervals, "--forecast or --threshold estimate")
    if arguments.trim is not None and not (searches or arguments.linearity_test):
        raise ValueError(
            "--trim is used only with --threshold estimate or --linearity-test. "
            "Give one of them too."
        )
    if arguments.save_threshold and not searches:
        raise ValueError("--save-threshold is used only with --threshold estimate. Give that too.")
    _open_files(arguments, forecast=_ANY_FORMAT, threshold=PLOT_FORMATS)


def tar_draws_at_random(arguments: Namespace) -> bool:
    return bool(arguments.linearity_test or (arguments.forecast and arguments.draws is None))
