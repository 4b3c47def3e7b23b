"""`mddfast simulate`."""

from __future__ import annotations

from argparse import Namespace

from mddfast._cli.outputs import as_json, table_file


def run_simulate(arguments: Namespace) -> str:
    from mddfast.simulation import study

    output = table_file(arguments.output, None)
    results = study(
        arguments.dgp, arguments.n, arguments.reps, seed=arguments.seed, workers=arguments.workers
    )
    summary = results.summary()
    if output:
        output.write_table(summary)
    return as_json({"records": results.records()}) if arguments.json else summary.as_text()
