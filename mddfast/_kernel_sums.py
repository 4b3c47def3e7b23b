"""The kernel products behind `mddfast.backend`, with their arguments checked."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mddfast._common.limits import MOST_PRODUCT_COLUMNS
from mddfast._common.options import one_of
from mddfast._common.types import Data
from mddfast._data.columns import Columns, finite_columns, is_frame
from mddfast._data.point_sets import require_same_columns
from mddfast._kernels.pairwise import kernel_sums
from mddfast._operators.protocol import requested_threads

Floats: TypeAlias = NDArray[np.floating[Any]]


def _is_float32(data: Data) -> bool:
    """NumPy, pandas and Polars each have their own types, but name them alike."""
    dtypes = data.dtypes if is_frame(data) else [getattr(data, "dtype", None)]
    return all(str(getattr(dtype, "name", dtype)).lower() == "float32" for dtype in dtypes)


def _values_for(points: Columns, data: Data, role: str) -> Columns:
    columns = finite_columns(data, role, role, copy=False, most_columns=MOST_PRODUCT_COLUMNS)
    if len(columns.values) != len(points.values):
        raise ValueError(
            f"{points.role} has {len(points.values):,} rows and {role} has "
            f"{len(columns.values):,}. Pass one row of {role} for each row of {points.role}."
        )
    return columns


class Kernel:
    """The matrix k(x_i, y_j). Without y, `self.y` is `self.x`."""

    def __init__(
        self, x: Data, y: Data, kernel: str, bandwidth: Any, threads: Any, copy: bool = False
    ) -> None:
        self._name = one_of(kernel, "kernel", ("distance", "gaussian", "laplace"))
        if not isinstance(bandwidth, Real) or not 0 < float(bandwidth) < math.inf:
            raise ValueError(f"bandwidth must be a positive, finite number, not {bandwidth!r}.")
        self._bandwidth = float(bandwidth)
        self._threads = requested_threads(threads)
        self.x = finite_columns(x, "x", "x", copy=copy)
        self.y = self.x if y is None else finite_columns(y, "y", "y", copy=copy)
        require_same_columns(self.x, self.y)
        self.single = _is_float32(x) and (y is None or _is_float32(y))

    def product(self, v: Data) -> Floats:
        return self._sums(None, _values_for(self.y, v, "v"), _is_float32(v))

    def gradient(self, u: Data, v: Data) -> Floats:
        left, right = _values_for(self.x, u, "u"), _values_for(self.y, v, "v")
        require_same_columns(left, right)
        return self._sums(left, right, _is_float32(u) and _is_float32(v))

    def _sums(self, u: Columns | None, v: Columns, single: bool) -> Floats:
        sums = kernel_sums(
            self.x.values,
            None if self.y is self.x else self.y.values,
            None if u is None else u.values,
            v.values,
            self._name,
            self._bandwidth,
            self.single and single,
            self._threads,
        )
        if not np.isfinite(sums).all():
            raise ValueError(f"The result is too large for {sums.dtype}. Rescale x or v.")
        return sums[:, 0] if (v if u is None else self.x).flat else sums
