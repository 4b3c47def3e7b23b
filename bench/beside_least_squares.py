"""The precision and coverage of a whitened MDD fit beside OLS or 2SLS, on ordinary designs.

Usage: beside_least_squares.py [SAMPLES] [WORD ...], where the words pick designs by name.
In each design the last coefficient is 1, and the figures are for that coefficient.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

import mddfast as mf
from mddfast.simulation._processes import arch

from designs import IV_DESIGNS, autoregression, two_stage, with_constant
from intervals import covers, fit_and_listen, peer_covers

N = 500
# The outcome, the exogenous regressors, and perhaps an endogenous one with its instruments.
Design = Callable[[Generator], tuple[Any, ...]]


def regression(rng: Generator, x: Any, spread: Any = 1.0) -> tuple[Any, Any]:
    x = x.reshape(len(x), -1)
    return x.sum(axis=1) + spread * rng.normal(size=len(x)), x


def growing_variance(rng: Generator, q: int = 1) -> tuple[Any, Any]:
    x = rng.normal(size=(N, q))
    return regression(rng, x, np.sqrt(0.1 + x[:, -1] ** 2))


def skewed(rng: Generator, proportional: bool) -> tuple[Any, Any]:
    x = rng.lognormal(size=N)
    return regression(rng, x, x if proportional else 1.0)


def arch_autoregression(rng: Generator) -> tuple[Any, Any]:
    series = arch(rng, N + 1)
    return series[1:] + series[:-1], series[:-1, None]


def cubic(rng: Generator) -> tuple[Any, Any]:
    x = rng.uniform(20, 60, N) / 40
    return regression(rng, np.column_stack([x**3, x**2, x]))


def predictive(rng: Generator) -> tuple[Any, Any]:
    """Returns on a persistent ratio whose shocks move against them, as in Stambaugh (1999)."""
    ratio = autoregression(rng, N + 1, 0.98)
    shocks = ratio[1:] - 0.98 * ratio[:-1]
    return ratio[:-1] - 0.95 * shocks + 0.3 * rng.normal(size=N), ratio[:-1, None]


def categories(rng: Generator, treated: float) -> tuple[Any, Any]:
    dummies = (np.arange(N) % 10)[:, None] == np.arange(1, 10)
    last = rng.permutation(N) < treated * N
    return regression(rng, np.column_stack([dummies, rng.normal(size=N), last]))


def serial(rng: Generator) -> tuple[Any, Any]:
    x, errors = autoregression(rng, (N, 2), 0.8).T
    return x + errors, x[:, None]


DESIGNS: dict[str, Design] = {
    "equal variances": lambda rng: regression(rng, rng.normal(size=N)),
    "equal variances, 10 regressors": lambda rng: regression(rng, rng.normal(size=(N, 10))),
    "variance 0.1 + x²": growing_variance,
    "variance 0.1 + x², 10 regressors": partial(growing_variance, q=10),
    "autoregression with ARCH errors": arch_autoregression,
    "lognormal x, equal variances": partial(skewed, proportional=False),
    "lognormal x, errors in proportion": partial(skewed, proportional=True),
    "a cubic in age": cubic,
    "30 regressors, 100 rows": lambda rng: regression(rng, rng.normal(size=(100, 30))),
    "ten categories, 2% treated": partial(categories, treated=0.02),
    "a predictive regression": predictive,
    "serially correlated errors": serial,
    **{f"IV: {name}": design for name, design in IV_DESIGNS.items()},
}


def one_sample(design: Design, seed: int) -> list[float]:
    y, w, *instrumented = design(np.random.default_rng(seed))
    if instrumented:
        d, z = instrumented
        fit, warns = fit_and_listen(partial(mf.IV, y, w, d, z))
        peer = two_stage(y, with_constant(w, d), with_constant(w, z))
    else:
        fit, warns = fit_and_listen(partial(mf.LinearModel, y, w, standardize="whiten"))
        peer = two_stage(y, with_constant(w), with_constant(w))
    errors = abs(fit.params[-1] - 1), abs(peer[0][-1] - 1)
    return [*errors, covers(fit, 1)[-1], peer_covers(*peer, 1)[-1], warns]


def report(design: Design, samples: int) -> str:
    found = np.array([one_sample(design, seed) for seed in range(samples)])
    # The median, as 2SLS with one instrument has no finite variance.
    ours, theirs = np.median(found[:, :2], axis=0)
    covered, peer_covered, warned = found[:, 2:].mean(axis=0)
    return (
        f"median error {ours / theirs:.2f} of the peer's; covers {covered:.1%}, "
        f"the peer {peer_covered:.1%}; warns {warned:.1%}"
    )


if __name__ == "__main__":
    for name, design in DESIGNS.items():
        if not sys.argv[2:] or any(word in name for word in sys.argv[2:]):
            print(f"{name}: {report(design, int((sys.argv[1:] or [2000])[0]))}", flush=True)
