"""Coverage, size, power and efficiency by simulation. Usage: proofs.py [SAMPLES] [PICTURE.png]"""

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

import mddfast as mf
from mddfast.simulation._processes import arch, autoregression

Experiment = Callable[[Generator], Any]
DRAWS = 199


def covers(fit: Any, truth: float) -> bool:
    low, high = fit.conf_int()[-1]
    return bool(low <= truth <= high)


def heteroskedastic(rng: Generator, n: int) -> tuple[Any, Any]:
    x = rng.normal(size=n)
    return x + np.sqrt(0.1 + x**2) * rng.normal(size=n), x


def ar_arch(rng: Generator, n: int) -> Any:
    return autoregression(0.5, arch)(rng, n)


def overlapping(rng: Generator, n: int) -> Any:
    x, shocks = autoregression(0.5, Generator.standard_normal)(rng, n), rng.normal(size=n + 1)
    return mf.LinearModel(x + shocks[1:] + 0.8 * shocks[:-1], x)


def clustered(rng: Generator, n: int, clusters: int) -> Any:
    groups = np.arange(n) % clusters
    x, errors = rng.normal(size=(2, n)) + rng.normal(size=(2, clusters))[:, groups]
    return mf.LinearModel(x + errors, x).fit(cov_type="cluster", groups=groups)


def exponential(rng: Generator, n: int) -> Any:
    x = rng.uniform(-1, 1, n)
    y = np.exp(x) + np.sqrt(0.1 + x**2) * rng.normal(size=n)
    return mf.MomentModel(lambda theta: y - np.exp(theta[0] * x), x, [1.0]).fit()


def irrelevant(rng: Generator, x: Any, shock: Any) -> Any:
    """The second regressor depends on X only through the first."""
    z = np.column_stack([x[:, 0], x[:, 0] + shock])
    return mf.LinearModel(z.sum(axis=1) + shock + rng.normal(size=len(x)), z, x).fit()


def irrelevant_independent(rng: Generator) -> Any:
    x = rng.normal(size=(200, 2))
    return irrelevant(rng, x, np.sqrt(0.1 + x[:, 0] ** 2) * rng.normal(size=200))


def irrelevant_in_time(rng: Generator) -> Any:
    shocks = arch(rng, 201)
    return irrelevant(rng, np.column_stack([ar_arch(rng, 200), shocks[:-1]]), shocks[1:])


def unpredictable(rng: Generator, in_time: bool) -> Any:
    if in_time:
        series = arch(rng, 201)
        return mf.mean_independence_test(series[1:], series[:-1], draws=DRAWS, seed=rng)
    y, x = heteroskedastic(rng, 200)
    return mf.mean_independence_test(y - x, x, draws=DRAWS, seed=rng)


def linear(rng: Generator, n: int) -> Any:
    return mf.LinearModel(*heteroskedastic(rng, n))


def pair(rng: Generator) -> Any:
    return mf.VAR(np.column_stack([ar_arch(rng, 201), ar_arch(rng, 201)]), 1)


def ar(rng: Generator, n: int) -> Any:
    return mf.VAR(ar_arch(rng, n + 1), 1)


COVERAGE: dict[str, Experiment] = {
    "robust, AR(1) with ARCH errors": lambda r: covers(ar(r, 1000).fit(), 0.5),
    "HAC, MA(1) errors": lambda r: covers(overlapping(r, 1000).fit(cov_type="HAC"), 1),
    "clustered, 100 clusters": lambda r: covers(clustered(r, 1000, 100), 1),
    "efficient step, heteroskedastic": lambda r: covers(linear(r, 1000).fit().efficient(), 1),
    "efficient step, AR(1) with ARCH": lambda r: covers(ar(r, 1000).fit().efficient(), 0.5),
}
TESTS: dict[str, Experiment] = {
    "specification, independent": lambda r: linear(r, 200).fit().spec_test(DRAWS, r),
    "specification, time series": lambda r: ar(r, 200).fit().spec_test(DRAWS, r),
    "specification, VAR": lambda r: pair(r).fit().spec_test(DRAWS, r),
    "specification, nonlinear": lambda r: exponential(r, 200).spec_test(DRAWS, r),
    "specification, 50 clusters": lambda r: clustered(r, 200, 50).spec_test(DRAWS, r),
    "mean independence, independent": lambda r: unpredictable(r, in_time=False),
    "mean independence, time series": lambda r: unpredictable(r, in_time=True),
    "relevance, independent": lambda r: irrelevant_independent(r).relevance_test(2, DRAWS, r),
    "relevance, time series": lambda r: irrelevant_in_time(r).relevance_test(2, DRAWS, r),
    "Wald, independent": lambda r: linear(r, 200).fit().wald_test("x1 = 1"),
    "Wald, independent, HC3": lambda r: linear(r, 200).fit(cov_type="HC3").wald_test("x1 = 1"),
    "Wald, time series": lambda r: ar(r, 200).fit().wald_test("y.lag1 = 0.5"),
    "Wald, time series, HC3": lambda r: ar(r, 200).fit(cov_type="HC3").wald_test("y.lag1 = 0.5"),
    "Granger causality": lambda r: pair(r).fit().test_causality(0, 1),
    "Granger causality, HC3": lambda r: pair(r).fit(cov_type="HC3").test_causality(0, 1),
}


