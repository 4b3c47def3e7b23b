"""Learns functions of X on some of the rows, and predicts every row without its own error."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mddfast._common.numerics import (
    crossprod,
    root_mean_square,
    row_chunks,
    safe_divisor,
    side_by_side,
    thin_matmul,
)
from mddfast._common.types import Array, Indices
from mddfast._common.whitening import whitening
from mddfast._data.sample import by_row, sample_of, stacked, total
from mddfast._estimation.optimal.dictionaries import Dictionaries, Part
from mddfast._estimation.optimal.ridge import leave_near_out, leave_one_out
from mddfast._operators.near import Near, spread

# More training rows than this gain little, as the other rows are out of sample already.
_MOST_ROWS, _SAMPLED_ROWS = 16_384, 12_288
_FOLDS = 12
_GOLDEN = 0.6180339887498949


def training_rows(n: int) -> Indices | None:
    """One row from each stretch, at places that follow no season, or None for all the rows."""
    if n <= _MOST_ROWS:
        return None
    edges = np.linspace(0, n, _SAMPLED_ROWS + 1).astype(np.intp)
    return edges[:-1] + (np.arange(_SAMPLED_ROWS) * _GOLDEN % 1.0 * np.diff(edges)).astype(np.intp)


def _at(first: Array, wanted: Indices | None, first_row: int, *others: Any) -> tuple[Any, ...]:
    """The `wanted` rows of the tables that are in this block."""
    if wanted is None:
        return first, *others
    rows = wanted[slice(*np.searchsorted(wanted, [first_row, first_row + len(first)]))] - first_row
    return tuple(spread(rows, table) for table in (first, *others))


@dataclass(frozen=True)
class Learned:
    """A function of x and of the free columns, with coefficients for each fold.

    Attributes:
        values: The training rows' predictions, each made without that row and those near it.
        explained: The share of the target's variance that those explain beyond any controls.
        form: The dictionary's name, or "" if the free columns were enough.
    """

    values: Array
    explained: float
    form: str
    linear: Array
    parts: list[tuple[Part, Array]]

    def predict(self, x: Array, free: Array | None, labels: Indices | None) -> Array:
        out = np.empty(len(x))
        for rows in row_chunks(len(x), self.linear.shape[1] + x.shape[1], 1 << 19):
            values = (
                self.linear[:1]
                if free is None
                else thin_matmul(free[rows], self.linear[1:]) + self.linear[0]
            )
            for part, coefficients in self.parts:
                values = values + part.evaluate(x[rows], coefficients)
            if labels is not None:
                values = np.broadcast_to(values, (rows.stop - rows.start, values.shape[1]))
                values = np.take_along_axis(values, labels[rows, None], axis=1)
            out[rows] = values[:, 0]
        return out


def _predicted(
    x: Array, learned: Learned, free: Array | None, labels: Any, rows: Any, positions: Any
) -> Array:
    values = learned.predict(x, free, labels)
    if labels is None:
        first_row = 0 if positions is None else positions[0]
        own = slice(*np.searchsorted(rows, [first_row, first_row + len(x)]))
        values[rows[own] - first_row] = learned.values[own]
    return values


class Learner:
    """Learns functions of the columns x. With `near` pairs, it leaves out whole folds of rows."""

    def __init__(self, x: Array, near: Near | None) -> None:
        self._x, self._rows = x, training_rows(len(x))
        self._folds = None if near is None else near.folds(_FOLDS)
        self._labels: Any = None
        self._dictionaries: Dictionaries | None = None

    def training(self, *tables: Array) -> tuple[Array, ...]:
        """The training rows of the tables, as arrays."""
        labels = [] if self._folds is None else [self._folds.labels]
        first_row = sample_of(self._x).first_row
        x, *found = total(_at, self._x, self._rows, first_row, *tables, *labels, merge=stacked)
        self._labels = found.pop() if labels else None
        self._dictionaries = self._dictionaries or Dictionaries(x)
        return tuple(found)

    def learn(
        self, target: Array, free: Array | None = None, controls: int | None = None
    ) -> Learned:
        """Fits a target on the training rows. A constant and the `free` columns are unpenalised.

        If a number of `controls` is given, the constant and that many of the first free columns
        are partialled out on all the training rows, as in the improved JIVE of Ackerberg and
        Devereux (2009). Leaving a row out of their fit would bias an instrument.
        """
        assert self._dictionaries is not None
        n = len(target)
        columns = np.ones((n, 1)) if free is None else side_by_side([np.ones((n, 1)), free])
        sizes, fixed = (
            safe_divisor(root_mean_square(columns)),
            0 if controls is None else 1 + controls,
        )
        size = float(root_mean_square(target)) or 1.0
        columns /= sizes
        to_fixed = whitening(columns[:, :fixed], 1e-7).matrix
        basis = thin_matmul(columns[:, :fixed], to_fixed)

        def partialled(table: Array) -> tuple[Array, Array]:
            slopes = crossprod(basis, table) / n
            return table - thin_matmul(basis, slopes) if fixed else table, to_fixed @ slopes

        (rest, of_rest), (left, of_target) = (
            partialled(columns[:, fixed:]),
            partialled(target[:, None] / size),
        )
        to_free = whitening(rest, 1e-7).matrix
        rest, left = thin_matmul(rest, to_free), left[:, 0]
        unexplained = left - thin_matmul(rest, crossprod(rest, left[:, None]) / n)[:, 0]
        fits = []
        for dictionary in self._dictionaries.for_target(unexplained):
            features, of_features = partialled(dictionary.features)
            if self._folds is None:
                ridge = leave_one_out(rest, features, left)
            else:
                ridge = leave_near_out(rest, features, left, self._folds, self._labels)
            fits.append((ridge, dictionary, of_features))
        ridge, dictionary, of_features = min(fits, key=lambda fit: fit[0].loss)

        on_free, on_features = np.split(ridge.coefficients * size, [rest.shape[1]])
        on_free = to_free @ on_free
        on_fixed = of_target * size - of_rest @ on_free - of_features @ on_features
        blocks = np.split(on_features, len(dictionary.parts))
        return Learned(
            target - ridge.errors * size,
            1 - ridge.loss / (float(np.einsum("t,t->", left, left)) or 1.0) if fixed else 0.0,
            "" if ridge.is_linear else dictionary.name,
            np.vstack([on_fixed, on_free]) / sizes[:, None],
            [] if ridge.is_linear else list(zip(dictionary.parts, blocks, strict=True)),
        )

    def on_all_rows(self, learned: Learned, free: Array | None = None) -> Array:
        """The predictions for every row, where `free` is now a table of them all."""
        sample = sample_of(self._x)
        if self._rows is None and not sample.is_lazy:
            return learned.values
        if self._folds is not None:
            return by_row(_predicted, self._x, learned, free, self._folds.labels, None, None)
        rows = np.arange(len(self._x)) if self._rows is None else self._rows
        return by_row(_predicted, self._x, learned, free, None, rows, sample.positions())
