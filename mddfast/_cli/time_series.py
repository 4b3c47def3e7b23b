"""`mddfast var` and `mddfast tar`: from a file's columns and the flags to a model."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING, Any

import numpy as np

import mddfast
from mddfast._cli.fitting import Job
from mddfast._cli.flags import metric_option, options_given
from mddfast._cli.time_series_flags import MAX_ORDER, check_tar, check_var
from mddfast._cli.time_series_reports import tar_analyses, var_analyses
from mddfast._common.errors import counted, listing
from mddfast._timeseries.lag_order import CRITERIA
from mddfast._timeseries.random_walk import is_like_a_random_walk

if TYPE_CHECKING:
    from mddfast._common.types import Array
    from mddfast._files.table import FileTable


def run_var(arguments: Namespace) -> str:
    check_var(arguments)
    job = Job(arguments)
    series, exog, future = _read_series(job, arguments.columns), None, None
    if arguments.exog:
        exog = _exogenous(job.table, arguments.exog, series)
        if arguments.forecast:
            series, exog, future = _split_off_future(series, exog, arguments.forecast)
    lags, options, choice = arguments.lags, _model_options(arguments), None
    if lags in CRITERIA:
        longest = arguments.max_order or MAX_ORDER
        choice = mddfast.VAR.select_order(series, longest, exog=exog, missing="drop")
        lags = getattr(choice, lags)
        job.note(f"{arguments.lags.upper()} chooses {counted(lags, 'lag')}, of at most {longest}.")
        if lags == 0 and exog is None:
            options.setdefault("given_lags", 1)  # which leaves the estimates as the means
    results = job.fit(mddfast.VAR(series, lags, exog=exog, **options), _rows(series, arguments))
    analyses = var_analyses(results, job, series, choice, future)
    return job.report(results, analyses, _units(arguments))


def run_tar(arguments: Namespace) -> str:
    check_tar(arguments)
    takes_seed = arguments.forecast and arguments.draws is None
    job = Job(arguments, simulates=arguments.linearity_test or takes_seed)
    series = _read_series(job, [arguments.column]).iloc[:, 0]
    options = _model_options(arguments) | options_given(arguments, "delay", "threshold", "trim")
    results = job.fit(mddfast.TAR(series, arguments.lags, **options), _rows(series, arguments))
    return job.report(results, tar_analyses(results, job), _units(arguments))


def _model_options(arguments: Namespace) -> dict[str, Any]:
    return options_given(arguments, "given_lags") | metric_option(arguments) | {"missing": "drop"}


def _rows(series: Any, arguments: Namespace) -> slice:
    """The series' rows in the file. Returns start on the second."""
    first = int(bool(arguments.transform))
    return slice(first, first + len(series))


def _units(arguments: Namespace) -> list[str]:
    steps = ["log returns"] if arguments.transform else []
    if arguments.scale != 1:
        steps.append(f"multiplied by {arguments.scale:g}")
    return [f"The data are {', '.join(steps)}."] if steps else []


def _exogenous(table: FileTable, spellings: list[str], series: Any) -> Any:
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


def _read_series(job: Job, spellings: list[str]) -> Any:
    job.read(lagged=True)
    import pandas as pd  # after the reader has said which extra brings it

    table, arguments = job.table, job.arguments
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
        if is_like_a_random_walk(series.to_numpy()):
            remedy = "" if arguments.transform else " For prices, give --transform log-return."
            job.note(
                f"Column {name!r} moves like a random walk or a trend, and the standard errors "
                f"need stationary data.{remedy}"
            )
    return frame


def _column_names(table: FileTable, spellings: list[str], flag: str) -> list[str]:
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
