"""`mddfast simulate`."""

from __future__ import annotations

from argparse import Namespace

from mddfast._cli.outputs import Outputs, as_json


def run_simulate(arguments: Namespace) -> str:
    from mddfast.simulation import study

    outputs = Outputs(arguments)
    results = study(
        arguments.dgps, arguments.n, arguments.reps, seed=arguments.seed, workers=arguments.workers
    )
    summary = results.summary()
    outputs.save("output", summary)
    return as_json({"records": results.records()}) if arguments.json else summary.as_text()
