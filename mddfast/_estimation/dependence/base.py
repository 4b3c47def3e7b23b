"""Independent rows, and all that follows from knowing which rows depend on each other."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from mddfast._common.notices import option
from mddfast._common.types import Array, Data, Indices, Mask
from mddfast._data.rows import Rows
from mddfast._data.sample import Pending, Reduction, Sample
from mddfast._estimation.covariance import Covariance, FurtherEstimates, Influence
from mddfast._estimation.solution import Solution
from mddfast._kernels.row_groups import two_point_values
from mddfast._operators.near import Near

# Gives a table for some of the rows.
RowTerms = Callable[[slice | Indices], Array]

FOLDS = 10
# From this many on, drawing a double for each multiplier would take longer than a linear-time
# product, so each takes only 16 random bits.
_MANY_MULTIPLIERS = 1 << 17


class TwoPoint(NamedTuple):
    """A distribution of two values, and the probability of the first."""

    low: float
    high: float
    chance: float


# Mammen's has mean 0, variance 1 and third moment 1.
MAMMEN = TwoPoint((1 - math.sqrt(5)) / 2, (1 + math.sqrt(5)) / 2, (1 + 1 / math.sqrt(5)) / 2)
RADEMACHER = TwoPoint(-1.0, 1.0, 0.5)


class Band(NamedTuple):
    """The pairs of rows that the bias check sums over: those near each other in `order`.

    With `groups` a pair counts only within one, and stands for `pair_counts` pairs.
    """

    both_ways: bool = False
    order: Indices | None = None
    groups: Indices | None = None
    pair_counts: Array | None = None


@dataclass(frozen=True)
class Dependence:
    """Independent rows. A subclass is another kind of dependence.

    Attributes:
        name: The `cov_type`.
        sample: The rows, read together with any labels of clusters.
        correction: A factor on the covariance, for the degrees of freedom of absorbed effects.
    """

    name: str
    sample: Sample
    correction: float = 1.0

    # The arguments of `fit` that only this kind takes.
    options: ClassVar[tuple[str, ...]] = ()
    is_independent: ClassVar[bool] = True
    # The law of the specification test's multipliers.
    law: ClassVar[TwoPoint] = MAMMEN

    @classmethod
    def of(
        cls, name: str, sample: Sample, rows: Rows, maxlags: int | None, groups: Data
    ) -> Dependence:
        return cls("robust" if name == "HC0" else name, sample)

    @property
    def dimensions(self) -> list[Indices]:
        """Each row's cluster, for each of the zero, one or two ways of clustering."""
        return []

    @property
    def leaves_out(self) -> bool:
        """Whether the errors are those of fits that leave out each row or cluster."""
        return self.name in ("HC3", "CR3")

    def sandwich(
        self,
        solution: Solution,
        further: FurtherEstimates | None = None,
        units: Array | None = None,
    ) -> Pending:
        """The `Covariance` of the parameters, and then of any further estimates."""
        units = solution.influence_units() if units is None else units
        return self._sandwich(Influence(solution, units, further))

    def difference(self, solution: Solution, other: Solution) -> Pending:
        """The `Covariance` of the gap between two estimates, from the errors of the first."""
        plain = replace(self, name={"HC3": "robust", "CR3": "cluster"}.get(self.name, self.name))
        return plain._sandwich(Influence(solution, solution.influence_units(), less=other))

    def covariance(self, solution: Solution, further: FurtherEstimates | None = None) -> Covariance:
        return self.sample.resolve(self.sandwich(solution, further))

    def _sandwich(self, influence: Influence) -> Pending:
        work = partial(_sum_over_rows, influence, self.leaves_out, self.sample.first_row)
        return Pending([Reduction(work)], partial(self._finished, influence, self.name, None))

    def _finished(
        self, influence: Influence, description: str, df: int | None, total: Array
    ) -> Covariance:
        if self.correction != 1.0:
            total = total * self.correction
        units = influence.all_units
        return Covariance(total, units, np.sqrt(total.diagonal()) * units, df, description)

    def near_pairs(self) -> Near | None:
        """The pairs of rows that may not instrument each other, if any but a row and itself."""
        return None

    def block_count(self, n: int) -> int:
        """About how many independent terms the sandwich of n rows has."""
        return n

    def block_sums(self, terms: RowTerms, width: int) -> Pending:
        """The sums of the rows' terms in each of those blocks, all brought into memory."""
        return Pending([Reduction(partial(terms, slice(None)), np.concatenate)], np.asarray)

    def multiplier_places(self, n: int) -> tuple[Indices | None, int]:
        """Which multiplier each row takes, or None for its own, and how many there are."""
        return self.sample.positions(), n

    def multiplier_blocks(self, n: int) -> Near | None:
        """Separate blocks of rows whose multipliers are alike, unless each row has its own."""
        return None

    def multipliers(self, count: int, generator: np.random.Generator, law: TwoPoint) -> Array:
        """One draw of a wild bootstrap's multipliers, each with mean 0 and variance 1."""
        if count < _MANY_MULTIPLIERS:
            return np.where(generator.random(count) < law.chance, law.low, law.high)
        bits = generator.integers(2**64, size=count // 4 + 1, dtype=np.uint64).view(np.uint16)
        return two_point_values(bits[:count], round(law.chance * 2**16), law.low, law.high)

    def folds(self, n: int) -> Iterator[tuple[Indices, Mask]] | None:
        """Cross-fitting folds: each is some rows, and a mask of the rows independent of them.

        None says that leaving out each row by itself is enough.
        """
        return None

    def band(self, width: int, exogenous: bool) -> Band:
        """An endogenous regressor is tied to the errors of all the rows that depend on its own."""
        return Band()


def _sum_over_rows(influence: Influence, leaves_out: bool, first_row: int) -> Array:
    solution = influence.solution
    errors = _leave_one_out_residuals(solution, first_row) if leaves_out else None
    return influence.outer_products(errors)


def _leave_one_out_residuals(solution: Solution, first_row: int) -> Array:
    """(I − leverage_t)⁻¹·h_t for each row t, with the instruments fixed."""
    leverage = solution.leverage()
    kept = np.eye(leverage.shape[1]) - leverage
    if np.isnan(kept[0]).any():  # the fit has no standard errors
        return solution.resid
    scalar = kept.shape[1] == 1
    sizes = np.abs(kept[:, 0, 0] if scalar else np.linalg.det(kept))
    if sizes.min() < 1e-10:
        raise ValueError(
            f"HC3 is undefined: row {first_row + sizes.argmin()} of the sample alone determines a "
            "coefficient (its leverage is 1). Remove that row or regressor, or use "
            + option("cov_type", "robust")
            + "."
        )
    if scalar:
        return solution.resid / kept[:, 0]
    return np.asarray(np.linalg.solve(kept, solution.resid[:, :, None])[:, :, 0], np.float64)
