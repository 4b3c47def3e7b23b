"""What `mddfast fit` reports for a formula with brackets, beyond the table."""

from __future__ import annotations

import math
from argparse import Namespace
from typing import Any

from mddfast._cli.fitting import Analysis


def instrument_analyses(results: Any, arguments: Namespace) -> list[Analysis]:
    options = {"seed": arguments.seed or 0}
    if arguments.draws is not None:
        options["draws"] = arguments.draws
    strengths = {name: {"f_statistic": f} for name, f in results._first_stage_f.items()}
    text = ""  # the summary has the F statistics
    if arguments.first_stage:
        tests = results.first_stage(**options)
        for name, test in tests.items():
            strengths[name] |= {"statistic": test.statistic, "pvalue": test.pvalue}
        text = repr(tests)
    analyses = [Analysis("first_stage", text, strengths)]
    if arguments.anderson_rubin == []:
        pieces = results.anderson_rubin_set(**options)
        text = f"Anderson-Rubin 95% set for {results.param_names[-1]}: {_in_words(pieces)}"
        analyses.append(Analysis("anderson_rubin_set", text, pieces))
    elif arguments.anderson_rubin:
        test = results.anderson_rubin_test(arguments.anderson_rubin, **options)
        record = {"statistic": test.statistic, "pvalue": test.pvalue}
        analyses.append(Analysis("anderson_rubin_test", repr(test), record))
    return analyses


def _in_words(pieces: list[tuple[float, float]]) -> str:
    if not pieces:
        return "empty, so the data reject the model at every value"
    text = " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in pieces)
    bounded = math.isfinite(pieces[0][0]) and math.isfinite(pieces[-1][1])
    return text if bounded else f"{text}, which is unbounded as the instruments are weak"
