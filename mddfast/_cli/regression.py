"""`mddfast fit`: from a formula, a file's columns and the flags to a model."""

from __future__ import annotations

import argparse
import math
import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import mddfast
from mddfast._cli.fitting import (
    Analysis,
    Job,
    attributes,
    derived_analysis,
    fit_record,
    outcome_record,
)
from mddfast._cli.flags import add_model_flags, add_shared_flags, metric_option, refuse_unused
from mddfast._cli.outputs import as_json
from mddfast._common.errors import import_extra
from mddfast._estimation.single_index.links import LINKS

if TYPE_CHECKING:
    from mddfast._formulas.uses import Uses


def add_fit_flags(parser: argparse.ArgumentParser) -> None:
    add = add_model_flags(parser)
    add(
        "formula",
        metavar="FORMULA",
        help="such as 'y ~ x + lag(y, 1)', or 'y ~ x + [d ~ z]' for IV; backticks quote odd names",
    )
    add(
        "--given",
        action="append",
        metavar="TERMS",
        help="the whole conditioning set (default: the regressors)",
    )
    add("--absorb", action="append", metavar="TERMS", help="fixed effects, such as 'firm + year'")
    add("--offset", metavar="COLUMN", help="with --link, a known part of the index")
    add("--weights", metavar="COLUMN", help="sampling weights")
    add(
        "--quantile",
        action="extend",
        nargs="+",
        type=float,
        metavar="TAU",
        help="fit these quantiles of y, such as 0.25 0.5 0.75, and not its mean",
    )
    add(
        "--link",
        choices=LINKS,
        type=str.casefold,
        help="fit a mean of this form: log for counts, logit or probit for shares",
    )
    add("--marginal-effects", action="store_true", help="with --link: average effects on the mean")
    add("--first-stage", action="store_true", help="with brackets: test the excluded instruments")
    add(
        "--anderson-rubin",
        nargs="*",
        type=float,
        metavar="VALUE",
        help="with brackets: a 95%% set that allows for weak instruments, or a test of the values",
    )
    add_shared_flags(parser)


def run_fit(arguments: Namespace) -> str:
    _check(arguments)
    job = Job(arguments, simulates=_tests_instruments(arguments))
    job.read(lagged=_takes_lags(arguments))
    fits = [job.fit(model) for model in _models(job)]
    if len(fits) > 1:
        return _report_quantiles(fits, job)
    results = fits[0]
    analyses = []
    if is_index := arguments.quantile or arguments.link:
        facts = attributes(results, *(["link"] if arguments.link else ["quantile", "bandwidth"]))
        analyses += [Analysis(name, "", fact) for name, fact in facts.items()]
    if arguments.marginal_effects:
        analyses.append(derived_analysis("marginal_effects", results.marginal_effects()))
    if _tests_instruments(arguments) or (_is_instrumented(arguments) and not is_index):
        analyses += _instrument_analyses(results, job)
    return job.report(results, analyses)


def _report_quantiles(fits: list[Any], job: Job) -> str:
    """One table, and one plot, of all the fits."""
    job.note_dropped_rows(fits[0])
    tested = [(fit, job.spec_test(fit)) for fit in fits]
    notes = [
        f"Specification test at {fit.quantile:g}: p-value {test.pvalue:.3g}."
        for fit, test in tested
        if test is not None
    ]
    summary = mddfast.summary_col(fits)._with_notes(notes)
    job.outputs.save("output", summary)
    job.outputs.save("plot", draw=lambda: mddfast.plot_quantiles(fits))
    if not job.arguments.json:
        return summary.as_text()
    records = [attributes(f, "quantile", "bandwidth") | fit_record(f, test) for f, test in tested]
    return as_json({"quantiles": records})


def _is_instrumented(arguments: Namespace) -> bool:
    from mddfast._formulas.syntax import has_brackets

    return has_brackets(arguments.formula)


def _tests_instruments(arguments: Namespace) -> bool:
    return arguments.first_stage or arguments.anderson_rubin is not None


def _check(arguments: Namespace) -> None:
    for module in ("pandas", "formulaic"):
        import_extra(module, "data", "A formula")
    refuse_unused(arguments, arguments.link, "--link", "marginal_effects")
    if arguments.quantile or arguments.link:
        _check_index_flags(arguments)
    if arguments.offset is not None and not arguments.link:
        raise ValueError("--offset is part of an index, so it needs --link, as in --link log.")
    if not _is_instrumented(arguments):
        if _tests_instruments(arguments):
            raise ValueError(
                "--first-stage and --anderson-rubin need a formula with instruments in brackets, "
                "such as 'y ~ x + [d ~ z]'."
            )
    elif arguments.given:
        raise ValueError("With brackets, the instruments go inside them. Leave out --given.")


