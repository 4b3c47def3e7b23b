"""The jackknife IV estimator: MDD's weights in the jackknife LIML of Hausman et al. (2012).

With Y = M·[d, y] and a the smallest eigenvalue of (YᵀWY)⁻¹·YᵀW·K°·W·Y, the instruments for d are
the d columns of M·K°·W·Y − a·Y. The rest is just-identified IV with those and the controls.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mddfast._common.numerics import (
    SINGULAR_CURVATURE,
    after_constant,
    crossprod,
    root_mean_square,
    safe_divisor,
    side_by_side,
    thin_matmul,
)
from mddfast._common.types import Array
from mddfast._common.whitening import triangle
from mddfast._estimation.basis import Basis, uncentred
from mddfast._estimation.linear import LinearSolution, instrumented_fit
from mddfast._estimation.solution import GradientTerms, Instrumented, Solution
from mddfast._operators.weighting import Weighting

_PERFECT_FIT = 1e-13


@dataclass(frozen=True, kw_only=True)
class JackknifeSolution(LinearSolution):
    """The IV estimate."""

    instrumented: Instrumented

    reweighted = Solution.reweighted  # its instruments are not just K·Z

    def gradient_terms(self) -> GradientTerms | None:
        # To first order, the eigenvalue a takes the errors' linear part out of the regressors.
        errors = self.resid / safe_divisor(root_mean_square(self.resid))
        weighted, endogenous = self.projection.weighted(errors), self.instrumented.endogenous
        slopes = crossprod(weighted, endogenous) / safe_divisor(crossprod(weighted, errors))
        columns = endogenous - errors * slopes
        response = self.basis.transform @ self.inverse[:, -columns.shape[1] :]
        return GradientTerms(
            columns[:, None], response.T / len(errors), centred=True, own_row=False
        )


def solve_jackknife(
    y: Array, d: Array, names: list[str], basis: Basis, weighting: Weighting
) -> JackknifeSolution:
    """The estimate that the module's docstring defines. `names` are those of d.

    The controls are in the weighting's projection, and `basis` spans both them and d.
    """
    (n, k), projection, basis = d.shape, weighting.projection, uncentred(basis)
    partialled = projection.residuals(side_by_side([d, y]))
    sizes = safe_divisor(root_mean_square(partialled))
    partialled /= sizes
    root = triangle(partialled, projection.weights)
    # In a perfect fit y adds nothing, and any instrument will do.
    width = k + bool(abs(root[k, k]) >= _PERFECT_FIT)
    columns = thin_matmul(partialled[:, :width], np.triu(np.linalg.inv(root[:width, :width])))
    products = weighting.instruments(columns)
    forms = crossprod(columns, projection.weighted(products)) / n
    smallest = np.linalg.eigvalsh(forms + forms.T)[0] / 2 if width > k else 0.0
    strengths = np.linalg.svd(forms[:k, :k] - smallest * np.eye(k), compute_uv=False) / n
    if not strengths[-1] > SINGULAR_CURVATURE:
        raise ValueError(
            "The model is not identified: the instruments carry no information on the endogenous "
            "regressors once the controls are taken out. Add instruments that predict them."
        )

    instruments = (products[:, :k] - smallest * columns[:, :k]) / n
    if projection.controls is not None:
        instruments = side_by_side([projection.controls, instruments])
    if instruments.shape[1] < len(basis.transform):
        instruments = after_constant(instruments)
    instruments = projection.weighted(instruments)
    moments = crossprod(instruments, basis.values)
    scales = np.abs(moments).max(axis=1)
    inverse = np.linalg.inv(moments / scales[:, None]) / scales
    coefficients, resid = instrumented_fit(y, basis, instruments, inverse, ignores_shifts=False)
    return JackknifeSolution(
        params=basis.parameters(coefficients),
        resid=resid,
        basis=basis,
        instruments=instruments,
        inverse=inverse,
        projection=projection,
        instrumented=Instrumented(names, columns[:, :k], root[:k, :k] * sizes[:k], products[:, :k]),
    )
