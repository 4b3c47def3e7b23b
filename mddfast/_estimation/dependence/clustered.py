"""Rows that depend on the others of their cluster, in one dimension or two."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mddfast._common.notices import option
from mddfast._common.numerics import crossprod, row_chunks, safe_divisor
from mddfast._common.types import Array, Data, Indices, Mask
from mddfast._data.groups import Grouping, order_by_group
from mddfast._data.rows import Rows
from mddfast._data.sample import ClusterReduction, Pending, Sample
from mddfast._estimation.covariance import Covariance, Influence
from mddfast._estimation.dependence.base import (
    FOLDS,
    RADEMACHER,
    Band,
    Dependence,
    RowTerms,
    TwoPoint,
)
from mddfast._kernels.row_groups import group_sums
from mddfast._operators.near import Near, NearInClusters

FEW_CLUSTERS = 30
# A two-way variance below this share of a one-way variance is noise.
_VANISHED = 0.1
_VALUES_AT_ONCE = 1 << 22


@dataclass(frozen=True, kw_only=True)
class Clustered(Dependence):
    """Σ_g ψ_g·ψ_gᵀ over the clusters' sums ψ_g. CR3 is the leave-one-cluster-out jackknife.

    Two-way clusters add the covariances of both `groupings`, less that of a third: their cells.
    A cluster counts only if it has one of the `active` rows, which are marked by ones.
    """

    groupings: list[Grouping]
    active: Array | None = None

    options: ClassVar[tuple[str, ...]] = ("groups",)
    is_independent: ClassVar[bool] = False
    law: ClassVar[TwoPoint] = RADEMACHER

    @classmethod
    def of(
        cls, name: str, sample: Sample, rows: Rows, maxlags: int | None, groups: Data
    ) -> Clustered:
        if groups is None:
            raise ValueError(
                option("cov_type", name)
                + " needs "
                + option("groups")
                + ": one cluster label per row."
            )
        sample, groupings = sample.clustered(groups, rows)
        found = cls(name, sample, groupings=groupings)
        if found.clusters < 2:
            raise ValueError(
                option("groups") + " has one cluster, and a clustered covariance needs several."
            )
        return found

    @property
    def dimensions(self) -> list[Indices]:
        return [grouping.codes for grouping in self.groupings[:2]]

    @property
    def clusters(self) -> int:
        """The number of clusters, in the dimension that has fewer."""
        return min(grouping.count for grouping in self.groupings)

    def _sandwich(self, influence: Influence) -> Pending:
        width = len(influence.all_units)
        work: Callable[..., Any] = partial(sums_by_cluster, influence.rows, width)
        finish: Callable[..., Any] = _outer_products
        if self.leaves_out:
            steps = influence.solution.step_transform()
            work = partial(_hat_sums, influence)
            finish = partial(_leave_out_products, steps, influence.units)
            width += steps.size
        jobs = [ClusterReduction(grouping, work, finish, width) for grouping in self.groupings]
        if self.active is not None:
            marks = partial(sums_by_cluster, partial(_marks, self.active), 1)
            jobs += [ClusterReduction(grouping, marks, _nonzero, 1) for grouping in self.groupings]
        return Pending(jobs, partial(self._combined, influence))

    def _combined(self, influence: Influence, *found: Any) -> Covariance:
        parts, counts = zip(*found[: len(self.groupings)], strict=True)
        counts = found[len(parts) :] or counts
        if min(counts) < 2:
            raise ValueError(
                option("groups") + " has one cluster, apart from singletons and rows of next to "
                "no weight, and a clustered covariance needs several."
            )
        total, *others = (p * (1 - self.leaves_out / c) for p, c in zip(parts, counts, strict=True))
        total, repaired = _two_way(total, *others) if others else (total, False)
        description = f"{self.name} ({' and '.join(f'{count:,}' for count in counts[:2])} clusters)"
        df = min(counts) - 1 if self.leaves_out else None
        covariance = self._finished(influence, description, df, total)
        return replace(covariance, clusters=tuple(counts[:2]), repaired=repaired)

    def near_pairs(self) -> Near:
        return NearInClusters(self.sample, self.groupings)

    def block_count(self, n: int) -> int:
        return self.clusters

    def block_sums(self, terms: RowTerms, width: int) -> Pending:
        coarsest = min(self.groupings, key=lambda grouping: grouping.count)
        work = partial(sums_by_cluster, terms, width)
        return Pending([ClusterReduction(coarsest, work, _listed, width)], np.concatenate)

    def multiplier_places(self, n: int) -> tuple[Indices, int]:
        return self.sample.cluster_numbers(self.groupings[0])

    def multiplier_blocks(self, n: int) -> Near:
        return self.near_pairs()

    def folds(self, n: int) -> Iterator[tuple[Indices, Mask]]:
        folds = self.groupings[0].by_label() % FOLDS
        for fold in range(min(FOLDS, self.clusters)):
            yield np.flatnonzero(folds == fold), folds != fold

    def band(self, width: int, exogenous: bool) -> Band:
        """Shuffles the rows within clusters, so that a band is a random sample of their pairs."""
        if exogenous:
            return Band()
        groups = self.dimensions[0]
        order = np.argsort(groups + np.random.default_rng(0).random(len(groups)))
        groups, sizes = groups[order], np.bincount(groups)
        earlier = np.arange(len(groups)) - (np.cumsum(sizes) - sizes)[groups]
        others = sizes[groups] - 1
        neighbours = np.minimum(earlier, width) + np.minimum(others - earlier, width)
        return Band(True, order, groups, others / np.maximum(neighbours, 1))


def sums_by_cluster(
    terms: Callable[[slice], Array], width: int, codes: Indices, count: int
) -> Iterator[tuple[slice, Array]]:
    """The work of a `ClusterReduction` that adds up the rows' `terms`."""
    sums = np.zeros((count, width))
    for rows in row_chunks(len(codes), width, max(1 << 18, sums.size)):
        sums += group_sums(terms(rows), codes[rows], count)
    yield slice(None), sums


