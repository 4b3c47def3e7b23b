"""The sample of rows from which landmarks are picked.

It is a Poisson sample: a row is kept with a chance proportional to 1 + M²/q, where M is its
Mahalanobis distance from the mean. So half of the sample is uniform, and the other half goes to
the rows with leverage. A rare dummy, an outlier or a small far cluster gets its share however
few rows it has. Whether a row is kept depends on the seed, its position and its values alone,
so chunks of rows can be sampled apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mddfast._common.numerics import row_chunks, safe_divisor
from mddfast._common.types import Array, Indices
from mddfast._common.whitening import ColumnMoments
from mddfast._kernels.landmark_sampling import poisson_sample

# Added to the correlations' diagonal, since columns of X may be collinear.
_RIDGE = 1e-8


@dataclass(frozen=True)
class Candidates:
    """A Poisson sample of the n rows: those whose priority is at least `threshold`, in order.

    `positions` are their row numbers and `points` their values of X. A row's weight is 1 + M²/q,
    and its priority is that over a uniform number.
    """

    n: int
    threshold: float
    positions: Indices
    points: Array
    weights: Array
    priorities: Array

    @property
    def chances(self) -> Array:
        """The probability with which each row was kept."""
        return np.minimum(self.weights / self.threshold, 1.0)

    def within(self, size: int) -> Candidates:
        """The draw of a smaller size, which is a subset of this one."""
        threshold = max(self.n / size, self.threshold)
        kept = np.flatnonzero(self.priorities >= threshold)
        fields = self.points[kept], self.weights[kept], self.priorities[kept]
        return Candidates(self.n, threshold, self.positions[kept], *fields)

    @staticmethod
    def concatenate(parts: Sequence[Candidates]) -> Candidates:
        """Joins the draws from consecutive chunks."""
        return Candidates(
            parts[0].n,
            parts[0].threshold,
            np.concatenate([part.positions for part in parts]),
            np.concatenate([part.points for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.priorities for part in parts]),
        )


@dataclass(frozen=True)
class CandidateSampler:
    """Draws candidates from any chunk of the n rows. ‖root·(x − means)‖² is a row's M²/q.

    That is at most the squared length of x − means times the `bounds`.
    """

    n: int
    means: Array
    root: Array
    bounds: Array
    seed: int

    @classmethod
    def from_rows(cls, x: Array, seed: int) -> CandidateSampler:
        moments, q = ColumnMoments(x), x.shape[1]
        root = np.tril(
            np.linalg.inv(np.linalg.cholesky(moments.correlation() + _RIDGE * np.eye(q)))
        )
        sizes = np.maximum(safe_divisor(moments.spreads), 1e-300)
        bounds = 1.001 * np.linalg.norm(root, 2) / np.sqrt(q) / sizes
        return cls(
            len(x), moments.means, np.ascontiguousarray(root / sizes / np.sqrt(q)), bounds, seed
        )

    def draw(self, x: Array, first_row: int, size: int, threads: int = 0) -> Candidates:
        """This chunk's part of a sample of `size` to 2·`size` rows."""
        threshold = self.n / size
        parts = [Candidates(self.n, threshold, np.empty(0, np.intp), x[:0], *np.empty((2, 0)))]
        for rows in row_chunks(len(x), self.root.size, 1 << 27):  # short enough for Ctrl-C
            chunk, first = x[rows], first_row + rows.start
            kept, *scores = poisson_sample(
                chunk, self.means, self.root, self.bounds, threshold, self.seed, first, threads
            )
            parts.append(Candidates(self.n, threshold, first + kept, chunk[kept], *scores))
        return Candidates.concatenate(parts)
