"""What every operator and every engine provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeVar

import numpy as np

from mddfast._common.limits import MOST_THREADS
from mddfast._common.numerics import shifted_copy
from mddfast._common.options import whole_number
from mddfast._common.progress import Progress
from mddfast._common.types import Array, Indices, Probed
from mddfast._operators.near import Folds, Near, Pairs
from mddfast._operators.pair_weights import PairWeight

# Repeated rows of X are collapsed if at most this share of the rows are distinct.
MOST_DISTINCT_SHARE = 0.9


@dataclass(frozen=True)
class ExecutionOptions:
    """How to compute. Nothing in it changes a result. `threads` is 0 for the default."""

    threads: int
    progress: Progress


def requested_threads(threads: int | None) -> int:
    return 0 if threads is None else whole_number(threads, "threads", 1, MOST_THREADS)


class Operator(ABC):
    """An n×n matrix that is known only through its products with thin arrays."""

    @abstractmethod
    def multiply(self, v: Array) -> Array:
        """The product with an n×m array of any layout, as a new array."""

    def quadratic_forms(self, v: Array) -> Array:
        """vᵀMv for each column v. Some operators get it for less than a product."""
        return np.einsum("ij,ij->j", v, self.multiply(v))

    def shifted_forms(self, v: Array, shift: Array) -> Array:
        """The quadratic forms of v − shift. An operator may subtract it as it reads v."""
        return self.quadratic_forms(shifted_copy(v, shift))

    def diagonal(self) -> Array | None:
        """The diagonal that `multiply` applies, or None if that is a row's weight with itself."""
        return None

    def multiply_with_near(self, v: Array, near: Near, pairs: Pairs) -> tuple[Array, Array | None]:
        """The product, and its part from the near pairs if computing them together saves time."""
        return self.multiply(v), None

    def use_double_precision(self) -> None:  # noqa: B027
        """Asks for products that are linear in v to the last digits, as an optimiser needs."""

    def close(self) -> None:  # noqa: B027
        """Frees what garbage collection would not."""


class Expansion(Operator):
    """An operator [1 Φ]·C·[1 Φ]ᵀ, for a few features Φ of each row.

    Sums of the features by fold then give a product without the near pairs, at no further cost.
    They and their coefficients have the shape (feature, fold, column).
    """

    @abstractmethod
    def folds(self, near: Near) -> Folds | None:
        """The folds to leave out, or None to leave out just the near pairs, one by one."""

    @abstractmethod
    def fold_sums(self, v: Array, folds: Folds) -> Array: ...

    @abstractmethod
    def coefficients(self, sums: Array) -> Array:
        """C·sums, for sums with a row for each feature."""

    @abstractmethod
    def fold_values(self, coefficients: Array, folds: Folds, v: Array) -> Array:
        """[1 Φ] times the coefficients of each row's fold. `v` is what was summed."""


class TwoPasses(Expansion):
    """An expansion whose features are computed afresh in each of two passes over the rows."""

    @abstractmethod
    def sums(self, tables: list[Array], shifts: list[Array]) -> Array:
        """The first pass: [1 Φ]ᵀ times the arrays side by side, each less its shift."""

    @abstractmethod
    def evaluate(self, coefficients: Array, rows: Indices | None, out: Array | None) -> Array:
        """The second pass: [1 Φ]·coefficients, for these rows or all."""


class Attempt(Protocol):
    """What an engine reads of a fit to judge its own error."""

    @property
    def params(self) -> Array: ...

    @property
    def bse(self) -> Array: ...

    def influence(self, rows: Indices) -> Array:
        """ψ_t / n for these rows."""

    def reweighted(self, engine: Engine, rows: Indices) -> Probed | None:
        """The fit by a similar engine, if one step from this fit finds it."""


A = TypeVar("A", bound=Attempt)


class Engine(ABC):
    """A way to compute or approximate the product over all pairs of rows.

    Users create engines and pass them to `fit`. The methods are private as they are not for users.
    """

    # The engine's name in the table of refusals.
    _name: ClassVar[str] = "exact"
    _quadratic_time: ClassVar[bool] = True

    @abstractmethod
    def _pairwise(self, x: Array, weight: PairWeight, execution: ExecutionOptions) -> Operator:
        """The n×n matrix of one kind of weight between the rows of x."""

    def _most_distinct_rows(self, rows: int) -> int:
        """Repeated rows are worth collapsing if at most this many are distinct."""
        return int(MOST_DISTINCT_SHARE * rows)

    def _estimate(
        self, x: Array, weight: PairWeight, fit: Callable[[Engine], A]
    ) -> tuple[A, Engine, float | None]:
        """Fits, with as many attempts as the engine needs.

        Returns the fit, the engine that later tests must use, and the estimated gap from the
        exact fit in standard errors, which is None if unknown.
        """
        return fit(self), self, 0.0

    def _is_open(self) -> bool:
        return True

    @abstractmethod
    def _describe(self, q: int) -> str:
        """The engine as a summary names it."""
