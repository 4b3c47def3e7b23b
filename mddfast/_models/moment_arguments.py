"""Checks the start, the names, the bounds and `zero_mean` of a `MomentModel`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mddfast._common.limits import check_parameters
from mddfast._common.options import (
    one_or_several,
)
from mddfast._common.types import Array, Data
from mddfast._data.columns import finite_columns, is_from
from mddfast._data.labels import position_of, require_distinct
from mddfast._models.user_functions import CheckedFunction

Ends = tuple[float | None, float | None]


def start_and_names(start: Data, names: Any) -> tuple[Array, list[str] | None]:
    if isinstance(start, Mapping) or is_from(start, "pandas", "Series"):
        keys, start = list(start.keys()), [value for _, value in start.items()]
        names = keys if names is None and all(isinstance(key, str) for key in keys) else names
    columns = finite_columns([start] if np.ndim(start) == 0 else start, "start", "theta")
    if not columns.flat:
        raise ValueError(f"start has shape {np.shape(start)}. Pass one value for each parameter.")
    theta = columns.values[:, 0]
    check_parameters(len(theta))
    if names is None:
        return theta, None
    names = [str(name) for name in one_or_several(names)]
    if len(names) != len(theta):
        raise ValueError(f"names has {len(names)} entries and start has {len(theta)}. Match them.")
    require_distinct(names, "parameters")
    return theta, names


def checked_bounds(bounds: Any, theta: Array, names: list[str]) -> tuple[Array, Array]:
    if isinstance(bounds, Mapping):
        by_place = {
            position_of(key, names, "A key of bounds"): ends for key, ends in bounds.items()
        }
        bounds = [by_place.get(j, (None, None)) for j in range(len(theta))]
    try:
        pairs: list[Any] = [(None, None)] * len(theta) if bounds is None else list(bounds)
        if len(theta) == 1 and len(pairs) == 2 and np.ndim(pairs[0]) == 0:
            pairs = [(pairs[0], pairs[1])]
        low = np.array([-np.inf if end is None else float(end) for end, _ in pairs])
        high = np.array([np.inf if end is None else float(end) for _, end in pairs])
    except (TypeError, ValueError):
        low = high = np.empty(0)
    if len(low) != len(theta):
        raise ValueError(
            f"bounds must hold a (low, high) pair for each of the {len(theta)} parameters, with "
            f"None for an open end, not {bounds!r:.100}."
        )
    for name, value, lowest, highest in zip(names, theta, low, high, strict=True):
        if not lowest < highest:
            raise ValueError(
                f"The bounds of {name!r} are ({lowest:g}, {highest:g}), and low must be below "
                "high. To fix a parameter, write its value into moments."
            )
        if not lowest <= value <= highest:
            raise ValueError(
                f"start has {name} = {value:g}, outside its bounds ({lowest:g}, {highest:g}). "
                "Start inside them."
            )
    return low, high


def chosen_equations(zero_mean: Any, equations: list[str], parameters: int) -> list[int] | None:
    """The positions of the equations that `zero_mean` picks, or None for "auto"."""
    if isinstance(zero_mean, str) and zero_mean.casefold() == "auto":
        return None
    if isinstance(zero_mean, bool | np.bool_):
        chosen = list(range(len(equations) if zero_mean else 0))
    elif isinstance(zero_mean, Iterable) and not isinstance(zero_mean, str):
        chosen = sorted({position_of(one, equations, "An entry of zero_mean") for one in zero_mean})
    else:
        raise ValueError(
            f'zero_mean must be "auto", True, False or a list of equations, not {zero_mean!r}.'
        )
    if len(chosen) > parameters:
        raise ValueError(
            f"zero_mean sets {len(chosen)} conditions on {parameters} parameters, which cannot "
            'meet them all. List fewer equations, or use "auto".'
        )
    return chosen


def no_derivative(jacobian: CheckedFunction | None, theta: Array, names: list[str]) -> ValueError:
    if jacobian and len(bad := np.argwhere(~np.isfinite(jacobian.values(theta)))):
        row, equation, j = bad[0]
        return ValueError(
            f"jacobian(start) is not finite for parameter {names[j]!r}, equation {equation}, in "
            f"row {row} of those used. Choose another start."
        )
    return ValueError(
        "moments is not finite on either side of start, so it has no derivative there. "
        "Choose another start."
    )
