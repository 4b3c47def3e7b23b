"""The flags that several subcommands share, and the options that they give."""

from __future__ import annotations

import argparse
from argparse import Namespace
from typing import Any

from mddfast._cli.outputs import PLOT_FORMATS, TABLE_FORMATS
from mddfast._common.notices import option
from mddfast._estimation.dependence.options import COV_TYPES
from mddfast._files.options import DATE_ORDERS, DECIMAL_MARKS
from mddfast._operators.engines import NAMED_ENGINES
from mddfast._operators.methods import METHODS


def add_model_flags(parser: argparse.ArgumentParser) -> Any:
    add = parser.add_argument_group("the model").add_argument
    add("file", metavar="FILE", help="CSV, TSV, Excel, Parquet or Stata, or - for standard input")
    return add


def add_shared_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("estimation").add_argument
    add("--method", **_choice(*METHODS), help="the estimator (default: mdd)")
    add("--cov-type", **_choice(*COV_TYPES), help="the standard errors (default: robust)")
    add("--maxlags", type=int, metavar="N", help="the lags of --cov-type HAC")
    add(
        "--groups",
        action="append",
        metavar="COLUMN",
        help="the clusters of --cov-type cluster or CR3; twice for two-way",
    )
    add("--engine", **_choice(*NAMED_ENGINES), help="all but exact approximate, for speed")
    add("--threads", type=int, metavar="N", help="how many threads (default: one a core)")
    for flag, metric, purpose in (
        ("--standardize", True, "scale conditioning variables to unit variance"),
        ("--whiten", "whiten", "measure Mahalanobis distances, safer on correlated variables"),
        ("--no-standardize", False, "do neither, where whitening is the default"),
    ):
        add(flag, dest="standardize", action="append_const", const=metric, help=purpose)
    add(
        "--estimate",
        action="append",
        metavar="EXPRESSION",
        help="also estimate a function of the parameters, such as 'a / (1 - b)'",
    )
    add("--spec-test", action="store_true", help="test whether the conditional moments hold")
    add("--draws", type=int, metavar="N", help="the test's bootstrap draws (default: 499)")
    add("--seed", type=int, metavar="N", help="the test's random seed (default: 0)")
    add = add_output_flags(parser)
    add("--plot", metavar="FILE", help=f"draw estimates and residuals: {' '.join(PLOT_FORMATS)}")
    _add_reading_flags(parser)


def _add_reading_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "reading the file", "Most files need none of these."
    ).add_argument
    add(
        "--time",
        metavar="COLUMN",
        help="the column that orders the rows, or 'none' to keep the order of the file",
    )
    add(
        "--panel",
        nargs=2,
        metavar=("UNIT", "TIME"),
        help="the columns of units and times in a panel, so that lags stay within units",
    )
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1251 or shift_jis")
    add("--sep", metavar="MARK", help="the mark between cells, such as ';' or tab")
    add("--decimal", choices=DECIMAL_MARKS, metavar="MARK", help="the decimal mark, '.' or ','")
    add("--date-order", choices=DATE_ORDERS, help="how to read a date like 01/02/03")
    add(
        "--header-line",
        type=int,
        metavar="N",
        help="the line with the column names, or 0 if there is none",
    )
    add("--last-line", type=int, metavar="N", help="the line with which the table ends")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, by name or number")
    add(
        "--missing",
        action="append",
        metavar="MARK",
        help="a mark for a missing value, such as -99.99, or 'none'; labels such as NA then stay",
    )
    add("--holidays", action="store_true", help="take dates without values for holidays, not gaps")
    add(
        "--no-gaps",
        dest="gaps",
        action="store_false",
        help="take each row to follow the one before, whatever periods lie between them",
    )


def add_output_flags(parser: argparse.ArgumentParser) -> Any:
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


def options_given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Those of the named options whose flags were given, so that the rest keep their defaults."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def metric_option(arguments: Namespace) -> dict[str, Any]:
    """The `standardize` of the last flag that sets it, except that whitening includes scaling."""
    if not (asked := arguments.standardize):
        return {}
    return {"standardize": "whiten" if asked[-1] and "whiten" in asked else asked[-1]}


def refuse_unused(arguments: Namespace, is_used: object, users: str, *names: str) -> None:
    """Refuses the named flags if nothing would use them. `users` names the flags that would."""
    for name in [] if is_used else names:
        if getattr(arguments, name) is not None and getattr(arguments, name) is not False:
            raise ValueError(option(name) + f" is used only with {users}. Give that too.")
