"""What `mddfast fit` reports for a formula with brackets, beyond the table."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from mddfast._cli.fitting import Analysis, Job, outcome_record


def instrument_analyses(results: Any, job: Job) -> Iterator[Analysis]:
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
        pieces = results.anderson_rubin_set(**job.test_options)
        text = f"Anderson-Rubin 95% set for {results.param_names[-1]}: {_in_words(pieces)}"
        yield Analysis("anderson_rubin_set", text, pieces)


def _in_words(pieces: list[tuple[float, float]]) -> str:
    if not pieces:
        return "empty, so the data reject the model at every value"
    text = " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in pieces)
    bounded = math.isfinite(pieces[0][0]) and math.isfinite(pieces[-1][1])
    return text if bounded else f"{text}, which is unbounded as the instruments are weak"
