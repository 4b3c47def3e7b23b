"""Damped Gauss–Newton from one start. Cheap checks on h alone spare passes over the pairs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mddfast._estimation.frame import frame_of, stacked
from mddfast._estimation.nonlinear.problem import Point, Problem
from mddfast._estimation.nonlinear.step import Steps
from mddfast._estimation.nonlinear.zero_mean import restored, unmet, violation
from mddfast._estimation.quadratic import Quadratic
from mddfast._numerics import centred, norm
from mddfast._operators.weighting import Weighting
from mddfast._progress import Progress
from mddfast._types import Array

_MOST_PASSES = 200
# Both in standard errors. The second serves when rounding in h stops all progress.
_TOLERANCE, _TOLERANCE_IF_STALLED = 1e-7, 1e-3
# Within this many, slow progress is due to the second derivatives that Gauss–Newton omits.
_NEAR = 0.5
_MOST_REJECTED_PASSES = 12
_MOST_BACKOFFS = 200
_MOST_BENDS = 6
# How far h ends from its prediction, as a share of the step.
_SMALL_MISS, _TRUSTED_MISS, _HOPELESS_MISS = 0.05, 0.6, 30.0


@dataclass(frozen=True)
class End:
    point: Point
    model: Quadratic
    converged: bool

    @property
    def feasible(self) -> bool:
        return violation(self.point, self.model.frame.selection) < unmet(self.point)


@dataclass
class Descent:
    problem: Problem
    selection: Array
    weighting: Weighting
    progress: Progress
    passes: int = 0

    def run(self, start: Point) -> End:
        point = restored(self.problem, self.selection, start)
        model, previous_size = self._pass(point), math.inf
        last_pass = self.passes + _MOST_PASSES
        while self.passes < last_pass:
            steps = Steps(self.problem, point, model)
            full = steps.within(math.inf)
            size = steps.in_standard_errors(full)
            # An exact fit at θ = 0 has no scale of its own.
            floor = 1e-30 * float(point.terms_at(start.theta).min())
            if size < _TOLERANCE or norm(full) <= max(point.rounding / 100, floor):
                return End(point, model, True)
            if 0.1 * previous_size < size < _NEAR:
                steps.add_second_derivatives()
            close = size < _TOLERANCE_IF_STALLED
            stalled = close and size > 0.9 * previous_size
            found = None if stalled else self._move(steps, point, model)
            if found is None:
                return End(point, model, close or norm(full) <= point.rounding)
            previous_size = size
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
        allowed = max(unmet(point), violation(point, self.selection) * (1 + 1e-6))
        # Near the minimum the objective changes by less than its own rounding.
        slack = 1e-11 * model.root + point.rounding / math.sqrt(len(point.h))
        for _ in range(_MOST_BACKOFFS):
            theta, step = steps.destination(steps.within(radius))
            if np.array_equal(theta, point.theta) or not (radius := steps.length(step) / 3) > 0:
                break
            if (trial := self._as_predicted(point, model, theta, step)) is None:
                continue
            trial = restored(self.problem, self.selection, trial)
            if violation(point, self.selection, trial.h) > allowed:
                continue
            candidate = self._pass(trial)
            if candidate.root <= model.root + slack:
                return trial, candidate
            if (rejected := rejected + 1) == _MOST_REJECTED_PASSES:
                break
        return None

    def _as_predicted(
        self, point: Point, model: Quadratic, theta: Array, step: Array
    ) -> Point | None:
        """A point near θ whose h is close to the one that the step aims at, if there is one.

        Bending the step towards that h follows a curved valley without a pass.
        """
        problem, centre = self.problem, self.weighting.ignores_shifts
        target, best, least = point.h + model.frame.jacobian @ step, None, math.inf
        for _ in range(_MOST_BENDS):
            if not np.isfinite(theta).all() or (h := problem.moments(theta)) is None:
                break
            with np.errstate(all="ignore"):
                error = centred(h - target) if centre else h - target
                miss = (norm(error) / math.sqrt(len(h)) - point.rounding) / norm(step)
            if not miss < min(0.8 * least, _HOPELESS_MISS):
                break
            if (trial := problem.point(theta, point, h)) is None:
                break
            best, least = trial, miss
            if miss < _SMALL_MISS:
                break
            free = (problem.low < theta) & (theta < problem.high)
            frame = frame_of(
                trial.jacobian[:, :, free], self.selection[:0], centre=centre, noise=problem.noise
            )
            bend = error.ravel(order="F") @ stacked(frame.jacobian) / len(h)
            theta = theta.copy()
            theta[free] -= frame.transform @ bend
            theta = problem.clip(theta)
        return best if least <= _TRUSTED_MISS else None
