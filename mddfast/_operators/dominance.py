"""AᵀA of Domínguez and Lobato, for several conditioning variables."""

from __future__ import annotations

import numpy as np

from mddfast._operators.protocol import Engine, Operator, Run
from mddfast._operators.repeated import collapsed_if_it_pays
from mddfast._types import Array


class DominanceSquared(Operator):
    def __init__(self, x: Array, engine: Engine, run: Run) -> None:
        # In order of the first column, the kernel can skip half of the pairs unseen.
        self._order = np.argsort(x[:, 0], kind="stable")
        ordered = x[self._order]
        self._below = collapsed_if_it_pays(ordered, engine._dominance, run)
        self._above = collapsed_if_it_pays(-ordered, engine._dominance, run)
        self._progress = run.progress

    def multiply(self, v: Array) -> Array:
        with self._progress.part(0.0, 0.5):
            sums = self._below.multiply(v[self._order])
        out = np.empty(v.shape, order="F")
        with self._progress.part(0.5, 1.0):
            out[self._order] = self._above.multiply(sums)
        return out

    def quadratic_forms(self, v: Array) -> Array:
        sums = self._below.multiply(v[self._order])
        return np.einsum("ij,ij->j", sums, sums)

    def close(self) -> None:
        self._below.close()
        self._above.close()
