"""What every operator and every engine provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mddfast._limits import MOST_THREADS
from mddfast._options import whole_number
from mddfast._progress import Progress
from mddfast._types import Array


@dataclass(frozen=True)
class Run:
    """How to compute. Nothing in it changes a result. `threads` is 0 for the default."""

    threads: int
    progress: Progress


def requested_threads(threads: int | None) -> int:
    return 0 if threads is None else whole_number(threads, "threads", 1, MOST_THREADS)


class Operator(ABC):
    @abstractmethod
    def multiply(self, v: Array) -> Array:
        """The product with an n×m array of any layout, as a new array."""

    def quadratic_forms(self, v: Array) -> Array:
        """vᵀMv for each column v. Some operators get it for less than a product."""
        return np.einsum("ij,ij->j", v, self.multiply(v))

    def diagonal(self) -> Array | None:
        """The diagonal of the matrix that `multiply` applies, or None if it is all zero."""
        return None

    def close(self) -> None:  # noqa: B027
        """Frees what garbage collection would not."""


class Engine(ABC):
    """Does the work that has no exact short cut. Users hold engines, so the protocol is private."""

    _methods: ClassVar[tuple[str, ...]] = ("mdd", "dl", "icm")
    _quadratic_time: ClassVar[bool] = True

    @abstractmethod
    def _distances(self, x: Array, run: Run) -> Operator:
        """D, the Euclidean distances between the rows of x."""

    def _dominance(self, x: Array, run: Run) -> Operator:
        """A, where A[t, s] = 1 if row s of x is at most row t in every column."""
        raise NotImplementedError

    def _is_open(self) -> bool:
        return True

    @abstractmethod
    def _describe(self, q: int) -> str:
        """The engine as a summary names it."""
