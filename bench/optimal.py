"""The error and the coverage of `fit("optimal")`, beside the ideal instrument and the usual rivals.

    python bench/optimal.py [PATTERN ...] [--rows 1000 200] [--samples 500] [--without arch]

An error is the root mean square over the samples, divided by that of the usual estimator: OLS,
2SLS, Poisson or quantile regression. With instruments it is the median absolute error, as their
estimates have no moments.
"""

import argparse
import warnings
from fnmatch import fnmatch

import numpy as np
from optimal_designs import DESIGNS


def study(name: str, rows: int, samples: int, without: list[str], seed: int) -> str:
    errors: dict[str, list[float]] = {}
    covered, warned = [], []
    for sample in range(samples):
        draw = DESIGNS[name](np.random.default_rng([seed, sample]), rows)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results = draw.model.fit("optimal", threads=1, **draw.options)
        warned.append(any("The weights move" in str(one.message) for one in caught))
        low, high = results.conf_int()[draw.place]
        covered.append(low < draw.truth < high)
        found = {key: rival() for key, rival in draw.rivals.items() if key not in without}
        for key, value in {"optimal": results.params[draw.place], **found}.items():
            errors.setdefault(key, []).append(abs(value - draw.truth))
    size = np.median if name.startswith("IV") else np.linalg.norm
    ratios = {key: size(values) / size(errors["usual"]) for key, values in errors.items()}
    del ratios["usual"]
    return (
        f"{name:18} {rows:6,}  covers {np.mean(covered):.1%}  warns {np.mean(warned):.1%}  "
        f"over ideal {ratios['optimal'] / ratios['ideal']:.2f}  "
    ) + "  ".join(f"{key} {ratio:.2f}" for key, ratio in ratios.items())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--rows", type=int, nargs="+", default=[1000, 200])
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--without", nargs="*", default=[])
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for rows in arguments.rows:
        for name in DESIGNS:
            if any(fnmatch(name, pattern) for pattern in arguments.patterns):
                print(
                    study(name, rows, arguments.samples, arguments.without, arguments.seed),
                    flush=True,
                )
