"""A model as a function of just the parameters θ_d that its instruments must identify.

The others, θ_c, solve the controls' conditions Cᵀh = 0. Along those, h has the slopes
R = J_d − J_c·(CᵀJ_c)⁻¹·CᵀJ_d. The jackknife estimate and the Anderson–Rubin test both rest on the
ratio tr[(hᵀh)⁻¹·hᵀK°h], which does not depend on the equations' units.

A system's tables hold all the columns of the first equation, then those of the second.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mddfast._common.numerics import crossprod, root_mean_square, safe_divisor, thin_matmul
from mddfast._common.types import Array, Mask
from mddfast._common.whitening import whitening
from mddfast._operators.projection import Projection
from mddfast._operators.weighting import Weighting

_COLLINEAR = 1e-7
_MOST_STEPS, _MOST_HALVINGS = 100, 12
# In standard errors. It applies when rounding in h stops all progress.
_TOLERANCE_IF_STALLED = 1e-3
_FEW_ROWS = 10.0


def pooled(a: Array, b: Array, equations: int) -> Array:
    """aᵀb, summed over the equations."""
    products = crossprod(a, b)
    shape = (equations, a.shape[1] // equations, equations, b.shape[1] // equations)
    return np.einsum("ejek->jk", products.reshape(shape))


def combined(a: Array, matrix: Array) -> Array:
    """Each equation's columns times the matrix."""
    if (equations := a.shape[1] // len(matrix)) > 1:
        matrix = np.kron(np.eye(equations), matrix).astype(float)
    return thin_matmul(a, matrix)


def mixed(a: Array, matrix: Array) -> Array:
    """Each column's equations times the matrix."""
    if matrix.size == 1:
        return a * matrix[0, 0]
    return thin_matmul(a.reshape(-1, len(matrix), order="F"), matrix).reshape(len(a), -1, order="F")


def pooled_whitening(a: Array, equations: int, projection: Projection) -> Array:
    """The matrix that makes the independent columns orthonormal, over all the equations."""
    sizes = safe_divisor(root_mean_square(a).reshape(equations, -1).max(axis=0))
    unit = a / np.tile(sizes, equations)
    variances, axes = np.linalg.eigh(pooled(unit, projection.weighted(unit), equations) / len(a))
    kept = variances > _COLLINEAR**2 * variances.max(initial=0.0)
    return axes[:, kept] / np.sqrt(variances[kept]) / sizes[:, None]


@dataclass(frozen=True)
class Profiled:
    """The model at some `values` of θ_d.

    Attributes:
        columns: h and then R, for each equation.
        refit: Gives what solving for θ_c again would leave of errors, which it may overwrite.
            It is None if partialling out the controls does just that.
        state: What the profile needs to move on from here.
    """

    values: Array
    columns: Array
    refit: Callable[[Array], Array] | None = None
    state: Any = None

    @property
    def h(self) -> Array:
        return self.columns[:, :: 1 + len(self.values)]

    def standardized(self, projection: Projection) -> tuple[Array, Array]:
        """The columns less the controls, times the L for which h·L is orthonormal, and that L."""
        columns = projection.residuals(self.columns)
        h = columns[:, :: 1 + len(self.values)]
        sizes = safe_divisor(root_mean_square(h))
        matrix = whitening(h / sizes, _COLLINEAR, projection.weights).matrix / sizes[:, None]
        matrix = matrix if matrix.size else np.eye(len(sizes))
        return mixed(columns, matrix), matrix


class Profile(ABC):
    """`names` are those of θ_d, and `low` and `high` its bounds."""

    names: list[str]
    low: Array | float = -np.inf
    high: Array | float = np.inf
    is_linear: ClassVar[bool] = False

    @abstractmethod
    def at(self, values: Array, near: Profiled | None = None) -> Profiled | None:
        """The model at these values, or None if h is not finite or no θ_c meets the conditions."""


def rows_that_count(errors: Array) -> float:
    """(Σe²)² / Σe⁴ for standardized errors, in the equation where it is least."""
    return len(errors) / float(root_mean_square(errors * errors).max() or 1.0) ** 2


def is_degenerate(errors: Array, usual: float) -> bool:
    """Whether a few rows make up the errors, where `usual` rows count at a sensible point.

    K° has no diagonal, so the ratio then falls to zero however wrong the parameters are.
    """
    return rows_that_count(errors) < min(_FEW_ROWS, usual / 4)


class Ratio:
    """The ratio at a point, with half of its gradient and Gauss–Newton curvature, from one pass.

    With e and R in standardized equations, and A = eᵀK°e / n, the `instruments` are K°·R − R·A.
    `mixing` is the L of `Profiled.standardized`.
    """

    def __init__(self, point: Profiled, weighting: Weighting) -> None:
        projection, k = weighting.projection, len(point.values)
        self.point, (columns, self.mixing) = point, point.standardized(projection)
        n, equations, others = len(columns), self.mixing.shape[1], np.eye(1 + k)[:, 1:]
        products = weighting.instruments(columns)
        self.errors, self.slopes = columns[:, :: 1 + k], combined(columns, others)
        self.products = combined(products, others)
        self._weighted, self._projection = projection.weighted(self.errors), projection
        forms = crossprod(self._weighted, products[:, :: 1 + k]) / n
        self.value = float(forms.trace())
        self.instruments = self.products - mixed(self.slopes, (forms + forms.T) / 2)
        self.gradient = pooled(self.instruments, self._weighted, equations)[:, 0] / n
        curvature = pooled(self.instruments, projection.weighted(self.slopes), equations) / n
        self.curvature = (curvature + curvature.T) / 2

    def directions(self, free: Mask) -> Array:
        """Steps in the `free` parameters whose changes in the standardized h are orthonormal."""
        chosen = np.eye(len(free))[:, free]
        if not free.any():
            return chosen
        slopes = combined(self.slopes, chosen)
        return chosen @ pooled_whitening(slopes, self.mixing.shape[1], self._projection)

    def distance(self, directions: Array) -> float:
        """How far the minimum is in standard errors: the gradient's largest t ratio."""
        if not (k := directions.shape[1]):
            return 0.0
        instruments = combined(self.instruments, directions)
        parts = (
            instruments[:, e * k : (e + 1) * k] * self._weighted[:, e : e + 1]
            for e in range(self.mixing.shape[1])
        )
        noise = root_mean_square(sum(parts, next(parts))) / np.sqrt(len(instruments))
        return float((np.abs(self.gradient @ directions) / safe_divisor(noise)).max())


class Minimum(NamedTuple):
    ratio: Ratio
    converged: bool
    passes: int


def points_along(profile: Profile, point: Profiled, step: Array) -> Iterator[Profiled]:
    """The points at the step, half of it and so on, within the bounds and the model's domain."""
    for halvings in range(_MOST_HALVINGS):
        values = np.clip(point.values + step / 2**halvings, profile.low, profile.high)
        if np.array_equal(values, point.values):
            return
        if (found := profile.at(values, point)) is not None:
            yield found


def minimise_ratio(
    profile: Profile, start: Profiled, free: Mask, weighting: Weighting, tolerance: float
) -> Minimum:
    """Descends in the `free` parameters until the minimum is within `tolerance` standard errors.

    With weak instruments the second derivatives of h matter as much as the Gauss–Newton curvature.
    So that curvature only starts the updates of BFGS.
    """
    here, passes = Ratio(start, weighting), 1
    curvature, usual, degenerate = None, rows_that_count(here.errors), 0
    for _ in range(_MOST_STEPS):
        values = here.point.values
        held = np.where(here.gradient > 0, values <= profile.low, values >= profile.high)
        directions = here.directions(free & ~held)
        if (distance := here.distance(directions)) < tolerance:
            return Minimum(here, True, passes)
        hessian = here.curvature if curvature is None else curvature
        sizes, axes = np.linalg.eigh(directions.T @ hessian @ directions)
        sizes = np.maximum(np.abs(sizes), 1e-10 * np.abs(sizes).max())
        step = -axes @ (here.gradient @ directions @ axes / safe_divisor(sizes))
        # The ratio is flat far from its minimum, so no step changes h by more than its own size.
        step = directions @ step / max(1.0, float(np.linalg.norm(step)))
        for point in points_along(profile, here.point, step):
            there, passes = Ratio(point, weighting), passes + 1
            if there.value <= here.value + 1e-13 * (1 + abs(here.value)):
                if not is_degenerate(there.errors, usual):
                    break
                if (degenerate := degenerate + 1) == _MOST_HALVINGS:
                    return Minimum(here, False, passes)
        else:
            if curvature is None or distance < _TOLERANCE_IF_STALLED:
                return Minimum(here, distance < _TOLERANCE_IF_STALLED, passes)
            curvature = None
            continue
        step, change = there.point.values - values, there.gradient - here.gradient
        predicted, here, curvature = hessian @ step, there, None
        if step @ change > 0 and step @ predicted > 0:
            curvature = hessian + np.outer(change, change / (step @ change))
            curvature -= np.outer(predicted, predicted / (step @ predicted))
    return Minimum(here, False, passes)
