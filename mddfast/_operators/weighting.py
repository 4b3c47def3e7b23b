"""The weight matrix K = W·M·A·M·W, from a method's weights A between rows and a projection M.

W holds the sampling weights, so that sums over the rows of a product need no further weights.
"""

from __future__ import annotations

import numpy as np

from mddfast._common.lazy import Lazy
from mddfast._common.numerics import after_constant
from mddfast._common.types import Array
from mddfast._data.conditioning import Conditioning
from mddfast._data.sample import total
from mddfast._kernels import thin_products
from mddfast._operators.dominance import dominance_gram
from mddfast._operators.engines import pairwise_operator
from mddfast._operators.methods import Method
from mddfast._operators.pair_weights import DOMINANCE
from mddfast._operators.projection import CENTRING, Projection
from mddfast._operators.protocol import Engine, ExecutionOptions


def _weighted_squares(v: Array, diagonal: Array) -> Array:
    return np.einsum("t,tk,tk->k", diagonal, v, v)


class Weighting:
    """A weight matrix K. Its products are those of K / unit.

    Attributes:
        unit: The scale of K, taken out so that curvatures are of order one in any units of X.
        ignores_shifts: Whether K·1 = 0, so that intercepts need the zero-mean condition. If not,
            M is left out.
        projection: The rows' weights, and the controls or effects that are partialled out.
    """

    def __init__(
        self,
        method: Method,
        given: Conditioning,
        engine: Engine,
        execution: ExecutionOptions,
        projection: Projection = CENTRING,
    ) -> None:
        self._x, self._factor, self.unit = method.scaling(given)
        self._method, self.projection = method, projection
        self.ignores_shifts = method.centred or projection.effects is not None
        # The kernels can centre an array as they read it, without a copy.
        self._centres_in_place = (
            self.ignores_shifts and projection.only_centres and not isinstance(self._x, Lazy)
        )
        self._centred_diagonal: Array | None = None
        if method.weight == DOMINANCE:
            self._pairs = dominance_gram(self._x, projection.weights, engine, execution)
        else:
            self._pairs = pairwise_operator(self._x, method.weight, engine, execution)

    def close(self) -> None:
        self._pairs.close()

    def use_double_precision(self) -> None:
        self._pairs.use_double_precision()

    def _residuals(self, v: Array) -> Array:
        return self.projection.residuals(v) if self.ignores_shifts else v

    def instruments(self, v: Array, out: Array | None = None) -> Array:
        """K·v without its last factor W, in the column-major array `out` if there is one."""
        if self._centres_in_place:
            out = np.empty(v.shape, order="F") if out is None else out
            self._pairs.multiply_shifted(v, thin_products.mean_shift(v), out)
            thin_products.shifted(out, thin_products.mean_shift(out), out, self._factor)
            return out
        product = self._pairs.multiply(self.projection.weighted(self._residuals(v)))
        return self._scaled(self._residuals(product), out)

    def _scaled(self, product: Array, out: Array | None) -> Array:
        if out is not None:
            return np.multiply(product, self._factor, out=out)
        product *= self._factor
        return product

    def multiply(self, v: Array) -> Array:
        return self.projection.weighted(self.instruments(v))

    def quadratic_forms(self, v: Array) -> Array:
        """vᵀKv for each column v."""
        weighted = self.projection.weighted(self._residuals(v))
        forms = self._pairs.quadratic_forms(weighted) * self._factor
        return np.maximum(forms, 0.0) if self.ignores_shifts else forms

    def objective(self, h: Array) -> float:
        """Q = n⁻² Σ hᵀKh, in the user's units."""
        return float(self.quadratic_forms(h).sum()) / len(h) ** 2 * self.unit

    def diagonal(self) -> Array:
        """The diagonal of A, or of H·A·H if that is centred. It takes no account of controls."""
        if not self.ignores_shifts:
            own = self._pairs.diagonal()
            return (
                np.full(len(self._x), self._method.own_weight)
                if own is None
                else own * self._factor
            )
        if self._centred_diagonal is None:
            self._multiply_and_find_diagonal(self._x[:, :0])
        assert self._centred_diagonal is not None
        return self._centred_diagonal

    def _multiply_and_find_diagonal(self, v: Array) -> Array:
        """The pairs' product with W·v. The same pass gives their row means, and so the diagonal."""
        product = self._pairs.multiply(self.projection.weighted(after_constant(v)))
        row_means, own = product[:, 0] / len(v), self._pairs.diagonal()
        diagonal = self.projection.means(row_means) - 2 * row_means
        diagonal += self._method.own_weight if own is None else own
        self._centred_diagonal = diagonal * self._factor
        return product[:, 1:]

    def forms_and_diagonal_terms(self, v: Array) -> tuple[Array, Array]:
        """vᵀKv and Σ_t K_tt·(v_t − v̄)², for each column v."""
        diagonal, projection = self.diagonal(), self.projection
        if self._centres_in_place:
            shift, roots = thin_products.mean_shift(v), np.sqrt(np.maximum(diagonal, 0.0))
            forms = self._pairs.shifted_forms(v, shift) * self._factor
            return np.maximum(forms, 0.0), thin_products.weighted_squares(v, shift, roots)
        deviations = projection.weighted(projection.centred(v))
        return self.quadratic_forms(v), total(_weighted_squares, deviations, diagonal)


class Jackknifed(Weighting):
    """K = W·M·K°·M·W, where K° is H·A·H with its diagonal set to zero. It is indefinite."""

    def instruments(self, v: Array, out: Array | None = None) -> Array:
        projection = self.projection
        residuals = projection.residuals(v)
        if self._centred_diagonal is None:
            product = self._multiply_and_find_diagonal(self._centred(residuals))
        else:
            product = self._pairs.multiply(projection.weighted(self._centred(residuals)))
        product = self._centred(product)
        product -= (self.diagonal() / self._factor)[:, None] * projection.weighted(residuals)
        return self._scaled(projection.residuals(product), out)

    def quadratic_forms(self, v: Array) -> Array:
        weighted, residuals = self.projection.weighted, self.projection.residuals(v)
        own = total(_weighted_squares, weighted(residuals), self.diagonal())
        return self._pairs.quadratic_forms(weighted(self._centred(residuals))) * self._factor - own

    def _centred(self, v: Array) -> Array:
        """H·v, unless M takes out the constant anyway."""
        return v if self.projection.constant else self.projection.centred(v)
