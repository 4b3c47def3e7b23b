"""The distance matrix as a SciPy operator. `backend` imports it on first use."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
from scipy.sparse.linalg import LinearOperator

from mddfast._common.types import Array, Data
from mddfast._operators.checked import CheckedDistances
from mddfast._operators.protocol import Engine


class DistanceOperator(LinearOperator):  # type: ignore[misc]
    """The n×n matrix D of Euclidean distances between the rows of `x`, never stored.

    Sorting, collapsing repeated rows and packing are paid for once. `operator @ v` is D·v, shaped
    like v. It is a SciPy `LinearOperator`. Several threads may use one at once, and later
    changes to `x` do not affect it.

    Args:
        x: Shape (n,) or (n, q).
        engine: As in `fit`.
        threads: As in `fit`.

    Examples:
        >>> import mddfast as mf
        >>> (mf.backend.DistanceOperator([0, 1, 3]) @ [1, 1, 1]).tolist()
        [4.0, 3.0, 5.0]
    """

    __array_ufunc__ = None  # so that `array @ operator` reaches __rmatmul__ in older SciPy

    def __init__(
        self, x: Data, *, engine: str | Engine = "exact", threads: int | None = None
    ) -> None:
        self._distances = CheckedDistances(x, engine, threads)
        super().__init__(np.float64, (self._distances.rows, self._distances.rows))

    def __matmul__(self, other: Any) -> Any:
        # SciPy would drop a mask, and word its errors without the remedy.
        return self.dot(other) if isinstance(other, LinearOperator) else self._matmat(other)

    def __rmatmul__(self, v: Data) -> Array:
        return self._matmat(np.transpose(v)).T

    def __reduce__(self) -> NoReturn:
        raise TypeError("A DistanceOperator cannot be pickled. Send x, and build it again.")

    def _matmat(self, v: Data) -> Array:
        return self._distances.product(v)

    def _adjoint(self) -> DistanceOperator:
        return self

    _matvec, _transpose = _matmat, _adjoint
