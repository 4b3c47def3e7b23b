"""The weight matrix of Domínguez and Lobato (2004), built on indicators of dominance."""

from __future__ import annotations

from mddfast._common.types import Array
from mddfast._operators.dominance import dominance_gram
from mddfast._operators.projection import CENTRING, Projection
from mddfast._operators.protocol import Engine, ExecutionOptions
from mddfast._operators.weightings.base import Weighting


class Indicators(Weighting):
    """K = AᵀA / n, of Domínguez and Lobato. It takes no sampling weights."""

    sees_units = False

    def __init__(
        self,
        x: Array,
        spreads: Array,
        engine: Engine,
        execution: ExecutionOptions,
        projection: Projection = CENTRING,
    ) -> None:
        self._inner = dominance_gram(x, engine, execution)
        if x.shape[1] > 1:
            execution.progress.advice_if_slow = (
                'method="mdd" with engine="landmarks" is far faster.'
            )
        self.projection, self.unit = projection, 1.0 / len(x)

    def multiply(self, v: Array) -> Array:
        return self._inner.multiply(v)

    def quadratic_forms(self, v: Array) -> Array:
        return self._inner.quadratic_forms(v)
