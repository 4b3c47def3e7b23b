"""Partialling out: the matrix M that leaves the residuals of weighted least squares."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mddfast._common.numerics import centred, column_means, crossprod, inverse_cholesky, thin_matmul
from mddfast._common.types import Array
from mddfast._operators.fixed_effects import FixedEffects


@dataclass(frozen=True)
class Projection:
    """M takes out a constant or fixed effects, and then the controls. By default it centres.

    Attributes:
        weights: The rows' weights W, of mean one, or None if they are equal.
        effects: Absorbed fixed effects, which span the constant.
        constant: Whether a constant is taken out.
        controls: A basis C of the controls, with the constant or effects already taken out of
            it and CᵀWC = n·I.
    """

    weights: Array | None = None
    effects: FixedEffects | None = None
    constant: bool = True
    controls: Array | None = None

    def means(self, v: Array) -> Array:
        """The weighted mean over the rows, for an array of any shape."""
        if self.weights is None:
            return column_means(v)
        return np.einsum("t,t...->...", self.weights, v) / len(v)

    def weighted(self, v: Array) -> Array:
        """W·v for an n×m array, which is v itself if the weights are equal."""
        return v if self.weights is None else v * self.weights[:, None]

    def centred(self, v: Array) -> Array:
        """H·v: a column-major copy without the weighted means."""
        out = centred(v)
        if self.weights is not None:
            out -= self.means(out)
        return out

    def residuals(self, v: Array) -> Array:
        """M·v for an n×m array, as a new column-major array."""
        if self.effects is not None:
            out = self.effects.demean(v)
        else:
            out = self.centred(v) if self.constant else np.array(v, order="F")
        if self.controls is not None:
            out -= thin_matmul(self.controls, crossprod(self.controls, self.weighted(out)) / len(v))
        return out

    def orthonormalised(self, v: Array) -> tuple[Array, Array]:
        """Q and a triangular R with v = Q·R and QᵀWQ = n·I. The columns of v are of order one."""
        n = len(v)
        inverse_root = inverse_cholesky(crossprod(v, self.weighted(v)) / n)
        if inverse_root is not None:
            return thin_matmul(v, inverse_root), np.asarray(np.linalg.inv(inverse_root), np.float64)
        roots = np.sqrt((1.0 if self.weights is None else self.weights[:, None]) / n)
        q, r = np.linalg.qr(v * roots)
        return np.asfortranarray(q / roots), r

    def with_controls(self, controls: Array, *, constant: bool) -> Projection:
        """This projection, and then the controls, which must be independent of it."""
        first = replace(self, constant=constant or self.effects is not None)
        if not controls.shape[1]:
            return first
        return replace(first, controls=self.orthonormalised(first.residuals(controls))[0])


CENTRING = Projection()