def _marks(active: Array, rows: slice) -> Array:
    return active[rows, None]


def _nonzero(sums: Array, _: Callable[[int], int]) -> int:
    return int(np.count_nonzero(sums))


def _listed(sums: Array, _: Callable[[int], int]) -> list[Array]:
    return [sums]


def _outer_products(sums: Array, _: Callable[[int], int]) -> tuple[Array, int]:
    return crossprod(sums, sums), len(sums)


def _hat_sums(influence: Influence, codes: Indices, count: int) -> Iterator[tuple[Indices, Array]]:
    """Each cluster's W_gᵀ[J_g, h_g], for hat factors J and W, and its further influence."""
    jacobian, weights = influence.solution.hat_factors()
    (n, blocks, d), further = jacobian.shape, np.empty((count, 0))
    if influence.further is not None:
        width = len(influence.further.units)
        ((_, further),) = sums_by_cluster(influence.further.rows, width, codes, count)
    # Equations that share their factors become right-hand sides of one system.
    resid = influence.solution.resid.reshape(n, blocks, -1)
    order, sizes = order_by_group(codes), np.bincount(codes)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 0]):  # clusters of one size are multiplied as a stack
        alike = np.flatnonzero(sizes == size)
        step = max(1, _VALUES_AT_ONCE // max(d * (d + size * blocks), 1))
        for clusters in np.split(alike, range(step, len(alike), step)):
            rows = order[starts[clusters, None] + np.arange(size)]
            j, w, h = (
                part[rows].reshape(len(rows), size * blocks, part.shape[2])
                for part in (jacobian, weights, resid)
            )
            sums = [(w.swapaxes(1, 2) @ part).reshape(len(rows), -1) for part in (j, h)]
            yield clusters, np.hstack([*sums, further[clusters]])


def _leave_out_products(
    transform: Array, units: Array, sums: Array, row_in: Callable[[int], int]
) -> tuple[Array, int]:
    """With the instruments fixed, the other clusters' estimate is (I − W_gᵀJ_g)⁻¹·W_gᵀh_g away."""
    count, d = len(sums), transform.shape[1]
    hat, scores, further = np.split(sums, [d * d, d * d + len(units)], axis=1)
    if np.isnan(hat).any():  # the fit has no standard errors
        return np.full((len(units) + further.shape[1],) * 2, np.nan), count
    kept = np.eye(d) - hat.reshape(count, d, d)
    # The determinant is a cheap screen, as most eigenvalues are near one.
    for k in np.flatnonzero(np.abs(np.linalg.det(kept)) < 1e-6):
        if np.linalg.svd(kept[k], compute_uv=False)[-1] < 1e-9:
            raise ValueError(
                f"CR3 is undefined: the cluster of row {row_in(int(k))} of the sample alone "
                "determines a coefficient, as when a dummy is nonzero in just one cluster. If the "
                "dummies are the fixed effects of a linear model, pass them as "
                + option("absorb")
                + ". Otherwise remove that regressor."
            )
    steps = np.linalg.solve(kept, scores.reshape(count, d, len(units) // max(d, 1)))
    changes = (transform @ steps).swapaxes(1, 2).reshape(count, -1) / units
    return _outer_products(np.hstack([changes, further]), row_in)


def _two_way(first: Array, second: Array, cells: Array) -> tuple[Array, bool]:
    """first + second − cells, and whether it needed repair.

    Along an eigenvector where the difference has all but vanished, the larger one-way variance
    takes its place. Cameron, Gelbach and Miller (2011) put zero there, which claims certainty.
    """
    difference, sizes = first + second - cells, safe_divisor(np.sqrt((first + second).diagonal()))
    if not np.isfinite(difference).all():
        return difference, False
    values, vectors = np.linalg.eigh(difference / sizes / sizes[:, None])
    axes = vectors / sizes[:, None]
    larger = np.maximum(*(np.einsum("ik,ik->k", axes, one @ axes) for one in (first, second)))
    vanished = values < _VANISHED * larger
    if not vanished.any() and values[0] >= 0:
        return difference, False
    repaired = np.where(vanished, larger, values).clip(0)
    root = sizes[:, None] * vectors * np.sqrt(repaired)
    return root @ root.T, bool((repaired - values).max() > 1e-10)
