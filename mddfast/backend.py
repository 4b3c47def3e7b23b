"""The kernels, for authors of other packages. docs/backend.md is the guide."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mddfast import _pairwise, _threads
from mddfast._data.columns import finite_columns
from mddfast._data.rows import shared_index
from mddfast._limits import MOST_PRODUCT_COLUMNS
from mddfast._numerics import centred, column_means
from mddfast._operators.protocol import Engine, Run, requested_threads
from mddfast._operators.weighting import distance_operator, resolve_engine
from mddfast._progress import Progress
from mddfast._types import Array, Data

__all__ = ["DistanceOperator", "MDDTerms", "distance_matmul", "info", "mdd_terms"]


class DistanceOperator:
    """The n×n matrix D of Euclidean distances between the rows of `x`, never stored.

    Sorting, collapsing repeated rows and packing are paid for once. `operator @ v` is D·v, shaped
    like v. SciPy's iterative solvers and `aslinearoperator` accept the object as it is. Several
    threads may use one at once, and later changes to `x` do not affect it.

    Args:
        x: Shape (n,) or (n, q).
        engine: As in `fit`.
        threads: As in `fit`.

    Attributes:
        shape: (n, n).
        dtype: float64.
    """

    __array_ufunc__ = None  # so that `array @ operator` reaches __rmatmul__

    def __init__(
        self, x: Data, *, engine: str | Engine = "exact", threads: int | None = None
    ) -> None:
        values = finite_columns(x, "x", "x").values
        run = Run(requested_threads(threads), Progress())
        self._operator = distance_operator(values, resolve_engine(engine), run)
        run.progress.advice_if_slow = None
        self.shape = (len(values), len(values))
        self.dtype = np.dtype(np.float64)

    def matmat(self, v: Data) -> Array:
        """D·v for v of shape (n,) or (n, m)."""
        columns = finite_columns(v, "v", "v", copy=False, most_columns=MOST_PRODUCT_COLUMNS)
        if len(columns.values) != self.shape[0]:
            raise ValueError(
                f"x has {self.shape[0]:,} rows and v has {len(columns.values):,}. "
                "Pass one row of v for each row of x."
            )
        product = self._operator.multiply(columns.values)
        return product[:, 0] if columns.flat else np.ascontiguousarray(product)

    # D is symmetric.
    __matmul__ = matvec = rmatvec = rmatmat = matmat

    def __rmatmul__(self, v: Data) -> Array:
        return self.matmat(np.transpose(v)).T


def distance_matmul(x: Data, v: Data, *, threads: int | None = None) -> Array:
    """D·v, exactly, where D holds the Euclidean distances between the rows of `x`.

    Args:
        x: Shape (n,) or (n, q).
        v: Shape (n,) or (n, m). The result has the same shape.
        threads: As in `fit`. The result has the same bits for any number.
    """
    return DistanceOperator(x, threads=threads) @ v


class MDDTerms(NamedTuple):
    """What `mdd_terms` returns.

    Attributes:
        objective: −n⁻² Σ_t Σ_s (h_t − h̄)ᵀ(h_s − h̄) ‖x_t − x_s‖.
        gradient: Its derivative in θ, of shape (d,).
        u: The paper's u(X_t) = n⁻¹ Σ_s (J_s − J̄) ‖x_s − x_t‖, of shape (n, l, d).
    """

    objective: float
    gradient: Array
    u: Array


def mdd_terms(x: Data, h: Data, jacobian: Data, *, threads: int | None = None) -> MDDTerms:
    """The MDD objective, its gradient and u(X_t), from one pass over the pairs.

    Args:
        x: The conditioning variables, of shape (n,) or (n, q).
        h: The moments, of shape (n,) or (n, l).
        jacobian: ∂h/∂θ, of shape (n, l, d), or (n, d) for one equation.
        threads: As in `fit`.
    """
    moments = finite_columns(h, "h", "h", copy=False)
    n, equations = moments.values.shape
    shape = np.shape(jacobian)
    if len(shape) == 3 and shape[1] == equations:
        jacobian = np.reshape(jacobian, (shape[0], -1))
    elif len(shape) == 3 or equations > 1:
        raise ValueError(
            f"jacobian has shape {shape}, but h has {equations} equations. "
            f"Pass shape ({n}, {equations}, d)."
        )
    slopes = finite_columns(
        jacobian, "jacobian", "J", copy=False, most_columns=MOST_PRODUCT_COLUMNS
    )
    points = finite_columns(x, "x", "x", copy=False)
    shared_index(points, moments, slopes)

    columns = centred(np.concatenate([moments.values, slopes.values], axis=1))
    product = DistanceOperator(points.values, threads=threads)._operator.multiply(columns) / n
    residuals = columns[:, :equations]
    u = np.ascontiguousarray(product[:, equations:]).reshape(n, equations, -1)
    objective = -float(column_means(residuals * product[:, :equations]).sum())
    return MDDTerms(objective, -2.0 / n * np.einsum("tl,tld->d", residuals, u), u)


def info() -> dict[str, Any]:
    """How the kernels run here.

    Returns:
        A dictionary with `instruction_set` (the one in use), `available` (all that this CPU can
            run), `openmp` (whether the build has it) and `threads` (the default number).
    """
    return {
        "instruction_set": _pairwise.kernel_name(),
        "available": _pairwise.available_kernels(),
        "openmp": _threads.HAS_OPENMP,
        "threads": _threads.thread_count(0),
    }
