"""The coverage of intervals, the size of tests and the rate of warnings, by simulation.

Usage: intervals.py [SAMPLES] [WORD ...], where the words pick the experiments whose names hold one.
An experiment returns figures for one sample, and their means over the samples are printed.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

import mddfast as mf

import designs
from designs import IV_DESIGNS, Instrumented, autoregression, overlapping, two_stage, with_constant

Figures = dict[str, Any]
Experiment = Callable[[Generator], Figures]
DRAWS = 199


def fit_and_listen(build: Callable[[], Any], **options: Any) -> tuple[Any, bool]:
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", mf.MddfastWarning)
        return build().fit(**options), bool(heard)


def covers(fit: Any, truth: Any) -> Any:
    low, high = np.asarray(fit.conf_int()).T
    return (low <= truth) & (truth <= high)


def peer_covers(params: Any, bse: Any, truth: Any) -> Any:
    return np.abs(params - truth) <= 1.959964 * bse


def persistent(rng: Generator, n: int, macro: bool) -> Figures:
    if macro:
        coefficients, root = designs.macro_var()
    else:
        coefficients, root = np.array([[0, 1.6, -0.65, 0, 0]]).T, np.eye(1)
    y = designs.simulate_var(rng, n, coefficients, root)
    truth, is_slope = coefficients.T.ravel(), np.arange(coefficients.size) % len(coefficients) > 0
    z = with_constant(designs.lags_of(y, 4))
    params, bse = (part.T.ravel() for part in two_stage(y[4:], z, z))
    found = {"OLS covers": peer_covers(params, bse, truth), "OLS error²": (params - truth) ** 2}
    found = {name: values[is_slope] for name, values in found.items()}
    for name, standardize in (("plain", False), ("whitened", "whiten")):
        fit, found[f"{name} warns"] = fit_and_listen(partial(mf.VAR, y, 4, standardize=standardize))
        found[f"{name} covers"] = covers(fit, truth)[is_slope]
        found[f"{name} error²"] = ((fit.params - truth) ** 2)[is_slope]
    return found


def instrumented(rng: Generator, design: Instrumented, unit: float = 1.0) -> Figures:
    y, w, d, z = design(rng)
    w[:, 0] *= unit
    groups = design.groups if design.cluster_size > 1 else None
    options = {} if groups is None else {"cov_type": "cluster", "groups": groups}
    plain = partial(mf.LinearModel, y, np.column_stack([w, d]), np.column_stack([w, z]))
    plain, plain_warns = fit_and_listen(plain, **options)
    fit, warns = fit_and_listen(partial(mf.IV, y, w, d, z), **options)
    peer = two_stage(y, with_constant(w, d), with_constant(w, z), groups)
    return {
        "2SLS covers": peer_covers(*peer, 1)[-1],
        "plain covers": covers(plain, 1)[-1],
        "plain warns": plain_warns,
        "IV covers": covers(fit, 1)[-1],
        "IV warns": warns,
        "Anderson-Rubin covers": fit.anderson_rubin_test(1, DRAWS, rng).pvalue > 0.05,
        "first stage rejects": fit.first_stage(DRAWS, rng)[0].pvalue <= 0.05,
        "spec_test rejects": fit.spec_test(DRAWS, rng).pvalue <= 0.05,
    }


def two_endogenous(rng: Generator) -> Figures:
    w, z, v = rng.normal(size=(500, 10)), rng.normal(size=(500, 2)), rng.normal(size=(500, 2))
    d = z @ [[0.6, 0.2], [0.2, 0.6]] + 0.3 * w[:, :2] + v
    y = d.sum(axis=1) + w.sum(axis=1) + 0.6 * v.sum(axis=1) + 0.5 * rng.normal(size=500)
    fit, warns = fit_and_listen(partial(mf.IV, y, w, d, z))
    return {
        "2SLS covers": peer_covers(*two_stage(y, with_constant(w, d), with_constant(w, z)), 1)[-2:],
        "IV covers": covers(fit, 1)[-2:],
        "IV warns": warns,
        "Anderson-Rubin covers": fit.anderson_rubin_test([1, 1], DRAWS, rng).pvalue > 0.05,
    }


def serial_iv(rng: Generator, **options: Any) -> Figures:
    z, v, noise = autoregression(rng, 500, 0.7), overlapping(rng, 500, 4), overlapping(rng, 500, 4)
    d = 0.4 * z + v
    fit, warns = fit_and_listen(partial(mf.IV, d + 0.8 * v + 0.6 * noise, None, d, z), **options)
    return {
        "IV covers": covers(fit, 1)[-1],
        "IV warns": warns,
        "Anderson-Rubin covers": fit.anderson_rubin_test(1, DRAWS, rng).pvalue > 0.05,
    }


def specification_of_var(rng: Generator, series: int, lags: int) -> Figures:
    y = autoregression(rng, (200 + lags, series), 0.5)
    fit, warns = fit_and_listen(partial(mf.VAR, y, lags))
    return {"spec_test rejects": fit.spec_test(DRAWS, rng).pvalue <= 0.05, "warns": warns}


def specification_of_regression(rng: Generator, q: int, n: int = 200) -> Figures:
    x = rng.normal(size=(n, q))
    y = x.sum(axis=1) + rng.normal(size=n) * np.sqrt(0.5 + 0.5 * x[:, 0] ** 2)
    fit, warns = fit_and_listen(partial(mf.LinearModel, y, x))
    return {"spec_test rejects": fit.spec_test(DRAWS, rng).pvalue <= 0.05, "warns": warns}


def long_horizon(rng: Generator, overlap: int) -> Figures:
    x = autoregression(rng, 500, 0.8)
    model = mf.LinearModel(x + overlapping(rng, 500, overlap), x)
    found = {}
    for name, options in {
        "HAC": {"cov_type": "HAC"},
        "HAC with maxlags=overlap": {"cov_type": "HAC", "maxlags": overlap},
        "EWC": {"cov_type": "EWC"},
    }.items():
        fit, found[f"{name} warns"] = fit_and_listen(lambda: model, **options)
        found[f"{name} covers"] = covers(fit, 1)[-1]
        found[f"{name} spec_test rejects"] = fit.spec_test(DRAWS, rng).pvalue <= 0.05
    return found | {"robust warns": fit_and_listen(lambda: model)[1]}


def few_clusters(rng: Generator, clusters: int, treated: int = 0) -> Figures:
    groups = np.arange(30 * clusters) // 30
    x, errors = rng.normal(size=(2, len(groups))) + rng.normal(size=(2, clusters))[:, groups]
    x = 1.0 * (groups < treated) if treated else x
    z, model = with_constant(x), mf.LinearModel(x + errors, x)
    found = {"OLS covers": peer_covers(*two_stage(x + errors, z, z, groups), 1)[-1]}
    for name in ("cluster", "CR3"):
        fit, found[f"{name} warns"] = fit_and_listen(lambda: model, cov_type=name, groups=groups)
        found[f"{name} covers"] = covers(fit, 1)[-1]
    return found


def efficient_step(rng: Generator, clustered: bool, endogenous: bool) -> Figures:
    if clustered:
        groups = np.arange(1000) // 10
        x, shared = rng.normal(size=(2, 100))[:, groups]
        options = {"cov_type": "cluster", "groups": groups}
    else:
        x, shared = autoregression(rng, (1000, 2), 0.9).T * np.sqrt(1 - 0.9**2)
        options = {"cov_type": "EWC"}
    x = np.column_stack([x, x[::-1]])
    z = x[:, 0] + endogenous * (shared + rng.normal(size=1000))
    y = z + (shared + 0.3 * (shared**2 - 1)) + 0.5 * rng.normal(size=1000)
    fit = fit_and_listen(partial(mf.LinearModel, y, z, x), **options)[0]
    return {"fit covers": covers(fit, [0, 1]), "step covers": covers(fit.efficient(), [0, 1])}


def panel(rng: Generator, periods: int, units: int) -> Figures:
    unit, period = np.divmod(np.arange(units * periods), periods)
    effect, shock = rng.normal(size=units)[unit], rng.normal(size=periods)[period]
    x = autoregression(rng, (periods, units, 2), 0.5).swapaxes(0, 1).reshape(-1, 2)
    x = x @ [[1.0, 30.0], [0.0, 20.0]] + (effect + shock)[:, None]
    noise, v = rng.normal(size=(2, len(unit)))
    serial = autoregression(rng, (periods, units), 0.5).T.ravel()
    mean, absorb = x.sum(axis=1) + effect + shock, np.column_stack([unit, period])
    spread = np.sqrt(0.5 + 0.2 * x[:, 0] ** 2)
    linear = partial(mf.LinearModel, z=x, absorb=absorb, standardize="whiten")
    clustered = {"cov_type": "cluster", "groups": unit}
    z = rng.normal(size=len(unit)) + effect
    d = 0.5 * z + v + effect
    iv = partial(mf.IV, mean + d + 0.8 * v + 0.6 * serial, x, d, z, absorb=absorb)
    found: Figures = {}
    for name, build, options in (
        ("robust", partial(linear, mean + spread * noise), {}),
        ("clustered", partial(linear, mean + spread * serial), clustered),
        ("clustered IV", iv, clustered),
    ):
        fit, found[f"{name} warns"] = fit_and_listen(build, **options)
        found[f"{name} covers"] = covers(fit, 1)
        if name != "clustered IV":
            found[f"{name} spec_test rejects"] = fit.spec_test(DRAWS, rng).pvalue <= 0.05
    within = np.column_stack([mean + spread * serial, x]).reshape(units, periods, 3)
    for axis in (0, 1):
        within = within - within.mean(axis=axis, keepdims=True)
    y, z = within.reshape(-1, 3)[:, 0], within.reshape(-1, 3)[:, 1:]
    return found | {
        "clustered OLS covers": peer_covers(*two_stage(y, z, z, unit), 1),
        "Anderson-Rubin covers": fit.anderson_rubin_test(1, DRAWS, rng).pvalue > 0.05,
    }


def two_way(rng: Generator, size: int) -> Figures:
    rows, columns = np.divmod(np.arange(size * size), size)
    x, errors = rng.normal(size=(2, size * size)) + sum(
        rng.normal(size=(2, size))[:, groups] for groups in (rows, columns)
    )
    model, found = mf.LinearModel(x + errors, x), {}
    for name in ("cluster", "CR3"):
        fit, found[f"{name} warns"] = fit_and_listen(
            lambda: model, cov_type=name, groups=np.column_stack([rows, columns])
        )
        found[f"{name} covers"] = covers(fit, 1)[-1]
    return found


def weighted(rng: Generator) -> Figures:
    y, w, d, z = Instrumented(0.5, 5, n=1000)(rng)
    weights = np.exp(0.3 * w[:, 0] + 0.6 * rng.normal(size=1000))
    x = np.column_stack([w, z])
    outcome = x.sum(axis=1) + rng.normal(size=1000) * np.sqrt(0.5 + 0.5 * z[:, 0] ** 2)
    linear = partial(mf.LinearModel, outcome, x, weights=weights, standardize="whiten")
    linear, linear_warns = fit_and_listen(linear)
    iv, iv_warns = fit_and_listen(partial(mf.IV, y, w, d, z, weights=weights))
    rooted = with_constant(x) * np.sqrt(weights)[:, None]
    return {
        "WLS covers": peer_covers(*two_stage(outcome * np.sqrt(weights), rooted, rooted), 1)[1:],
        "linear covers": covers(linear, 1)[1:],
        "linear warns": linear_warns,
        "spec_test rejects": linear.spec_test(DRAWS, rng).pvalue <= 0.05,
        "IV covers": covers(iv, 1)[-1],
        "IV warns": iv_warns,
        "Anderson-Rubin covers": iv.anderson_rubin_test(1, DRAWS, rng).pvalue > 0.05,
    }


def derived(rng: Generator) -> Figures:
    x = autoregression(rng, 501, 0.5)
    y = designs.lfilter([1.0], [1.0, -0.5], x + rng.normal(size=501) * np.sqrt(0.5 + 0.4 * x**2))
    fit = mf.LinearModel(y[1:], np.column_stack([x[1:], y[:-1]]), standardize="whiten").fit()
    _, low, high = fit.predict_interval([1.0, 2.0])
    return {
        "long-run multiplier covers": covers(fit.delta_method("x1 / (1 - x2)"), 2.0)[0],
        "prediction covers": low[0] <= 2.0 <= high[0],
    }


_WEAK = IV_DESIGNS["one weak instrument, 5 controls"]
EXPERIMENTS: dict[str, Experiment] = {
    "persistent: macro VAR(4), n = 200": partial(persistent, n=200, macro=True),
    "persistent: macro VAR(4), n = 1,000": partial(persistent, n=1000, macro=True),
    "persistent: AR(2) with 4 lags, n = 200": partial(persistent, n=200, macro=False),
    **{f"IV: {name}": partial(instrumented, design=one) for name, one in IV_DESIGNS.items()},
    "IV: no strength at all": partial(instrumented, design=replace(_WEAK, strength=0.0)),
    "IV: weak, 50 clusters": partial(instrumented, design=replace(_WEAK, cluster_size=10)),
    "IV: 50 clusters": partial(instrumented, design=Instrumented(0.7, 5, cluster_size=10)),
    "IV: one control, 40 times too large": partial(
        instrumented, design=Instrumented(0.5, 1), unit=40.0
    ),
    "IV: one control": partial(instrumented, design=Instrumented(0.5, 1)),
    "IV: two endogenous regressors": two_endogenous,
    "IV: overlap of 4, HAC": partial(serial_iv, cov_type="HAC"),
    "IV: overlap of 4, EWC": partial(serial_iv, cov_type="EWC"),
    **{
        f"size: VAR({lags}) of {series} series": partial(
            specification_of_var, series=series, lags=lags
        )
        for series, lags in [(1, 1), (2, 1), (2, 3), (3, 3), (3, 4)]
    },
    **{f"size: regression, q = {q}": partial(specification_of_regression, q=q) for q in (1, 4, 12)},
    **{f"serial: overlap of {k}": partial(long_horizon, overlap=k) for k in (4, 12)},
    "clusters: ten": partial(few_clusters, clusters=10),
    "clusters: fifty, three treated": partial(few_clusters, clusters=50, treated=3),
    **{f"clusters: two-way, {k} by {k}": partial(two_way, size=k) for k in (10, 40)},
    **{
        f"efficient: {dependence}, {kind}": partial(
            efficient_step, clustered=dependence == "clustered", endogenous=kind == "endogenous"
        )
        for dependence in ("clustered", "serial")
        for kind in ("exogenous", "endogenous")
    },
    "panel: 200 units, 3 periods": partial(panel, periods=3, units=200),
    "panel: 100 units, 10 periods": partial(panel, periods=10, units=100),
    "weights": weighted,
    "derived": derived,
}


def means(name: str, samples: int) -> Figures:
    found = [EXPERIMENTS[name](np.random.default_rng(seed)) for seed in range(samples)]
    return {key: np.mean([one[key] for one in found], axis=0) for key in found[0]}


def report(figures: Figures) -> str:
    lines = []
    for key, value in figures.items():
        if key == "OLS error²":
            continue
        if key.endswith("error²"):
            text = f"RMSE {np.sqrt(value / figures['OLS error²']).mean():.3f} of OLS's"
        elif np.ndim(value):
            text = f"{value.min():.1%} to {value.max():.1%}"
            if key.startswith("whitened"):
                text += f", at worst {100 * (figures['OLS covers'] - value).max():.1f} below OLS"
        else:
            text = f"{value:.1%}"
        lines.append(f"{key} {text}")
    return "; ".join(lines)


if __name__ == "__main__":
    for name in EXPERIMENTS:
        if not sys.argv[2:] or any(word in name for word in sys.argv[2:]):
            print(
                f"{name}\n    {report(means(name, int((sys.argv[1:] or [2000])[0])))}", flush=True
            )
