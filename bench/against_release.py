"""Times typical fits and tests here and in another build, such as the last release.

    python bench/against_release.py OTHER [PATTERN ...] [--rounds N]

OTHER is a Python with the other build installed, or a folder that holds its `mddfast` package.
The patterns, such as "tiny_*", pick cases. The builds take turns, each in a process of its own.
A ratio is the median over the rounds of this build's time divided by the other's.
"""

import argparse
import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from fnmatch import fnmatch
from functools import cache, partial
from pathlib import Path
from statistics import geometric_mean, median
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

import mddfast as mf

from compare_builds import timed
from harness import normal, repeated, seconds

TINY, MID, LARGE = 200, 10_000, 1_000_000
LANDMARKS = {"engine": "landmarks"}
WHITEN = {"standardize": "whiten"}


@cache
def sample(n: int) -> SimpleNamespace:
    x, z, (v, e) = normal(n, 3), normal(n, 2), normal(2, n)
    rng = np.random.default_rng(0)
    d = z.sum(axis=1) + v
    y = 1 + x.sum(axis=1) + e * (0.5 + np.abs(x[:, 0]))
    firm, year = rng.integers(n // 20, size=n), rng.integers(30, size=n)
    frame = pd.DataFrame(x, columns=list("abc")).assign(y=y, firm=firm, year=year, kind=year % 4)
    counts, w = rng.poisson(np.exp(0.3 * x.sum(axis=1))), rng.uniform(0.5, 2, n)
    return SimpleNamespace(
        x=x, z=z, d=d, y=y, s=y + d + v, counts=counts, w=w, firm=firm, year=year, frame=frame
    )


def moment_model(s: Any) -> Any:
    return mf.MomentModel(lambda t: s.counts - np.exp(t[0] + s.x @ t[1:]), s.x, np.zeros(4))


def dask_model(s: Any) -> Any:
    import dask.dataframe as dd

    if not hasattr(s, "lazy"):
        s.lazy = dd.from_pandas(s.frame, npartitions=8)
    return mf.LinearModel(s.lazy["y"], s.lazy[["a", "b", "c"]])


MODELS: dict[str, Callable[[Any], Any]] = {
    "linear": lambda s: mf.LinearModel(s.y, s.x),
    "iv": lambda s: mf.IV(s.s, s.x, s.d, s.z),
    "var": lambda s: mf.VAR(s.z, 2),
    "index": lambda s: mf.IndexModel(s.counts, s.x),
    "quantile": lambda s: mf.QuantileModel(s.y, s.x),
    "tar": lambda s: mf.TAR(s.y, 2),
    "moments": moment_model,
    "one_regressor": lambda s: mf.LinearModel(s.y, s.x[:, 0]),
    "weights": lambda s: mf.LinearModel(s.y, s.x, weights=s.w, **WHITEN),
    "absorb": lambda s: mf.LinearModel(s.y, s.x, absorb=s.frame[["firm", "year"]]),
    "formula": lambda s: mf.LinearModel.from_formula("y ~ a + I(b**2) + C(kind)", s.frame),
    "dask": dask_model,
}


def fit(model: str, n: int, clustered: bool = False, **options: Any) -> Any:
    s = sample(n)
    if clustered:
        options |= {"cov_type": "cluster", "groups": s.firm}
    return MODELS[model](s).fit(**options)


CASES: dict[str, Callable[[], object]] = {
    **{
        f"tiny_{model}": partial(fit, model, TINY)
        for model in ("linear", "iv", "var", "tar", "index", "quantile", "moments", "formula")
    },
    "tiny_dl": partial(fit, "linear", TINY, method="dl"),
    "tiny_summary": lambda: str(fit("linear", TINY).summary()),
    **{f"exact_{model}": partial(fit, model, MID) for model in ("linear", "iv", "index")},
    "exact_HC3": partial(fit, "linear", MID, cov_type="HC3"),
    "exact_one_regressor": partial(fit, "one_regressor", LARGE),
    "exact_spec_test": lambda: fit("linear", 2000).spec_test(seed=0),
    "exact_anderson_rubin": lambda: fit("iv", 2000).anderson_rubin_set(seed=0),
    "exact_irf": lambda: fit("var", 2000).irf(12),
    "sliced": partial(fit, "linear", 100_000, engine="sliced"),
    **{
        f"landmarks_{model}": partial(fit, model, LARGE, **LANDMARKS)
        for model in ("linear", "iv", "var", "index", "quantile", "weights", "absorb", "formula")
    },
    "landmarks_cluster": partial(fit, "linear", LARGE, clustered=True, **LANDMARKS),
    "landmarks_iv_cluster": partial(fit, "iv", LARGE, clustered=True, **LANDMARKS),
    "landmarks_HAC": partial(fit, "linear", LARGE, cov_type="HAC", **LANDMARKS),
    "dask_linear": partial(fit, "dask", LARGE, **LANDMARKS),
    "dask_HAC": partial(fit, "dask", LARGE, cov_type="HAC", **LANDMARKS),
}


@cache
def calls_per_round(name: str) -> int:
    """Enough for 50 ms. The first call makes the data and the imports, so it does not count."""
    CASES[name]()
    return 1 + int(0.05 / seconds(CASES[name]))


def serve() -> None:
    """Answers each case's name with the seconds of one call."""
    warnings.simplefilter("ignore", mf.MddfastWarning)
    print(Path(mf.__file__).parent, flush=True)
    for name in map(str.strip, sys.stdin):
        calls = calls_per_round(name)
        print(seconds(repeated(CASES[name], calls)) / calls, flush=True)


def start(build: str) -> subprocess.Popen[str]:
    python, environment = os.path.abspath(build), dict(os.environ)
    if os.path.isdir(build):
        python, environment["PYTHONPATH"] = sys.executable, python
    command = [python, "-c", "import against_release; against_release.serve()"]
    pipe, folder = subprocess.PIPE, Path(__file__).parent
    return subprocess.Popen(
        command, cwd=folder, env=environment, stdin=pipe, stdout=pipe, text=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="The cases are " + ", ".join(CASES))
    parser.add_argument("other")
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    names = [name for name in CASES if any(fnmatch(name, p) for p in arguments.patterns)]
    if not names:
        parser.error("no case matches; --help lists them")
    ratios = {}
    with start(sys.executable) as this, start(arguments.other) as other:
        folders = [worker.stdout.readline().strip() for worker in (this, other) if worker.stdout]
        print("This build: {}\nThe other:  {}".format(*folders))
        print(f"{'':24}{'this, ms':>10}{'other, ms':>11}{'ratio':>7}")
        for name in names:
            rounds = []
            for k in range(arguments.rounds):
                times = {w: timed(w, name) for w in ((this, other) if k % 2 else (other, this))}
                rounds.append((times[this], times[other]))
            ours, theirs = (1e3 * median(column) for column in zip(*rounds, strict=True))
            ratios[name] = median(a / b for a, b in rounds)
            print(f"{name:24}{ours:10.2f}{theirs:11.2f}{ratios[name]:7.2f}", flush=True)
    print(f"Geometric mean of the ratios: {geometric_mean(ratios.values()):.2f}")


if __name__ == "__main__":
    main()
