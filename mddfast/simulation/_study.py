"""The Monte Carlo study."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mddfast import LinearModel, MomentModel
from mddfast._common.errors import MddfastWarning
from mddfast._common.limits import MOST_DRAWS, MOST_THREADS
from mddfast._common.notices import option
from mddfast._common.options import checked_seed, one_of, one_or_several, whole_number
from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._kernels.threads import thread_count
from mddfast.simulation._designs import DESIGNS
from mddfast.simulation._pool import ordered_map
from mddfast.simulation._results import StudyResults
from mddfast.simulation._sample import FEWEST_ROWS, MOST_ROWS, draw
from mddfast.simulation._statistics import Case, CaseSummary, summarise

Value = TypeVar("Value")

_MOST_SIZES = 100
_MOST_ROWS_IN_ALL = 2_000_000_000
# The fixed cost of a fit, as the number of rows that would take as long. It sizes the batches
# and paces the progress bar.
_OVERHEAD_ROWS = 1_000
_ROWS_PER_BATCH = 50_000


class _Batch(NamedTuple):
    """Some replications of one design and sample size."""

    seed: int
    dgp: int
    n: int
    reps: range
    methods: tuple[str, ...]


def study(
    dgps: int | Iterable[int] = range(1, 17),
    n: int | Iterable[int] = (50, 100, 200),
    reps: int = 1000,
    *,
    methods: str | Iterable[str] = ("mdd", "dl"),
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> StudyResults:
    """Runs the paper's simulation study, or a part of it.

    Over the estimates θ̂ of a parameter θ, the bias is the mean of θ̂ − θ, the ESD is the standard
    deviation of θ̂, and the ASD is the mean of its standard errors. These are the columns of
    Tables 1 and 2 in Song, Jiang and Zhu. The fits' own warnings are not shown.

    Each sample depends only on the seed, the design, its size and the number of the replication.
    So the figures are the same on any number of workers, and whatever else is in the study.

    Args:
        dgps: The designs, numbered from 1 to 16.
        n: The sample sizes.
        reps: The number of samples of each design and size.
        methods: `"mdd"`, `"dl"` or both. Both are fitted to the same samples.
        seed: A whole number.
        workers: The number of processes. The default is one for each usable CPU. Outside Linux,
            a script that uses several needs an `if __name__ == "__main__":` guard.
        progress: Whether to show a bar. By default a long study shows one in a terminal or a
            notebook.

    Returns:
        The bias, spread and coverage of every estimate, and the counts of failed fits.

    Raises:
        ValueError: If an argument is out of range or repeats a value, or the study is too large.

    Examples:
        >>> from mddfast import simulation
        >>> results = simulation.study(1, n=100, reps=50, methods="mdd", workers=1)
        >>> (record,) = results.records()
        >>> round(record["asd"], 2), record["failed"]
        (0.09, 0)
    """
    designs = _distinct_values(dgps, "dgps", lambda dgp: whole_number(dgp, "dgp", 1, len(DESIGNS)))
    sizes = _distinct_values(n, "n", lambda size: whole_number(size, "n", FEWEST_ROWS, MOST_ROWS))
    methods = _distinct_values(
        methods, "methods", lambda name: one_of(name, "method", ("mdd", "dl"))
    )
    reps, seed = whole_number(reps, "reps", 2, MOST_DRAWS), checked_seed(seed)
    if workers is None:
        workers = thread_count(0)
    workers = whole_number(workers, "workers", 1, MOST_THREADS)
    _check_total(len(designs) * sum(sizes) * reps)

    def batches() -> Iterator[_Batch]:
        for dgp, size in product(designs, sizes):
            step = math.ceil(_ROWS_PER_BATCH / (size + _OVERHEAD_ROWS))
            for first in range(0, reps, step):
                yield _Batch(seed, dgp, size, range(first, min(first + step, reps)), methods)

    work, done = len(designs) * reps * sum(size + _OVERHEAD_ROWS for size in sizes), 0
    workers = min(workers, math.ceil(work / _ROWS_PER_BATCH))
    summaries: dict[Case, CaseSummary] = {}
    parts: list[Array] = []
    with (
        Progress("Simulation", progress) as bar,
        closing(ordered_map(_replicate, batches(), workers)) as finished,
    ):
        for batch, fits in zip(batches(), finished, strict=True):
            parts.append(fits)
            if batch.reps.stop == reps:
                summaries |= _summarise_cases(batch, np.concatenate(parts))
                parts.clear()
            done += len(batch.reps) * (batch.n + _OVERHEAD_ROWS)
            bar.report(done / work)
    return StudyResults(summaries, reps, seed)


def _replicate(batch: _Batch) -> Array:
    """Shape (reps, methods, 2, d): estimates and standard errors, or NaN where a fit failed."""
    seed, dgp, n, reps, methods = batch
    fits = np.full((len(reps), len(methods), 2, len(DESIGNS[dgp].truth)), np.nan)
    with warnings.catch_warnings():
        # The study measures bias and counts failures, so the fits need not warn of either.
        warnings.simplefilter("ignore", MddfastWarning)
        for row, rep in zip(fits, reps, strict=True):
            stream = np.random.SeedSequence(seed, spawn_key=(dgp, n, rep))
            sample = draw(dgp, n, np.random.default_rng(stream))
            with suppress(ValueError):
                model = sample.model()
                for k, method in enumerate(methods):
                    row[k] = _fit(model, method)
    return fits


def _fit(model: LinearModel | MomentModel, method: str) -> Array | float:
    try:
        fit = model.fit(method, threads=1, progress=False)
        values = np.array([fit.params, fit.bse])
    except ValueError:
        return np.nan
    return values if fit.converged and np.isfinite(values).all() else np.nan


def _summarise_cases(batch: _Batch, fits: Array) -> dict[Case, CaseSummary]:
    return {
        Case(batch.dgp, batch.n, method, name): summarise(fits[:, m, 0, k], fits[:, m, 1, k], truth)
        for m, method in enumerate(batch.methods)
        for k, (name, truth) in enumerate(DESIGNS[batch.dgp].truth.items())
    }


def _distinct_values(values: Any, name: str, checked: Callable[[Any], Value]) -> tuple[Value, ...]:
    found: list[Value] = []
    for value in map(checked, one_or_several(values)):
        if value in found:
            raise ValueError(option(name) + f" holds {value!r} twice. Give each value once.")
        if len(found) == _MOST_SIZES:
            raise ValueError(option(name) + f" holds more than {_MOST_SIZES} values. Give fewer.")
        found.append(value)
    if not found:
        raise ValueError(option(name) + " is empty. Give at least one value.")
    return tuple(found)


def _check_total(rows: int) -> None:
    if rows > _MOST_ROWS_IN_ALL:
        raise ValueError(
            f"This study would draw {rows:,} rows in all, and the limit is "
            f"{_MOST_ROWS_IN_ALL:,}. Use fewer replications, fewer designs or smaller samples."
        )
