"""Coverage, warnings and test sizes of QuantileModel and IndexModel, by simulation.

Usage: quantiles_and_counts.py [SAMPLES] [WORD ...], where the words pick designs by name.
The main designs get SAMPLES samples, and the awkward ones a fifth as many.
The peers are statsmodels' QuantReg and GLM with robust errors. Neither takes instruments.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from numpy.random import Generator
from scipy import signal, special, stats

import mddfast as mf

PEER_SAMPLES, TEST_DRAWS = 400, 99
MEANS = {"log": np.exp, "logit": special.expit, "probit": special.ndtr}


@dataclass
class Sample:
    """The coefficient of z's last column is `truth`. `instrument` is for that column."""

    y: Any
    z: Any
    truth: float
    instrument: Any = None
    weights: Any = None
    groups: Any = None


def spreading(rng: Generator, tau: float, n: int = 1000) -> Sample:
    z = rng.uniform(0, 2, (n, 2))
    return Sample(z.sum(axis=1) + (0.5 + z[:, 1]) * rng.normal(size=n), z, 1 + stats.norm.ppf(tau))


def shifted(rng: Generator, tau: float, errors: str, columns: int = 2, n: int = 1000) -> Sample:
    z = rng.normal(size=(n, columns))
    draw = {"normal": rng.normal, "cauchy": rng.standard_cauchy, "lognormal": rng.lognormal}[errors]
    return Sample(z.sum(axis=1) + draw(size=n), z, 1.0)


def mixed_units(rng: Generator, tau: float) -> Sample:
    """Income in dollars, age and its square, and a dummy."""
    age, income = rng.uniform(20, 60, 1000), rng.lognormal(10, 0.7, 1000)
    z = np.column_stack([age, age**2, rng.random(1000) < 0.3, income])
    return Sample(z @ [0.1, -0.001, 1, 1e-5] + rng.normal(size=1000), z, 1e-5)


def persistent(rng: Generator, tau: float) -> Sample:
    y = signal.lfilter([1], [1, -1.6, 0.65], rng.normal(size=1200))[-1004:]
    return Sample(y[4:], np.column_stack([y[4 - lag : -lag] for lag in (4, 3, 2, 1)]), 1.6)


def rare_category(rng: Generator, tau: float, rows: int) -> Sample:
    z = np.column_stack([rng.normal(size=1000), np.arange(1000) < rows])
    return Sample(z.sum(axis=1) + rng.normal(size=1000), z, 1.0)


def endogenous(rng: Generator, tau: float, controls: int, strength: float) -> Sample:
    w, (z, v, e) = rng.normal(size=(1000, controls)), rng.normal(size=(3, 1000))
    z += 0.3 * w[:, 0]
    d = strength * z + 0.3 * w.sum(axis=1) + v
    return Sample(d + w.sum(axis=1) + 0.8 * v + 0.6 * e, np.column_stack([w, d]), 1.0, z)


def treatment(rng: Generator, tau: float) -> Sample:
    """A binary instrument, and a treatment whose effect grows with the rank u of the outcome."""
    w, u, e = rng.normal(size=(3, 1000))
    offered = rng.random(1000) < 0.5
    d = offered * (0.5 + 0.7 * u + e > 0)
    truth = 1 + 0.3 * stats.norm.ppf(tau)
    return Sample(w + u + d * (1 + 0.3 * u), np.column_stack([w, d]), truth, 1.0 * offered)


def clustered(rng: Generator, tau: float) -> Sample:
    groups = np.arange(1000) // 10
    z, e = rng.normal(size=(2, 1000)) + rng.normal(size=(2, 100))[:, groups]
    return Sample(z + e, z[:, None], 1.0, groups=groups)


def outcome(rng: Generator, link: str, mean: Any) -> Any:
    """Overdispersed counts, or zeros and ones."""
    if link == "log":
        return rng.poisson(mean * rng.gamma(2, 0.5, len(mean)))
    return 1.0 * (rng.random(len(mean)) < mean)


def index(rng: Generator, link: str, columns: int = 2, slope: float = 0.5) -> Sample:
    z = rng.normal(size=(1000, columns))
    mean = MEANS[link](0.2 + 0.3 * z[:, :-1].sum(axis=1) / np.sqrt(columns - 1) + slope * z[:, -1])
    return Sample(outcome(rng, link, mean), z, slope)


def index_in_mixed_units(rng: Generator, link: str) -> Sample:
    z = mixed_units(rng, 0.5).z
    z[:, -1] = np.log(z[:, -1])
    return Sample(outcome(rng, link, MEANS[link](z @ [0.1, -0.001, 0.3, 0.3] - 5)), z, 0.3)


def endogenous_index(rng: Generator, link: str, controls: int, strength: float) -> Sample:
    """The error v of the first stage also adds to the mean of y."""
    w, z, v = (
        rng.uniform(-1, 1, (1000, controls)),
        rng.uniform(-1, 1, 1000),
        rng.uniform(-1, 1, 1000),
    )
    level = w.sum(axis=1) / controls
    d = strength * z + 0.3 * level + v
    mean = MEANS[link](0.3 * level + 0.4 * d + (1.5 if link == "log" else 0))
    y = rng.poisson(mean + 1.2 * v) if link == "log" else outcome(rng, link, mean + 0.2 * v)
    return Sample(y, np.column_stack([w, d]), 0.4, z)


