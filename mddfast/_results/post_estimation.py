"""Work after a fit that goes back to its data: the bootstrap tests and the efficient step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mddfast._common.numerics import shifted_copy
from mddfast._common.types import Array
from mddfast._estimation.solution import Solution
from mddfast._inference.bootstrap import wild_bootstrap
from mddfast._inference.efficient import efficient_step
from mddfast._operators.methods import METHODS
from mddfast._operators.weighting import Weighting
from mddfast._results.fit import Fit


def bootstrap_test(
    fit: Fit,
    title: str,
    auxiliary_regression: Callable[[Weighting], Solution] | None,
    draws: int,
    generator: np.random.Generator,
    rounding: Array | float,
) -> tuple[float, float]:
    """The statistic and p-value for the residuals of the fit, or of the auxiliary regression."""
    computation = fit.computation.resumed()
    method = fit.method if METHODS[fit.method].centred else "mdd"
    # Removing the estimation effect takes any controls out of each draw, so K only centres.
    centring = replace(computation.projection, controls=None, constant=True)
    computation = replace(computation, projection=centring)
    with computation.weighting(method, title) as (weighting, progress):
        solution = fit.solution
        if auxiliary_regression is not None:
            with progress.part(0.0, 0.0):
                solution = auxiliary_regression(weighting)
        h = solution.resid
        if fit.efficient:  # one step stops short of the root, which the draws all reach
            h = solution.remove_estimation_effect(shifted_copy(h))
        return wild_bootstrap(
            h,
            solution,
            weighting,
            progress,
            draws,
            generator,
            fit.dependence,
            rounding,
        )


def with_efficient_step(fit: Fit, neighbors: int | None) -> Fit:
    """The fit after one step with the estimated optimal instruments."""
    if fit.solution.problems:
        raise ValueError(f"efficient() needs a converged fit. {fit.solution.problems[0]}")
    solution = efficient_step(
        fit.solution, fit.computation, fit.layout.exogenous, neighbors, fit.dependence
    )
    stepped = replace(fit, solution=solution, efficient=True)
    if np.mean(stepped.bse > fit.bse) > 0.5:
        remark = "It made most standard errors larger, so it gains nothing here."
        stepped.solution = replace(solution, notes=(*solution.notes, remark))
    return stepped
