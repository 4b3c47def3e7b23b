"""The jackknife IV estimator: MDD's weights in the jackknife LIML of Hausman et al. (2012).

With Y = M·[d, y] and a the smallest eigenvalue of (YᵀWY)⁻¹·YᵀW·K°·W·Y, the instruments for d are
the d columns of M·K°·W·Y − a·Y. The rest is just-identified IV with those and the controls.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mddfast._common.numerics import (
    SINGULAR_CURVATURE,
    crossprod,
    root_mean_square,
    safe_divisor,
    thin_matmul,
)
from mddfast._common.types import Array
from mddfast._estimation.basis import Basis, uncentred
from mddfast._estimation.covariance import sandwich
from mddfast._estimation.covariance_type import CovarianceType
from mddfast._estimation.linear import LinearSolution, instrumented_fit
from mddfast._estimation.solution import GradientTerms
from mddfast._operators.projection import Projection
from mddfast._operators.weightings import Weighting

_PERFECT_FIT = 1e-13


@dataclass(frozen=True, kw_only=True)
class JackknifeSolution(LinearSolution):
    """The IV estimate, with the parts that its first stage and Anderson–Rubin tests reuse.

    Attributes:
        endogenous: An orthonormal basis of M·d, the regressors with the controls partialled out.
        loadings: The triangular matrix for which M·d = endogenous·loadings.
        products: W·M·K°·W·endogenous.
    """

    endogenous: Array
    loadings: Array
    products: Array

    def gradient_terms(self) -> GradientTerms | None:
        # To first order, the eigenvalue a takes the errors' linear part out of the regressors.
        errors = self.resid / safe_divisor(root_mean_square(self.resid))
        weighted = self.projection.weighted(errors)
        slopes = crossprod(weighted, self.endogenous) / safe_divisor(crossprod(weighted, errors))
        columns = self.endogenous - errors * slopes
        response = self.basis.transform @ self.inverse[:, -columns.shape[1] :]
        return GradientTerms(columns[:, None], response.T, centred=True, own_row=False)


def solve_jackknife(y: Array, d: Array, basis: Basis, weighting: Weighting) -> JackknifeSolution:
    """The estimate that the module's docstring defines.

    The controls are in the weighting's projection, and `basis` spans both them and d.
    """
    (n, k), projection, basis = d.shape, weighting.projection, uncentred(basis)
    partialled = projection.residuals(np.concatenate([d.T, y.T]).T)
    sizes = safe_divisor(root_mean_square(partialled))
    columns, triangle = projection.orthonormalised(partialled / sizes)
    if abs(triangle[k, k]) < _PERFECT_FIT:  # then y adds nothing, and any instrument will do
        columns = columns[:, :k]
    products = weighting.multiply(columns)
    forms = crossprod(columns, products) / n
    smallest = np.linalg.eigvalsh(forms + forms.T)[0] / 2 if len(forms) > k else 0.0
    strengths = np.linalg.svd(forms[:k, :k] - smallest * np.eye(k), compute_uv=False) / n
    if not strengths[-1] > SINGULAR_CURVATURE:
        raise ValueError(
            "The model is not identified: the instruments carry no information on the endogenous "
            "regressors once the controls are taken out. Add instruments that predict them."
        )

    instruments = np.empty(basis.values.shape, order="F")
    controls = instruments[:, :-k]
    controls[:] = n
    if projection.controls is not None:
        controls[:, -projection.controls.shape[1] :] *= projection.controls
    controls[:] = projection.weighted(controls)
    instruments[:, -k:] = products[:, :k] - smallest * projection.weighted(columns[:, :k])
    moments = crossprod(instruments, basis.values)
    scales = np.abs(moments).max(axis=1)
    inverse = np.linalg.inv(moments / scales[:, None]) / scales
    params, resid = instrumented_fit(y, basis, instruments, inverse, ignores_shifts=False)
    return JackknifeSolution(
        params=params,
        resid=resid,
        basis=basis,
        instruments=instruments,
        inverse=inverse,
        projection=projection,
        endogenous=columns[:, :k],
        loadings=triangle[:k, :k] * sizes[:k],
        products=products[:, :k],
        bias_advice=(
            "The instruments are weak for errors that depend on each other across rows: use "
            "anderson_rubin_set(), with a cov_type that allows for the dependence."
        ),
    )


def first_stage_f(solution: JackknifeSolution, kind: CovarianceType) -> Array:
    """The first-stage F of each endogenous regressor: its squared t statistic on M·K°·W·d.

    With one binary instrument it is the usual robust F less two or three. With several
    regressors, each is first freed of what the instruments predict of the others, as in Sanderson
    and Windmeijer (2016). A negative slope, which only noise can give, counts as zero.
    """
    forms = crossprod(solution.endogenous, solution.products)
    loadings = solution.loadings / np.abs(solution.loadings).max(axis=0)
    combinations = np.asarray(np.linalg.solve(forms, np.linalg.inv(loadings).T), np.float64)
    combinations /= np.abs(combinations).max(axis=0)
    regressors = thin_matmul(solution.endogenous, combinations)
    instruments = thin_matmul(solution.products, combinations)
    return np.array(
        [
            max(_t_statistic(regressors[:, [j]], instruments[:, [j]], solution.projection, kind), 0)
            ** 2
            for j in range(len(forms))
        ]
    )


def _t_statistic(y: Array, weighted: Array, projection: Projection, kind: CovarianceType) -> float:
    """The t statistic of the weighted least-squares slope of y on x, where `weighted` is W·x."""
    x = weighted if projection.weights is None else weighted / projection.weights[:, None]
    basis = Basis(x, np.zeros(1), np.eye(1), spans_constant=False, added_constant=False)
    inverse = 1 / safe_divisor(crossprod(weighted, x))
    params, resid = instrumented_fit(y, basis, weighted, inverse, ignores_shifts=False)
    regression = LinearSolution(
        params=params, resid=resid, basis=basis, instruments=weighted, inverse=inverse
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(params[0] / sandwich(regression, kind).bse[0])