def missing_square(rng: Generator, n: int) -> Any:
    y, x = heteroskedastic(rng, n)
    return mf.LinearModel(y + 0.25 * x**2, x).fit().spec_test(DRAWS, rng)


def missing_regime(rng: Generator, n: int) -> Any:
    series = [0.0]
    for shock in rng.normal(size=n + 100).tolist():
        series.append((0.5 if series[-1] <= 0 else 0.0) * series[-1] + shock)
    return mf.VAR(series[100:], 1).fit().spec_test(DRAWS, rng)


def four_slopes(rng: Generator) -> list[float]:
    y, x = heteroskedastic(rng, 2000)
    fit, gls = mf.LinearModel(y, x).fit(), np.polyfit(x, y, 1, w=(0.1 + x**2) ** -0.5)
    return [np.polyfit(x, y, 1)[0], fit.params[1], fit.efficient().params[1], gls[0]]


def outcomes(experiment: Experiment, samples: int) -> list[Any]:
    with warnings.catch_warnings():
        # A sample that warns counts like any other. The relevance designs are unidentified.
        warnings.simplefilter("ignore", mf.MddfastWarning)
        warnings.simplefilter("error", mf.ConvergenceWarning)
        return [experiment(np.random.default_rng(seed)) for seed in range(samples)]


def coverage(name: str, samples: int) -> float:
    return float(np.mean(outcomes(COVERAGE[name], samples)))


def rejections(experiment: Experiment | str, samples: int) -> float:
    experiment = TESTS[experiment] if isinstance(experiment, str) else experiment
    return float(np.mean([test.pvalue <= 0.05 for test in outcomes(experiment, samples)]))


def spreads(samples: int) -> dict[str, float]:
    found = np.std(outcomes(four_slopes, samples), axis=0, ddof=1)
    return dict(zip(("OLS", "MDD", "efficient step", "GLS"), found.tolist(), strict=True))


def draw_power(sizes: list[int], curves: dict[str, list[float]], path: str) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
    for name, powers in curves.items():
        axes.semilogx(sizes, powers, "o-", label=name.replace("_", " "))
    axes.set(xlabel="rows", ylabel="rejections at the 5% level", ylim=(0, 1.03))
    axes.set_xticks(sizes, map(str, sizes))
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=100)


def main(samples: int, picture: str | None) -> None:
    sizes, curves = [50, 100, 200, 400, 800, 1600], {}
    with ProcessPoolExecutor() as pool:
        for title, names, measure in (
            ("Coverage", COVERAGE, coverage),
            ("Size", TESTS, rejections),
        ):
            for name, share in zip(
                names, pool.map(measure, names, [samples] * len(names)), strict=True
            ):
                print(f"{title}, {name}: {share:.1%}", flush=True)
        spread = pool.submit(spreads, samples)
        for model in (missing_square, missing_regime):
            experiments = [partial(model, n=n) for n in sizes]
            curves[model.__name__] = list(pool.map(rejections, experiments, [1000] * len(sizes)))
            print(
                f"Power in 1,000 samples, {model.__name__}, n = {sizes}: {curves[model.__name__]}"
            )
        print("Spread:", ", ".join(f"{k} {v:.4f}" for k, v in spread.result().items()))
    if picture:
        draw_power(sizes, curves, picture)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 4000, sys.argv[2] if sys.argv[2:] else None)
