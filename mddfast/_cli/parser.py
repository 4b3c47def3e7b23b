"""The subcommands and their flags."""

from __future__ import annotations

import argparse
import re
from typing import Any, NoReturn

import mddfast
from mddfast._cli.info import add_info_flags, run_info
from mddfast._cli.regression import add_fit_flags, run_fit
from mddfast._cli.simulate import add_simulate_flags, run_simulate
from mddfast._cli.time_series import run_tar, run_var
from mddfast._cli.time_series_flags import add_tar_flags, add_var_flags

_EXAMPLES = {
    "fit": "mddfast fit wages.csv 'log(wage) ~ C(region) + [school ~ distance]'",
    "var": "mddfast var prices.csv --columns SP500 CSCO INTC --lags 3 --transform log-return",
    "tar": "mddfast tar prices.csv --column Close --lags 2 --transform log-return --scale 100",
    "simulate": "mddfast simulate --dgp 1 2 --n 100 --reps 200",
    "info": "mddfast info --json",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # With abbreviations, `var --given 2` would pass for --given-lags.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )
        # Before Python 3.14, argparse takes -1e-3 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        if misspelt := re.search(r"^unrecognized.* (--\w+_\w+)", message):
            message += f". Flags have hyphens, as in {misspelt[1].replace('_', '-')}"
        raise ValueError(f"{message}. See {self.prog} --help.")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="mddfast",
        description="Fit conditional moment models by martingale difference divergence.",
        epilog="\n  ".join(["examples:", *_EXAMPLES.values()]),
    )
    parser.add_argument("--version", action="version", version=f"mddfast {mddfast.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    study = "run the Monte Carlo study of Song, Jiang and Zhu"
    for name, purpose, add_flags, run in (
        ("fit", "fit a linear model given as a formula", add_fit_flags, run_fit),
        ("var", "fit an autoregression of one or more series", add_var_flags, run_var),
        ("tar", "fit a threshold autoregression with two regimes", add_tar_flags, run_tar),
        ("simulate", study, add_simulate_flags, run_simulate),
        ("info", "show versions, the instruction set and the threads", add_info_flags, run_info),
    ):
        description = f"{purpose[0].upper()}{purpose[1:]}."
        example = f"example:\n  {_EXAMPLES[name]}"
        command = commands.add_parser(name, help=purpose, description=description, epilog=example)
        command.set_defaults(run=run, parser=command)
        add_flags(command)
    return parser
