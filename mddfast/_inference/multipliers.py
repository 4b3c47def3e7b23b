"""The random multipliers of a wild bootstrap, which follow the dependence between the rows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from mddfast._common.limits import MOST_DRAWS
from mddfast._common.options import whole_number
from mddfast._common.types import Array
from mddfast._data.sample import by_row
from mddfast._estimation.dependence.base import Dependence, TwoPoint
from mddfast._operators.batches import columns_at_once

# Each task of a lazy sample gets all the multipliers, so they repeat after this prime number. That
# treats some independent rows as one cluster, which leaves a wild bootstrap valid.
_MOST_LAZY_MULTIPLIERS, _LAZY_COLUMNS = 65_521, 64


def checked_draws(draws: int) -> int:
    return whole_number(draws, "draws", 1, MOST_DRAWS)


class Multipliers:
    """Multiplies errors by one draw of multipliers after another. Their columns share each draw."""

    def __init__(
        self, errors: Array, dependence: Dependence, generator: np.random.Generator, law: TwoPoint
    ) -> None:
        self._errors, self._dependence, self._generator, self._law = (
            errors,
            dependence,
            generator,
            law,
        )
        self._places, self._count = dependence.multiplier_places(len(errors))
        if dependence.sample.is_lazy and self._count > _MOST_LAZY_MULTIPLIERS:
            self._count = _MOST_LAZY_MULTIPLIERS
            self._places = np.remainder(self._places, self._count)  # type: ignore[arg-type]
        self._space: Array | None = None

    def batches(self, draws: int) -> list[range]:
        """The draws, in groups that each go into one product."""
        step = columns_at_once(self._errors.size, draws)
        if self._dependence.sample.is_lazy:
            step = max(1, _LAZY_COLUMNS // self._errors.shape[1])
        return [range(first, min(first + step, draws)) for first in range(0, draws, step)]

    def draw(self, draws: int) -> Array:
        """Each draw of the first column, then of the second. The next call may overwrite them."""
        errors, dependence = self._errors, self._dependence
        vectors = (
            dependence.multipliers(self._count, self._generator, self._law) for _ in range(draws)
        )
        if dependence.sample.is_lazy:
            return by_row(_multiplied, errors, list(vectors), self._places, draws, None)
        if self._space is None:
            self._space = np.empty((len(errors), errors.shape[1] * draws), order="F")
        return _multiplied(errors, vectors, self._places, draws, self._space)


def _multiplied(
    errors: Array, vectors: Iterable[Array], places: Any, draws: int, space: Array | None
) -> Array:
    width = errors.shape[1] * draws
    out = np.empty((len(errors), width), order="F") if space is None else space[:, :width]
    for draw, vector in enumerate(vectors):
        np.multiply(errors.T, vector if places is None else vector[places], out=out.T[draw::draws])
    return out
