"""The weight matrix K = W·M·A·M·W, from a method's weights A between rows and a projection M.

W holds the sampling weights, so that sums over the rows of a product need no further weights.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from mddfast._common.lazy import Lazy
from mddfast._common.numerics import after_constant, centred, side_by_side
from mddfast._common.progress import Progress
from mddfast._common.types import Array
from mddfast._data.conditioning import Conditioning
from mddfast._data.groups import Grouping
from mddfast._data.sample import sample_of, total
from mddfast._kernels import thin_products
from mddfast._operators.dominance import dominance_gram
from mddfast._operators.engines import pairwise_operator
from mddfast._operators.exact import Exact
from mddfast._operators.methods import Method
from mddfast._operators.near import Folds, Near, NearInClusters, Pairs
from mddfast._operators.pair_weights import DOMINANCE
from mddfast._operators.product import DeferredProduct, FirstPass, KnownProduct, Product
from mddfast._operators.projection import CENTRING, Projection
from mddfast._operators.protocol import Engine, ExecutionOptions, Expansion, TwoPasses
from mddfast._operators.repeated import Collapsed
from mddfast._operators.sorted import SortedDistances

# Sums by fold take much memory for each column.
_FOLDED_COLUMNS = 64
# From this many rows, landmarks take short cuts whose error is far below their own.
MANY_ROWS = 100_000
_ROUGH_FOLDS = 61  # a prime, so that no usual season falls into one fold
# Up to this many rows, all the pairs take less time than slices or other machines do.
_LARGE_CLUSTER = 6000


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
        near: Near | None = None,
    ) -> None:
        self._x, self._factor, self.unit = method.scaling(given)
        self._method, self.projection, self._near = method, projection, near
        self._engine, self._execution = engine, execution
        self.ignores_shifts = method.centred or projection.effects is not None
        # The kernels can centre an array as they read it, without a copy.
        self._centres_in_place = (
            self.ignores_shifts and projection.only_centres and not isinstance(self._x, Lazy)
        )
        self._row_means: Array | None = None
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

    def first_pass(self, tables: list[Array]) -> FirstPass | None:
        """What gives K times any combinations of these columns, if K comes in two passes."""
        if self._centres_in_place and isinstance(self._pairs, TwoPasses):
            return FirstPass.of(self._pairs, tables, self.projection)
        return None

    def _deferred(self, first: FirstPass, scale: float) -> DeferredProduct:
        assert isinstance(self._pairs, TwoPasses)
        return DeferredProduct(self._pairs, first, self._factor * scale, len(self._x))

    def instruments(self, v: Array, out: Array | None = None) -> Array:
        """K·v without its last factor W, in the column-major array `out` if there is one."""
        if first := self.first_pass([v]):
            return self.second_pass(first, out)
        product = self._pairs.multiply(self.projection.weighted(self._residuals(v)))
        return self._scaled(self._residuals(product), out)

    @property
    def is_interpolated(self) -> bool:
        """Whether K comes from landmarks."""
        return isinstance(self._pairs, TwoPasses)

    def second_pass(self, first: FirstPass, out: Array | None) -> Array:
        """The `instruments` for the columns of a first pass."""
        return self._deferred(first, 1.0).instruments(out=out)

    def product(
        self,
        tables: list[Array],
        scale: float,
        first: FirstPass | None = None,
        wanted: int | None = None,
    ) -> Product:
        """scale·K·V, where V is the tables side by side. Their `first` pass may be known.

        The product may stop after the `wanted` columns, but the second factor has all of V.
        """
        if first := first or self.first_pass(tables):
            return self._deferred(first, scale)
        v = centred(side_by_side(tables)) if self.ignores_shifts else side_by_side(tables)
        values = self.instruments(v if wanted is None else v[:, :wanted])
        values *= scale
        return KnownProduct((self.projection.weighted(values), v), values)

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
            own, row_means = self._pairs.diagonal(), self._find_row_means()
            diagonal = self.projection.means(row_means) - 2 * row_means
            diagonal += self._method.own_weight if own is None else own
            self._centred_diagonal = diagonal * self._factor
        return self._centred_diagonal

    def _find_row_means(self) -> Array:
        if self._row_means is None:
            ones = self.projection.weighted(after_constant(self._x[:, :0]))
            self._row_means = self._pairs.multiply(ones)[:, 0] / len(ones)
        return self._row_means

    def _exact_pairs(self) -> Pairs:
        """The weights of near pairs. A large cluster gets its own operator from the engine."""
        weight, execution = (
            self._method.weight,
            ExecutionOptions(self._execution.threads, Progress()),
        )

        def multiply(x: Array, v: Array) -> Array:
            engine = self._engine if len(x) > _LARGE_CLUSTER else Exact()
            with closing(pairwise_operator(x, weight, engine, execution)) as operator:
                return operator.multiply(v)

        whole = self._pairs
        ascending = whole.ascending() if isinstance(whole, SortedDistances) else None
        return Pairs(
            self._x, weight, execution.threads, multiply, isinstance(whole, Collapsed), ascending
        )

    def near_product(self, v: Array, near: Near, plain: Array | None = None) -> Array:
        """The product with just the near pairs of H·A·H, which are exact. `plain` is that of A."""
        row_means = self._find_row_means()
        offsets = row_means - self.projection.means(row_means) / 2
        product = near.centred_product(self._exact_pairs(), offsets, v, plain)
        product *= self._factor
        return product

    def jackknifed(self, projection: Projection | None = None) -> Jackknifed:
        """K without its near pairs, on the same operator. It may take out other controls."""
        return Jackknifed(self, projection or self.projection)

    def roughly_jackknifed(self) -> Jackknifed:
        """The same for a check. By landmarks, it may leave out one pair of rows in 61 besides.

        That takes time in proportion to the landmarks, and their diagonal to their square.
        """
        if self._near is not None or not self.is_interpolated or len(self._x) < MANY_ROWS:
            return self.jackknifed()
        codes = np.arange(len(self._x)) % _ROUGH_FOLDS
        folds = NearInClusters(sample_of(self._x), [Grouping(codes, _ROUGH_FOLDS, codes)])
        return Jackknifed(self, self.projection, folds)

    def forms_and_diagonal_terms(self, v: Array) -> tuple[Array, Array]:
        """vᵀKv and Σ_t K_tt·(v_t − v̄)², for each column v."""
        diagonal, projection = self.diagonal(), self.projection
        if self._centres_in_place and projection.weights is None:
            shift, roots = thin_products.mean_shift(v), np.sqrt(np.maximum(diagonal, 0.0))
            forms = self._pairs.shifted_forms(v, shift) * self._factor
            return np.maximum(forms, 0.0), thin_products.weighted_squares(v, shift, roots)
        deviations = projection.weighted(projection.centred(v))
        return self.quadratic_forms(v), total(_weighted_squares, deviations, diagonal)

    def forms_and_block_terms(self, v: Array, blocks: Near) -> tuple[Array, Array]:
        """vᵀKv for each column v, and its terms from the pairs within separate blocks."""
        residuals, apart = self.projection.residuals(v), Jackknifed(self, self.projection, blocks)
        if apart._folds is None:
            own = self.projection.weighted(residuals)
            terms = np.einsum("tk,tk->k", own, self.near_product(own, blocks))
            return self.quadratic_forms(v), terms
        parts = []
        for sums, far in apart._far_sums_in_batches(residuals):
            # Each fold is far from all the others.
            forms = np.einsum("lk,lk->k", sums.sum(axis=1), far.sum(axis=1)) / (far.shape[1] - 1)
            parts.append([forms, forms - np.einsum("lfk,lfk->k", sums, far)])
        forms, terms = np.hstack(parts)
        return np.maximum(forms, 0.0), terms


class Jackknifed(Weighting):
    """K = W·M·K°·M·W, where K° is H·A·H with zeros for the near pairs. It is indefinite.

    Among independent rows only the diagonal is near.
    """

    def __init__(self, whole: Weighting, projection: Projection, near: Near | None = None) -> None:
        vars(self).update(vars(whole), projection=projection)
        self._centres_in_place = False
        self._near = near or whole._near
        self._folds: Folds | None = None
        if self._near is not None and isinstance(self._pairs, Expansion):
            self._folds = self._pairs.folds(self._near)

    def near_sums(self, v: Array) -> Array:
        """N·v, where N marks the pairs that are left out."""
        near = self._folds or self._near
        return v if near is None else near.sums(v)

    def _centred(self, v: Array) -> Array:
        """H·v, unless M takes out the constant anyway."""
        return v if self.projection.constant else self.projection.centred(v)

    def instruments(self, v: Array, out: Array | None = None) -> Array:
        product = self.projection.residuals(self.apart(self.projection.residuals(v)))
        if out is not None:
            out[...] = product
        return product

    def apart(self, v: Array, whole: int = 0) -> Array:
        """K°·W·v for columns that M leaves as they are. The first `whole` keep the near pairs."""
        projection, own = self.projection, v[:, whole:]
        if self._folds is not None:
            assert isinstance(self._pairs, Expansion)
            summed = projection.weighted(after_constant(own))
            product = self._pairs.fold_values(self._far_sums(summed)[1], self._folds, summed)
            if not whole:
                return product
            kept = projection.centred(self._pairs.multiply(projection.weighted(v[:, :whole])))
            return side_by_side([kept * self._factor, product])
        # The column of ones gives the row means of A in the same pass.
        columns = projection.weighted(after_constant(self._centred(v)))
        if self._near is None:
            product, near = self._pairs.multiply(columns), None
        else:
            product, near = self._pairs.multiply_with_near(columns, self._near, self._exact_pairs())
        if self._row_means is None:
            self._row_means = product[:, 0] / len(v)
        product = projection.centred(product[:, 1:]) if whole else self._centred(product[:, 1:])
        product *= self._factor
        if near is not None:
            shift = projection.means(own) * (not projection.constant)
            near = near[:, 1 + whole :] + near[:, :1] * shift
        if self._near is None:
            near = self.diagonal()[:, None] * projection.weighted(own)
        else:
            near = self.near_product(projection.weighted(own), self._near, near)
        near = product[:, whole:] - near
        return side_by_side([product[:, :whole], near]) if whole else near

    def _far_sums(self, summed: Array) -> tuple[Array, Array]:
        """Each fold's sums of the centred features, and the coefficients that the far folds give.

        The first column of `summed` holds the weights.
        """
        assert isinstance(self._pairs, Expansion)
        assert self._folds is not None
        sums = self._pairs.fold_sums(summed, self._folds)
        means = sums[:, :, 0].sum(axis=1) / len(summed)
        sums = sums[:, :, 1:] - means[:, None, None] * sums[0, :, 1:]
        near = self._folds.near_totals(sums.swapaxes(0, 1)).swapaxes(0, 1)
        far = (sums.sum(axis=1, keepdims=True) - near).reshape(len(sums), -1)
        coefficients = (self._pairs.coefficients(far) * self._factor).reshape(-1, *sums.shape[1:])
        coefficients[0] -= np.tensordot(means[: len(coefficients)], coefficients, 1)
        return sums[: len(coefficients)], coefficients

    def _far_sums_in_batches(self, residuals: Array) -> Iterator[tuple[Array, Array]]:
        for k in range(0, residuals.shape[1], _FOLDED_COLUMNS):
            columns = after_constant(residuals[:, k : k + _FOLDED_COLUMNS])
            yield self._far_sums(self.projection.weighted(columns))

    def quadratic_forms(self, v: Array) -> Array:
        weighted, residuals = self.projection.weighted, self.projection.residuals(v)
        if self._folds is not None:
            found = self._far_sums_in_batches(residuals)
            return np.concatenate([np.einsum("lfk,lfk->k", *pair) for pair in found])
        own = weighted(residuals)
        if self._near is None:
            near = total(_weighted_squares, own, self.diagonal())
        else:
            near = np.einsum("tk,tk->k", own, self.near_product(own, self._near))
        return self._pairs.quadratic_forms(weighted(self._centred(residuals))) * self._factor - near
