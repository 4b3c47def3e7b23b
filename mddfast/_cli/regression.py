"""`mddfast fit`: from a formula, a file's columns and the flags to a model."""

from __future__ import annotations

import argparse
import re
from argparse import Namespace
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import mddfast
from mddfast._cli.flags import add_model_flags, add_shared_flags, metric_option
from mddfast._errors import import_extra

if TYPE_CHECKING:
    from mddfast._files.table import Table
    from mddfast._models.formulas.uses import Uses


def add_fit_flags(parser: argparse.ArgumentParser) -> None:
    add = add_model_flags(parser, linear_model, takes_lags=_takes_lags)
    add("formula", metavar="FORMULA", help="such as 'y ~ x + lag(y, 1)'; backticks quote odd names")
    add(
        "--given",
        action="append",
        metavar="TERMS",
        help="the whole conditioning set (default: the regressors)",
    )
    add_shared_flags(parser)


def _takes_lags(arguments: Namespace) -> bool:
    if arguments.cov_type in ("HAC", "EWC"):
        return True
    with suppress(ValueError):  # it is reported later, with the file's names at hand
        return _uses(arguments).shifts
    return False


def _given(arguments: Namespace) -> str | None:
    return None if arguments.given is None else " + ".join(arguments.given)


def _uses(arguments: Namespace) -> Uses:
    for module in ("pandas", "formulaic"):
        import_extra(module, "data", "A formula")
    from mddfast._models.formulas.syntax import parts_of
    from mddfast._models.formulas.uses import uses_of

    for text in (arguments.formula, *(arguments.given or [])):
        if re.search(r"(^|[~+])\s*(\+|~|$)", re.sub("`.*?`", "name", text)):
            raise ValueError(
                f"A term is missing from {text!r}. Between double quotes a shell removes names in "
                "backticks, so use single quotes."
            )
    return uses_of(parts_of(arguments.formula, _given(arguments)).values())


def linear_model(table: Table, arguments: Namespace) -> Any:
    import pandas as pd

    from mddfast._models.formulas.syntax import with_hint_on_names

    with with_hint_on_names([arguments.formula, _given(arguments)], table.names):
        uses = _uses(arguments)
        for name in sorted(uses.variables):
            table.resolve(name)
    # The frame's names are the formula's own spellings, so none from the file is ever parsed.
    columns = {
        name: table.levels(name) if name in uses.categories else table.values(name)
        for name in sorted(uses.variables)
    }
    frame = pd.DataFrame(columns, table.index)
    return mddfast.LinearModel.from_formula(
        arguments.formula, frame, _given(arguments), **metric_option(arguments)
    )
