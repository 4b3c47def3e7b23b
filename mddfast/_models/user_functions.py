"""A user's `moments` and `jacobian`, with their output checked at every call."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from mddfast._common.errors import suggestion
from mddfast._common.limits import MOST_CELLS
from mddfast._common.numerics import EPSILON, all_finite
from mddfast._common.types import Array, Data
from mddfast._data.columns import as_columns
from mddfast._data.rows import Rows, require_same_index

Function = Callable[[Array], Data]


class NamedVector(np.ndarray):
    """θ as an array that can also be indexed by name. Arrays made from it have no names."""

    positions: Mapping[str, int] = MappingProxyType({})

    def _position(self, key: Any) -> Any:
        if not isinstance(key, str):
            return key
        if key not in self.positions:
            raise ValueError(f"theta has no parameter {key!r}. {suggestion(key, self.positions)}")
        return self.positions[key]

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[self._position(key)]

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if "out" in options:
            options["out"] = tuple(map(_plain, options["out"]))
        return getattr(ufunc, method)(*map(_plain, inputs), **options)


def _plain(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, NamedVector) else value


@dataclass(frozen=True)
class WithNames:
    """A user's function, which may read its argument by these names."""

    function: Function
    positions: dict[str, int]

    def __call__(self, theta: Array) -> Data:
        named = theta.view(NamedVector)
        named.positions = self.positions
        return self.function(named)


def call(function: Function, theta: Array, role: str) -> Any:
    # Trial points may leave the model's domain. The optimiser backs off, so NumPy need not warn.
    with np.errstate(all="ignore"):
        values = function(theta.copy())
    if values is None:
        raise ValueError(f"{role} returned None. It must return an array.")
    return values


def rounding_of(output: Any) -> float:
    """The relative rounding error of the type that a function computes in."""
    kind = np.asarray(output).dtype
    return max(float(np.finfo(kind).eps), EPSILON) if kind.kind == "f" else EPSILON


@dataclass(frozen=True)
class CheckedFunction:
    """A user's function of θ, whose output must have `shape` for each of the rows.

    A call returns the rows used as a new column-major array, or None if a value is not finite.
    """

    function: Function
    role: str
    rows: Rows
    shape: tuple[int, ...]

    def __call__(self, theta: Array) -> Array | None:
        values = self.values(theta)
        return values if all_finite(values) else None

    def values(self, theta: Array) -> Array:
        output = call(self.function, theta, self.role)
        wanted, found = (self.rows.total, *self.shape), np.shape(output)
        usual = wanted[:1] + wanted[2:] if wanted[1] == 1 else wanted
        is_plain = type(output) is np.ndarray and output.dtype == np.float64 and found == usual
        if is_plain and self.rows.kept is None:  # as in nearly all of a fit's hundreds of calls
            return np.array(output, order="F").reshape(wanted, order="F")
        if [size for size in found if size != 1] != [size for size in wanted if size != 1] or (
            found[0] != wanted[0]
        ):
            raise ValueError(
                f"{self.role} returned shape {found} at theta = {theta.tolist()}, but it must "
                f"return shape {usual} every time: one row per observation, then the equations"
                f"{', then the parameters' if len(wanted) == 3 else ''}."
            )
        if len(found) > 2:
            output = np.reshape(output, (found[0], -1), order="F")
        columns = as_columns(output, f"The output of {self.role}", "h", most_columns=MOST_CELLS)
        if columns.index is not None and self.rows.full_index is not None:
            require_same_index("the data", self.rows.full_index, self.role, columns.index)
        return columns.take(self.rows.kept).values.reshape((-1, *self.shape), order="F")