def _check_index_flags(arguments: Namespace) -> None:
    quantiles = arguments.quantile or []
    if quantiles and arguments.link:
        raise ValueError("--quantile fits quantiles and --link fits a mean. Give only one of them.")
    if arguments.absorb and quantiles:
        raise ValueError(
            "--absorb is for means, so not for --quantile. Write the effects into the formula as "
            "categories, as in C(firm)."
        )
    if len(quantiles) > 1 and _tests_instruments(arguments):
        raise ValueError("--first-stage and --anderson-rubin take one fit. Give one --quantile.")
    if not all(0 < tau < 1 for tau in quantiles) or len(set(quantiles)) < len(quantiles):
        raise ValueError("--quantile takes different numbers between 0 and 1, such as 0.5 0.9.")
    if len(quantiles) > 1 and arguments.estimate:
        raise ValueError("--estimate takes one fit. Give --quantile one value.")


def _takes_lags(arguments: Namespace) -> bool:
    if arguments.cov_type in ("HAC", "EWC"):
        return True
    with suppress(ValueError):  # it is reported later, with the file's names at hand
        return _uses(arguments).shifts
    return False


def _terms(flags: list[str] | None) -> str | None:
    return None if flags is None else " + ".join(flags)


def _uses(arguments: Namespace) -> Uses:
    """The columns that the formula, --given and --absorb use, and whether they take lags."""
    from mddfast._formulas.design import formula_uses

    for text in (arguments.formula, *(arguments.given or []), *(arguments.absorb or [])):
        if re.search(r"(^|[~+])\s*(\+|~|$)", re.sub("`.*?`", "name", text)):
            raise ValueError(
                f"A term is missing from {text!r}. Between double quotes a shell removes names in "
                "backticks, so use single quotes."
            )
    return formula_uses(arguments.formula, _terms(arguments.given), _terms(arguments.absorb))


def _models(job: Job) -> Iterator[Any]:
    """The model that the flags ask for, or one for each quantile."""
    from mddfast._formulas.syntax import with_hint_on_names

    table, arguments = job.table, job.arguments
    formula, given, absorb = arguments.formula, _terms(arguments.given), _terms(arguments.absorb)
    with with_hint_on_names([formula, given, absorb], table.names):
        uses = _uses(arguments)
        for name in sorted(uses.variables):
            table.resolve(name)
    # The frame's names are the formula's own spellings, so none from the file is ever parsed.
    others = {arguments.weights, arguments.offset} - {None}
    frame = table.frame(uses.variables | others, categories=uses.categories)
    options = {"weights": arguments.weights, "panel": table.panel} | metric_option(arguments)
    if arguments.quantile:
        for tau in arguments.quantile:
            yield mddfast.QuantileModel.from_formula(formula, frame, given, quantile=tau, **options)
    elif arguments.link:
        options |= {"link": arguments.link, "absorb": absorb, "offset": arguments.offset}
        yield mddfast.IndexModel.from_formula(formula, frame, given, **options)
    elif _is_instrumented(arguments):
        yield mddfast.IV.from_formula(formula, frame, absorb=absorb, **options)
    else:
        yield mddfast.LinearModel.from_formula(formula, frame, given, absorb=absorb, **options)


def _instrument_analyses(results: Any, job: Job) -> Iterator[Analysis]:
    strengths = {name: {"f_statistic": f} for name, f in results._first_stage_f.items()}
    text = ""  # the summary has the F statistics
    if job.arguments.first_stage:
        tests = results.first_stage(**job.test_options)
        for name, test in tests.items():
            strengths[name] |= outcome_record(test)
        text = repr(tests)
    yield Analysis("first_stage", text, strengths)
    if values := job.arguments.anderson_rubin:
        test = results.anderson_rubin_test(values, **job.test_options)
        yield Analysis("anderson_rubin_test", repr(test), outcome_record(test))
    elif values is not None:
        sets = {name: results.anderson_rubin_set(name, **job.test_options) for name in strengths}
        lines = (f"Anderson-Rubin 95% set for {name}: {_in_words(sets[name])}" for name in sets)
        record = sets if len(sets) > 1 else next(iter(sets.values()))
        yield Analysis("anderson_rubin_set", "\n".join(lines), record)


def _in_words(pieces: list[tuple[float, float]]) -> str:
    if not pieces:
        return "empty, so the data reject the model at every value"
    text = " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in pieces)
    bounded = math.isfinite(pieces[0][0]) and math.isfinite(pieces[-1][1])
    return text if bounded else f"{text}, which is unbounded as the instruments are weak"
