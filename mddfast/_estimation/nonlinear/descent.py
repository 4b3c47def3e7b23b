"""Damped Gauss–Newton from one start. Cheap checks on h alone spare passes over the pairs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mddfast._estimation.frame import frame_of
from mddfast._estimation.nonlinear.problem import Point, Problem
from mddfast._estimation.nonlinear.step import Steps
from mddfast._estimation.nonlinear.zero_mean import restored, violation
from mddfast._estimation.quadratic import Quadratic
from mddfast._numerics import centred, norm
from mddfast._operators.weighting import Weighting
from mddfast._progress import Progress
from mddfast._types import Array

MOST_ITERATIONS = 500
# Both in standard errors. The second serves when rounding in h stops all progress.
_TOLERANCE, _TOLERANCE_IF_STALLED = 1e-7, 1e-3
_MOST_REJECTED_PASSES = 12
_MOST_BACKOFFS = 200
_TRUSTED_ERROR = 0.6
# In multiples of rounding. Finite differences and noisy functions need the room.
_UNMET = 1e7


@dataclass(frozen=True)
class End:
    point: Point
    model: Quadratic
    converged: bool

    @property
    def feasible(self) -> bool:
        return violation(self.point, self.model.frame.selection) < _UNMET


@dataclass
class Descent:
    problem: Problem
    selection: Array
    weighting: Weighting
    progress: Progress
    passes: int = 0

    def run(self, start: Point) -> End:
        point = restored(self.problem, self.selection, start)
        model, previous_root, previous_size = self._pass(point), math.inf, math.inf
        # An exact fit at θ = 0 has no scale of its own.
        floor = 1e-30 * float(start.sizes.min())
        for _ in range(MOST_ITERATIONS):
            steps = Steps(self.problem, point, model)
            full = steps.within(math.inf)
            size = steps.in_standard_errors(full)
            if size < _TOLERANCE or norm(full) <= max(point.rounding / 100, floor):
                return End(point, model, True)
            if size > 0.1 * previous_size and model.root > 0.9 * previous_root:
                steps.add_second_derivatives()
            close = size < _TOLERANCE_IF_STALLED
            found = (
                None if close and size > 0.9 * previous_size else self._move(steps, point, model)
            )
            if found is None:
                return End(point, model, close or norm(full) <= point.rounding)
            previous_root, previous_size = model.root, size
            point, model = found
        return End(point, model, False)

    def _pass(self, point: Point) -> Quadratic:
        centre = self.weighting.ignores_shifts
        frame = frame_of(point.jacobian, self.selection, centre=centre, noise=self.problem.noise)
        # The number of passes is not known beforehand, so each takes a share of what is left.
        with self.progress.part(1 - 0.8**self.passes, 1 - 0.8 ** (self.passes + 1)):
            self.passes += 1
            return Quadratic(point.h, frame, self.weighting)

    def _move(self, steps: Steps, point: Point, model: Quadratic) -> tuple[Point, Quadratic] | None:
        radius, rejected = math.inf, 0
        allowed = max(_UNMET, violation(point, self.selection) * (1 + 1e-6))
        for _ in range(_MOST_BACKOFFS):
            theta, step = steps.destination(steps.within(radius))
            if np.array_equal(theta, point.theta) or not (radius := steps.length(step) / 3) > 0:
                break
            if (trial := self._if_nearly_linear(point, model, theta, step)) is None:
                continue
            trial = restored(self.problem, self.selection, trial)
            if violation(point, self.selection, trial.h) > allowed:
                continue
            candidate = self._pass(trial)
            # Near the minimum the objective changes by less than its own rounding.
            if candidate.root <= model.root * (1 + 1e-11) + point.rounding / math.sqrt(
                len(point.h)
            ):
                return trial, candidate
            if (rejected := rejected + 1) == _MOST_REJECTED_PASSES:
                break
        return None

    def _if_nearly_linear(
        self, point: Point, model: Quadratic, theta: Array, step: Array
    ) -> Point | None:
        if not np.isfinite(theta).all() or (h := self.problem.moments(theta)) is None:
            return None
        with np.errstate(all="ignore"):
            error = h - point.h - model.frame.jacobian @ step
            miss = norm(centred(error) if self.weighting.ignores_shifts else error)
        if not miss / math.sqrt(len(h)) <= _TRUSTED_ERROR * norm(step) + point.rounding:
            return None
        return self.problem.point(theta, point, h)
