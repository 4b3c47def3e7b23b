"""What `fit`, `var` and `tar` share: read, fit, test and report."""

from __future__ import annotations

import warnings
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np

from mddfast._cli.messages import note
from mddfast._cli.outputs import OutputFile, as_json, plot_file, table_file
from mddfast._common.errors import import_extra
from mddfast._data import time_order
from mddfast._files import ReadOptions, read_table
from mddfast._models.cov_type import CLUSTERED


@dataclass(frozen=True)
class Analysis:
    """Something reported after the table of estimates: `text` to print, and `record` for JSON."""

    key: str
    text: str
    record: object


def run_fit(arguments: Namespace) -> str:
    """Reads the file, fits the model, writes any output files, and returns the text to print.

    The subcommand supplies these functions as attributes of `arguments`. All but `model` may be
    None.

    - `model(table, arguments)` builds the model.
    - `check(arguments)` refuses bad flags before the file is read.
    - `takes_lags(arguments)` says whether the order of the rows matters. None means that it does.
    - `analyses(results, arguments)` returns a list of `Analysis`.
    - `draws_at_random(arguments)` says whether --draws and --seed have a use other than
      --spec-test.
    """
    table, output, plot, test_options = prepare(arguments)
    model = arguments.model(table, arguments)
    results = fit_model(model, table, arguments)
    note_dropped_rows(results)
    test = results.spec_test(**test_options) if arguments.spec_test else None
    analyses = arguments.analyses(results, arguments) if arguments.analyses else []
    if arguments.estimate:
        derived = results.delta_method(arguments.estimate)
        analyses.append(
            Analysis("estimates", derived.summary().as_text(), estimates_record(derived))
        )

    summary = results.summary()._with_notes(_notes_on_units(arguments))
    if output:
        output.write_table(summary._with_notes([] if test is None else [_in_one_line(test)]))
    if plot:
        plot.write_figure(results.plot())
    if arguments.json:
        return as_json(fit_record(results, test) | {one.key: one.record for one in analyses})
    texts = [summary.as_text(), *([] if test is None else [str(test)])]
    return "\n\n".join(
        text.rstrip("\n") for text in [*texts, *(one.text for one in analyses)] if text
    )


def prepare(
    arguments: Namespace,
) -> tuple[Any, OutputFile | None, OutputFile | None, dict[str, int]]:
    """Checks the flags, and returns the data, the files to write and the test's options."""
    if arguments.check:
        arguments.check(arguments)
    test_options = _test_options(arguments)
    output = table_file(arguments.output, arguments.file)
    plot = plot_file(arguments.plot, arguments.file)
    if plot:
        import_extra("matplotlib", "plot", "--plot")
    if arguments.cov_type in CLUSTERED and arguments.groups is None:
        raise ValueError(
            f"--cov-type {arguments.cov_type} needs --groups, the column that labels the clusters."
        )

    options = ReadOptions.from_arguments(arguments)
    if options.panel and "formula" not in arguments:
        raise ValueError(
            "--panel is for fit. var and tar take one series, so save one unit's rows."
        )
    lagged = arguments.takes_lags is None or arguments.takes_lags(arguments)
    table = read_table(arguments.file, options, note, lagged=lagged)
    if lagged and table.time is None and options.time is None:
        note("No column orders the rows, so they are taken as oldest first. --time names one.")
    warnings.filterwarnings("ignore", time_order.OPENING)  # the reader has settled the order
    return table, output, plot, test_options


def note_dropped_rows(results: Any) -> None:
    if results.dropped:
        note(
            f"Lags, gaps or missing values drop {results.dropped:,} of the rows, "
            f"and {results.nobs:,} are used."
        )


def fit_model(model: Any, table: Any, arguments: Namespace) -> Any:
    groups = None
    if arguments.groups is not None:
        first = int(bool(getattr(arguments, "transform", None)))  # returns start on the second row
        rows = slice(first, first + model._layout.rows.total)
        groups = {name: table.labels(name).iloc[rows].to_numpy() for name in arguments.groups}
    return model.fit(
        arguments.method,
        cov_type=arguments.cov_type,
        maxlags=arguments.maxlags,
        groups=groups,
        engine=arguments.engine,
        threads=arguments.threads,
    )


def _notes_on_units(arguments: Namespace) -> list[str]:
    steps = ["log returns"] if getattr(arguments, "transform", None) else []
    if getattr(arguments, "scale", 1) != 1:
        steps.append(f"multiplied by {arguments.scale:g}")
    return [f"The data are {', '.join(steps)}."] if steps else []


def _in_one_line(test: Any) -> str:
    return f"Specification test: statistic {test.statistic:.4g}, p-value {test.pvalue:.3g}."


def _test_options(arguments: Namespace) -> dict[str, int]:
    given = {name: getattr(arguments, name) for name in ("draws", "seed")}
    given = {name: value for name, value in given.items() if value is not None}
    draws = arguments.draws_at_random is not None and arguments.draws_at_random(arguments)
    if given and not arguments.spec_test and not draws:
        raise ValueError(
            f"--{min(given)} is used only with --spec-test or another simulation. Give one too."
        )
    return {"seed": 0} | given


def estimates_record(estimates: Any) -> dict[str, Any]:
    record: dict[str, Any] = {"names": list(estimates.param_names)}
    for name in ("params", "bse", "tvalues", "pvalues"):
        record[name] = np.asarray(getattr(estimates, name))
    return record | {"conf_int": np.asarray(estimates.conf_int())}


def fit_record(results: Any, test: Any) -> dict[str, Any]:
    record = estimates_record(results)
    for name in ("nobs", "dropped", "method", "cov_type", "engine", "approximation_error"):
        record[name] = getattr(results, name)
    record["bias_ratio"] = np.asarray(results.bias_ratio)
    record["warnings"] = list(results._fit.cautions)
    if test is not None:
        record["spec_test"] = {"statistic": test.statistic, "pvalue": test.pvalue}
    return record
