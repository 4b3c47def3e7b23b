"""The trust-region subproblem: the best step for one Gauss–Newton model."""

from __future__ import annotations

import numpy as np

from mddfast._common.numerics import (
    SINGULAR_CURVATURE,
    max_abs,
    norm,
    safe_divisor,
)
from mddfast._common.types import Array, Mask
from mddfast._estimation.bordered_system import pseudo_inverse_and_null_space
from mddfast._estimation.gauss_newton import GaussNewtonModel
from mddfast._estimation.nonlinear.problem import MomentProblem, Point
from mddfast._estimation.whitened_jacobian import sums_against


class TrustRegionSubproblem:
    """Levenberg–Marquardt steps that keep the zero-mean conditions and the active bounds."""

    def __init__(self, problem: MomentProblem, point: Point, model: GaussNewtonModel) -> None:
        self._problem, self._point, self._model = problem, point, model
        self._curvature = model.curvature
        self._scaled = model.whitened.transform * model.whitened.column_scales[:, None]
        self._active = self._active_bounds()

    def _feasible_directions(self, active: Mask) -> Array:
        """A basis of the steps that change neither S·h̄ nor the `active` parameters."""
        rows = self._scaled[active]
        inside = pseudo_inverse_and_null_space(
            rows / safe_divisor(max_abs(rows.T))[:, None] if rows.size else rows
        )[1]
        return inside @ pseudo_inverse_and_null_space(self._model.whitened.constraint @ inside)[1]

    def _solve(self, directions: Array, damping: float = 0.0) -> Array:
        """Minimises the model plus damping·length² over the span of `directions`.

        Directions of zero curvature get no step.
        """
        lengths = self._scaled @ directions
        curvature = directions.T @ self._curvature @ directions
        floor = SINGULAR_CURVATURE * curvature.diagonal().max(initial=1.0)
        values, vectors = np.linalg.eigh(curvature + damping * lengths.T @ lengths)
        seen = directions @ vectors[:, values > floor]
        return seen @ (seen.T @ self._model.gradient / -values[values > floor])

    def _leaves_bounds(self, step: Array) -> Mask:
        theta, change = self._point.theta, self._scaled @ step
        at_low, at_high = theta <= self._problem.low, theta >= self._problem.high
        return (at_low & (change < 0)) | (at_high & (change > 0))

    def _active_bounds(self, damping: float = 0.0) -> Mask:
        """The active set: the parameters on a bound that the step would push outside it."""
        theta = self._point.theta
        active = np.zeros(len(theta), dtype=bool)
        on_bound = (theta <= self._problem.low) | (theta >= self._problem.high)
        for _ in range(4 * int(on_bound.sum())):
            outward = (
                self._leaves_bounds(self._solve(self._feasible_directions(active), damping))
                & ~active
            )
            if outward.any():
                active[outward.argmax()] = True
                continue
            for j in np.flatnonzero(active):
                active[j] = False
                if not self._leaves_bounds(self._solve(self._feasible_directions(active), damping))[
                    j
                ]:
                    break
                active[j] = True
            else:
                break
        return active

    def length(self, step: Array) -> float:
        """The norm of the change in θ, with each parameter scaled by its column of J."""
        return norm(self._scaled @ step)

    def step_within(self, radius: float) -> Array:
        """The Levenberg–Marquardt step, with the damping raised until it is about `radius` long."""
        directions = self._feasible_directions(self._active)
        step, damping = self._solve(directions), 0.0
        for _ in range(400):
            if (excess := self.length(step) / radius) <= 1.2:
                break
            weakest = float(self._rayleigh_quotient(step))
            damping = max(2 * damping, damping + (excess - 1) * (weakest + damping))
            step = self._solve(directions, damping)
        if damping and (self._leaves_bounds(step) & ~self._active).any():
            step = self._solve(self._feasible_directions(self._active_bounds(damping)), damping)
        return step

    def _rayleigh_quotient(self, step: Array) -> float:
        unit = step / self.length(step)
        return float(unit @ self._curvature @ unit)

    def destination(self, step: Array) -> tuple[Array, Array]:
        """θ after the step, which is cut short at the first bound, and the step as cut."""
        theta, problem = self._point.theta, self._problem
        change = np.where(self._active, 0.0, self._model.whitened.transform @ step)
        bounds = np.where(change < 0, problem.low, problem.high)
        with np.errstate(all="ignore"):
            shares = np.where((change != 0) & (bounds != theta), (bounds - theta) / change, np.inf)
            share = min(1.0, float(shares.min()))
            moved = np.where(shares <= share, bounds, theta + share * change)
        return problem.clip(moved), share * step

    def length_in_standard_errors(self, step: Array) -> float:
        """Length of the Gauss–Newton step in standard errors: the gradient's largest t ratio."""
        model, directions = self._model, self._feasible_directions(self._active)
        if not step.any():
            return 0.0
        noise = model.gradient_noise(directions)
        return float((np.abs(directions.T @ model.gradient) / safe_divisor(noise)).max())

    def add_second_derivatives(self) -> None:
        """Turns Gauss–Newton into Newton's method, if the full Hessian is positive definite.

        The missing term is Σ_t (K·h/n + Sᵀλ)_t·∂²h_t / n, where λ holds the Lagrange multipliers.
        Finite differences of J give it, with no new product with K.
        """
        problem, point, model = self._problem, self._point, self._model
        whitened = model.whitened
        multipliers = -pseudo_inverse_and_null_space(whitened.constraint)[0].T @ model.gradient
        residual = model.smoothed_moments() + multipliers @ whitened.selection
        residual = problem.projection.weighted(residual) / len(model.h)
        term = np.zeros_like(self._curvature)
        for j, step in enumerate(30 * point.steps):
            theta = point.theta.copy()
            theta[j] += step if theta[j] + step <= problem.high[j] else -step
            moved = problem.point(theta, point) if theta[j] >= problem.low[j] else None
            if moved is None or theta[j] == point.theta[j]:
                return
            change = sums_against(moved.jacobian - point.jacobian, residual) @ whitened.transform
            term += np.outer(change, whitened.transform[j] / (theta[j] - point.theta[j]))
        curvature = model.curvature + (term + term.T) / 2
        directions = self._feasible_directions(self._active)
        if np.isfinite(curvature).all():
            values = np.linalg.eigvalsh(directions.T @ curvature @ directions)
            if values.min(initial=1.0) > SINGULAR_CURVATURE * values.max(initial=1.0):
                self._curvature = curvature
