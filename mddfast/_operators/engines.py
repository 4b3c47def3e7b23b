"""Chooses the engine, and the cheapest operator that it offers for a weight between rows."""

from __future__ import annotations

from mddfast._common.notices import option
from mddfast._common.options import one_of
from mddfast._common.types import Array
from mddfast._operators.exact import Exact
from mddfast._operators.landmarks.engine import Landmarks
from mddfast._operators.pair_weights import PairWeight
from mddfast._operators.protocol import Engine, ExecutionOptions, Operator
from mddfast._operators.repeated import collapse_repeated_rows
from mddfast._operators.sliced import Sliced
from mddfast._operators.sorted import SortedDistances, is_sortable

_USE_LANDMARKS = option("engine", "landmarks") + " approximates it in linear time."
NAMED_ENGINES: dict[str, Engine] = {"exact": Exact(), "landmarks": Landmarks(), "sliced": Sliced()}


def resolve_engine(engine: str | Engine) -> Engine:
    if isinstance(engine, Engine):
        return engine
    return NAMED_ENGINES[
        one_of(engine, "engine, unless a Landmarks, Sliced or Dask,", NAMED_ENGINES)
    ]


def pairwise_operator(
    x: Array, weight: PairWeight, engine: Engine, execution: ExecutionOptions
) -> Operator:
    """The matrix of one kind of weight, with repeated rows of x collapsed if that pays.

    The distances in one variable are sorted instead, which is exact and O(n log n).
    """
    if is_sortable(x, weight):
        return SortedDistances(x[:, 0], execution)

    def build(rows: Array, execution: ExecutionOptions) -> Operator:
        return engine._pairwise(rows, weight, execution)

    if engine._quadratic_time:
        execution.progress.advice_if_slow = _USE_LANDMARKS
    return collapse_repeated_rows(x, build, execution, engine._most_distinct_rows(len(x)))
