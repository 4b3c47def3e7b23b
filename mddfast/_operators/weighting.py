"""The weight matrix K of each method, built from the cheapest operator that fits X."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np

from mddfast._errors import listing
from mddfast._numerics import centred
from mddfast._operators.dominance import DominanceSquared
from mddfast._operators.exact import Exact
from mddfast._operators.protocol import Engine, Operator, Run
from mddfast._operators.repeated import collapsed_if_it_pays
from mddfast._operators.sliced import Sliced
from mddfast._operators.sorted import SortedLine
from mddfast._options import one_of
from mddfast._types import Array

_NAMED_ENGINES: dict[str, Engine] = {"exact": Exact(), "sliced": Sliced()}
_VALUES_IN_A_BATCH = 1 << 24


def resolve_engine(engine: str | Engine, method: str = "mdd") -> Engine:
    if not isinstance(engine, Engine):
        engine = _NAMED_ENGINES[one_of(engine, "engine, unless a Sliced or Dask,", _NAMED_ENGINES)]
    if method not in engine._methods:
        raise ValueError(
            f"The {type(engine).__name__.lower()} engine serves the methods "
            f'{listing(engine._methods)}, not {method!r}. Use engine="exact".'
        )
    return engine


def distance_operator(x: Array, engine: Engine, run: Run) -> Operator:
    if x.shape[1] == 1:
        return SortedLine(x[:, 0], run, dominance=False)
    if engine._quadratic_time:
        run.progress.advice_if_slow = 'engine="sliced" approximates it in a fraction of the time.'
    return collapsed_if_it_pays(x, engine._distances, run)


class Weighting(Operator):
    """K / unit. The unit takes the scale of X out, so that curvatures compare with 1."""

    ignores_shifts = False
    sees_units = True
    unit: float
    _inner: Operator

    @abstractmethod
    def __init__(self, x: Array, spreads: Array, engine: Engine, run: Run) -> None: ...

    def __enter__(self) -> Weighting:
        return self

    def __exit__(self, *_: object) -> None:
        self._inner.close()

    def objective(self, h: Array) -> float:
        """Q = n⁻² Σ hᵀKh, in the user's units."""
        return float(self.quadratic_forms(h).sum()) / len(h) ** 2 * self.unit


class NegatedDistances(Weighting):
    """−D."""

    def __init__(self, x: Array, spreads: Array, engine: Engine, run: Run) -> None:
        self.unit = self._divisor = math.hypot(*spreads.tolist())
        if not 1e-20 < self.unit < 1e20:  # or extreme units of X and of v would compound
            self._divisor, exponent = math.frexp(self.unit)
            x = np.ldexp(x, -exponent)
        self._inner = distance_operator(x, engine, run)

    def multiply(self, v: Array) -> Array:
        out = np.asfortranarray(self._inner.multiply(v))
        out /= -self._divisor
        return out

    def quadratic_forms(self, v: Array) -> Array:
        return self._inner.quadratic_forms(v) / -self._divisor


class CentredDistances(NegatedDistances):
    """−H·D·H."""

    ignores_shifts = True

    def multiply(self, v: Array) -> Array:
        out = centred(self._inner.multiply(centred(v)))
        out /= -self._divisor
        return out

    def quadratic_forms(self, v: Array) -> Array:
        return np.maximum(super().quadratic_forms(centred(v)), 0.0)


class Indicators(Weighting):
    """AᵀA / n."""

    sees_units = False

    def __init__(self, x: Array, spreads: Array, engine: Engine, run: Run) -> None:
        if x.shape[1] == 1:
            self._inner = SortedLine(x[:, 0], run, dominance=True)
        else:
            self._inner = DominanceSquared(x, engine, run)
            run.progress.advice_if_slow = 'method="mdd" with engine="sliced" is far faster.'
        self.unit = 1.0 / len(x)

    def multiply(self, v: Array) -> Array:
        return self._inner.multiply(v)

    def quadratic_forms(self, v: Array) -> Array:
        return self._inner.quadratic_forms(v)


WEIGHTINGS: dict[str, type[Weighting]] = {
    "mdd": CentredDistances,
    "dl": Indicators,
    "icm": NegatedDistances,
}


def columns_at_once(length: int, wanted: int) -> int:
    """An even batch size, wide enough to reuse each distance and small enough for memory."""
    most = min(max(_VALUES_IN_A_BATCH // length, 4), 256)
    return math.ceil(wanted / math.ceil(wanted / most))
