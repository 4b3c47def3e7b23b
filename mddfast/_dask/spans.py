"""Columns whose cross products are known, so that those of their combinations need no pass.

A span holds a constant, the columns of its parent, and its own. Coefficients have a row for each,
in that order. Most of a linear fit stays within the span of the data, and of one product.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mddfast._common.numerics import (
    MOST_THIN_MULTIPLICATIONS,
    column_lengths,
    safe_divisor,
    shifted_copy,
    thin_matmul,
)
from mddfast._common.types import Array
from mddfast._dask.recipes import Recipe
from mddfast._kernels import thin_products


@dataclass(eq=False)
class Span:
    """Its own columns are those of `recipe`, less `shift`.

    Attributes:
        roots: The `Lazy.root` of all its columns, plain and weighted, if they were measured.
        products: Or else the mean products of its own columns with the parent's `rotation`, either
            plain or weighted.
        feature_sums: The sums of its `rotation` against features, for reuse.
    """

    recipe: Recipe
    shift: Array
    parent: Span | None
    roots: dict[bool, Array] = field(default_factory=dict)
    products: dict[bool, Array] = field(default_factory=dict)
    feature_sums: dict[Any, Array] = field(default_factory=dict)

    @property
    def inherited(self) -> int:
        return 1 if self.parent is None else self.parent.width

    @property
    def width(self) -> int:
        return self.inherited + self.shift.shape[1]

    def holds(self, other: Span) -> bool:
        return other is self or (self.parent is not None and self.parent.holds(other))

    def narrowed(self, coefficients: Array) -> tuple[Span, Array]:
        """The oldest span that holds these combinations, and their coefficients there."""
        if self.parent is None or coefficients[self.inherited :].any():
            return self, coefficients
        return self.parent.narrowed(coefficients[: self.inherited])

    def combination(self, coefficients: Array) -> Recipe:
        parts, span = [], self
        while span is not None:
            if (own := coefficients[span.inherited : span.width]).any():
                parts += [span.recipe, span.shift, own]
            oldest, span = span, span.parent  # type: ignore[assignment]
        return Recipe(_combined, (oldest.recipe, coefficients[0], *parts), coefficients.shape[1])

    def cross(self, a: Array, b: Array, weighted: bool) -> Array | None:
        """The mean products of two sets of combinations, if they are known."""
        if self.roots:
            return (self.roots[weighted] @ a).T @ (self.roots[weighted] @ b)
        assert self.parent is not None
        (old_a, own_a), (old_b, own_b) = (np.split(c, [self.inherited]) for c in (a, b))
        if weighted not in self.products or (own_a.any() and own_b.any()):
            return None
        known, coordinates = self.products[weighted], self.parent.coordinates
        across = own_a.T @ known @ coordinates(old_b, weighted)
        across += (own_b.T @ known @ coordinates(old_a, weighted)).T
        return self.parent.cross(old_a, old_b, weighted) + across  # type: ignore[operator]

    def _axes(self, weighted: bool) -> tuple[Array, Array]:
        centred = self.roots[weighted][1:, 1:]
        sizes = np.maximum(safe_divisor(column_lengths(centred)), 1e-300)
        return np.linalg.svd(centred / sizes)[2], sizes

    def rotation(self, weighted: bool) -> Array:
        """The coefficients of a constant, and of centred, uncorrelated columns that span the rest.

        Sums of these in single precision stay accurate for a small combination, such as residuals.
        """
        axes, sizes = self._axes(weighted)
        rotation = np.eye(self.width)
        rotation[1:, 1:] = axes.T / sizes[:, None]
        rotation[0, 1:] = -self.roots[weighted][0, 1:] @ rotation[1:, 1:]
        return rotation

    def coordinates(self, coefficients: Array, weighted: bool) -> Array:
        """The same combinations, as coefficients on the `rotation`."""
        axes, sizes = self._axes(weighted)
        means = self.roots[weighted][0] @ coefficients
        return np.vstack([means, axes @ (sizes[:, None] * coefficients[1:])])


def _combined(source: Array, constant: Array, *parts: Array) -> Array:
    out = np.empty((len(source), len(constant)), order="F")
    is_started = False
    for columns, shift, coefficients in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        if coefficients.size <= MOST_THIN_MULTIPLICATIONS:
            signed = -coefficients if is_started else coefficients
            thin_products.times(columns, signed, out, None, shift, is_started)
        elif is_started:
            out += thin_matmul(shifted_copy(columns, shift), coefficients)
        else:
            thin_matmul(shifted_copy(columns, shift), coefficients, out)
        is_started = True
    if not is_started:
        out[:] = 0.0
    for k in np.flatnonzero(constant):
        out[:, k] += constant[k]
    return out
