"""A descent for many rows by landmarks, at the precision that a linear fit has there.

It uses single-precision distances and forward differences, and takes its last step without a
pass. That leaves the estimate within about 1e-4 standard errors of the minimum. It gives up at the
first sign of a hard problem, and the full descent then goes on from its last point.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mddfast._estimation.gauss_newton import GaussNewtonModel
from mddfast._estimation.nonlinear.descent import Descent, DescentResult, is_slow
from mddfast._estimation.nonlinear.problem import Point
from mddfast._estimation.nonlinear.trust_region import TrustRegionSubproblem
from mddfast._estimation.nonlinear.zero_mean import chord_steps, project_onto_zero_mean

_MOST_PASSES = 30
# In standard errors. A step under the second changes the instruments too little to need a pass.
_TOLERANCE, _LAST_STEP = 1e-4, 1e-2
# Rounding could hide a singular Jacobian or curvature whose condition number passes this.
_WORST_CONDITION = 1e5


def _is_well_conditioned(model: GaussNewtonModel) -> bool:
    whitened = model.whitened
    if whitened.null_space.size:
        return False
    scaled = whitened.transform * whitened.column_scales[:, None]
    augmented = model.curvature + whitened.constraint.T @ whitened.constraint
    return max(np.linalg.cond(scaled) * 10, np.linalg.cond(augmented)) < _WORST_CONDITION


class QuickDescent(Descent):
    """Its result counts only if it has converged."""

    _rounding_of_objective = 1e-4

    def run(self, start: Point) -> DescentResult:
        point = project_onto_zero_mean(self.problem, self.selection, start)
        model, previous_size = self._local_model(point), math.inf
        while self.passes < _MOST_PASSES and _is_well_conditioned(model):
            subproblem = TrustRegionSubproblem(self.problem, point, model)
            full = subproblem.step_within(math.inf)
            size = subproblem.length_in_standard_errors(full)
            # Each step shrinks by about the same factor, which predicts the one after this.
            is_last = size < _LAST_STEP and size * size < _TOLERANCE / 10 * previous_size < math.inf
            if is_last or size < _TOLERANCE:
                theta, step = subproblem.destination(full)
                if (h := self.problem.moments(theta)) is None:
                    break
                theta, h = chord_steps(self.problem, point, model.whitened, theta, h)
                model.move_by(step)
                return self._result(replace(point, theta=theta, h=h), model, True)
            if is_slow(size, previous_size):
                break
            if (found := self._accepted_step(subproblem, point, model)) is None:
                break
            (point, model), previous_size = found, size
        return self._result(point, model, False)
