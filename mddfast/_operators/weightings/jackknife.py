"""The weight matrix of the IV estimator, in which no row instruments itself."""

from __future__ import annotations

import numpy as np

from mddfast._common.types import Array
from mddfast._operators.weightings.distances import CentredDistances, NegatedDistances


class JackknifedDistances(CentredDistances):
    """K = M·K°·M, where K° is −H·D·H with its diagonal set to zero. It is indefinite."""

    def multiply_into(self, v: Array, out: Array) -> None:
        projection = self.projection
        residuals = projection.residuals(v)
        weighted = projection.weighted(self._centred(residuals))
        if self._centred_diagonal is None:
            product = self._multiply_and_find_diagonal(weighted)
        else:
            product = self._inner.multiply(weighted)
        product = self._centred(product)
        product += self._diagonal_of_centred_distances()[:, None] * projection.weighted(residuals)
        out[...] = self._negated(projection.residuals(product))

    def forms_and_diagonal_terms(self, v: Array) -> tuple[Array, Array]:
        return self.quadratic_forms(v), np.zeros(v.shape[1])

    def quadratic_forms(self, v: Array) -> Array:
        residuals = self.projection.residuals(v)
        own = np.einsum("t,tk,tk->k", super().diagonal(), residuals, residuals)
        return NegatedDistances.quadratic_forms(self, self._centred(residuals)) - own

    def diagonal(self) -> Array:
        return np.zeros(self._rows)

    def _centred(self, v: Array) -> Array:
        """H·v, unless M takes out the constant anyway."""
        return v if self.projection.constant else self.projection.centred(v)
