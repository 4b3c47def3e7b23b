"""The subcommands and their flags."""

from __future__ import annotations

import argparse
import math
import re
from typing import Any, NoReturn

import mddfast
from mddfast._cli import models
from mddfast._cli.fitting import run_fit
from mddfast._cli.info import run_info
from mddfast._cli.outputs import PLOT_FORMATS, TABLE_FORMATS
from mddfast._cli.simulate import run_simulate
from mddfast._files import add_reading_flags
from mddfast._models.cov_type import COV_TYPES
from mddfast._operators.weighting import WEIGHTINGS

_EXAMPLES = {
    "fit": "mddfast fit wages.csv 'log(wage) ~ school + C(region)' --given 'distance + C(region)'",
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
    for name, purpose, add_flags in (
        ("fit", "fit a linear model given as a formula", _add_fit),
        ("var", "fit an autoregression of one or more series", _add_var),
        ("tar", "fit a threshold autoregression with two regimes", _add_tar),
        ("simulate", "run the Monte Carlo study of Song, Jiang and Zhu", _add_simulate),
        ("info", "show versions, the instruction set and the threads", _add_info),
    ):
        description = f"{purpose[0].upper()}{purpose[1:]}."
        example = f"example:\n  {_EXAMPLES[name]}"
        add_flags(commands.add_parser(name, help=purpose, description=description, epilog=example))
    return parser


def _add_fit(parser: argparse.ArgumentParser) -> None:
    add = _model_flags(parser, models.linear_model)
    add("formula", metavar="FORMULA", help="such as 'y ~ x + lag(y, 1)'; backticks quote odd names")
    add(
        "--given",
        action="append",
        metavar="TERMS",
        help="the whole conditioning set (default: the regressors)",
    )
    _add_shared(parser)


def _add_var(parser: argparse.ArgumentParser) -> None:
    add = _model_flags(parser, models.var_model)
    add("--columns", nargs="+", action="extend", required=True, metavar="NAME", help="the series")
    _add_autoregression(add)
    _add_shared(parser)


def _add_tar(parser: argparse.ArgumentParser) -> None:
    add = _model_flags(parser, models.tar_model)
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
    _add_shared(parser)


def _model_flags(parser: argparse.ArgumentParser, model: object) -> Any:
    parser.set_defaults(run=run_fit, model=model)
    add = parser.add_argument_group("the model").add_argument
    add("file", metavar="FILE", help="CSV, TSV, Excel, Parquet or Stata, or - for standard input")
    return add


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


def _add_shared(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("estimation").add_argument
    add("--method", **_choice(*WEIGHTINGS), help="the estimator (default: mdd)")
    add("--cov-type", **_choice(*COV_TYPES), help="the standard errors (default: robust)")
    add("--maxlags", type=int, metavar="N", help="the lags of --cov-type HAC")
    add("--groups", metavar="COLUMN", help="the clusters of --cov-type cluster")
    add("--engine", **_choice("exact", "sliced"), help="sliced approximates, for large samples")
    add("--threads", type=int, metavar="N", help="how many threads (default: one a core)")
    add("--standardize", action="store_true", help="scale conditioning variables to unit variance")
    add("--spec-test", action="store_true", help="test whether the conditional moments hold")
    add("--draws", type=int, metavar="N", help="the test's bootstrap draws (default: 499)")
    add("--seed", type=int, metavar="N", help="the test's random seed (default: 0)")
    add = _output_flags(parser)
    add("--plot", metavar="FILE", help=f"draw estimates and residuals: {' '.join(PLOT_FORMATS)}")
    add_reading_flags(parser)


def _add_simulate(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=run_simulate)
    add = parser.add_argument_group("the study").add_argument
    numbers: dict[str, Any] = {"type": int, "nargs": "+", "metavar": "N"}
    add("--dgp", **numbers, default=range(1, 17), help="the designs, from 1 to 16 (default: all)")
    add("--n", **numbers, default=(50, 100, 200), help="the sample sizes (default: 50 100 200)")
    add("--reps", type=int, default=1000, metavar="N", help="the replications (default: 1000)")
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")
    add("--workers", type=int, metavar="N", help="how many processes to use")
    _output_flags(parser)


def _add_info(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=run_info)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _output_flags(parser: argparse.ArgumentParser) -> Any:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object instead of the table")
    add("--output", metavar="FILE", help=f"also save the table: {' '.join(TABLE_FORMATS)}")
    return add


def _choice(*names: str) -> dict[str, Any]:
    """Settings for a flag that takes one of the names in any case, the first by default."""
    spellings = {name.casefold(): name for name in names}
    return {
        "choices": names,
        "default": names[0],
        "type": lambda text: spellings.get(text.casefold(), text),
    }


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a positive number, not {text!r}")
