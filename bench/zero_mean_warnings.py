"""How often a MomentModel warns of its mean or its instruments, rightly and wrongly.

Usage: zero_mean_warnings.py [SAMPLES]. Each of the paper's designs is written as a MomentModel.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

import mddfast as mf
from mddfast import simulation
from mddfast.simulation._designs import DESIGNS


def paper(seed: int, dgp: int) -> Any:
    s = simulation.draw(dgp, 200, seed)
    start, curve = list(s.truth.values()), getattr(DESIGNS[dgp], "curve", None)
    if curve:
        return mf.MomentModel(lambda t: s.y - curve.mean(t[0], s.z), s.z, start)
    z = np.column_stack([np.ones(200), s.z]) if "const" in s.truth else s.z.reshape(200, -1)
    y = s.y.reshape(200, -1)
    return mf.MomentModel(lambda t: y - z @ t.reshape(y.shape[1], -1).T, s.z, start)


def index(seed: int, counts: bool) -> Any:
    rng = np.random.default_rng(seed)
    x, mean = rng.normal(size=1000), np.exp if counts else special.expit
    y = rng.poisson(mean(0.5 * x)) if counts else rng.random(1000) < mean(0.5 * x)
    return mf.MomentModel(lambda t: y - mean(t[0] + t[1] * x), x, [0, 0.5])


def shares_warned(model: Callable[[int], Any], samples: int) -> Any:
    counts = np.zeros(2)
    for seed in range(samples):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model(seed).fit()
        text = " ".join(str(warning.message) for warning in caught)
        counts += ["zero_mean=" in text, "jackknife" in text]
    return counts / samples


if __name__ == "__main__":
    models = {f"DGP {dgp}": partial(paper, dgp=dgp) for dgp in DESIGNS}
    models |= {"Poisson": partial(index, counts=True), "logit": partial(index, counts=False)}
    for name, one in models.items():
        mean, weak = shares_warned(one, int(sys.argv[1]) if sys.argv[1:] else 500)
        print(f"{name}: mean {mean:.1%}, instruments {weak:.1%}", flush=True)
