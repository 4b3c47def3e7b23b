"""The block jackknife: coverage with dependent instruments, beside 2SLS, and what it costs.

Usage: block_jackknife.py [SAMPLES [WORD ...]], where the words pick designs by their titles, or
block_jackknife.py time [SHAPE ...], where numbers pick the shapes. Errors are median absolute ones.
"""

import sys
import time
import warnings
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from scipy import signal, stats

import mddfast as mf
from mddfast._operators.weighting import Jackknifed

from harness import seconds

TRUTH = 0.3


class Sample(NamedTuple):
    y: Any
    d: Any
    z: Any
    options: dict[str, Any]
    control: Any = None


def clustered(rng: Any, sizes: Any, count: int, strength: float, counts: bool = False) -> Sample:
    groups = np.repeat(np.arange(len(sizes)), sizes)
    z = rng.normal(size=(len(sizes), count))[groups]
    (u, w), (v, e) = rng.normal(size=(2, len(sizes)))[:, groups], rng.normal(size=(2, len(groups)))
    d = strength * z.sum(axis=1) / count**0.5 + (u + v) / 2**0.5
    y = TRUTH * d + (0.8 * u + 0.6 * w + e) / 2**0.5
    if counts:
        y = rng.poisson(np.exp(2 + TRUTH * d) + 1.2 * np.tanh(0.8 * u + 0.6 * w))
    return Sample(y, d, z, {"cov_type": "cluster", "groups": groups})


def overlapping(rng: Any, n: int = 400, count: int = 8, overlap: int = 8) -> Sample:
    """The instruments respond to past errors, as the lags in a Taylor rule do."""
    shocks = rng.normal(size=(n + 100 + overlap, 2))
    news = 0.8 * rng.normal(size=(n + 100, count)) + 0.6 * shocks[:-overlap, :1] / count**0.5
    z = signal.lfilter([0.19**0.5], [1, -0.9], news, axis=0)[100:]
    ahead = signal.lfilter(np.ones(overlap) / overlap**0.5, 1, shocks, axis=0)[100 + overlap :]
    d = 0.7 * z.sum(axis=1) / count**0.5 + ahead[:, 0]
    return Sample(TRUTH * d + ahead @ [0.8, 0.6], d, z, {"cov_type": "EWC"})


def nearly_explained(rng: Any, loading: float, n: int = 600) -> Sample:
    control, noise, v, e = rng.normal(size=(4, n))
    d = 0.5 * noise + control + v
    y = TRUTH * d + control + 0.6 * v + 0.8 * e
    return Sample(y, d, (noise + loading * control)[:, None], {}, control)


def two_stage_least_squares(sample: Sample) -> tuple[float, float]:
    """The estimate, and the half-width of its interval under the sample's kind of covariance."""
    n, controls = len(sample.y), [] if sample.control is None else [sample.control]
    x, z = (np.column_stack([np.ones(n), *controls, last]) for last in (sample.d, sample.z))
    fitted = z @ np.linalg.lstsq(z, x, rcond=None)[0]
    maps = np.linalg.solve(fitted.T @ x, fitted.T)
    params = maps @ sample.y
    terms, critical = maps[-1] * (sample.y - x @ params), 1.96
    if "groups" in sample.options:
        terms = np.bincount(sample.options["groups"], terms)
    elif sample.options:
        count = int(0.4 * n ** (2 / 3))
        angles = np.outer(np.arange(1, count + 1), np.arange(n) + 0.5) * np.pi / n
        terms, critical = np.cos(angles) @ terms * (2 / count) ** 0.5, stats.t.isf(0.025, count)
    return params[-1], critical * np.linalg.norm(terms)


def model_of(kind: Any, sample: Sample) -> Any:
    if kind is mf.IV:
        return mf.IV(sample.y, sample.control, sample.d, sample.z)
    instruments = {f"z{k}": column for k, column in enumerate(sample.z.T)}
    formula = f"y ~ [d ~ {' + '.join(instruments)}]"
    return kind.from_formula(formula, {"y": sample.y, "d": sample.d, **instruments})


def trial(kind: Any, sample: Sample) -> list[float]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = model_of(kind, sample).fit(threads=1, **sample.options)
    low, high = np.asarray(results.conf_int())[-1]
    weak = any("weak" in str(one.message) for one in caught)
    estimate, width = two_stage_least_squares(sample)
    errors = abs(np.asarray(results.params)[-1] - TRUTH), abs(estimate - TRUTH)
    return [low < TRUTH < high, weak, errors[1] < width, *errors]


