"""The closed form for y = Z·β + e, with the same regressors in every equation.

It is an instrumental-variables estimate with instruments K·Z. For MDD, a constant in Z is in the
null space of K, and its instrument is the constant itself: the zero-mean condition.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mddfast._common.errors import listing
from mddfast._common.lazy import Lazy
from mddfast._common.numerics import (
    after_constant,
    centred_and_means,
    column_lengths,
    crossprod,
    max_abs,
    root_mean_square,
    safe_divisor,
    shifted_copy,
    subtract_product,
    thin_matmul,
)
from mddfast._common.pickling import MaybePicklable
from mddfast._common.types import Array, Indices, Probed
from mddfast._estimation.basis import Basis, uncentred
from mddfast._estimation.bordered_system import SingularSystemError, invert_with_intercepts
from mddfast._estimation.solution import GradientTerms, Linearisation, Solution
from mddfast._operators.product import FirstPass
from mddfast._operators.projection import CENTRING, Projection
from mddfast._operators.weighting import Weighting

# The sums are in single precision, and the residuals' must keep four digits.
_MOST_CANCELLATION = 100.0


@dataclass(frozen=True, kw_only=True)
class LinearSolution(Solution):
    """A linear fit. Errors e move its coefficients on the basis by inverse·instrumentsᵀ·e.

    `first_pass` is that of the regressors and the residuals, if the fit found it on the way.
    """

    basis: Basis
    instruments: Array
    inverse: Array
    projection: Projection = CENTRING
    first_pass: FirstPass | None = None

    def influence_units(self) -> Array:
        sizes = safe_divisor(root_mean_square(self.resid))
        return (sizes[:, None] * max_abs(self.basis.transform.T)).ravel()

    def influence(self, rows: slice | Indices, errors: Array, units: Array) -> Array:
        p, instruments = len(self.inverse), self.instruments[rows]
        out = np.empty((len(errors), len(units)), order="F")
        for e in range(errors.shape[1]):
            own = slice(e * p, (e + 1) * p)
            weights = self.inverse.T.dot(self.basis.transform.T / units[own])
            thin_matmul(instruments, weights, out=out[:, own], row_weights=errors[:, e])
        return out

    def influence_factors(self, errors: Array, units: Array) -> tuple[Array, Array, Array]:
        return self.instruments, self.inverse.T.dot(self.basis.transform.T / units), errors[:, 0]

    def hat_factors(self) -> tuple[Array, Array]:
        regressors = self.basis.values + self.basis.offset
        return regressors[:, None], thin_matmul(self.instruments, self.inverse.T)[:, None]

    def step_transform(self) -> Array:
        return self.basis.transform

    def in_step_coordinates(self) -> Solution:
        identity = np.eye(len(self.basis.transform))
        return replace(self, basis=replace(self.basis, transform=identity))

    def leverage(self) -> Array:
        leverage, effects = super().leverage(), self.projection.effects
        if effects is not None:  # a singleton has no residual to inflate
            leverage[:, 0, 0] += np.where(effects.singletons, 0.0, effects.leverage())
        return leverage

    def may_have_high_leverage(self, n: int) -> bool:
        # In least squares, a row's leverage is its squared length in the basis, divided by n.
        peaks = max_abs(self.basis.values).tolist()
        return sum(peak * peak for peak in peaks) > n / 4

    def reweighted(self, weighting: Weighting, rows: Indices) -> Probed | None:
        basis, n = self.basis, len(self.resid)
        first = int(weighting.ignores_shifts and basis.spans_constant)
        regressors, inverse = basis.values[:, first:], np.eye(len(self.inverse)) / n
        if not (p := regressors.shape[1]):
            return self.params, self.influence(rows, self.resid[rows], np.ones(len(self.params)))
        product = weighting.product([regressors, self.resid], 1 / n, self.first_pass, p)
        forms = crossprod(product.factors[0][:, :p], product.factors[1])
        try:
            inverse[first:, first:] = invert_with_intercepts(forms[:, :p] / n, 0) / n
        except SingularSystemError:
            return None
        instruments = product.instruments(rows)[:, :p]
        if first:  # the intercept keeps the errors' mean at zero, and the basis is centred
            if self.projection.weights is not None:
                inverse[0, 1:] = -self.projection.means(regressors) @ inverse[1:, 1:]
            instruments = after_constant(instruments)
        steps = inverse[:, first:] @ forms[:, p:]
        errors = self.resid[rows] - thin_matmul(basis.values[rows] + basis.offset, steps)
        instruments = self.projection.weighted_rows(instruments, rows)
        probed = replace(self, instruments=instruments, inverse=inverse)
        params = self.params + basis.parameters(steps)
        return params, probed.influence(slice(None), errors, np.ones(len(params)))

    def gradient_terms(self) -> GradientTerms | None:
        first = int(self.basis.spans_constant)
        return GradientTerms(
            self.basis.values[:, None, first:],
            self.basis.transform.dot(self.inverse[:, first:]).T,
            centred=self.projection.weights is None
            and (self.basis.spans_constant or self.projection.effects is not None),
        )

    def remove_estimation_effect(self, errors: Array) -> Array:
        steps = self.inverse @ crossprod(self.instruments, errors)
        if self.projection.effects is not None:
            errors = self.projection.effects.demean(errors)
        return subtract_product(errors, self.basis.values, steps)

    def linearisation(self) -> Linearisation:
        """For one equation."""
        basis = uncentred(self.basis)
        return Linearisation(
            -basis.values[:, None], basis.transform, MaybePicklable(partial(_apply_step, basis))
        )


def _apply_step(basis: Basis, params: Array, resid: Array, step: Array) -> tuple[Array, Array]:
    steps = step.reshape(-1, len(basis.transform)).T
    return params + (basis.transform @ steps).T.ravel(), resid - thin_matmul(basis.values, steps)


def not_identified(direction: Array, basis: Basis, first: int, names: list[str]) -> ValueError:
    """The error that names the regressors in a null `direction` of the curvature."""
    shares = np.abs(basis.transform @ direction) / safe_divisor(
        max_abs(basis.transform[:, first:].T)
    )
    involved = [names[k] for k in np.flatnonzero(shares > 1e-6) if k >= basis.added_constant]
    return ValueError(
        f"The model is not identified: given carries no information on {listing(involved)}"
        f"{', or on a combination of them' if len(involved) > 1 else ''}. Add conditioning "
        "variables that predict these regressors, or remove a regressor. "
        "With an approximate engine, more landmarks or directions may be enough."
    )


def _refine_inverse(inverse: Array, matrix: Array) -> Array:
    """Refines by Newton–Schulz iteration an inverse that took the matrix to be symmetric.

    Single-precision products leave it asymmetric in the seventh digit. A relative error of that
    size in the coefficients is many standard errors when the residuals are small.
    """
    for _ in range(3):
        remainder = -matrix.dot(inverse)
        remainder.flat[:: len(matrix) + 1] += 1.0
        if not 1e-14 < max(max_abs(remainder).tolist()) < 0.5:
            break
        inverse = inverse + inverse.dot(remainder)
    return inverse


def solve_linear(y: Array, basis: Basis, names: list[str], weighting: Weighting) -> LinearSolution:
    """β = (UᵀZ)⁻¹·Uᵀy with instruments U = K·Z, from one product with K.

    If K ignores shifts and Z spans a constant, the constant is its own instrument.
    """
    n = len(y)
    if not weighting.ignores_shifts:
        basis = uncentred(basis)
    first = int(weighting.ignores_shifts and basis.spans_constant)
    projection, regressors = weighting.projection, basis.values[:, first:]
    summed, p = weighting.first_pass([regressors, y]), regressors.shape[1]

    def multiply(v: Array, out: Array | None) -> Array:
        if summed is None:
            return weighting.instruments(v, out)
        return weighting.second_pass(summed._replace(sums=summed.sums[:, :p]), out)

    instruments = after_constant(regressors, n, multiply) if first else multiply(regressors, None)
    if first and projection.weights is not None:
        # The slopes move the weighted mean too. Adding their part of G keeps Ω + GᵀG symmetric.
        instruments += np.append(0.0, n * projection.means(regressors))
    instruments = projection.weighted(instruments)
    moments = crossprod(instruments, basis.values) / n**2
    try:
        inverse = _refine_inverse(invert_with_intercepts(moments, first), moments) / n**2
    except SingularSystemError as error:
        raise not_identified(error.direction, basis, first, names) from None
    steps, resid = instrumented_fit(y, basis, instruments, inverse, weighting.ignores_shifts)
    return LinearSolution(
        params=basis.parameters(steps),
        resid=resid,
        basis=basis,
        instruments=instruments,
        inverse=inverse,
        projection=projection,
        first_pass=summed and _with_residuals(summed, steps[first:], resid),
        # The sums that gave the instruments of lazy rows give this too, with no pass.
        objective=weighting.objective(resid) if isinstance(resid, Lazy) else None,
    )


def _with_residuals(summed: FirstPass, slopes: Array, resid: Array) -> FirstPass | None:
    """The pass for Z and the residuals from that for Z and y, unless too many digits cancel."""
    sizes = root_mean_square(resid[:: 1 + len(resid) // 1024])
    if not (column_lengths(slopes) < _MOST_CANCELLATION * sizes).all():
        return None
    matrix = np.eye(summed.sums.shape[1])
    matrix[: len(slopes), len(slopes) :] = -slopes
    return summed.times(matrix)


def instrumented_fit(
    y: Array, basis: Basis, instruments: Array, inverse: Array, ignores_shifts: bool
) -> tuple[Array, Array]:
    """The coefficients on the basis and the residuals. `inverse` is (instrumentsᵀ·basis)⁻¹."""
    # Where a shift of y is absorbed or unseen, taking it out first keeps an offset harmless.
    if basis.spans_constant or ignores_shifts:
        resid, shift = centred_and_means(y)
    else:
        resid, shift = shifted_copy(y), np.zeros(y.shape[1])
    coefficients = inverse.dot(crossprod(instruments, resid))
    resid = subtract_product(resid, basis.values, coefficients)
    if basis.spans_constant:
        coefficients[0] += shift
    else:
        resid += shift - basis.offset @ coefficients
    return coefficients, resid
