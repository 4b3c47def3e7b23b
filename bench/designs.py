"""Simulated data as awkward as real data, and the least-squares peers to fit beside MDD."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

BURN_IN = 200


@cache
def macro_var() -> tuple[Any, Any]:
    """The least-squares VAR(4) of US inflation, unemployment and the T-bill rate."""
    from statsmodels.datasets import macrodata

    y = macrodata.load_pandas().data[["infl", "unemp", "tbilrate"]].to_numpy()
    z = with_constant(lags_of(y, 4))
    coefficients = np.linalg.lstsq(z, y[4:], rcond=None)[0]
    return coefficients, np.linalg.cholesky(np.cov((y[4:] - z @ coefficients).T))


def simulate_var(rng: Generator, n: int, coefficients: Any, root: Any) -> Any:
    """`coefficients` has a column for each equation: the constant, then lag 1 of each series..."""
    count = len(root)
    lags = (len(coefficients) - 1) // count
    y = rng.normal(size=(n + lags + BURN_IN, count)) @ root.T + coefficients[0]
    for t in range(lags, len(y)):
        y[t] += y[t - lags : t][::-1].ravel() @ coefficients[1:]
    return y[BURN_IN:]


def autoregression(rng: Generator, shape: Any, *slopes: float) -> Any:
    n, *others = np.atleast_1d(shape)
    shocks = rng.normal(size=(n + BURN_IN, *others))
    return lfilter([1.0], [1.0, *(-slope for slope in slopes)], shocks, axis=0)[BURN_IN:]


def overlapping(rng: Generator, n: int, overlap: int) -> Any:
    """Sums of `overlap` shocks with unit variance, like the errors of a long-horizon forecast."""
    return np.convolve(rng.normal(size=n + overlap - 1), np.ones(overlap), "valid") / overlap**0.5


def lags_of(y: Any, lags: int) -> Any:
    y = y.reshape(len(y), -1)
    return np.hstack([y[lags - k : len(y) - k] for k in range(1, lags + 1)])


def with_constant(*columns: Any) -> Any:
    return np.column_stack([np.ones(len(columns[0])), *columns])


@dataclass(frozen=True)
class Instrumented:
    """y = d + Σw + e, where the heteroskedastic e is correlated with d's own error."""

    strength: float
    controls: int
    instruments: int = 1
    quadratic: bool = False
    n: int = 500
    cluster_size: int = 1

    def __call__(self, rng: Generator) -> tuple[Any, Any, Any, Any]:
        """y, the controls w, d and the instruments z."""
        w = rng.normal(size=(self.n, self.controls))
        z = self._normal(rng, self.instruments) + 0.3 * w[:, :1]
        v, noise = self._normal(rng, 2).T
        signal = z.sum(axis=1) / np.sqrt(self.instruments)
        signal = (signal**2 - 1) / np.sqrt(2) if self.quadratic else signal
        d = self.strength * signal + 0.3 * w.sum(axis=1) + v
        errors = (0.8 * v + 0.6 * noise) * np.sqrt(0.5 + 0.5 * z[:, 0] ** 2)
        return d + w.sum(axis=1) + errors, w, d, z

    @property
    def groups(self) -> Any:
        return np.arange(self.n) // self.cluster_size

    def _normal(self, rng: Generator, columns: int) -> Any:
        own = rng.normal(size=(self.n, columns))
        if self.cluster_size == 1:
            return own
        return (own + rng.normal(size=own.shape)[self.groups]) / np.sqrt(2)


IV_DESIGNS = {
    "one instrument, 20 controls": Instrumented(0.5, 20),
    "the same, half as strong": Instrumented(0.25, 20),
    "a quadratic first stage, 20 controls": Instrumented(0.5, 20, quadratic=True),
    "ten instruments, 5 controls": Instrumented(0.3, 5, instruments=10),
    "one weak instrument, 5 controls": Instrumented(0.1, 5),
}


def two_stage(y: Any, z: Any, instruments: Any, groups: Any = None) -> tuple[Any, Any]:
    """2SLS, or OLS if the instruments are z, with HC0 or clustered standard errors."""
    fitted = instruments @ np.linalg.lstsq(instruments, z, rcond=None)[0]
    weights = np.linalg.solve(fitted.T @ fitted, fitted.T).T
    params = weights.T @ y
    terms = np.einsum("tp,t...->tp...", weights, y - z @ params)
    if groups is not None:
        terms = np.tensordot(np.unique(groups)[:, None] == groups, terms, axes=1)
    return params, np.sqrt(np.square(terms).sum(axis=0))
