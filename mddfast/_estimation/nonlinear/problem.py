"""A model's h and its Jacobian, as the optimiser sees them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mddfast._common.numerics import EPSILON, root_mean_square, safe_divisor
from mddfast._common.types import Array
from mddfast._estimation.nonlinear.finite_differences import FiniteDifferences, PartialDerivative
from mddfast._estimation.whitened_jacobian import WhitenedJacobian, whiten_jacobian
from mddfast._operators.projection import CENTRING, Projection

# A step for finite differences is chosen afresh once it is wrong by this factor.
_STALE = 30.0


@dataclass(frozen=True)
class Point:
    """θ, with h and its Jacobian there.

    Attributes:
        steps: For each parameter, a step that suits finite differences here.
        epsilon: The relative rounding error of h.
    """

    theta: Array
    h: Array
    jacobian: Array
    steps: Array
    epsilon: float

    @cached_property
    def slope_sizes(self) -> Array:
        """rms(∂h/∂θ_j), with a row for each equation."""
        return root_mean_square(self.jacobian)

    @cached_property
    def term_sizes(self) -> Array:
        """For each equation, the size of the largest term that it sums."""
        return np.maximum(root_mean_square(self.h), self.largest_terms_at(self.theta))

    def largest_terms_at(self, theta: Array) -> Array:
        """max_j |θ_j|·rms(∂h/∂θ_j) for each equation, with this point's Jacobian."""
        return (self.slope_sizes * np.abs(theta)).max(axis=1)

    @property
    def rounding(self) -> float:
        """A bound on the rounding error of h."""
        return 100 * self.epsilon * float(self.term_sizes.max())


@dataclass(frozen=True)
class MomentProblem:
    """The moment function h(θ), its `derivative` if that is known, and the bounds on θ.

    The functions return n×l and n×l×d arrays, or None where a value is not finite. `epsilon` is
    their relative rounding error, and `projection` holds the rows' weights. With
    `forward_differences`, a Jacobian takes half the calls, and has about seven digits.
    """

    moments: Callable[[Array], Array | None]
    derivative: Callable[[Array], Array | None] | None
    low: Array
    high: Array
    names: list[str]
    equations: list[str]
    epsilon: float
    projection: Projection = CENTRING
    forward_differences: bool = False

    @property
    def rank_tolerance(self) -> float:
        """The relative size below which a combination of the Jacobian's columns counts as zero."""
        if self.epsilon > EPSILON:
            return 1e-6 if self.derivative else 1e-3
        return 1e-12 if self.derivative else 3e-8

    @property
    def differences(self) -> FiniteDifferences:
        return FiniteDifferences(self.moments, self.low, self.high, self.epsilon)

    def whiten(self, jacobian: Array, selection: Array, *, centre: bool) -> WhitenedJacobian:
        return whiten_jacobian(
            jacobian,
            selection,
            centre=centre,
            rank_tolerance=self.rank_tolerance,
            projection=self.projection,
        )

    def clip(self, theta: Array) -> Array:
        return np.minimum(np.maximum(theta, self.low), self.high)

    def columns(self, theta: Array, h: Array, near: Point | None) -> list[PartialDerivative | None]:
        """Each ∂h/∂θ_j by finite differences, starting from the steps of a point `near` θ."""
        sizes = root_mean_square(h)
        steps = self.differences.relative_change * np.where(theta == 0, 1.0, np.abs(theta))
        if near is not None:
            sizes, steps = np.maximum(sizes, near.largest_terms_at(theta)), near.steps
        return [self.differences.column(theta, h, sizes, j, steps[j]) for j in range(len(theta))]

    def point(self, theta: Array, near: Point, h: Array | None = None) -> Point | None:
        """Evaluates h, unless it is given, and its Jacobian. None if either is not finite."""
        h = self.moments(theta) if h is None else h
        if h is None:
            return None
        if self.derivative is None:
            quick = self.forward_differences and self._by_forward_differences(theta, h, near)
            return quick or self.point_from(theta, h, self.columns(theta, h, near))
        if (jacobian := self.derivative(theta)) is None:
            return None
        return Point(theta, h, jacobian, near.steps, self.epsilon)

    def _by_forward_differences(self, theta: Array, h: Array, near: Point) -> Point | None:
        """None unless the steps that suited the point `near` θ still do."""
        if (jacobian := self.differences.forward(theta, h, near.steps)) is None:
            return None
        point = Point(theta, h, jacobian, near.steps, self.epsilon)
        changes = near.steps * (point.slope_sizes / safe_divisor(point.term_sizes)[:, None]).max(
            axis=0
        )
        shares = changes / self.differences.relative_change
        return point if ((shares > 1 / _STALE) & (shares < _STALE)).all() else None

    def first_point(self, theta: Array, steps: Array) -> Point:
        """The point at a θ where h and its analytic Jacobian are known to be finite."""
        h, jacobian = self.moments(theta), self.derivative and self.derivative(theta)
        assert h is not None
        assert jacobian is not None
        return Point(theta, h, jacobian, steps, self.epsilon)

    def point_from(
        self, theta: Array, h: Array, columns: list[PartialDerivative | None]
    ) -> Point | None:
        jacobian, steps = np.empty((*h.shape, len(theta)), order="F"), np.empty(len(theta))
        for j, column in enumerate(columns):
            if column is None:
                return None
            jacobian[:, :, j], steps[j] = column.slope, column.step
        return Point(theta, h, jacobian, steps, self.epsilon)
