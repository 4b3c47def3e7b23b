"""Partialling out: the matrix M that leaves the residuals of weighted least squares."""

from __future__ import annotations

from dataclasses import dataclass, replace

from mddfast._common.numerics import (
    centred,
    column_means,
    crossprod,
    shifted_copy,
    subtract_product,
    weighted,
)
from mddfast._common.types import Array, Indices
from mddfast._common.whitening import orthonormal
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

    @property
    def only_centres(self) -> bool:
        return self.constant and self.effects is None and self.controls is None

    def means(self, v: Array) -> Array:
        """The weighted mean over the rows, for an array of any shape."""
        return column_means(v, self.weights)

    def weighted(self, v: Array) -> Array:
        """W·v, which is v itself if the weights are equal."""
        return weighted(v, self.weights)

    def weighted_rows(self, v: Array, rows: Indices | None) -> Array:
        """W·v, where v holds just these rows, or all of them."""
        return weighted(
            v, self.weights if rows is None or self.weights is None else self.weights[rows]
        )

    def centred(self, v: Array) -> Array:
        """H·v: a column-major copy without the weighted means."""
        return centred(v, self.weights)

    def residuals(self, v: Array) -> Array:
        """M·v for an n×m array, as a new column-major array."""
        if self.effects is not None:
            out = self.effects.demean(v)
        else:
            out = self.centred(v) if self.constant else shifted_copy(v)
        if self.controls is None:
            return out
        slopes = crossprod(self.controls, self.weighted(out)) / len(v)
        return subtract_product(out, self.controls, slopes)

    def with_controls(self, controls: Array, *, constant: bool = True) -> Projection:
        """This projection, and then the controls, which may be collinear or constant."""
        first = replace(self, constant=constant or self.effects is not None)
        if not controls.shape[1]:
            return first
        basis = orthonormal(first.residuals(controls), self.weights)
        return replace(first, controls=basis if basis.shape[1] else None)


CENTRING = Projection()


def ols_residuals(a: Array, x: Array) -> Array:
    """The residuals of each column of a on x and a constant."""
    return CENTRING.with_controls(x).residuals(a)
