"""Absorbed fixed effects: the within transformation, with no dummies built."""

from __future__ import annotations

import os
import sys
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from mddfast._common.errors import import_extra
from mddfast._common.numerics import centred, root_mean_square, safe_divisor
from mddfast._common.types import Array, Indices, Mask
from mddfast._data.panel import without_unused_codes

# These are relative to a column's size. The solver aims for the first, and a column whose group
# means are within the second skips the solver.
_SOLVER_TOLERANCE, _ALREADY_DEMEANED = 1e-12, 1e-11
_MOST_ITERATIONS = 10_000
_OUT_OF_ITERATIONS = 7  # LSMR's reason to stop
_TINY_WEIGHT, _SLIGHT_PENALTY = 0.02, 1.05
_NOT_CONVERGED = (
    "The fixed effects could not be taken out to full accuracy, as happens when few rows link "
    "their levels. Absorb fewer effects, or coarser ones."
)

_lost_threads = False


def _note_fork() -> None:
    """A forked child has none of the solver's threads, and would wait for them for ever."""
    global _lost_threads
    _lost_threads = "within" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


class FixedEffects:
    """One or more factors, each given by name as codes 0, ..., k − 1."""

    def __init__(self, codes: dict[str, Indices], weights: Array | None) -> None:
        self.codes, self._weights = codes, weights
        self._totals = [np.bincount(one, weights).astype(float) for one in codes.values()]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_solver"}

    @property
    def levels(self) -> dict[str, int]:
        return {name: len(totals) for name, totals in zip(self.codes, self._totals, strict=True)}

    def demean(self, v: Array) -> Array:
        """The residuals of each column on all the dummies, as a new column-major array."""
        out = centred(v)
        if len(self.codes) == 1:
            (codes,) = self.codes.values()
            for column in out.T:
                column -= self._group_means(column, 0)[codes]
            return out
        sizes = safe_divisor(root_mean_square(out))
        pending = [k for k, size in enumerate(sizes) if not self._is_demeaned(out[:, k], size)]
        if pending:
            out[:, pending] = self._solve(out.T[pending].T / sizes[pending]) * sizes[pending]
        return out

    def _group_means(self, column: Array, factor: int) -> Array:
        weighted = column if self._weights is None else column * self._weights
        return np.bincount(list(self.codes.values())[factor], weighted) / self._totals[factor]

    def _is_demeaned(self, column: Array, size: float) -> bool:
        """Whether all the group means are zero. Checking is much cheaper than solving again."""
        return all(
            np.average(np.square(self._group_means(column, k) / size), weights=totals)
            <= _ALREADY_DEMEANED**2
            for k, totals in enumerate(self._totals)
        )

    @cached_property
    def _solver(self) -> tuple[Any, Any]:
        within = import_extra("within", "panel", "Absorbing several fixed effects")
        design = np.array(list(self.codes.values()), dtype=np.uint32).T
        options = within.LsmrOptions(tol=_SOLVER_TOLERANCE, maxiter=_MOST_ITERATIONS)
        return within.Solver(design, weights=self._weights), options

    def _solve(self, columns: Array) -> Array:
        if _lost_threads:
            pairs = zip(self.split(columns), self.codes.values(), strict=True)
            return columns - sum(effects[codes] for effects, codes in pairs)
        solver, options = self._solver
        found = solver.solve_batch(columns, options)
        if not all(found.converged):
            raise ValueError(_NOT_CONVERGED)
        return np.asarray(found.demeaned)

    def split(self, columns: Array) -> list[Array]:
        """For each factor, its levels' effects in one least-squares fit of each column.

        It is SciPy's LSMR on dummies of unit length, which is slow where few rows link the levels.
        """
        from scipy.sparse import csr_matrix, hstack
        from scipy.sparse.linalg import lsmr

        rows = np.arange(len(columns))
        roots = np.ones(len(rows)) if self._weights is None else np.sqrt(self._weights)
        pairs = zip(self.codes.values(), self._totals, strict=True)
        dummies = hstack(
            [
                csr_matrix((roots / np.sqrt(totals)[codes], (rows, codes)))
                for codes, totals in pairs
            ],
            format="csr",
        )
        limits = _SOLVER_TOLERANCE, _SOLVER_TOLERANCE, 0, _MOST_ITERATIONS
        means = columns.mean(axis=0)
        found = [lsmr(dummies, column * roots, 0.0, *limits) for column in (columns - means).T]
        if any(one[1] == _OUT_OF_ITERATIONS for one in found):
            raise ValueError(_NOT_CONVERGED)
        effects = np.array([one[0] for one in found]) / np.sqrt(np.concatenate(self._totals))
        first, *others = np.split(effects.T, np.cumsum(list(self.levels.values()))[:-1])
        return [first + means, *others]

    @cached_property
    def singletons(self) -> Mask:
        """The rows that are alone in a level, found iteratively. The effects fit them exactly."""
        factors = list(self.codes.values())
        counts = [np.bincount(codes) for codes in factors]
        alone = np.zeros(len(factors[0]), dtype=bool)
        while any((count == 1).any() for count in counts):
            pairs = list(zip(counts, factors, strict=True))
            new = np.any([count[codes] == 1 for count, codes in pairs], axis=0) & ~alone
            alone |= new
            for count, codes in pairs:
                count -= np.bincount(codes[new], minlength=len(count))
        return alone

    def degrees_of_freedom(self, clusters: list[Indices]) -> int:
        """The rank of the dummies, without singletons or factors that are nested in the clusters.

        A factor has one redundant dummy for each connected component that it forms with an earlier
        factor. That is exact for two factors. For more it can overstate the rank, which makes the
        standard errors conservative.
        """
        factors = list(self.codes.values())
        if self.singletons.any():
            used = ~self.singletons
            factors = [without_unused_codes(codes[used]) for codes in factors]
            clusters = [groups[used] for groups in clusters]
        nested = [any(is_nested(codes, groups) for groups in clusters) for codes in factors]
        total, earlier = 0, list(compress(factors, nested))
        for codes, is_inside in zip(factors, nested, strict=True):
            if not is_inside:
                repeated = max((_components(codes, other) for other in earlier), default=0)
                total += int(codes.max()) + 1 - repeated
                earlier.append(codes)
        return total

    def weight_penalty(self, clusters: list[Indices]) -> float:
        """How much more of the errors the effects absorb than they would with equal weights.

        A level whose weight is in a few rows is in effect that small. Unless some weights are
        tiny, and the penalty is over a few percent, n/(n − k) is close enough without it.
        """
        if self._weights is None or self._weights.min() > _TINY_WEIGHT * self._weights.max():
            return 1.0
        penalty, equal = 1.0, np.ones(len(self._weights))
        for codes in self.codes.values():
            if not any(is_nested(codes, groups) for groups in clusters):
                penalty *= _share_left(codes, equal) / _share_left(codes, self._weights)
        return penalty if penalty > _SLIGHT_PENALTY else 1.0

    def shares(self) -> list[Array]:
        """For each factor, each row's share in its own level's mean."""
        pairs = zip(self._totals, self.codes.values(), strict=True)
        own = 1.0 if self._weights is None else self._weights
        return [own / totals[codes] for totals, codes in pairs]

    def leverage(self) -> Array:
        """The largest of each row's `shares`, which is its leverage if there is one factor."""
        return np.asarray(np.max(self.shares(), axis=0))


def _share_left(codes: Indices, weights: Array) -> float:
    """The share of a slope's variance that a sandwich sees, if all rows vary alike."""
    shares = weights / np.bincount(codes, weights)[codes]
    # Demeaning leaves this much of the variance of a regressor, and of an error.
    left = np.square(1 - shares) + (np.bincount(codes, shares**2)[codes] - shares**2)
    terms = np.square(weights) * left
    return float((terms * left).sum() / terms.sum()) if terms.any() else 1.0


def is_nested(codes: Indices, clusters: Indices) -> bool:
    cluster_of_level = np.empty(int(codes.max()) + 1, dtype=np.intp)
    cluster_of_level[codes] = clusters
    return bool((cluster_of_level[codes] == clusters).all())


def _components(first: Indices, second: Indices) -> int:
    """The connected components of the graph in which each row links a level of each factor."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    if first.max() < second.max():
        first, second = second, first
    # Each level of the finer factor links all its rows' levels of the other to one of them.
    anchors = np.empty(int(first.max()) + 1, dtype=np.intp)
    anchors[first] = second
    count = int(second.max()) + 1
    links = coo_matrix((np.ones(len(first), dtype=bool), (anchors[first], second)), (count, count))
    return int(connected_components(links, directed=False)[0])
