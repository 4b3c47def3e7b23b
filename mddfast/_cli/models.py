"""From a file's columns and the flags to a model."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING, Any

import mddfast
from mddfast._cli.messages import note

if TYPE_CHECKING:
    from mddfast._files.table import Table


def linear_model(table: Table, arguments: Namespace) -> Any:
    import pandas as pd

    from mddfast._models.formulas.syntax import parts_of
    from mddfast._models.formulas.uses import uses_of

    uses = uses_of(parts_of(arguments.formula, arguments.given).values())
    # The frame's names are the formula's own spellings, so none from the file is ever parsed.
    columns = {name: table.values(name) for name in sorted(uses.variables)}
    if arguments.cov_type == "HAC" or uses.shifts:
        _note_assumed_order(table)
    frame = pd.DataFrame(columns, table.index)
    return mddfast.LinearModel.from_formula(
        arguments.formula, frame, arguments.given, standardize=arguments.standardize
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
    import numpy as np
    import pandas as pd

    names = [table.resolve(spelling) for spelling in spellings]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"--columns names {repeated[0]!r} more than once. Name each column once.")
    if arguments.transform == "log-return":
        # The first price has no return, which is not a missing value to report.
        frame = pd.DataFrame({name: table.log_returns(name) for name in names}).iloc[1:]
    else:
        frame = pd.DataFrame({name: table.numbers(name) for name in names})
    frame = frame * arguments.scale
    if np.isinf(frame.to_numpy()).any():
        raise ValueError(f"--scale {arguments.scale:g} makes the data overflow. Use a smaller one.")
    _note_assumed_order(table)
    return frame


def _note_assumed_order(table: Table) -> None:
    if table.time is None:
        note("No column orders the rows, so they are taken as oldest first. --time names one.")
