"""Coverage of 95% intervals and Anderson-Rubin sets where identification is weak.

Usage: weak_identification.py [SAMPLES [WORD ...]]. The words pick designs by their titles. Two-step
GMM has a constant, the controls and the columns of X as instruments.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, signal

import mddfast as mf

DRAWS = 199


class MomentDesign(NamedTuple):
    """The last parameter is the one of interest."""

    moments: Callable[[Any], Any]
    given: Any
    start: Any
    truth: float
    controls: Any = None
    jacobian: Any = None
    options: Any = None


def euler(rng: Any, rho: float, lags: int = 1, assets: int = 1) -> MomentDesign:
    """β = 0.97 and γ = 5, with growth of autocorrelation rho."""
    shock, noise = 0.03 * rng.normal(size=203), rng.normal(size=(203, assets))
    growth = 0.02 + signal.lfilter([1], [1, -rho], shock)
    loadings, spreads = np.linspace(7 / 3, 4, assets), np.linspace(0.0714, 0.15, assets)
    level = -np.log(0.97) + 0.1 - ((loadings - 5) ** 2 * 0.03**2 + spreads**2) / 2
    expected = 5 * (growth - 0.02 - shock)[:, None]
    returns = level + expected + shock[:, None] * loadings + noise * spreads
    past = np.column_stack([growth, returns[:, 0]])
    given = np.hstack([past[3 - lag : -lag] for lag in range(1, lags + 1)])
    return MomentDesign(
        lambda t: t[0] * np.exp(returns[3:] - t[1] * growth[3:, None]) - 1, given, [1, 1], 5
    )


def counts(rng: Any, controls: int, quadratic: bool, clusters: int = 0) -> MomentDesign:
    """y·exp(−zᵀβ) − 1, with one endogenous regressor."""
    w, (z, v, e) = rng.normal(size=(500, controls)), rng.normal(size=(3, 500))
    options = None
    if clusters:
        groups = np.arange(500) % clusters
        z, v = z[groups], (v + rng.normal(size=clusters)[groups]) / 2**0.5
        options = {"cov_type": "cluster", "groups": groups}
    d = (0.35 * (z**2 - 1) if quadratic else 0.5 * z) + 0.1 * w.sum(1) + v
    y = rng.poisson(np.exp(1 + 0.3 * d + 0.1 * w.sum(1) + 0.32 * v + 0.24 * e))
    x = np.column_stack([np.ones(500), w, d])
    start = np.linalg.lstsq(x, np.log(y + 0.5), rcond=None)[0]

    def jacobian(theta: Any) -> Any:
        return -x * (y * np.exp(-x @ theta))[:, None]

    return MomentDesign(lambda t: y * np.exp(-x @ t) - 1, z, start, 0.3, w, jacobian, options)


def gmm(design: MomentDesign) -> tuple[float, float]:
    exogenous = [design.given] + ([] if design.controls is None else [design.controls])
    z = np.column_stack([np.ones(len(design.given)), *exogenous])
    z, n = np.linalg.qr(z)[0], len(z)

    def terms(theta: Any) -> Any:
        return (z[:, :, None] * design.moments(theta).reshape(n, 1, -1)).reshape(n, -1)

    def sums(theta: Any) -> Any:
        return (z.T @ design.moments(theta)).ravel()

    first = optimize.least_squares(sums, design.start, method="lm", max_nfev=1000)
    rows = terms(first.x)
    if design.options:
        rows = np.eye(design.options["groups"].max() + 1)[design.options["groups"]].T @ rows
    root = np.linalg.inv(np.linalg.cholesky(rows.T @ rows))
    second = optimize.least_squares(lambda t: root @ sums(t), first.x, method="lm", max_nfev=1000)
    return second.x[-1], np.linalg.pinv(second.jac.T @ second.jac, 1e-30)[-1, -1] ** 0.5


def fitted(fit: Callable[[], Any], truth: float) -> tuple[Any, bool, bool]:
    """The results, whether the last interval holds the truth, and whether the fit warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = fit()
    low, high = np.asarray(results.conf_int())[-1]
    return results, low < truth < high, bool(caught)


def tests(results: Any, truth: float, away: float, rng: Any) -> dict[str, bool]:
    name = results.param_names[-1]
    at_truth, beside = (
        results.anderson_rubin_test({name: value}, DRAWS, rng).pvalue
        for value in (truth, truth + away)
    )
    return {"set covers": at_truth > 0.05, "power": beside <= 0.05}


def moment_trial(draw: Callable[[Any], MomentDesign], rng: Any) -> dict[str, bool]:
    design = draw(rng)
    model = partial(
        mf.MomentModel,
        design.moments,
        start=design.start,
        jacobian=design.jacobian,
        standardize="whiten",
    )
    given, controls, options = design.given, design.controls, design.options or {}
    whole = given if controls is None else np.column_stack([controls, given])
    _, covers, warns = fitted(partial(model(whole).fit, **options), design.truth)
    fit = partial(model(given, controls=controls).fit, "jackknife", **options)
    results, jackknife_covers, jackknife_warns = fitted(fit, design.truth)
    with np.errstate(all="ignore"):
        estimate, error = gmm(design)
    return {
        "default covers": covers,
        "warns": warns,
        "misses in silence": not (covers or warns),
        "GMM covers": abs(estimate - design.truth) < 1.96 * error,
        "jackknife covers": jackknife_covers,
        "jackknife misses in silence": not (jackknife_covers or jackknife_warns),
    } | tests(results, design.truth, 2 * design.truth, rng)


