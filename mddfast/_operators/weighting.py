"""The weight matrix K of each method.

With sampling weights W, every weighting is the symmetric W·K·W, so that sums over the rows of its
products need no further weights.
"""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np

from mddfast import _tall
from mddfast._operators.batches import columns_at_once as columns_at_once
from mddfast._operators.dominance import dominance_gram
from mddfast._operators.engines import distance_operator
from mddfast._operators.projection import CENTRING, Projection
from mddfast._operators.protocol import Engine, Operator, Run
from mddfast._types import Array


class Weighting(Operator):
    """K / unit. The unit takes the scale of X out, so that curvatures compare with 1."""

    ignores_shifts = False
    sees_units = True
    unit: float
    projection: Projection
    _inner: Operator

    @abstractmethod
    def __init__(
        self, x: Array, spreads: Array, engine: Engine, run: Run, projection: Projection = CENTRING
    ) -> None: ...

    def __enter__(self) -> Weighting:
        return self

    def __exit__(self, *_: object) -> None:
        self._inner.close()

    def use_double_precision(self) -> None:
        self._inner.use_double_precision()

    def multiply_into(self, v: Array, out: Array) -> None:
        """`multiply`, into a column-major array."""
        out[...] = self.multiply(v)

    def forms_and_diagonal_terms(self, v: Array) -> tuple[Array, Array]:
        """vᵀKv and Σ_t K_tt·(v_t − v̄)², for each column v."""
        diagonal, deviations = self.diagonal(), self.projection.centred(v)
        assert diagonal is not None
        return self.quadratic_forms(v), np.einsum("t,tk,tk->k", diagonal, deviations, deviations)

    def objective(self, h: Array) -> float:
        """Q = n⁻² Σ hᵀKh, in the user's units."""
        return float(self.quadratic_forms(h).sum()) / len(h) ** 2 * self.unit


class NegatedDistances(Weighting):
    """K = −D, of Tsyawo's ICM estimator."""

    def __init__(
        self, x: Array, spreads: Array, engine: Engine, run: Run, projection: Projection = CENTRING
    ) -> None:
        self.projection, self._rows = projection, len(x)
        self.unit = self._divisor = math.hypot(*spreads.tolist())
        if not 1e-20 < self.unit < 1e20:  # or extreme units of X and of v would compound
            self._divisor, exponent = math.frexp(self.unit)
            x = np.ldexp(x, -exponent)
        self._inner = distance_operator(x, engine, run)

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
            self._inner.multiply_shifted(v, _tall.mean_shift(v), out)
            _tall.shifted(out, _tall.mean_shift(out), out, -1.0 / self._divisor)
        else:
            product = self._inner.multiply(projection.weighted(projection.residuals(v)))
            out[...] = self._negated(projection.residuals(product))

    def forms_and_diagonal_terms(self, v: Array) -> tuple[Array, Array]:
        if not self._only_centres():
            return super().forms_and_diagonal_terms(v)
        shift, roots = _tall.mean_shift(v), np.sqrt(np.maximum(self.diagonal(), 0.0))
        forms = self._inner.shifted_forms(v, shift) / -self._divisor
        return np.maximum(forms, 0.0), _tall.weighted_squares(v, shift, roots)

    def _only_centres(self) -> bool:
        """Then the kernels take the means out as they read, and no copy is needed."""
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


class Indicators(Weighting):
    """K = AᵀA / n, of Domínguez and Lobato. It takes no sampling weights."""

    sees_units = False

    def __init__(
        self, x: Array, spreads: Array, engine: Engine, run: Run, projection: Projection = CENTRING
    ) -> None:
        self._inner = dominance_gram(x, engine, run)
        if x.shape[1] > 1:
            run.progress.advice_if_slow = 'method="mdd" with engine="landmarks" is far faster.'
        self.projection, self.unit = projection, 1.0 / len(x)

    def multiply(self, v: Array) -> Array:
        return self._inner.multiply(v)

    def quadratic_forms(self, v: Array) -> Array:
        return self._inner.quadratic_forms(v)


METHODS = ("mdd", "dl", "icm")
WEIGHTINGS: dict[str, type[Weighting]] = {
    "mdd": CentredDistances,
    "dl": Indicators,
    "icm": NegatedDistances,
    "jackknife": JackknifedDistances,
}
