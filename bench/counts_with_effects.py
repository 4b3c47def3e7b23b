"""Counts with absorbed effects: errors and coverage in a gravity model, and time beside pyfixest.

Run `python bench/counts_with_effects.py simulate [draws]`, or `time`.
"""

import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import mddfast as mf

# Each draws y from its mean.
OUTCOMES = {
    "Poisson": lambda rng, means: rng.poisson(means),
    "rare Poisson": lambda rng, means: rng.poisson(means / 40),
    "negative binomial": lambda rng, means: rng.poisson(means * rng.gamma(2, 0.5, len(means))),
    "squared mean": lambda rng, means: means * rng.gamma(2, 0.5, len(means)),
}


def gravity(
    rng: np.random.Generator, outcome: Callable, instrumented: bool, countries: int = 25
) -> pd.DataFrame:
    """The slope of x is −1. If `instrumented`, x shares a shock with y, and z does not."""
    origin, destination = np.nonzero(~np.eye(countries, dtype=bool))
    sizes, (z, noise) = rng.normal(size=(2, countries)), rng.normal(size=(2, len(origin)))
    shock = rng.uniform(-1, 1, len(origin)) * instrumented
    x = 0.6 * z + 0.3 * (shock if instrumented else noise)
    level = 3 + sizes[0, origin] + sizes[1, destination]
    means = np.exp(level - x) + 0.5 * shock * np.exp(level - 0.6 * z)
    return pd.DataFrame({"o": origin, "d": destination, "x": x, "z": z, "y": outcome(rng, means)})


def simulate(draws: int = 1000) -> None:
    print(f"{'variance':32}{'fit':9}{'bias':>8}{'error':>8}{'/Poisson':>10}{'coverage':>10}")
    designs = [(name, False) for name in OUTCOMES] + [("squared mean", True)]
    for name, instrumented in designs:
        rng, found = np.random.default_rng(0), []
        formula = "y ~ [x ~ z]" if instrumented else "y ~ x"
        for _ in range(draws):
            data = gravity(rng, OUTCOMES[name], instrumented)
            model = mf.IndexModel.from_formula(formula, data, absorb=["o", "d"])
            fits = [model.fit(), model.fit("optimal")]
            # Poisson's estimate is no public fit, but every fit starts from it.
            poisson = (model._quasi_likelihood().params[0], np.nan)
            found.append([poisson, *((fit.params["x"], fit.bse["x"]) for fit in fits)])
        gaps, errors = np.array(found).T + np.array([1, 0])[:, None, None]
        sizes = np.sqrt(np.mean(gaps**2, axis=1))
        for k, fit in enumerate(["Poisson", "mdd", "optimal"]):
            covered = f"{np.mean(np.abs(gaps[k]) < 1.96 * errors[k]):.1%}" if k else ""
            print(
                f"{name + ', instrumented' * instrumented:32}{fit:9}{gaps[k].mean():8.3f}"
                f"{sizes[k]:8.3f}{sizes[k] / sizes[0]:10.2f}{covered:>10}"
            )


def time_fits(turns: int = 5, rows: int = 200_000) -> None:
    import pyfixest

    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["a", "b"])
    data["firm"], data["year"] = rng.integers(1100, size=rows), rng.integers(50, size=rows)
    effects = rng.normal(size=1100)[data.firm] + rng.normal(size=50)[data.year]
    means = np.exp(1 + effects + 0.5 * data.a - 0.3 * data.b)
    lean = {"vcov": "hetero", "lean": True, "copy_data": False, "store_data": False}
    fits = {
        "optimal": lambda: mf.IndexModel.from_formula("y ~ a + b", data, absorb="firm + year").fit(
            "optimal"
        ),
        "fepois": lambda: pyfixest.fepois("y ~ a + b | firm + year", data, **lean),
    }
    for name in ("Poisson", "negative binomial"):
        data["y"], seconds = OUTCOMES[name](rng, means), []
        for fit in [*fits.values()] * (turns + 1):
            start = time.perf_counter()
            fit()
            seconds.append(time.perf_counter() - start)
        ours, peer = np.median(np.reshape(seconds[2:], (-1, 2)), axis=0)
        print(f"{name}: optimal {ours:.2f} s, fepois {peer:.2f} s, ratio {ours / peer:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"simulate": simulate, "time": time_fits}[sys.argv[1]](*map(int, sys.argv[2:]))