def index(rng: Any, strength: float, quantile: float | None, second: bool = False) -> Any:
    data = dict(zip("wzxuve", rng.normal(size=(6, 400)), strict=True))
    data["d"] = strength * data["z"] + 0.3 * data["w"] + data["v"]
    data["b"] = 0.5 * data["x"] + data["u"]
    y = 0.3 * (data["d"] + data["w"] + second * data["b"])
    formula = "y ~ w + [b + d ~ x + z]" if second else "y ~ w + [d ~ z]"
    if quantile:
        data["y"] = y + 0.4 * data["v"] + 0.3 * data["e"] + 0.3 * second * data["u"]
        return mf.QuantileModel.from_formula(formula, data, quantile=quantile).fit()
    data["y"] = rng.poisson(np.exp(y) + np.exp(y).min() * np.tanh(data["v"]))
    return mf.IndexModel.from_formula(formula, data).fit()


def two_regressors(rng: Any, strength: float, other: float) -> Any:
    """`other` is the first stage of the regressor that is not under test."""
    z, v = rng.normal(size=(2, 300, 2))
    d = z * [other, strength] + v
    e = 0.6 * v.sum(axis=1) + 0.5 * rng.normal(size=300)
    return mf.IV(0.3 * d.sum(axis=1) + e * (1 + 0.5 * np.abs(z[:, 0])), None, d, z).fit()


def two_way(rng: Any, shared: float) -> Any:
    """30 by 30 clusters, which have the share `shared` of each variable's variance."""
    groups = np.column_stack(np.divmod(rng.choice(900, 500, replace=False), 30))

    def draw() -> Any:
        effects = rng.normal(size=30)[groups[:, 0]] + rng.normal(size=30)[groups[:, 1]]
        return (shared / 2) ** 0.5 * effects + (1 - shared) ** 0.5 * rng.normal(size=500)

    z, v = draw(), draw()
    d = 0.3 * z + v
    return mf.IV(0.3 * d + 0.8 * v + 0.6 * draw(), None, d, z).fit(
        cov_type="cluster", groups=groups
    )


def persistent(rng: Any, instruments: int) -> Any:
    """AR(0.9) instruments, and errors that overlap by 8 periods."""
    z = signal.lfilter([0.19**0.5], [1, -0.9], rng.normal(size=(450, instruments)), axis=0)[50:]
    v, e = signal.lfilter(np.ones(8) / 8**0.5, [1], rng.normal(size=(2, 450)))[:, 50:]
    d = 0.5 * z.sum(axis=1) / instruments**0.5 + v
    return mf.IV(0.3 * d + 0.8 * v + 0.6 * e, None, d, z).fit(cov_type="EWC")


def regression_trial(draw: Callable[[Any], Any], rng: Any) -> dict[str, bool]:
    results, covers, warns = fitted(partial(draw, rng), 0.3)
    return {"interval covers": covers, "warns": warns} | tests(results, 0.3, 0.6, rng)


MOMENT_DESIGNS = {
    "Euler, autocorrelation 0.1": partial(euler, rho=0.1),
    "Euler, 0.3 and two lags": partial(euler, rho=0.3, lags=2),
    "Euler, 0.5": partial(euler, rho=0.5),
    "Euler, 0.1 and three assets": partial(euler, rho=0.1, assets=3),
    "Counts, 20 controls": partial(counts, controls=20, quadratic=False),
    "Counts, 10 controls, quadratic": partial(counts, controls=10, quadratic=True),
    "Counts, 3 controls, 50 clusters": partial(counts, controls=3, quadratic=False, clusters=50),
}
REGRESSION_DESIGNS = {
    "Median, weak": partial(index, strength=0.1, quantile=0.5),
    "Quantile 0.2, strong": partial(index, strength=0.7, quantile=0.2),
    "Median, one of two": partial(index, strength=0.3, quantile=0.5, second=True),
    "IndexModel, weak": partial(index, strength=0.1, quantile=None),
    "IV, one of two, both weak": partial(two_regressors, strength=0.1, other=0.1),
    "IV, one of two, the other strong": partial(two_regressors, strength=0.1, other=1.0),
    "IV, one of two, both strong": partial(two_regressors, strength=0.5, other=0.5),
    "IV, two-way, half shared": partial(two_way, shared=0.5),
    "IV, two-way, none shared": partial(two_way, shared=0.0),
    "IV, EWC, one persistent instrument": partial(persistent, instruments=1),
    "IV, EWC, eight persistent instruments": partial(persistent, instruments=8),
}

if __name__ == "__main__":
    samples, words = int(sys.argv[1]) if sys.argv[1:] else 400, sys.argv[2:] or [""]
    trials = {title: partial(moment_trial, one) for title, one in MOMENT_DESIGNS.items()}
    trials |= {title: partial(regression_trial, one) for title, one in REGRESSION_DESIGNS.items()}
    for title, trial in trials.items():
        if any(word in title for word in words):
            found = [trial(np.random.default_rng([19, seed])) for seed in range(samples)]
            rates = (f"{key} {np.mean([one[key] for one in found]):.0%}" for key in found[0])
            print(f"{title}: {', '.join(rates)}", flush=True)
