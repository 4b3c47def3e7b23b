"""A sandwich covariance, and the influence rows ψ_t of whose outer products it is a sum."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mddfast._common.numerics import (
    MOST_THIN_MULTIPLICATIONS,
    crossprod,
    row_chunks,
    safe_divisor,
    side_by_side,
)
from mddfast._common.types import Array, Indices
from mddfast._estimation.solution import Solution
from mddfast._kernels.thin_products import gram_of_product


@dataclass(frozen=True)
class Covariance:
    """The covariance V_ij = scaled_ij·units_i·units_j, factored so that it cannot overflow.

    `df` is the degrees of freedom of the t distribution, or None for the normal. `clusters` has
    their number in each dimension. `repaired` says that a two-way covariance had
    eigenvalues that were negative or nearly so.
    """

    scaled: Array
    units: Array
    bse: Array
    df: int | None = None
    description: str = ""
    clusters: tuple[int, ...] = ()
    repaired: bool = False

    def matrix(self) -> Array:
        return self.scaled * self.units * self.units[:, None]

    def correlation(self) -> Array:
        spread = safe_divisor(np.sqrt(self.scaled.diagonal()))
        return self.scaled / spread / spread[:, None]


class FurtherEstimates(NamedTuple):
    """Estimates whose covariance with the parameters is wanted. `rows` gives ψ_t / (n·units)."""

    rows: Callable[[slice | Indices], Array]
    units: Array


class Influence(NamedTuple):
    """The influence rows of a solution's parameters, in `units`, and of any further estimates.

    With `less`, they are those of the difference from that other solution.
    """

    solution: Solution
    units: Array
    further: FurtherEstimates | None = None
    less: Solution | None = None

    @property
    def all_units(self) -> Array:
        return self.units if self.further is None else np.append(self.units, self.further.units)

    def rows(self, rows: slice | Indices, errors: Array | None = None) -> Array:
        """ψ_t / (n·units) for some rows. `errors`, of all the rows, replace the residuals."""
        errors = self._errors(errors)
        own = self.solution.influence(rows, errors[rows], self.units)
        if self.less is not None:
            own -= self.less.influence(rows, errors[rows], self.units)
        return own if self.further is None else side_by_side([own, self.further.rows(rows)])

    def outer_products(self, errors: Array | None = None) -> Array:
        """The sum of those of all the `rows`."""
        solution, units = self.solution, self.all_units
        is_plain = self.less is None and self.further is None and solution.resid.shape[1] == 1
        if is_plain and len(units) ** 2 <= MOST_THIN_MULTIPLICATIONS:
            return gram_of_product(*solution.influence_factors(self._errors(errors), units))
        chunks = row_chunks(len(solution.resid), len(units), 1 << 20)
        return outer_products(self.rows(rows, errors) for rows in chunks)

    def _errors(self, errors: Array | None) -> Array:
        if errors is not None:
            return errors
        return self.solution.resid if self.solution.inflated is None else self.solution.inflated


def outer_products(parts: Iterable[Array]) -> Array:
    products = (crossprod(terms, terms) for terms in parts)
    return sum(products, next(products))
