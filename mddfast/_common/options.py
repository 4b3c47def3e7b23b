"""Checks of the options that users pass."""

from __future__ import annotations

import operator
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from mddfast._common.errors import listing
from mddfast._common.notices import option


def whole_number(value: Any, name: str, low: int, high: int) -> int:
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None or not low <= number <= high:
        raise ValueError(
            option(name) + f" must be a whole number from {low:,} to {high:,}, not {value!r}."
        )
    return number


def true_or_false(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(option(name) + f" must be True or False, not {value!r}.")
    return bool(value)


def checked_seed(seed: object) -> int:
    return whole_number(seed, "seed", 0, 2**64 - 1)


def random_generator(seed: object) -> np.random.Generator:
    if seed is not None and not isinstance(seed, np.random.Generator | np.random.SeedSequence):
        seed = checked_seed(seed)
    return np.random.default_rng(seed)


def one_of(value: object, name: str, choices: Collection[str]) -> str:
    """The choice that `value` spells, in any letter case."""
    if type(value) is str and value in choices:
        return value
    for choice in choices:
        if isinstance(value, str) and value.casefold() == choice.casefold():
            return choice
    raise ValueError(option(name) + f" must be one of {listing(choices)}, not {value!r}.")


def one_or_several(values: Any) -> Iterable[Any]:
    return values if np.iterable(values) and not isinstance(values, str | bytes) else [values]
