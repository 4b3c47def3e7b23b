"""Trust-region Gauss–Newton iteration from one start.

A pass, which is one product with K, costs far more than evaluating h. So each trial step is first
checked against the linear prediction of h, and gets a pass only if the two are close.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mddfast._common.numerics import centred, norm
from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._estimation.gauss_newton import GaussNewtonModel
from mddfast._estimation.nonlinear.problem import MomentProblem, Point
from mddfast._estimation.nonlinear.trust_region import TrustRegionSubproblem
from mddfast._estimation.nonlinear.zero_mean import (
    chord_steps,
    constraint_violation,
    feasibility_tolerance,
    is_feasible,
    project_onto_zero_mean,
)
from mddfast._estimation.whitened_jacobian import sums_against
from mddfast._operators.weighting import Weighting

_MOST_PASSES = 200
# A descent converges when the step is this short, in standard errors. The looser tolerance applies
# when rounding in h stops all progress.
_TOLERANCE, _TOLERANCE_IF_STALLED = 1e-7, 1e-3
# Within this many standard errors of the minimum, slow progress comes from the second derivatives
# that Gauss–Newton omits.
_NEAR = 0.5
_MOST_REJECTED_PASSES = 12
_MOST_BACKOFFS = 200
_MOST_CORRECTIONS = 6
# These bound the miss, which is the distance of h from its linear prediction over the step's
# length. A small miss needs no correction, a trusted one gets a pass, and a hopeless one fails.
_SMALL_MISS, _TRUSTED_MISS, _HOPELESS_MISS = 0.05, 0.6, 30.0


def is_slow(size: float, previous_size: float) -> bool:
    return 0.1 * previous_size < size < _NEAR


@dataclass(frozen=True)
class DescentResult:
    """The last point of a descent, and the model there. `feasible` says that S·h̄ = 0."""

    point: Point
    model: GaussNewtonModel
    converged: bool
    feasible: bool


@dataclass
class Descent:
    """Minimises the objective subject to S·h̄ = 0, where S is `selection`, and counts the passes."""

    problem: MomentProblem
    selection: Array
    weighting: Weighting
    progress: Progress
    passes: int = 0

    _rounding_of_objective = 1e-11

    def run(self, start: Point) -> DescentResult:
        point = project_onto_zero_mean(self.problem, self.selection, start)
        model, previous_size = self._local_model(point), math.inf
        last_pass = self.passes + _MOST_PASSES
        while self.passes < last_pass:
            subproblem = TrustRegionSubproblem(self.problem, point, model)
            full = subproblem.step_within(math.inf)
            size = subproblem.length_in_standard_errors(full)
            # An exact fit at θ = 0 has no scale of its own.
            floor = 1e-30 * float(point.largest_terms_at(start.theta).min())
            if size < _TOLERANCE or norm(full) <= max(point.rounding / 100, floor):
                return self._result(point, model, True)
            if is_slow(size, previous_size):
                subproblem.add_second_derivatives()
            close = size < _TOLERANCE_IF_STALLED
            stalled = close and size > 0.9 * previous_size
            found = None if stalled else self._accepted_step(subproblem, point, model)
            if found is None:
                return self._result(point, model, close or norm(full) <= point.rounding)
            previous_size = size
            point, model = found
        return self._result(point, model, False)

    def _result(self, point: Point, model: GaussNewtonModel, converged: bool) -> DescentResult:
        return DescentResult(
            point, model, converged, is_feasible(self.problem, self.selection, point)
        )

    def _local_model(self, point: Point) -> GaussNewtonModel:
        """The Gauss–Newton model at a point, which costs one pass."""
        centre = self.weighting.ignores_shifts
        whitened = self.problem.whiten(point.jacobian, self.selection, centre=centre)
        # The number of passes is not known beforehand, so each takes a share of what is left.
        with self.progress.part(1 - 0.8**self.passes, 1 - 0.8 ** (self.passes + 1)):
            self.passes += 1
            return GaussNewtonModel(point.h, whitened, self.weighting)

    def _accepted_step(
        self, subproblem: TrustRegionSubproblem, point: Point, model: GaussNewtonModel
    ) -> tuple[Point, GaussNewtonModel] | None:
        """Shrinks the trust region until a step lowers the objective, or returns None."""
        radius, rejected = math.inf, 0
        allowed = max(
            feasibility_tolerance(point),
            constraint_violation(self.problem, self.selection, point) * (1 + 1e-6),
        )
        # Near the minimum the objective changes by less than its own rounding.
        slack = self._rounding_of_objective * model.root_objective
        slack += point.rounding / math.sqrt(len(point.h))
        for _ in range(_MOST_BACKOFFS):
            theta, step = subproblem.destination(subproblem.step_within(radius))
            if (
                np.array_equal(theta, point.theta)
                or not (radius := subproblem.length(step) / 3) > 0
            ):
                break
            if (trial := self._corrected_trial(point, model, theta, step)) is None:
                continue
            trial = project_onto_zero_mean(self.problem, self.selection, trial)
            if constraint_violation(self.problem, self.selection, point, trial.h) > allowed:
                continue
            candidate = self._local_model(trial)
            if candidate.root_objective <= model.root_objective + slack:
                return trial, candidate
            if (rejected := rejected + 1) == _MOST_REJECTED_PASSES:
                break
        return None

    def _corrected_trial(
        self, point: Point, model: GaussNewtonModel, theta: Array, step: Array
    ) -> Point | None:
        """A point near θ whose h is close to the prediction h + J·step, if there is one.

        This is a second-order correction, like geodesic acceleration. It repeats
        θ ← θ − J(θ)⁺·(h(θ) − prediction), which follows a curved valley of the objective and
        needs no new product with K.
        """
        problem, centre = self.problem, self.weighting.ignores_shifts
        target, best, least = point.h + model.whitened.change_in_h(step), None, math.inf
        for _ in range(_MOST_CORRECTIONS):
            if not np.isfinite(theta).all() or (h := problem.moments(theta)) is None:
                break
            with np.errstate(all="ignore"):
                error = centred(h - target) if centre else h - target
                miss = (norm(error) / math.sqrt(len(h)) - point.rounding) / norm(step)
            if not miss < min(0.8 * least, _HOPELESS_MISS):
                break
            if miss < _SMALL_MISS:
                theta, h = chord_steps(problem, point, model.whitened, theta, h)
            if (trial := problem.point(theta, point, h)) is None:
                break
            best, least = trial, miss
            if miss < _SMALL_MISS:
                break
            free = (problem.low < theta) & (theta < problem.high)
            jacobian = trial.jacobian if free.all() else trial.jacobian[:, :, free]
            whitened = problem.whiten(jacobian, self.selection[:0], centre=centre)
            correction = sums_against(whitened.values, error) / len(h)
            theta = theta.copy()
            theta[free] -= whitened.transform @ correction
            theta = problem.clip(theta)
        return best if least <= _TRUSTED_MISS else None
