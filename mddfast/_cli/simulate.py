"""`mddfast simulate`."""

from __future__ import annotations

from argparse import Namespace

from mddfast._cli.outputs import as_json, table_file


def run_simulate(arguments: Namespace) -> str:
    from mddfast.simulation import study

    output = table_file(arguments.output, arguments.published)
    if arguments.published is not None:
        _check_published(arguments)
    results = study(
        arguments.dgp, arguments.n, arguments.reps, seed=arguments.seed, workers=arguments.workers
    )
    summary = results.summary(published=arguments.published)
    if output:
        output.write_table(summary)
    return as_json({"records": results.records()}) if arguments.json else summary.as_text()


def _check_published(arguments: Namespace) -> None:
    if arguments.json and arguments.output is None:
        raise ValueError("--published adds to the table, not to --json. Give --output FILE too.")
    try:
        with open(arguments.published, "rb"):
            pass
    except OSError as error:
        raise ValueError(
            f"--published {arguments.published!r} cannot be read: {error.strerror}. Check the path."
        ) from error
