"""The time and the memory of `fit("optimal")`, over those of statsmodels' OLS with HC0.

    python bench/optimal_speed.py

Each time includes building the model and its standard errors. The two take turns, and a ratio is
the median over the rounds. Memory is the rise in a fresh process's peak, beyond the data.
"""

from functools import partial

import numpy as np
from statsmodels.api import OLS

import mddfast as mf

from harness import alone, repeated, seconds


def megabytes(data: str, work: str) -> float:
    """What `work` adds to the peak of a process that has made `data` and loaded the libraries."""
    setup = f"from optimal_speed import *; warm_up(); {data}; imports = peak_megabytes()"
    return alone(setup, work)["added_mb"]


def warm_up() -> None:
    y, x, z = sample(1000, 3)
    optimal(y, x), least_squares(y, z), mf.VAR(x, 1).fit("optimal")


def sample(n: int, q: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng, z = np.random.default_rng(0), np.ones((n, 1 + q))
    x = rng.standard_normal((n, q))
    y = rng.standard_normal(n)
    y *= np.exp(0.5 * x[:, 0] + 0.3 * x[:, 1])
    y += x[:, 0]
    z[:, 1:] = x
    return y, x, z


def series(n: int, count: int) -> np.ndarray:
    scales = np.exp(np.sin(np.arange(n) / 30))[:, None]
    return np.random.default_rng(0).standard_normal((n, count)) * scales


def optimal(y: np.ndarray, x: np.ndarray) -> object:
    return mf.LinearModel(y, x).fit("optimal").bse


def least_squares(y: np.ndarray, z: np.ndarray) -> object:
    return OLS(y, z).fit(cov_type="HC0").bse


def race(n: int, q: int, rounds: int = 7) -> None:
    y, x, z = sample(n, q)
    fits = partial(optimal, y, x), partial(least_squares, y, z)
    repeats = 1 + 20_000 // n
    times = np.array([[seconds(repeated(fit, repeats)) for fit in fits] for _ in range(1 + rounds)])
    ours, theirs = np.median(times[1:], axis=0) / repeats * 1e3
    ratio = np.median(times[1:, 0] / times[1:, 1])
    print(f"n = {n:>10,}, q = {q}: {ours:7.1f} ms against {theirs:7.1f}, ratio {ratio:.2f}")
    if n >= 1_000_000:
        data = f"y, x, z = sample({n}, {q})"
        ours, theirs = (megabytes(data, work) for work in ("optimal(y, x)", "least_squares(y, z)"))
        print(f"{ours:29,.0f} MB against {theirs:7,.0f}, ratio {ours / theirs:.2f}")


def autoregression(n: int, count: int) -> None:
    y = series(n, count)
    fits = [
        partial(mf.VAR(y, 1).fit, "optimal"),
        partial(mf.VAR(y, 1).fit, engine=mf.Landmarks(128)),
    ]
    ours, plain = np.median([[seconds(fit) for fit in fits] for _ in range(3)], axis=0) * 1e3
    peak = megabytes(f"y = series({n}, {count})", "mf.VAR(y, 1).fit('optimal')")
    print(f"VAR(1), {count} series, n = {n:,}: {ours:.0f} ms and {peak:.0f} MB; MDD {plain:.0f} ms")


if __name__ == "__main__":
    for shape in [(1_000, 3), (100_000, 3), (1_000_000, 3), (1_000_000, 9)]:
        race(*shape)
    for shape in [(10_000, 3), (100_000, 3), (10_000, 30)]:
        autoregression(*shape)
