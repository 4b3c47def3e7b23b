"""What every weight matrix K offers to the estimators and the tests."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from mddfast._common.types import Array
from mddfast._operators.projection import CENTRING, Projection
from mddfast._operators.protocol import Engine, ExecutionOptions, Operator


class Weighting(Operator):
    """A weight matrix K. Its products are those of K / unit.

    Attributes:
        unit: The scale of K, taken out so that curvatures are of order one in any units of X.
        ignores_shifts: Whether K·1 = 0, so that intercepts need the zero-mean condition.
        sees_units: Whether K depends on the units of the columns of X.
        projection: The rows' weights, and the controls or effects that are partialled out.
    """

    ignores_shifts = False
    sees_units = True
    unit: float
    projection: Projection
    _inner: Operator

    @abstractmethod
    def __init__(
        self,
        x: Array,
        spreads: Array,
        engine: Engine,
        execution: ExecutionOptions,
        projection: Projection = CENTRING,
    ) -> None: ...

    def __enter__(self) -> Weighting:
        return self

    def __exit__(self, *_: object) -> None:
        self._inner.close()

    def use_double_precision(self) -> None:
        self._inner.use_double_precision()

    def multiply_into(self, v: Array, out: Array) -> None:
        """`multiply`, into a column-major array."""
        out[...] = self.multiply(v)

    def forms_and_diagonal_terms(self, v: Array) -> tuple[Array, Array]:
        """vᵀKv and Σ_t K_tt·(v_t − v̄)², for each column v."""
        diagonal, deviations = self.diagonal(), self.projection.centred(v)
        assert diagonal is not None
        return self.quadratic_forms(v), np.einsum("t,tk,tk->k", diagonal, deviations, deviations)

    def objective(self, h: Array) -> float:
        """Q = n⁻² Σ hᵀKh, in the user's units."""
        return float(self.quadratic_forms(h).sum()) / len(h) ** 2 * self.unit
