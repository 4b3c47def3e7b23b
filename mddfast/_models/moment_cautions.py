"""The warnings that only a `MomentModel` has."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress

import numpy as np

from mddfast._common.errors import BiasWarning, listing
from mddfast._common.notices import option
from mddfast._common.numerics import column_std
from mddfast._estimation.bias import in_standard_errors
from mddfast._estimation.first_stage import WEAK_F
from mddfast._estimation.nonlinear import mean_checks
from mddfast._estimation.nonlinear.controls import MomentProfile
from mddfast._estimation.nonlinear.jackknife import (
    slopes_are_exogenous,
)
from mddfast._estimation.nonlinear.solve import NonlinearSolution
from mddfast._estimation.nonlinear.zero_mean import (
    ZeroMeanConditions,
    advised_conditions,
)
from mddfast._models.cautions import LESS_BIAS, Caution, robust_set
from mddfast._operators.methods import METHODS
from mddfast._results.fit import Fit, first_stage

# In standard errors. With this bias, a 95% interval covers 89% of the time.
_LARGE_GAP = 0.7


def strength_cautions(
    fit: Fit, solution: NonlinearSolution, profile: MomentProfile, jackknifed: bool
) -> Iterator[Caution]:
    """Warns of weak instruments, or of an estimate that is far from the jackknife's."""
    if solution.instrumented is None or (column_std(solution.resid) <= solution.rounding).all():
        return
    weak = {name: f for name, f in fit.answer(first_stage).items() if not f >= WEAK_F}
    gaps = np.zeros(1)
    if solution.jackknife_step is not None and METHODS[fit.method].centred:
        gaps = np.abs(in_standard_errors(solution.jackknife_step, fit.bse[profile.instrumented]))
    if not (weak or gaps.max() > _LARGE_GAP):
        return
    if not jackknifed and slopes_are_exogenous(
        solution.point.jacobian, fit.computation.given.x, fit.dependence.is_independent
    ):
        return
    if weak:
        found = ", ".join(f"{name!r} (F = {f:.1f})" for name, f in list(weak.items())[:5])
        found += f" and {len(weak) - 5} more" * (len(weak) > 5)
        weakest = min(weak, key=weak.__getitem__)
        yield Caution(
            f"The instruments are weak for {found}. Below an F of {WEAK_F:g}, the estimates "
            f"and their intervals can mislead. Use {robust_set(fit, weakest)}, which holds "
            "however weak they are." + ("" if jackknifed else " " + LESS_BIAS)
        )
    elif not (np.abs(fit.bias_ratios()) > 1).any():  # or else the usual warning says it
        yield Caution(
            f"The estimates of {listing(compress(profile.names, gaps > _LARGE_GAP), 5)} "
            f"look biased, by up to {gaps.max():.1f} standard errors, as each row serves in "
            "its own instrument. So their intervals may miss. " + LESS_BIAS,
            BiasWarning,
        )


def mean_cautions(
    fit: Fit, solution: NonlinearSolution, conditions: ZeroMeanConditions
) -> Iterator[Caution]:
    """Warns if the mean of h, which MDD cannot see, is far from zero or would add precision."""
    equations, projection = fit.layout.equations, fit.computation.projection
    check = conditions.automatic and len(conditions.selection) < len(equations)
    far = mean_checks.mean_exceeds_spread(solution, projection)
    if check:
        far |= mean_checks.mean_is_significant(solution, projection, fit.dependence)
    if far.any():
        advice = advised_conditions(solution.point, conditions.selection, far)
        if projection.controls is not None:  # they would enter those equations too
            advice = ""
        yield Caution(
            f"The mean of {listing(compress(equations, far))} is far from zero at the "
            "estimate, and MDD cannot see that. Add an intercept"
            + (advice and ", or pass " + advice)
            + "."
        )
    elif check:
        gains = mean_checks.gains_from_zero_mean(solution, projection, fit.dependence)
        advice = (
            advised_conditions(solution.point, conditions.selection, ~far)
            if (gains > 1).any()
            else ""
        )
        if advice:
            yield Caution(
                "MDD cannot see the mean of h, which leaves the standard errors of "
                f"{listing(compress(fit.layout.names, gains > 1))} up to {gains.max():.1f} "
                "times as large as they need be. Pass "
                + advice
                + " to use that mean, or "
                + option("zero_mean", False)
                + " to keep this fit without the warning."
            )