@dataclass(frozen=True)
class Design:
    """`setting` is a quantile or a link."""

    name: str
    setting: Any
    sampler: Callable[..., Sample]
    brackets: bool = False
    weights: bool = False
    test: bool = False
    main: bool = False

    def draw(self, seed: int) -> Sample:
        rng = np.random.default_rng(seed)
        sample = self.sampler(rng, self.setting)
        if self.weights:
            sample.weights = rng.lognormal(0, 0.7, len(sample.y))
        return sample

    def fit(self, s: Sample) -> Any:
        is_index = isinstance(self.setting, str)
        kind = mf.IndexModel if is_index else mf.QuantileModel
        options = {"link" if is_index else "quantile": self.setting, "weights": s.weights}
        if self.brackets:
            data = pd.DataFrame(s.z[:, :-1]).add_prefix("w")
            formula = f"y ~ {' + '.join(data)} + [d ~ z]"
            model = kind.from_formula(
                formula, data.assign(y=s.y, d=s.z[:, -1], z=s.instrument), **options
            )
        else:
            given = None if s.instrument is None else np.column_stack([s.z[:, :-1], s.instrument])
            model = kind(s.y, s.z, given, **options)
        return model.fit(cov_type="robust" if s.groups is None else "cluster", groups=s.groups)

    def peer(self, s: Sample) -> Any:
        z = sm.add_constant(s.z)
        if not isinstance(self.setting, str):
            return sm.QuantReg(s.y, z).fit(self.setting)
        links = sm.families.links
        family = sm.families.Binomial(links.Probit() if self.setting == "probit" else links.Logit())
        return sm.GLM(s.y, z, sm.families.Poisson() if self.setting == "log" else family).fit(
            cov_type="HC0"
        )


def each(settings: Any, name: str, sampler: Any, **options: bool) -> list[Design]:
    return [Design(name, setting, sampler, **options) for setting in settings]


THREE, TWO, LINKS = (0.1, 0.5, 0.9), (0.1, 0.5), ("log", "logit")
MANY, MANY_INDEX = (
    partial(endogenous, controls=20, strength=0.5),
    partial(endogenous_index, controls=20, strength=0.5),
)
DESIGNS = [
    *each(THREE, "growing spread", spreading, main=True),
    *each(THREE, "endogenous", partial(endogenous, controls=1, strength=1.0), main=True),
    *each(THREE, "binary treatment", treatment),
    *each(TWO, "20 controls, endogenous", MANY),
    *each(TWO, "20 controls, brackets", MANY, brackets=True),
    *each(TWO, "10 regressors", partial(shifted, errors="normal", columns=10)),
    *each(TWO, "Cauchy errors", partial(shifted, errors="cauchy")),
    *each((0.1, 0.9), "lognormal errors", partial(shifted, errors="lognormal")),
    *each(TWO, "mixed units", mixed_units),
    *each((0.5,), "persistent lags", persistent),
    *each(TWO, "unequal weights", partial(endogenous, controls=1, strength=1.0), weights=True),
    *each((0.5,), "100 clusters", clustered),
    *each((0.5,), "weak instrument", partial(endogenous, controls=5, strength=0.05)),
    *each((0.005,), "extreme", spreading),
    *each((0.1,), "category of 20 rows", partial(rare_category, rows=20)),
    *each(MEANS, "two regressors", index, main=True),
    *each(LINKS, "20 regressors", partial(index, columns=20)),
    *each(LINKS, "mixed units", index_in_mixed_units),
    *each(LINKS, "unequal weights", index, weights=True),
    *each(LINKS, "endogenous", partial(endogenous_index, controls=1, strength=1.0)),
    *each(LINKS, "20 controls, endogenous", MANY_INDEX),
    *each(LINKS, "20 controls, brackets", MANY_INDEX, brackets=True),
    *each(("log",), "heavy-tailed mean", partial(index, slope=1.5)),
    *each(TWO, "specification test", spreading, test=True),
    *each(
        (0.5,),
        "specification test, IV",
        partial(endogenous, controls=5, strength=1.0),
        test=True,
        weights=True,
    ),
    *each(LINKS, "specification test", index, test=True, weights=True),
]


def covers(fit: Any, truth: float) -> bool:
    low, high = np.asarray(fit.conf_int())[-1]
    return bool(low <= truth <= high)


def report(design: Design, samples: int) -> str:
    good, warned, errors, peers = [], [], [], []
    for seed in range(samples if design.main else samples // 5):
        sample = design.draw(seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = design.fit(sample)
            warned.append(bool(caught))
            errors.append(np.asarray(fit.params)[-1] - sample.truth)
            if design.test:
                good.append(fit.spec_test(TEST_DRAWS, seed).pvalue <= 0.05)
                continue
            good.append(covers(fit, sample.truth))
            if seed < PEER_SAMPLES and all(
                a is None for a in (sample.instrument, sample.weights, sample.groups)
            ):
                peer = design.peer(sample)
                peers.append([covers(peer, sample.truth), peer.params[-1] - sample.truth])
    verb = "rejects" if design.test else "covers"
    line = (
        f"{design.setting}, {design.name}: {verb} {np.mean(good):.1%}, warns {np.mean(warned):.1%}"
    )
    if peers:
        covered, theirs = np.transpose(peers)
        ratio = np.linalg.norm(errors[: len(theirs)]) / np.linalg.norm(theirs)
        line += f"; statsmodels covers {covered.mean():.1%}, RMSE ours / theirs {ratio:.2f}"
    return line


if __name__ == "__main__":
    for one in DESIGNS:
        if not sys.argv[2:] or any(word in f"{one.setting}, {one.name}" for word in sys.argv[2:]):
            print(report(one, int(sys.argv[1]) if sys.argv[1:] else 2000), flush=True)
