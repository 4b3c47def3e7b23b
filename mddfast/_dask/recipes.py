"""How to compute any block of a lazy table, in a form that can be sent to a worker."""

from __future__ import annotations

import io
import pickle
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mddfast._common.lazy import Lazy
from mddfast._common.pickling import MaybePicklable
from mddfast._dask.reading import Block
from mddfast._data.sample import MEMORY, Sample


@dataclass(frozen=True, eq=False)
class Recipe:
    """`function(*arguments)`, where an argument that is a recipe stands for its own value.

    Attributes:
        width: The number of values that it holds for each row.
        in_order: Whether the rows must come in the same order in every pass.
        usual_blocks: Whether they must also be cut into the same blocks.
    """

    function: Callable[..., Any] | None
    arguments: tuple[Any, ...] = ()
    width: int = 0
    in_order: bool = False
    usual_blocks: bool = False


# The value of this one is the `Block` itself.
BLOCK = Recipe(None)


class Evaluation:
    """The values of recipes on one block, each computed once."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._values: dict[Recipe, Any] = {}

    def __call__(self, recipe: Any) -> Any:
        if not isinstance(recipe, Recipe):
            return recipe
        if recipe.function is None:
            return self._block
        if recipe not in self._values:
            self._values[recipe] = recipe.function(*map(self, recipe.arguments))
        return self._values[recipe]


def ingredients(recipes: Iterable[Recipe]) -> set[Recipe]:
    """The recipes, and all those that they use."""
    found, left = set(), list(recipes)
    while left:
        if (recipe := left.pop()) not in found:
            found.add(recipe)
            left += [one for one in recipe.arguments if isinstance(one, Recipe)]
    return found


class _Unpickler(pickle.Unpickler):
    """Not a local class, which would keep a block's values until the next garbage collection."""

    values: tuple[Any, ...]

    def persistent_load(self, key: int) -> Any:
        return MEMORY if key < 0 else self.values[key]


def _unpacked(payload: bytes, *values: Any) -> Any:
    unpickler = _Unpickler(io.BytesIO(payload))
    unpickler.values = values
    return unpickler.load()


def packed(thing: Any) -> tuple[Recipe, list[Any]]:
    """The recipe for a copy of `thing` that holds a block of each lazy table, and those tables.

    Pickling finds them wherever they are. Arrays are shared, and users' functions stay behind.
    """
    from cloudpickle import CloudPickler

    values: list[Any] = []
    tables: list[Any] = []

    class Pickler(CloudPickler):  # type: ignore[misc]
        def persistent_id(self, part: Any) -> int | None:
            if isinstance(part, Sample):
                return -1
            if isinstance(part, Lazy):
                tables.append(part)
                part = tables[-1].recipe
            elif isinstance(part, MaybePicklable):
                part = MaybePicklable(None)
            elif not isinstance(part, np.ndarray):
                return None
            values.append(part)
            return len(values) - 1

    Pickler(payload := io.BytesIO()).dump(thing)
    return Recipe(_unpacked, (payload.getvalue(), *values)), tables
