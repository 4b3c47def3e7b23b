"""What `fit`, `var` and `tar` share: read, fit, test and report."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from mddfast._cli.flags import options_given, refuse_unused
from mddfast._cli.messages import say
from mddfast._cli.outputs import Outputs, as_json
from mddfast._common.notices import option
from mddfast._estimation.dependence.options import COV_TYPES
from mddfast._files import ReadOptions, read_table

if TYPE_CHECKING:
    from mddfast._files.table import FileTable


class Analysis(NamedTuple):
    """Something reported after the table of estimates: `text` to print, and `record` for JSON."""

    key: str
    text: str
    record: object


class Job:
    """One run of a fitting command. It checks the shared flags and the output files at once.

    `simulates` says whether --draws and --seed have a use other than --spec-test.
    """

    table: FileTable

    def __init__(self, arguments: Namespace, *, simulates: object = False) -> None:
        users = "--spec-test or another simulation"
        refuse_unused(arguments, arguments.spec_test or simulates, users, "draws", "seed")
        if "groups" in COV_TYPES[arguments.cov_type].options and arguments.groups is None:
            raise ValueError(
                option("cov_type", arguments.cov_type) + " needs --groups, the column that labels "
                "the clusters."
            )
        self.arguments, self.outputs = arguments, Outputs(arguments)
        self.test_options = {"seed": 0} | options_given(arguments, "draws", "seed")

    def note(self, message: str) -> None:
        say(self.arguments.parser, "note", message)

    def read(self, *, lagged: bool) -> None:
        """Reads the file into `table`. `lagged` says whether the order of the rows matters."""
        options = ReadOptions.among(vars(self.arguments))
        self.table = read_table(self.arguments.file, options, self.note, lagged=lagged)
        self.arguments.contexts.enter_context(self.table.naming_sheet())
        if lagged and self.table.time is None and options.time is None:
            self.note(
                "No column orders the rows, so they are taken as oldest first. --time names one."
            )

    def fit(self, model: Any, rows: slice = slice(None)) -> Any:
        """Fits a model that was given these rows of the table."""
        options = options_given(self.arguments, "cov_type", "maxlags", "engine", "threads")
        if names := self.arguments.groups:
            options["groups"] = {n: self.table.labels(n).iloc[rows].to_numpy() for n in names}
        return model.fit(self.arguments.method, **options)

    def note_dropped_rows(self, results: Any) -> None:
        if results.dropped:
            self.note(
                f"Lags, gaps or missing values drop {results.dropped:,} of the rows, "
                f"and {results.nobs:,} are used."
            )

    def spec_test(self, results: Any) -> Any:
        return results.spec_test(**self.test_options) if self.arguments.spec_test else None

    def report(self, results: Any, analyses: Iterable[Analysis], notes: Sequence[str] = ()) -> str:
        """Writes the output files of one fit, and returns the text to print."""
        self.note_dropped_rows(results)
        test, analyses = self.spec_test(results), list(analyses)
        if results.method == "optimal":
            with suppress(ValueError):  # the fit has warned that it failed, or is exact
                found = results.hausman_test()
                analyses.append(Analysis("hausman_test", str(found), outcome_record(found)))
        if self.arguments.estimate:
            derived = results.delta_method(self.arguments.estimate)
            analyses.append(derived_analysis("estimates", derived))
        saved = summary = results.summary()._with_notes(notes)
        if test is not None:
            line = f"Specification test: statistic {test.statistic:.4g}, p-value {test.pvalue:.3g}."
            saved = summary._with_notes([line])
        self.outputs.save("output", saved)
        self.outputs.save("plot", draw=results.plot)
        if self.arguments.json:
            return as_json(fit_record(results, test) | {one.key: one.record for one in analyses})
        texts = [str(summary), "" if test is None else str(test), *(one.text for one in analyses)]
        return "\n\n".join(text.rstrip("\n") for text in texts if text)


def attributes(source: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def outcome_record(test: Any) -> dict[str, float]:
    return attributes(test, "statistic", "pvalue")


def _estimates(estimates: Any) -> dict[str, Any]:
    columns = attributes(estimates, "params", "bse", "tvalues", "pvalues")
    return {"names": estimates.param_names, **columns, "conf_int": estimates.conf_int()}


def derived_analysis(key: str, derived: Any) -> Analysis:
    return Analysis(key, str(derived.summary()), _estimates(derived))


def fit_record(results: Any, test: Any) -> dict[str, Any]:
    record = _estimates(results) | attributes(results, "nobs", "dropped", "method", "cov_type")
    record |= attributes(results, "engine", "approximation_error", "bias_ratio")
    record["warnings"] = results._fit.cautions
    return record if test is None else record | {"spec_test": outcome_record(test)}