FIFTY = partial(clustered, sizes=[10] * 50, count=5, strength=0.5)
DESIGNS = {
    "50 clusters, five instruments": (mf.IV, FIFTY),
    "100 clusters, weaker": (mf.IV, partial(FIFTY, sizes=[5] * 100, strength=0.35)),
    "50 clusters of 1 to 50 rows": (mf.IV, partial(FIFTY, sizes=np.arange(1, 51))),
    "50 clusters, one instrument": (mf.IV, partial(FIFTY, count=1)),
    "50 clusters, ten of pure noise": (mf.IV, partial(FIFTY, count=10, strength=0.0)),
    "Persistent and overlapping, EWC": (mf.IV, overlapping),
    "50 clusters, a median": (mf.QuantileModel, FIFTY),
    "50 clusters, counts": (mf.IndexModel, partial(FIFTY, counts=True)),
    "Instrument = noise + 3·control": (mf.IV, partial(nearly_explained, loading=3)),
    "Instrument = noise + 10·control": (mf.IV, partial(nearly_explained, loading=10)),
}


def coverage(samples: int, words: list[str]) -> None:
    for title, (kind, draw) in DESIGNS.items():
        if any(word in title for word in words):
            found = [trial(kind, draw(np.random.default_rng([19, k]))) for k in range(samples)]
            covers, weak, peer = np.mean(found, axis=0)[:3]
            line = f"{title}: covers {covers:.1%}, called weak {weak:.1%}"
            if kind is not mf.IndexModel:
                ratio = np.divide(*np.median(found, axis=0)[3:])
                line += f", 2SLS covers {peer:.1%}, error over 2SLS's {ratio:.2f}"
            print(line, flush=True)


def arrangements(n: int) -> dict[str, dict[str, Any]]:
    rows = np.random.default_rng(0).permutation(n)
    groups = {
        "clusters of 10": rows // 10,
        "of 100": rows // 100,
        "of 1,000": rows // 1000,
        "ten clusters": rows % 10,
        "four": rows % 4,
        "two": rows % 2,
        "one with 70%": np.where(rows < 0.7 * n, -1, rows // 10),
        "50 by 40": [rows % 50, rows // 50 % 40],
        "4 by 3": [rows % 4, rows % 3],
    }
    found = {name: {"cov_type": "cluster", "groups": labels} for name, labels in groups.items()}
    return found | {name: {"cov_type": name} for name in ("HAC", "EWC")}


def cost(n: int, count: int, engine: Any, by_cluster: bool = False) -> None:
    """What leaving out the near pairs adds to a fit, and what the covariance itself adds.

    The first is the time in the product with K°, less that with robust errors, where only the
    diagonal is left out. It is given as a share of the rest of the same fit.
    """
    rng, apart, spent = np.random.default_rng(0), Jackknifed.apart, [0.0]
    z, (v, e) = rng.normal(size=(n, count)), rng.normal(size=(2, n))

    def timed(*arguments: Any) -> Any:
        start, product = time.perf_counter(), apart(*arguments)
        spent[0] += time.perf_counter() - start
        return product

    def times(z: Any, **options: Any) -> tuple[float, float]:
        d, spent[0] = z.sum(axis=1) + v, 0.0
        with mock.patch.object(Jackknifed, "apart", timed):
            whole = seconds(lambda: mf.IV(d + v + e, None, d, z).fit(engine=engine, **options).bse)
        return whole, spent[0]

    print(f"n = {n:,}, {count} instruments{' by cluster' * by_cluster}, {engine}")
    for name, options in arrangements(n).items():
        if by_cluster and np.ndim(options.get("groups")) != 1:
            continue
        x = z[options["groups"]] if by_cluster else z
        found = np.array([[*times(x, **options), *times(x)] for _ in range(4)])[1:]
        whole, product, robust, plain = found.T
        rest = whole - (product - plain)
        jackknife, covariance = np.median([whole / rest - 1, rest / robust - 1], axis=1)
        print(f"  {name}: the jackknife adds {jackknife:.0%}, the covariance {covariance:.0%}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["time"]:
        warnings.simplefilter("ignore")
        shapes = [
            (20_000, 3, "exact"),
            (200_000, 1, "exact"),
            (300_000, 3, "landmarks"),
            (20_000, 3, "sliced"),
            (100_000, 3, "exact", True),
        ]
        for k in sys.argv[2:] or range(len(shapes)):
            cost(*shapes[int(k)])
    else:
        coverage(int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:] or [""])
