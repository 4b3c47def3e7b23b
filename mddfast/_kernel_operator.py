"""A kernel matrix as a SciPy operator. `backend` imports it on first use."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from mddfast._common.types import Data
from mddfast._kernel_sums import Floats, Kernel


class KernelOperator(LinearOperator):  # type: ignore[misc]
    """The matrix k(x_i, y_j) as a SciPy `LinearOperator`, never stored.

    `operator @ v` is `kernel_matmul(x, v)`, and the arguments are those of that function. The
    operator keeps its own copy of the points. It pickles, and threads may share it.

    Examples:
        >>> import mddfast as mf
        >>> operator = mf.backend.KernelOperator([0, 1, 3], y=[0, 4])
        >>> (operator @ [1, 0]).round(12).tolist(), operator.T.shape
        ([0.0, 1.0, 3.0], (2, 3))
    """

    __array_ufunc__ = None  # so that `array @ operator` reaches __rmatmul__ in older SciPy

    def __init__(
        self,
        x: Data,
        *,
        y: Data = None,
        kernel: str = "distance",
        bandwidth: float = 1.0,
        threads: int | None = None,
    ) -> None:
        self._kernel = matrix = Kernel(x, y, kernel, bandwidth, threads, copy=True)
        shape = len(matrix.x.values), len(matrix.y.values)
        super().__init__(np.float32 if matrix.single else np.float64, shape)

    def __matmul__(self, other: Any) -> Any:
        # SciPy would drop a mask, and word its errors without the remedy.
        return self.dot(other) if isinstance(other, LinearOperator) else self._matmat(other)

    def __rmatmul__(self, v: Data) -> Floats:
        return self._adjoint()._matmat(np.transpose(v)).T

    def _matmat(self, v: Data) -> Floats:
        return self._kernel.product(v)

    def _adjoint(self) -> KernelOperator:
        other = copy.copy(self)
        other._kernel, other.shape = copy.copy(self._kernel), self.shape[::-1]
        other._kernel.x, other._kernel.y = self._kernel.y, self._kernel.x
        return other

    def _rmatmat(self, v: Data) -> Floats:
        return self._adjoint()._matmat(v)

    _matvec, _rmatvec, _transpose = _matmat, _rmatmat, _adjoint
