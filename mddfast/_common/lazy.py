"""What the core may ask of a table whose rows are not in memory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from mddfast._common.types import Array


class Lazy:
    """A table of n rows that stands wherever a tall array can.

    Arithmetic, `@`, and slicing or reshaping of the columns give new lazy tables and read nothing.
    The helpers in `numerics` call the methods below, which may cost a pass over the rows. Where
    they say `weighted`, they mean by the sampling weights of the table's `sample`.
    """

    sample: Any

    def root(self, weighted: bool) -> Array:
        """A small R with RᵀR = TᵀWT / n. Its first row holds the means of the columns."""
        raise NotImplementedError

    def means(self, weighted: bool) -> Array:
        raise NotImplementedError

    def centred(self, weighted: bool) -> Any:
        raise NotImplementedError

    def weighted(self) -> Any:
        raise NotImplementedError

    def cross(self, other: Any) -> Array:
        raise NotImplementedError

    def constant(self, value: float) -> Any:
        """One column that holds the value in every row."""
        raise NotImplementedError

    def beside(self, others: Sequence[Any]) -> Any:
        raise NotImplementedError

    def feature_sums(self, features: Any, x: Any) -> Array:
        """`features.sums(x, self)` over all the rows, which is Φᵀ·T for features Φ of x."""
        raise NotImplementedError

    def feature_values(self, features: Any, x: Any, coefficients: Array, summed: Any) -> Any:
        """Φ·coefficients. Φ holds the first of the features that this table was `summed` with."""
        raise NotImplementedError
