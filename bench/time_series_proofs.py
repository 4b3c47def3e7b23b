"""Coverage and size for VAR and TAR, by simulation.

Usage: time_series_proofs.py [SAMPLES] [bands] [order] [roots] [linearity] [threshold]
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import statsmodels.api as sm
from numpy.random import Generator
from statsmodels.tsa.vector_ar.var_model import VARProcess

import mddfast as mf
from mddfast._timeseries.var_process import unit_root_warning

BURN_IN = 300
HORIZON = 8
# The parameters (a, b) of the variance h_t = 1 − a − b + a·e²_(t−1) + b·h_(t−1).
NORMAL, GARCH, PERSISTENT_GARCH, ARCH = (0.0, 0.0), (0.1, 0.8), (0.1, 0.85), (0.4, 0.0)
SMALL_VAR = np.array([[[0.5, 0.1], [0.4, 0.5]], [[0.0, 0.0], [0.25, 0.0]]])
SMALL_SIGMA = np.array([[1.0, 0.5], [0.5, 2.0]])


def shocks(rng: Generator, variance: tuple[float, float], *shape: int) -> Any:
    """Independent GARCH series of unit variance along the first axis, with a burn-in."""
    (a, b), errors = variance, rng.standard_normal((BURN_IN + shape[0], *shape[1:]))
    h = np.ones(shape[1:])
    for row in errors:
        row *= np.sqrt(h)
        h = 1 - a - b + a * row**2 + b * h
    return errors


def var_samples(coefs: Any, errors: Any) -> Any:
    """From errors of shape (n, samples, l) to samples of shape (samples, n, l)."""
    y = errors.copy()
    for t in range(len(coefs), len(y)):
        for k, matrix in enumerate(coefs):
            y[t] += y[t - 1 - k] @ matrix.T
    return y[BURN_IN:].transpose(1, 0, 2)


def tar_samples(low: Any, high: Any, delay: int, errors: Any, spread: Callable[[Any], Any]) -> Any:
    """The threshold is 0. `spread` scales each error by a function of the threshold variable."""
    y = np.zeros_like(errors)
    for t in range(3, len(y)):
        means = [c[0] + sum(a * y[t - 1 - k] for k, a in enumerate(c[1:])) for c in (low, high)]
        y[t] = np.where(y[t - delay] <= 0, *means) + spread(y[t - delay]) * errors[t]
    return y[BURN_IN:].T


def span(shares: Any) -> str:
    return f"{100 * np.min(shares):.1f}–{100 * np.max(shares):.1f}%"


def macro_var() -> tuple[Any, Any]:
    """Persistent and collinear, and in mixed units: the interest rate is in basis points."""
    data = sm.datasets.macrodata.load_pandas().data[["infl", "unemp", "tbilrate"]] * [1, 1, 100]
    fit = sm.tsa.VAR(data.to_numpy()[1:]).fit(4)
    return fit.coefs, fit.sigma_u


def band_coverage(rng: Generator, samples: int, coefs: Any, sigma: Any, variance: Any) -> None:
    factor, lags = np.linalg.cholesky(sigma), len(coefs)
    plain = VARProcess(coefs, None, sigma).ma_rep(HORIZON)
    truths = {
        "plain": (plain, False, False),
        "orthogonal": (plain @ factor, True, False),
        "cumulative": ((plain @ factor).cumsum(axis=0), True, True),
    }
    hits = {kind: np.zeros((2, *plain.shape)) for kind in truths}
    estimated = {}
    for y in var_samples(coefs, shocks(rng, variance, 500, samples, len(sigma)) @ factor.T):
        ours, theirs = mf.VAR(y, lags, standardize="whiten").fit(), sm.tsa.VAR(y).fit(lags)
        peer = theirs.irf(HORIZON)
        for kind, (truth, orthogonal, cumulative) in truths.items():
            irf = ours.irf(HORIZON, orthogonal=orthogonal, cumulative=cumulative)
            hits[kind][0] += (irf.lower <= truth) & (truth <= irf.upper)
            values = peer.orth_irfs if orthogonal else peer.irfs
            gaps = (values.cumsum(axis=0) if cumulative else values) - truth
            errors = (peer.cum_effect_stderr if cumulative else peer.stderr)(orthogonal)
            hits[kind][1] += np.abs(gaps) <= 1.96 * errors
            estimated[kind] = irf.stderr > 0  # the rest are fixed by construction
    for kind, counts in hits.items():
        ours, theirs = (part[estimated[kind]] / samples for part in counts)
        print(
            f"    {kind:11} mddfast {span(ours)} (mean {ours.mean():.1%})"
            f"   statsmodels {span(theirs)} (mean {theirs.mean():.1%})"
        )


def bands(rng: Generator, samples: int) -> None:
    print(f"Coverage of 95% bands over all responses at horizons 0 to {HORIZON}, n = 500")
    for name, model, variances in (
        ("VAR(2) of two series", (SMALL_VAR, SMALL_SIGMA), (NORMAL, GARCH, PERSISTENT_GARCH)),
        ("Macro VAR(4) of three series", macro_var(), (NORMAL, GARCH)),
    ):
        for variance in variances:
            print(f"  {name}, {f'GARCH{variance}' if any(variance) else 'normal'}")
            band_coverage(rng, samples, *model, variance)


def order(rng: Generator, samples: int) -> None:
    print("Share of samples in which each criterion finds a VAR(2) among 0 to 8 lags, n = 1,000")
    clear = np.array([SMALL_VAR[0], [[-0.2, 0.0], [0.25, -0.2]]])
    for name, coefs, variance in (
        ("Three second lags, normal", clear, NORMAL),
        ("Three second lags, GARCH", clear, GARCH),
        ("One weak second lag, normal", SMALL_VAR, NORMAL),
    ):
        errors = shocks(rng, variance, 1000, samples, 2) @ np.linalg.cholesky(SMALL_SIGMA).T
        choices = [mf.VAR.select_order(y, 8) for y in var_samples(coefs, errors)]
        shares = [
            f"{criterion} {np.mean([getattr(choice, criterion) == 2 for choice in choices]):.1%}"
            for criterion in ("aic", "bic", "hqic")
        ]
        print(f"  {name}: {', '.join(shares)}")


def roots(rng: Generator, samples: int) -> None:
    print("Share of fits that warn of a unit root")
    coefs, sigma = macro_var()
    for n in (200, 500):
        errors = shocks(rng, NORMAL, n, samples, 3) @ np.linalg.cholesky(sigma).T
        walks = errors[BURN_IN:].cumsum(axis=0).transpose(1, 0, 2)
        for name, data, lags in (
            ("one random walk", walks[:, :, 0], 1),
            ("three random walks", walks, 1),
            ("the macro VAR(4)", var_samples(coefs, errors), 4),
        ):
            fits = (mf.VAR(y, lags, standardize="whiten").fit() for y in data)
            warned = [unit_root_warning(fit.coefs, fit.nobs) is not None for fit in fits]
            print(f"  n = {n}, {name}: {np.mean(warned):.1%}")


def linearity(rng: Generator, samples: int) -> None:
    print("Rejections by the linearity test at 5%, n = 200")
    for name, low, high, variance, delay in (
        ("AR(1), normal", [0, 0.5], [0, 0.5], NORMAL, 1),
        ("AR(1), ARCH", [0, 0.5], [0, 0.5], ARCH, 1),
        ("AR(2), ARCH, three delays", [0, 0.5, 0.2], [0, 0.5, 0.2], ARCH, [1, 2, 3]),
        ("Persistent AR(2), GARCH", [0, 1.6, -0.65], [0, 1.6, -0.65], GARCH, 1),
        ("TAR(1), ARCH (power)", [0, -0.3], [0, 0.5], ARCH, 1),
    ):
        errors = shocks(rng, variance, 200, samples)
        pvalues = [
            mf.TAR(y, len(low) - 1, threshold="estimate", delay=delay)
            .fit()
            .linearity_test(199, rng)
            .pvalue
            for y in tar_samples(low, high, 1, errors, np.ones_like)
        ]
        print(f"  {name}: {np.mean(np.array(pvalues) <= 0.05):.1%}")


def least_squares_covers(y: Any, lags: int, results: Any, truth: Any) -> Any:
    start = len(y) - results.nobs
    terms = sm.add_constant(np.column_stack([y[start - k : -k] for k in range(1, lags + 1)]))
    low = y[start - results.delay : -results.delay, None] <= results.threshold
    ends = sm.OLS(y[start:], np.hstack([terms * low, terms * ~low])).fit(cov_type="HC0").conf_int()
    return (ends[:, 0] <= truth) & (truth <= ends[:, 1])


def threshold(rng: Generator, samples: int) -> None:
    print("Coverage of 95% intervals in a TAR with an estimated threshold, n = 400")
    large, small = ([0.7, -0.5], [-0.7, 0.5]), ([0.4, 0.5], [-0.4, 0.2])
    for name, regimes, delay, variance, spread in (
        ("Large jump, normal", large, 1, NORMAL, np.ones_like),
        ("Large jump, ARCH", large, 1, ARCH, np.ones_like),
        ("Large jump, noisiest at the threshold", large, 1, NORMAL, lambda q: 0.5 + np.exp(-q * q)),
        ("Small jump, normal", small, 1, NORMAL, np.ones_like),
        ("Two lags, delay 2", ([0.5, 0.6, -0.2], [-0.5, -0.3, 0.3]), 2, GARCH, np.ones_like),
    ):
        truth, lags, hits = np.concatenate(regimes), len(regimes[0]) - 1, []
        for y in tar_samples(*regimes, delay, shocks(rng, variance, 401, samples), spread):
            options = {"threshold": "estimate", "delay": delay, "standardize": "whiten"}
            results = mf.TAR(y[:-1], lags, **options).fit()
            (low, high), (lower, upper) = results.threshold_interval(), results.conf_int().T
            _, below, above = results.forecast_interval(1)
            hits.append(
                np.r_[
                    low <= 0 <= high,
                    below[0] <= y[-1] <= above[0],
                    (lower <= truth) & (truth <= upper),
                    least_squares_covers(y[:-1], lags, results, truth),
                ]
            )
        shares = np.mean(hits, axis=0)
        ours, theirs = np.split(shares[2:], 2)
        print(
            f"  {name}: threshold {shares[0]:.1%}, coefficients {span(ours)} "
            f"(OLS {span(theirs)}), next value {shares[1]:.1%}"
        )


def main() -> None:
    warnings.simplefilter("ignore", mf.MddfastWarning)
    studies = {study.__name__: study for study in (bands, order, roots, linearity, threshold)}
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    for name in sys.argv[2:] or studies:
        studies[name](np.random.default_rng(0), samples)


if __name__ == "__main__":
    main()
