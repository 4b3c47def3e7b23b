"""Chooses the engine, and the cheapest operator that it offers for the distances of X."""

from __future__ import annotations

from mddfast._common.errors import listing
from mddfast._common.options import one_of
from mddfast._common.types import Array
from mddfast._operators.exact import Exact
from mddfast._operators.landmarks.engine import Landmarks
from mddfast._operators.pair_weights import DISTANCE, PairWeight
from mddfast._operators.protocol import Engine, ExecutionOptions, Operator
from mddfast._operators.repeated import collapse_repeated_rows
from mddfast._operators.sliced import Sliced
from mddfast._operators.sorted import SortedDistances

NAMED_ENGINES: dict[str, Engine] = {"exact": Exact(), "landmarks": Landmarks(), "sliced": Sliced()}


def resolve_engine(engine: str | Engine, method: str = "mdd") -> Engine:
    if not isinstance(engine, Engine):
        role = "engine, unless a Landmarks, Sliced or Dask,"
        engine = NAMED_ENGINES[one_of(engine, role, NAMED_ENGINES)]
    if engine._methods is not None and method not in engine._methods:
        raise ValueError(
            f"The {type(engine).__name__.lower()} engine serves the methods "
            f'{listing(engine._methods)}, not {method!r}. Use engine="exact".'
        )
    return engine


def distance_operator(x: Array, engine: Engine, execution: ExecutionOptions) -> Operator:
    """The distance matrix D. One variable is always sorted, which is exact and O(n log n)."""
    if x.shape[1] == 1:
        return SortedDistances(x[:, 0], execution)
    if engine._quadratic_time:
        execution.progress.advice_if_slow = 'engine="landmarks" approximates it in linear time.'
    return pairwise_operator(x, DISTANCE, engine, execution)


def pairwise_operator(
    x: Array, weight: PairWeight, engine: Engine, execution: ExecutionOptions
) -> Operator:
    """The matrix of one kind of weight, with repeated rows of x collapsed if that pays."""

    def build(rows: Array, execution: ExecutionOptions) -> Operator:
        return engine._pairwise(rows, weight, execution)

    return collapse_repeated_rows(x, build, execution, engine._most_distinct_rows(len(x)))
