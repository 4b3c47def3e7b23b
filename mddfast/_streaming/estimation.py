"""The closed form of `_estimation/linear.py`, from the small matrix VᵀKV instead of n rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mddfast._common.numerics import max_abs, root_mean_square, safe_divisor, thin_matmul
from mddfast._common.types import Array
from mddfast._estimation.bordered_system import SingularSystemError, invert_with_intercepts
from mddfast._estimation.linear import LinearSolution, not_identified
from mddfast._operators.landmarks.interpolant import LandmarkSet
from mddfast._streaming.design import Block
from mddfast._streaming.products import BlockTransform, DistanceProduct


@dataclass(frozen=True)
class StreamedSolution:
    """An estimate, from which a task can rebuild the in-memory solution at any rows.

    The residuals are V·`residuals`, and the instruments are [1 Φ]·`instruments`.
    """

    maps: BlockTransform
    params: Array
    inverse: Array
    residuals: Array
    landmarks: LandmarkSet
    instruments: Array
    objective: float

    def residual_root(self) -> Array:
        """A small matrix whose cross product is residᵀ·resid / n."""
        return self.maps.columns.root @ self.residuals

    def residual_sizes(self) -> Array:
        root = self.residual_root()
        return root_mean_square(root) * np.sqrt(len(root))

    def influence_units(self) -> Array:
        transform = self.maps.columns.basis.transform
        return (safe_divisor(self.residual_sizes())[:, None] * max_abs(transform.T)).ravel()

    def resid(self, block: Block) -> Array:
        return thin_matmul(self.maps.columns.values(block.z, block.y), self.residuals)

    def at(self, x: Array, v: Array) -> LinearSolution:
        """The in-memory solution restricted to some rows, given their X and V."""
        columns = self.maps.columns
        instruments = np.empty((len(x), len(self.inverse)), order="F")
        first = self.instruments.shape[1] - self._varying.shape[1]
        instruments[:, :first] = self.instruments[0, :first]
        instruments[:, first:] = self.landmarks.evaluate(x, self._varying, self.maps.execution)
        return LinearSolution(
            params=self.params,
            resid=thin_matmul(v, self.residuals),
            basis=replace(columns.basis, values=columns.basis_values(v)),
            instruments=instruments,
            inverse=self.inverse,
        )

    @property
    def _varying(self) -> Array:
        """The instruments without the constant one, which single precision would round."""
        return self.instruments[:, int(not self.instruments[1:, 0].any()) :]


def solve(
    product: DistanceProduct, maps: BlockTransform, names: list[str], *, centre: bool
) -> StreamedSolution:
    """Solves for the coefficients. `centre` says that K is −H·D·H, as for MDD, and not −D."""
    columns, interpolant, sums = maps.columns, product.interpolant, product.sums
    basis, unit, n = columns.basis, maps.distances.unit, sums[0, 0]
    ones, means = sums[:, :1], sums[0] / n
    if centre:
        sums = sums - ones * means
    forms = interpolant.bilinear_forms(sums, sums) / (-unit * n**2)

    # The mean products of the instruments with V. A constant regressor is its own instrument.
    first = int(centre and basis.spans_constant)
    moments = columns.regressors.T @ forms
    moments[:first] = means
    try:
        inverse = invert_with_intercepts(moments @ columns.regressors, first)
    except SingularSystemError as error:
        raise not_identified(error.direction, basis, first, names) from None

    # Where a shift of y is absorbed or unseen, taking it out first keeps an offset harmless.
    shift, outcomes = columns.outcome_means, columns.outcomes.copy()
    if not (basis.spans_constant or centre):
        outcomes[0], shift = shift, np.zeros_like(shift)
    coefficients = inverse @ (moments @ outcomes)
    residuals = outcomes - columns.regressors @ coefficients
    if basis.spans_constant:
        coefficients[0] += shift
    else:
        residuals[0] += shift - basis.offset @ coefficients

    regressor_sums = sums @ columns.regressors
    instruments = interpolant.coefficients(regressor_sums) / -unit
    if centre:
        instruments[0] += interpolant.bilinear_forms(ones, regressor_sums)[0] / (unit * n)
    instruments[:, :first], instruments[0, :first] = 0.0, n
    objective = float(np.sum(residuals * (forms @ residuals))) * unit
    return StreamedSolution(
        maps,
        basis.transform.dot(coefficients).ravel("F"),
        inverse / n**2,
        residuals,
        interpolant.landmarks,
        instruments,
        max(objective, 0.0) if centre else objective,
    )
