"""Local projections beside a loop over OLS or 2SLS: coverage, error and time.

Usage: local_projections.py [SAMPLES] [METHOD] [plain] [instrumented] [time]
"""

import sys
import warnings
from statistics import median
from typing import Any

import numpy as np
import statsmodels.api as sm
from scipy.signal import lfilter

import mddfast as mf

from harness import seconds

BURN_IN, LAGS, HORIZONS = 300, 4, [0, 4, 8, 12]


def draw(seed: int, n: int, root: float, count: int, strength: float | None = None) -> Any:
    """AR(1) series. Series 1 answers the shock in series 0 by root**h. An instrument comes last."""
    errors = np.random.default_rng(seed).standard_normal((BURN_IN + n, count + 1))
    if strength is not None:
        errors[:, 0] += strength * errors[:, -1] + 0.5 * errors[:, 1]
    errors[:, 1] += errors[:, 0]
    series = lfilter([1], [1, -root], errors[:, :-1], axis=0)
    return (series if strength is None else np.column_stack([series, errors[:, -1]]))[BURN_IN:]


def regressors(data: Any) -> Any:
    past = [data[LAGS - k : len(data) - k] for k in range(1, LAGS + 1)]
    return np.column_stack([data[LAGS:, 0], np.ones(len(data) - LAGS), *past])


def peer(data: Any, instrumented: bool) -> Any:
    """The estimates of OLS or 2SLS at the `HORIZONS`, and their HC1 errors."""
    x, found = regressors(data), []
    z = np.column_stack([data[LAGS:, -1 if instrumented else 0], x[:, 1:]])
    for h in HORIZONS:
        y, n = data[LAGS + h :, 1], len(x) - h
        loadings = np.linalg.solve(z[:n].T @ x[:n], z[:n].T)
        slopes = loadings @ y
        error = np.linalg.norm(loadings[0] * (y - x[:n] @ slopes)) * np.sqrt(n / (n - x.shape[1]))
        found.append((slopes[0], error))
    return np.transpose(found)


def compare(samples: int, method: str, n: int, root: float, count: int, strength: Any) -> None:
    options = {"responses": 1, "method": method, "instruments": None if strength is None else count}
    found = []
    for seed in range(samples):
        data = draw(seed, n, root, count, strength)
        ours = mf.local_projections(data, 0, **options)
        both = [ours.values[HORIZONS, 0, 0], ours.stderr[HORIZONS, 0, 0]]
        found.append([both, peer(data, strength is not None)])
    estimates, errors = np.moveaxis(np.array(found), 2, 0)
    gaps = estimates - root ** np.array(HORIZONS)
    typical = np.median(np.abs(gaps), axis=0)
    print(f"n = {n}, {count} series with root {root}, first stage {strength}; h = {HORIZONS}")
    for k, name in enumerate([method, "OLS" if strength is None else "2SLS"]):
        covered = (np.abs(gaps[:, k]) <= 1.959964 * errors[:, k]).mean(axis=0)
        print(
            f"  {name:8} covers {covered.round(3)}, median bias {np.median(gaps[:, k], 0).round(2)}"
        )
    print(f"  ratio of median absolute errors {(typical[0] / typical[1]).round(2)}")


def race(method: str) -> None:
    """Twenty horizons of 500 rows, in turns. The loop builds its regressors once."""
    for count, responses in ((2, [1]), (5, [1]), (5, [0, 1, 2, 3, 4])):
        data = draw(0, 500, 0.9, count)

        def loop(data: Any = data, responses: Any = responses) -> Any:
            x = regressors(data)
            return [
                sm.OLS(data[LAGS + h :, k], x[: len(x) - h]).fit(cov_type="HC1").bse[0]
                for k in responses
                for h in range(20)
            ]

        def ours(data: Any = data, responses: Any = responses) -> Any:
            return mf.local_projections(data, 0, responses=responses, periods=19, method=method)

        mine, theirs = map(
            median, zip(*((seconds(ours), seconds(loop)) for _ in range(21)), strict=True)
        )
        print(
            f"{count} series, {len(responses)} responses: {1e3 * mine:.1f} ms, "
            f"statsmodels {1e3 * theirs:.1f} ms, ratio {mine / theirs:.2f}"
        )


def main(arguments: list[str]) -> None:
    warnings.simplefilter("ignore", mf.DataWarning)
    every = {"plain", "instrumented", "time"}
    samples = next((int(word) for word in arguments if word.isdigit()), 1000)
    method = next((word for word in arguments if word.isalpha() and word not in every), "mdd")
    parts = every & {*arguments} or every
    if "plain" in parts:
        for n, root, count in ((300, 0.9, 5), (300, 0.98, 5), (100, 0.95, 2)):
            compare(samples, method, n, root, count, None)
    if "instrumented" in parts:
        for root, strength in ((0.9, 0.7), (0.98, 0.7)):
            compare(samples, method, 300, root, 2, strength)
    if "time" in parts:
        race(method)


if __name__ == "__main__":
    main(sys.argv[1:])
