"""The step from one quadratic model, within the bounds and a given length."""

from __future__ import annotations

import numpy as np

from mddfast._estimation.frame import stacked
from mddfast._estimation.nonlinear.problem import Point, Problem
from mddfast._estimation.quadratic import Quadratic, split_by
from mddfast._numerics import SINGULAR_CURVATURE, largest, norm, or_one, root_mean_square
from mddfast._types import Array, Mask


class Steps:
    """Levenberg–Marquardt steps that keep the zero-mean conditions and the active bounds."""

    def __init__(self, problem: Problem, point: Point, model: Quadratic) -> None:
        self._problem, self._point, self._model = problem, point, model
        self._curvature = model.curvature
        self._scaled = model.frame.transform * model.frame.sizes[:, None]
        self._held = self._active_bounds()

    def _directions(self, held: Mask) -> Array:
        rows = self._scaled[held]
        inside = split_by(rows / or_one(largest(rows.T))[:, None] if rows.size else rows)[1]
        return inside @ split_by(self._model.frame.constraint @ inside)[1]

    def _solve(self, directions: Array, damping: float = 0.0) -> Array:
        lengths = self._scaled @ directions
        curvature = directions.T @ self._curvature @ directions
        floor = SINGULAR_CURVATURE * curvature.diagonal().max(initial=1.0)
        values, vectors = np.linalg.eigh(curvature + damping * lengths.T @ lengths)
        seen = directions @ vectors[:, values > floor]
        return seen @ (seen.T @ self._model.gradient / -values[values > floor])

    def _outward(self, step: Array) -> Mask:
        theta, change = self._point.theta, self._scaled @ step
        at_low, at_high = theta <= self._problem.low, theta >= self._problem.high
        return (at_low & (change < 0)) | (at_high & (change > 0))

    def _active_bounds(self, damping: float = 0.0) -> Mask:
        """Holds each parameter that the step would push out, and frees any that would move in."""
        theta = self._point.theta
        held = np.zeros(len(theta), dtype=bool)
        on_bound = (theta <= self._problem.low) | (theta >= self._problem.high)
        for _ in range(4 * int(on_bound.sum())):
            outward = self._outward(self._solve(self._directions(held), damping)) & ~held
            if outward.any():
                held[outward.argmax()] = True
                continue
            for j in np.flatnonzero(held):
                held[j] = False
                if not self._outward(self._solve(self._directions(held), damping))[j]:
                    break
                held[j] = True
            else:
                break
        return held

    def length(self, step: Array) -> float:
        return norm(self._scaled @ step)

    def within(self, radius: float) -> Array:
        """The best step of about this length or less."""
        directions = self._directions(self._held)
        step, damping = self._solve(directions), 0.0
        for _ in range(400):
            if (excess := self.length(step) / radius) <= 1.2:
                break
            weakest = float(self._rayleigh(step))
            damping = max(2 * damping, damping + (excess - 1) * (weakest + damping))
            step = self._solve(directions, damping)
        if damping and (self._outward(step) & ~self._held).any():
            step = self._solve(self._directions(self._active_bounds(damping)), damping)
        return step

    def _rayleigh(self, step: Array) -> float:
        unit = step / self.length(step)
        return float(unit @ self._curvature @ unit)

    def destination(self, step: Array) -> tuple[Array, Array]:
        """θ after the step, which is cut short at the first bound, and the step as cut."""
        theta, problem = self._point.theta, self._problem
        change = np.where(self._held, 0.0, self._model.frame.transform @ step)
        bounds = np.where(change < 0, problem.low, problem.high)
        with np.errstate(all="ignore"):
            shares = np.where((change != 0) & (bounds != theta), (bounds - theta) / change, np.inf)
            share = min(1.0, float(shares.min()))
            moved = np.where(shares <= share, bounds, theta + share * change)
        return problem.clip(moved), share * step

    def in_standard_errors(self, step: Array) -> float:
        """The step's length against the sampling noise of the gradient that calls for it."""
        model, directions = self._model, self._directions(self._held)
        if not step.any():
            return 0.0
        scores = np.einsum("tl,tld->td", model.h, model.instruments) @ directions
        noise = root_mean_square(scores) / np.sqrt(len(scores))
        return float((np.abs(directions.T @ model.gradient) / or_one(noise)).max())

    def add_second_derivatives(self) -> None:
        """Turns Gauss–Newton into Newton's method, without a pass, if that is convex here."""
        problem, point, model = self._problem, self._point, self._model
        frame = model.frame
        multipliers = -split_by(frame.constraint)[0].T @ model.gradient
        residual = (model.weighted + multipliers @ frame.selection).ravel(order="F") / len(model.h)
        term = np.zeros_like(self._curvature)
        for j, step in enumerate(30 * point.steps):
            theta = point.theta.copy()
            theta[j] += step if theta[j] + step <= problem.high[j] else -step
            moved = problem.point(theta, point) if theta[j] >= problem.low[j] else None
            if moved is None or theta[j] == point.theta[j]:
                return
            change = residual @ (stacked(moved.jacobian - point.jacobian) @ frame.transform)
            term += np.outer(change, frame.transform[j] / (theta[j] - point.theta[j]))
        curvature = model.curvature + (term + term.T) / 2
        directions = self._directions(self._held)
        if np.isfinite(curvature).all():
            values = np.linalg.eigvalsh(directions.T @ curvature @ directions)
            if values.min(initial=1.0) > SINGULAR_CURVATURE * values.max(initial=1.0):
                self._curvature = curvature
