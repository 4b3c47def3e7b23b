"""The weight matrices of ICM and MDD, built on the distances D between the rows of X."""

from __future__ import annotations

import math

import numpy as np

from mddfast._common.types import Array
from mddfast._kernels import thin_products
from mddfast._operators.engines import distance_operator
from mddfast._operators.projection import CENTRING, Projection
from mddfast._operators.protocol import Engine, ExecutionOptions
from mddfast._operators.weightings.base import Weighting


class NegatedDistances(Weighting):
    """K = −D, of Tsyawo's ICM estimator."""

    def __init__(
        self,
        x: Array,
        spreads: Array,
        engine: Engine,
        execution: ExecutionOptions,
        projection: Projection = CENTRING,
    ) -> None:
        self.projection, self._rows = projection, len(x)
        self.unit = self._divisor = math.hypot(*spreads.tolist())
        if not 1e-20 < self.unit < 1e20:  # or extreme units of X and of v would compound
            self._divisor, exponent = math.frexp(self.unit)
            x = np.ldexp(x, -exponent)
        self._inner = distance_operator(x, engine, execution)

    def multiply(self, v: Array) -> Array:
        weighted = self.projection.weighted
        return self._negated(np.asfortranarray(self._inner.multiply(weighted(v))))

    def quadratic_forms(self, v: Array) -> Array:
        return self._inner.quadratic_forms(self.projection.weighted(v)) / -self._divisor

    def diagonal(self) -> Array | None:
        distances = self._inner.diagonal()
        return None if distances is None else self._as_diagonal(-distances)

    def _negated(self, product: Array) -> Array:
        """Turns a product with D, in place, into one with −W·D / unit."""
        product /= -self._divisor
        if self.projection.weights is not None:
            product *= self.projection.weights[:, None]
        return product

    def _as_diagonal(self, entries: Array) -> Array:
        weights = self.projection.weights
        return entries / self._divisor * (1.0 if weights is None else weights**2)


class CentredDistances(NegatedDistances):
    """K = −M·D·M, of the MDD. M is the projection, which by default only centres."""

    ignores_shifts = True
    _centred_diagonal: Array | None = None

    def multiply(self, v: Array) -> Array:
        out = np.empty(v.shape, order="F")
        self.multiply_into(v, out)
        return out

    def multiply_into(self, v: Array, out: Array) -> None:
        projection = self.projection
        if self._only_centres():
            self._inner.multiply_shifted(v, thin_products.mean_shift(v), out)
            thin_products.shifted(out, thin_products.mean_shift(out), out, -1.0 / self._divisor)
        else:
            product = self._inner.multiply(projection.weighted(projection.residuals(v)))
            out[...] = self._negated(projection.residuals(product))

    def forms_and_diagonal_terms(self, v: Array) -> tuple[Array, Array]:
        if not self._only_centres():
            return super().forms_and_diagonal_terms(v)
        shift, roots = thin_products.mean_shift(v), np.sqrt(np.maximum(self.diagonal(), 0.0))
        forms = self._inner.shifted_forms(v, shift) / -self._divisor
        return np.maximum(forms, 0.0), thin_products.weighted_squares(v, shift, roots)

    def _only_centres(self) -> bool:
        """Whether M is plain centring, which the kernels do as they read, without a copy."""
        projection = self.projection
        others = projection.weights, projection.effects, projection.controls
        return projection.constant and all(other is None for other in others)

    def quadratic_forms(self, v: Array) -> Array:
        return np.maximum(super().quadratic_forms(self.projection.residuals(v)), 0.0)

    def diagonal(self) -> Array:
        """The diagonal of −H·D·H, which takes no account of controls or fixed effects."""
        return self._as_diagonal(self._diagonal_of_centred_distances())

    def _diagonal_of_centred_distances(self) -> Array:
        if self._centred_diagonal is None:
            self._multiply_and_find_diagonal(np.empty((self._rows, 0)))
        assert self._centred_diagonal is not None
        return self._centred_diagonal

    def _multiply_and_find_diagonal(self, weighted: Array) -> Array:
        """D·weighted. The same pass gives the row means r of D, and so the diagonal 2r − r̄."""
        columns = np.empty((self._rows, 1 + weighted.shape[1]), order="F")
        columns[:, 0] = 1.0 if self.projection.weights is None else self.projection.weights
        columns[:, 1:] = weighted
        product = self._inner.multiply(columns)
        row_means = product[:, 0] / self._rows
        self._centred_diagonal = 2 * row_means - self.projection.means(row_means)
        if (own := self._inner.diagonal()) is not None:
            self._centred_diagonal -= own
        return product[:, 1:]
