"""The optimal estimates of quantiles, and of means with a link."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from mddfast._common.numerics import column_means, side_by_side, thin_matmul
from mddfast._common.types import Array
from mddfast._data.sample import by_row
from mddfast._data.weights import effective_rows
from mddfast._estimation.optimal.regression import Plan
from mddfast._estimation.optimal.scale import inflated
from mddfast._estimation.single_index.equations import EstimatingEquations
from mddfast._estimation.single_index.links import Link
from mddfast._estimation.single_index.mean import MeanResidual
from mddfast._estimation.single_index.quantile import QuantileSolution
from mddfast._estimation.solution import GeneralSolution, Solution

S = TypeVar("S", bound=GeneralSolution)


def _inflated(resid: Array, jacobian: Array, weights: Array) -> Array:
    return inflated(resid, np.einsum("tld,tld->tl", jacobian, weights))


def finished(solution: S, first: Solution, *notes: str) -> S:
    """The solution with its errors inflated by leverage, and with the `first` to compare."""
    errors = by_row(_inflated, solution.resid, solution.local.jacobian, solution.weights)
    return replace(
        solution,
        inflated=errors,
        instrumented=first.instrumented,
        unweighted=first,
        notes=solution.notes + notes,
    )


def _equations(plan: Plan, instruments: Array, weights: Array | None) -> EstimatingEquations:
    instruments = instruments if weights is None else instruments * weights[:, None]
    return EstimatingEquations(plan.basis, instruments, plan.projection, add_constant=False)


def _variances(index: Array, link: Link, typical: float) -> Array:
    """Those of a count or of a share, with a floor for means at the link's limits."""
    means = link.mean(index)
    return means * (1 - means / link.upper) + 1e-6 * typical


def optimal_mean(plan: Plan, h: MeanResidual, first: GeneralSolution) -> GeneralSolution:
    """With equal weights this is quasi-likelihood. They are learned from the Pearson residuals."""
    if (expected := plan.expected_regressors(first.instrumented)) is None:
        return replace(first, notes=(plan.note(),), unweighted=first)
    start = np.linalg.solve(plan.basis.transform, first.params)
    index, own = (
        thin_matmul(table, start[:, None])[:, 0] for table in (expected, plan.basis.values)
    )
    index = index + h.offset
    variances = by_row(_variances, index, h.link, float(column_means(h.y)))
    instruments = expected * (by_row(h.link.slope, index) / variances)[:, None]
    spreads = np.sqrt(variances)[:, None]
    (weights,) = plan.row_weights(
        instruments,
        first.resid,
        sizes=(first.resid / spreads)[:, 0],
        slopes=by_row(h.slope, own),
        hints=lambda _: side_by_side([np.sqrt(spreads), index[:, None]]),
    )
    equations = _equations(plan, instruments, weights)
    return finished(equations.solution(h, *equations.solve(h, start)), first, plan.note())


def optimal_quantile(plan: Plan, first: QuantileSolution) -> QuantileSolution:
    """The weight is the errors' density at zero, which is 1/s for their scale s."""
    if (expected := plan.expected_regressors(first.instrumented)) is None:
        return replace(first, notes=(plan.note(),), unweighted=first)
    h, rows = first.indicator, effective_rows(len(expected), plan.projection.weights)
    # A wider bandwidth steadies the density, which the choice of the weights needs.
    wide = replace(
        h, bandwidth=h.bandwidth * min(rows, 1e4) ** (2 / 15) * max(rows / 1e4, 1) ** (1 / 3)
    )
    (weights,) = plan.row_weights(
        expected,
        first.resid,
        sizes=h.y - first.index,
        slopes=by_row(wide.slope, first.index),
        power=0.5,
    )
    equations = _equations(plan, expected, weights)
    start = equations.linear_estimate(first.index)
    coefficients, converged = equations.solve(h, start)
    solution = equations.solution(
        h, coefficients, converged, first.params - equations.transform @ start
    )
    found = QuantileSolution(**vars(solution), indicator=h, index=equations.index(coefficients))
    return finished(found, first, plan.note())
