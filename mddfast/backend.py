"""The kernels, for authors of other packages. docs/backend.md is the guide."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mddfast._common.limits import MOST_PRODUCT_COLUMNS
from mddfast._common.numerics import centred, column_means
from mddfast._common.types import Array, Data
from mddfast._data.columns import finite_columns
from mddfast._data.rows import shared_index
from mddfast._kernel_sums import Floats, Kernel
from mddfast._kernels import pairwise, threads
from mddfast._operators.checked import CheckedDistances

if TYPE_CHECKING:
    from mddfast._kernel_operator import KernelOperator
    from mddfast._operators.linear_operator import DistanceOperator

__all__ = [
    "DistanceOperator",
    "KernelOperator",
    "MDDTerms",
    "distance_matmul",
    "info",
    "kernel_gradient",
    "kernel_matmul",
    "mdd_terms",
]

# These load on first use, as SciPy's sparse solvers take longer to import than all of mddfast.
_OPERATORS = {
    "DistanceOperator": "mddfast._operators.linear_operator",
    "KernelOperator": "mddfast._kernel_operator",
}


def __getattr__(name: str) -> Any:
    if name not in _OPERATORS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_OPERATORS[name]), name)


def __dir__() -> list[str]:
    return __all__


def distance_matmul(x: Data, v: Data, *, threads: int | None = None) -> Array:
    """The exact product (D·v)_t = Σ_s ‖x_t − x_s‖·v_s, without storing the distance matrix D.

    Args:
        x: Shape (n,) or (n, q).
        v: Shape (n,) or (n, m). The result has the same shape.
        threads: As in `fit`. The result has the same bits for any number.

    Examples:
        >>> import mddfast as mf
        >>> mf.backend.distance_matmul([[0, 0], [3, 4]], [1, 2]).round(12).tolist()
        [10.0, 5.0]
    """
    return CheckedDistances(x, "exact", threads).product(v)


def kernel_matmul(
    x: Data,
    v: Data,
    *,
    y: Data = None,
    kernel: str = "distance",
    bandwidth: float = 1.0,
    threads: int | None = None,
) -> Floats:
    """The exact product Σ_j k(x_i, y_j)·v_j, without storing the matrix of k.

    If all the arrays are float32, so are the work and the result. Otherwise both are float64.

    Args:
        x: Shape (n,) or (n, q).
        v: Shape (p,) or (p, m), with a row for each row of y. The result is (n,) or (n, m).
        y: Shape (p,) or (p, q). The default is x, which halves the work.
        kernel: With r = ‖x_i − y_j‖, `"distance"` is r, `"gaussian"` is exp(−r²/2b²) and
            `"laplace"` is exp(−r/b).
        bandwidth: The positive number b.
        threads: As in `fit`. The result has the same bits for any number.

    Examples:
        >>> import mddfast as mf
        >>> mf.backend.kernel_matmul([0, 1], [2], y=[0], kernel="laplace").round(3).tolist()
        [2.0, 0.736]
    """
    return Kernel(x, y, kernel, bandwidth, threads).product(v)


def kernel_gradient(
    x: Data,
    u: Data,
    v: Data,
    *,
    y: Data = None,
    kernel: str = "distance",
    bandwidth: float = 1.0,
    threads: int | None = None,
) -> Floats:
    """The gradient in x of Σ_ij k(x_i, y_j)·u_i·v_j, shaped like x.

    Without y, x plays both roles. A pair of equal points adds 0. If u is the gradient of a loss
    in `kernel_matmul(x, v)`, this is that loss's gradient in x.

    Args:
        x: Shape (n,) or (n, q).
        u: Shape (n,) or (n, m). With several columns, u_i·v_j is an inner product.
        v: Shape (p,) or (p, m).
        y: As in `kernel_matmul`, like the arguments below and the precision.
        kernel: The name of k.
        bandwidth: Its bandwidth.
        threads: As in `fit`.

    Examples:
        >>> import mddfast as mf
        >>> mf.backend.kernel_gradient([[3, 4]], [1], [1], y=[[0, 0]]).round(12).tolist()
        [[0.6, 0.8]]
    """
    return Kernel(x, y, kernel, bandwidth, threads).gradient(u, v)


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

    The objective is Q = −n⁻² Σ_t Σ_s (h_t − h̄)ᵀ(h_s − h̄)·‖x_t − x_s‖, of Song, Jiang and Zhu.
    With u_t = n⁻¹ Σ_s (J_s − J̄)·‖x_t − x_s‖, its gradient is −(2/n) Σ_t u_tᵀ(h_t − h̄).

    Args:
        x: The conditioning variables, of shape (n,) or (n, q).
        h: The moments, of shape (n,) or (n, l).
        jacobian: ∂h/∂θ, of shape (n, l, d), or (n, d) for one equation.
        threads: As in `fit`.

    Examples:
        >>> import mddfast as mf
        >>> mf.backend.mdd_terms(x=[0, 3], h=[0, 2], jacobian=[0, 1]).objective
        1.5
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
    product = distance_matmul(points.values, columns, threads=threads) / n
    residuals = columns[:, :equations]
    u = np.ascontiguousarray(product[:, equations:]).reshape(n, equations, -1)
    objective = -float(column_means(residuals * product[:, :equations]).sum())
    return MDDTerms(objective, -2.0 / n * np.einsum("tl,tld->d", residuals, u), u)


def info() -> dict[str, Any]:
    """How the kernels run here.

    Returns:
        A dictionary with `instruction_set` (the one in use), `available` (all that this CPU can
            run), `openmp` (whether the build has it) and `threads` (the default number).

    Examples:
        >>> import mddfast as mf
        >>> "portable" in mf.backend.info()["available"]
        True
    """
    return {
        "instruction_set": pairwise.kernel_name(),
        "available": pairwise.available_kernels(),
        "openmp": threads.HAS_OPENMP,
        "threads": threads.thread_count(0),
    }
