"""The distance product behind `mddfast.backend`, with its arguments checked."""

from __future__ import annotations

import numpy as np

from mddfast._common.limits import MOST_PRODUCT_COLUMNS
from mddfast._common.progress import Progress
from mddfast._common.types import Array, Data
from mddfast._data.columns import finite_columns
from mddfast._operators.engines import pairwise_operator, resolve_engine
from mddfast._operators.pair_weights import DISTANCE
from mddfast._operators.protocol import Engine, ExecutionOptions, requested_threads


class CheckedDistances:
    def __init__(self, x: Data, engine: str | Engine, threads: int | None) -> None:
        values = finite_columns(x, "x", "x").values
        execution = ExecutionOptions(requested_threads(threads), Progress())
        self._operator = pairwise_operator(values, DISTANCE, resolve_engine(engine), execution)
        execution.progress.advice_if_slow = None  # the caller is a package, with advice of its own
        self.rows = len(values)

    def product(self, v: Data) -> Array:
        columns = finite_columns(v, "v", "v", copy=False, most_columns=MOST_PRODUCT_COLUMNS)
        if len(columns.values) != self.rows:
            raise ValueError(
                f"x has {self.rows:,} rows and v has {len(columns.values):,}. "
                "Pass one row of v for each row of x."
            )
        product = self._operator.multiply(columns.values)
        if not np.isfinite(product).all():
            raise ValueError("The product is too large for float64. Rescale x or v.")
        return product[:, 0] if columns.flat else np.ascontiguousarray(product)
