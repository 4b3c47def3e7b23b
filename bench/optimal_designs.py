"""Designs for `fit("optimal")`, each with its ideal instrument and the usual rivals.

A design draws one sample. The parameter of interest is the first slope, or the endogenous one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import mddfast as mf


@dataclass
class Draw:
    """`rivals` give other estimates of the parameter at `place`. The first is the usual one."""

    model: Any
    truth: float
    place: int
    rivals: dict[str, Callable[[], float]]
    options: dict[str, Any] = field(default_factory=dict)


def with_constant(*columns: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(columns[0])), *columns])


def iv(y: np.ndarray, z: np.ndarray, u: np.ndarray, place: int = 1) -> float:
    return float(np.linalg.solve(u.T @ z, u.T @ y)[place])


def feasible_gls(y: np.ndarray, z: np.ndarray) -> float:
    """The textbook form: the log of the squared residuals is linear in the regressors."""
    e = y - z @ np.linalg.lstsq(z, y, rcond=None)[0]
    return iv(y, z, z / np.exp(z @ np.linalg.lstsq(z, np.log(e**2), rcond=None)[0])[:, None])


def two_step_gmm(y: np.ndarray, z: np.ndarray, u: np.ndarray) -> float:
    def step(weight: np.ndarray) -> np.ndarray:
        best = u @ np.linalg.solve(weight, u.T @ z)
        return np.linalg.solve(best.T @ z, best.T @ y)

    scores = u * (y - z @ step(u.T @ u))[:, None]
    return float(step(scores.T @ scores)[1])


def garch_likelihood(series: np.ndarray) -> float:
    from arch import arch_model

    fitted = arch_model(series, mean="AR", lags=1, rescale=False).fit(
        disp="off", show_warning=False
    )
    return float(fitted.params.iloc[1])


def regression(scale: Callable, q: int, rng: Any, n: int, tails: int = 0, cluster: int = 0) -> Draw:
    x, e = rng.normal(size=(n, q)), rng.standard_t(tails, n) if tails else rng.normal(size=n)
    options = {}
    if cluster:
        groups = np.arange(n) // cluster
        x, e = (x + rng.normal(size=(n, q))[groups]) / 2**0.5, e + rng.normal(size=n)[groups]
        options = {"cov_type": "CR3", "groups": groups}
    s, z = scale(x) * np.ones(n), with_constant(x)
    y = z.sum(axis=1) + s * e
    rivals = {
        "usual": partial(iv, y, z, z),
        "ideal": partial(iv, y, z, z / s[:, None] ** 2),
        "FGLS": partial(feasible_gls, y, z),
        "GMM": partial(two_step_gmm, y, z, with_constant(x, x**2)),
    }
    return Draw(mf.LinearModel(y, x), 1.0, 1, rivals, options)


def garch(tails: int, rng: Any, n: int) -> Draw:
    shocks = (
        rng.standard_t(tails, n + 200) / (tails / (tails - 2)) ** 0.5
        if tails
        else rng.normal(size=n + 200)
    )
    y, variances, e = np.zeros(n + 200), np.ones(n + 200), 0.0
    for t in range(1, n + 200):
        variances[t] = 0.02 + 0.15 * e**2 + 0.83 * variances[t - 1]
        e = variances[t] ** 0.5 * shocks[t]
        y[t] = 0.5 * y[t - 1] + e
    y, variances = y[199:], variances[200:]
    z = with_constant(y[:-1])
    rivals = {
        "usual": partial(iv, y[1:], z, z),
        "ideal": partial(iv, y[1:], z, z / variances[:, None]),
        "FGLS": partial(feasible_gls, y[1:], z),
        "arch": partial(garch_likelihood, y),
    }
    return Draw(mf.VAR(y, 1), 0.5, 1, rivals)


def instrumented(first_stage: Callable, q: int, rng: Any, n: int, cluster: int = 0) -> Draw:
    x, (v, e), options = rng.normal(size=(n, q)), rng.normal(size=(2, n)), {}
    if cluster:
        groups = np.arange(n) // cluster
        x, v = x[groups], (v + rng.normal(size=n)[groups]) / 2**0.5
        options = {"cov_type": "cluster", "groups": groups}
    d = first_stage(x) + v
    y, z, u = 1 + d + 0.6 * v + 0.8 * e, with_constant(d), with_constant(x)
    rivals = {
        "usual": partial(iv, y, z, u @ np.linalg.lstsq(u, z, rcond=None)[0]),
        "ideal": partial(iv, y, z, with_constant(first_stage(x))),
        "GMM": partial(two_step_gmm, y, z, with_constant(x, x**2)),
    }
    return Draw(mf.IV(y, None, d, x), 1.0, 1, rivals, options)


def counts(rng: Any, n: int, dispersed: bool) -> Draw:
    from statsmodels.api import GLM, families

    x = rng.normal(size=(n, 2))
    z = with_constant(x)
    means = np.exp(z @ [2.0, 0.7, 0.3])
    y = rng.poisson(means * (rng.gamma(2, 0.5, n) if dispersed else 1))
    family = families.NegativeBinomial(alpha=0.5) if dispersed else families.Poisson()
    rivals = {
        "usual": lambda: GLM(y, z, families.Poisson()).fit().params[1],
        "ideal": lambda: GLM(y, z, family).fit().params[1],
    }
    return Draw(mf.IndexModel(y, x), 0.7, 1, rivals)


def median(rng: Any, n: int) -> Draw:
    from statsmodels.api import QuantReg

    x = rng.normal(size=(n, 2))
    z, s = with_constant(x), np.exp(0.6 * x[:, 0])
    y = z.sum(axis=1) + s * rng.normal(size=n)
    rivals = {
        "usual": lambda: QuantReg(y, z).fit().params[1],
        "ideal": lambda: QuantReg(y / s, z / s[:, None]).fit().params[1],
    }
    return Draw(mf.QuantileModel(y, x), 1.0, 1, rivals)


def parabola(x: np.ndarray) -> np.ndarray:
    return np.sqrt(0.1 + x[:, 0] ** 2)


def exponential(x: np.ndarray) -> np.ndarray:
    return np.exp(0.5 * x[:, 0] + 0.3 * x[:, 1])


DESIGNS: dict[str, Callable[[Any, int], Draw]] = {
    "equal, q=3": partial(regression, lambda x: 1.0, 3),
    "equal, q=10": partial(regression, lambda x: 1.0, 10),
    "0.1+x², q=1": partial(regression, parabola, 1),
    "0.1+x², q=10": partial(regression, parabola, 10),
    "exp, q=3": partial(regression, exponential, 3),
    "GARCH, normal": partial(garch, 0),
    "GARCH, t(5)": partial(garch, 5),
    "IV, linear": partial(instrumented, lambda x: 0.5 * x[:, 0], 1),
    "IV, quadratic": partial(instrumented, lambda x: 0.3 * x[:, 0] + 0.4 * x[:, 0] ** 2, 1),
    "IV, sin 2x": partial(instrumented, lambda x: np.sin(2 * x[:, 0]), 1),
    "IV, ten": partial(instrumented, lambda x: 0.5 * x[:, 0] + 0.3 * np.abs(x[:, 1]), 10),
    "equal, t(3)": partial(regression, lambda x: 1.0, 3, tails=3),
    "exp, t(3)": partial(regression, exponential, 3, tails=3),
    "product, q=3": partial(regression, lambda x: 0.3 + np.abs(x[:, 0] * x[:, 1]), 3),
    "equal, clusters": partial(regression, lambda x: 1.0, 3, cluster=5),
    "exp, clusters": partial(regression, exponential, 3, cluster=5),
    "IV, clusters": partial(instrumented, lambda x: x[:, 0] + 0.5 * x[:, 1] ** 2, 2, cluster=5),
    "Poisson": partial(counts, dispersed=False),
    "counts, dispersed": partial(counts, dispersed=True),
    "median, exp": median,
}
