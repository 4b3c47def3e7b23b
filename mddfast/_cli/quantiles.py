"""`mddfast fit` with several values of --quantile: one table, or one plot, of all the fits."""

from __future__ import annotations

from argparse import Namespace

from mddfast._cli.fitting import fit_model, fit_record, note_dropped_rows, prepare
from mddfast._cli.outputs import as_json
from mddfast._report.comparison import summary_col
from mddfast._report.quantile_plot import plot_quantiles


def run_quantiles(arguments: Namespace) -> str:
    table, output, plot, test_options = prepare(arguments)
    fits = []
    for quantile in arguments.quantile:
        one = Namespace(**vars(arguments) | {"quantile": [quantile]})
        fits.append(fit_model(arguments.model(table, one), table, arguments))
    note_dropped_rows(fits[0])
    tests = [fit.spec_test(**test_options) if arguments.spec_test else None for fit in fits]

    notes = [
        f"Specification test at {fit.quantile:g}: p-value {test.pvalue:.3g}."
        for fit, test in zip(fits, tests, strict=True)
        if test is not None
    ]
    summary = summary_col(fits)._with_notes(notes)
    if output:
        output.write_table(summary)
    if plot:
        plot.write_figure(plot_quantiles(fits))
    if arguments.json:
        records = [
            {"quantile": fit.quantile, "bandwidth": fit.bandwidth} | fit_record(fit, test)
            for fit, test in zip(fits, tests, strict=True)
        ]
        return as_json({"quantiles": records})
    return summary.as_text().rstrip("\n")
