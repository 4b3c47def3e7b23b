"""The within transformation."""

from __future__ import annotations

from mddfast._types import Array


class FixedEffects:
    def demean(self, v: Array) -> Array:
        raise NotImplementedError
