"""`mddfast simulate`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import Any

from mddfast._cli.flags import add_output_flags
from mddfast._cli.outputs import Outputs, as_json


def add_simulate_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the study").add_argument
    numbers: dict[str, Any] = {"type": int, "nargs": "+", "metavar": "N"}
    add(
        "--dgp",
        **numbers,
        dest="dgps",
        default=range(1, 17),
        help="the designs, from 1 to 16 (default: all)",
    )
    add("--n", **numbers, default=(50, 100, 200), help="the sample sizes (default: 50 100 200)")
    add("--reps", type=int, default=1000, metavar="N", help="the replications (default: 1000)")
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")
    add("--workers", type=int, metavar="N", help="how many processes to use")
    add_output_flags(parser)


def run_simulate(arguments: Namespace) -> str:
    from mddfast.simulation import study

    outputs = Outputs(arguments)
    results = study(
        arguments.dgps, arguments.n, arguments.reps, seed=arguments.seed, workers=arguments.workers
    )
    summary = results.summary()
    outputs.save("output", summary)
    return as_json({"records": results.records()}) if arguments.json else summary.as_text()
