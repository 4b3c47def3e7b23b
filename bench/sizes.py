"""How often Wald, specification and t tests reject a true model, beside least squares.

Usage: sizes.py [SAMPLES] [WORD ...], where the words pick the experiments whose names hold one.
"Plain" compares W with χ², or with Hotelling's F under CR3 and EWC. OLS uses statsmodels' own test,
with HAC in place of EWC and its clustered covariance in place of CR3.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from numpy.random import Generator
from scipy import stats

import mddfast as mf

from designs import autoregression, lags_of, overlapping, with_constant
from intervals import fit_and_listen

Figures = dict[str, Any]
DRAWS = 99


def plain_rejects(fit: Any, chosen: Any) -> bool:
    params, m, df = fit.params[chosen], len(chosen), fit._fit.covariance.df
    statistic = params @ np.linalg.solve(fit.cov_params()[np.ix_(chosen, chosen)], params)
    if df is None:
        return bool(stats.chi2.sf(statistic, m) < 0.05)
    return bool(stats.f.sf(statistic * (df - m + 1) / (df * m), m, df - m + 1) < 0.05)


def ols_rejects(y: Any, x: Any, chosen: Any, cov_type: str, groups: Any = None) -> bool:
    options: dict[str, Any] = {"cov_type": "HC3" if cov_type == "HC3" else "HC0"}
    if groups is not None:
        options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}, "use_t": True}
    elif cov_type in ("HAC", "EWC"):
        options = {"cov_type": "HAC", "cov_kwds": {"maxlags": int(4 * (len(y) / 100) ** (2 / 9))}}
    fit = sm.OLS(y, with_constant(x)).fit(**options)
    return bool(fit.wald_test(np.eye(len(fit.params))[chosen], scalar=True).pvalue < 0.05)


def granger(
    rng: Generator, series: int, caused: int = 1, volatility: float = 0, cov_type: str = "robust"
) -> Figures:
    """Independent AR(1) series, 200 rows and four lags."""
    scale = np.exp(volatility * autoregression(rng, (204, 1), 0.9) * 0.19**0.5)
    y = scale * rng.normal(size=(204, series))
    for t in range(1, len(y)):
        y[t] += 0.5 * y[t - 1]
    fit = mf.VAR(y, 4, standardize="whiten").fit(cov_type=cov_type)
    lags = [1 + series * lag + k for lag in range(4) for k in range(caused, series)]
    chosen = [e * (1 + 4 * series) + k for e in range(caused) for k in lags]
    found = {"Wald": fit.test_causality(list(range(caused))).pvalue < 0.05}
    found["plain"] = plain_rejects(fit, chosen)
    if caused == 1:
        found["OLS"] = ols_rejects(y[4:, 0], lags_of(y, 4), chosen, cov_type)
    return found


def rejections(rng: Generator, y: Any, x: Any, spec: bool = True, **options: Any) -> Figures:
    """The test that all slopes are zero, and the specification test, also with a missing square."""
    fit = mf.LinearModel(y, x, standardize="whiten").fit(**options)
    slopes = np.arange(1, len(fit.params))
    found = {
        "Wald": fit.wald_test(np.eye(len(fit.params))[slopes]).pvalue < 0.05,
        "plain": plain_rejects(fit, slopes),
        "OLS": ols_rejects(y, x, slopes, **options),
    }
    if spec:
        square = (x[:, 0] / x[:, 0].std()) ** 2
        curved = mf.LinearModel(y + y.std() * square, x, standardize="whiten").fit(**options)
        found["spec_test"] = fit.spec_test(DRAWS, rng).pvalue <= 0.05
        found["its power"] = curved.spec_test(DRAWS, rng).pvalue <= 0.05
    return found


def clustered(
    rng: Generator, cov_type: str, clusters: int, k: int, shared: float = 1, unequal: bool = False
) -> Figures:
    """Ten rows a cluster on average. `shared` is the size of the regressors' common part."""
    groups = np.arange(10 * clusters) // 10
    if unequal:
        groups = (clusters * np.linspace(0, 1, len(groups), endpoint=False) ** 2).astype(int)
    x = shared * rng.normal(size=(clusters, k))[groups] + 0.3 * rng.normal(size=(len(groups), k))
    y = rng.normal(size=clusters)[groups] + rng.normal(size=len(groups))
    return rejections(rng, y, x, cov_type=cov_type, groups=groups)


def two_way(rng: Generator, cov_type: str) -> Figures:
    groups = np.column_stack(np.divmod(np.arange(900), 30))
    table = rng.normal(size=(900, 5)) + sum(rng.normal(size=(30, 5))[one] for one in groups.T)
    return rejections(rng, table[:, 0], table[:, 1:], False, cov_type=cov_type, groups=groups)


def serial(rng: Generator, cov_type: str, overlap: int, slope: float = 0.9) -> Figures:
    """400 rows of five AR(1) regressors."""
    x = autoregression(rng, (400, 5), slope)
    return rejections(rng, overlapping(rng, 400, overlap), x, cov_type=cov_type)


def heteroskedastic(rng: Generator, cov_type: str, n: int, k: int) -> Figures:
    x = rng.normal(size=(n, k))
    y = rng.normal(size=n) * np.sqrt(0.1 + x[:, 0] ** 2)
    return rejections(rng, y, x, n < 500, cov_type=cov_type)


def silent(build: Callable[[], Any], **options: Any) -> Figures:
    """How often the last coefficient, which is zero, is significant, and with no warning."""
    fit, warned = fit_and_listen(build, **options)
    rejects = np.asarray(fit.pvalues)[-1] < 0.05
    return {"t": rejects, "warns": warned, "t in silence": rejects and not warned}


def treated(rng: Generator, count: int) -> Figures:
    """30 units and six years, with effects of both."""
    labels = np.column_stack(np.divmod(np.arange(180), 6))
    dummy = (labels[:, 0] < count) & (labels[:, 1] >= 3)
    build = partial(mf.LinearModel, rng.normal(size=180), dummy, absorb=labels)
    return silent(build, cov_type="CR3", groups=labels[:, 0])


def idle(rng: Generator, weighted: bool) -> Figures:
    """Five clusters of 20 rows, and 200 rows that are singletons or have no weight."""
    unit = np.r_[np.arange(100) // 20, np.arange(5, 205)]
    x, y = rng.normal(size=(2, 300))
    options = {"weights": np.where(unit < 5, 1, 1e-9)} if weighted else {"absorb": unit}
    return silent(partial(mf.LinearModel, y, x, **options), cov_type="CR3", groups=unit)


def tiny_weights(rng: Generator) -> Figures:
    """In each of 100 absorbed units, only two of eight rows have weight."""
    (x, y), rows = rng.normal(size=(2, 800)), np.arange(800)
    weights = np.where(rows % 8 < 2, 1, 1e-6)
    return silent(partial(mf.LinearModel, y, x, absorb=rows // 8, weights=weights))


def small_two_way(rng: Generator) -> Figures:
    labels = np.column_stack(np.divmod(np.arange(60), 6))
    build = partial(mf.LinearModel, *rng.normal(size=(2, 60)), absorb=labels)
    return silent(build, cov_type="CR3", groups=labels)


def dated(rng: Generator, slope: float) -> Figures:
    """200 months of an AR(0.7) regressor and AR errors, with the default covariance."""
    months = pd.period_range("2000", periods=200, freq="M")
    y, x = (pd.Series(autoregression(rng, 200, one), months) for one in (slope, 0.7))
    return silent(partial(mf.LinearModel, y, x))


def short_series(rng: Generator) -> Figures:
    """Three series of white noise, 36 rows and up to eight lags."""
    y = rng.normal(size=(36, 3))
    theirs = sm.tsa.VAR(y).select_order(8).bic
    return {"BIC finds 0": mf.VAR.select_order(y, 8).bic == 0, "statsmodels": theirs == 0}


def system(rng: Generator) -> Figures:
    """A VAR(1) of three series whose shocks are correlated and in very different units."""
    y = autoregression(rng, (201, 3), 0.5) @ np.triu(np.ones((3, 3))) * [1, 100, 0.01]
    fit = mf.VAR(y, 1, standardize="whiten").fit()
    return {"spec_test": fit.spec_test(DRAWS, rng).pvalue <= 0.05}


def other_model(rng: Generator, kind: str) -> Figures:
    """30 clusters of ten rows, and four regressors that vary mostly by cluster."""
    groups = np.arange(300) // 10
    table = rng.normal(size=(30, 6))[groups] + rng.normal(size=(300, 6)) * [
        1,
        1,
        0.3,
        0.3,
        0.3,
        0.3,
    ]
    y, v, x = table[:, 0], table[:, 1], table[:, 2:]
    options = {"cov_type": "cluster", "groups": groups}
    if kind == "mean independence":
        test = mf.mean_independence_test(y, x, draws=DRAWS, seed=rng, **options)
        return {"spec_test": test.pvalue <= 0.05}
    if kind == "IV":
        model: Any = mf.IV(y + v / 2, x[:, :2], x[:, 2:].sum(axis=1) + v, x[:, 2:])
    elif kind == "counts":
        model = mf.IndexModel(rng.poisson(np.exp(1 + y / 3)), x, standardize="whiten")
    else:
        model = mf.QuantileModel(y, x, standardize="whiten")
    fit = model.fit(**options)
    return {
        "Wald": fit.wald_test(np.eye(len(fit.params))[1:]).pvalue < 0.05,
        "plain": plain_rejects(fit, np.arange(1, len(fit.params))),
        "spec_test": fit.spec_test(DRAWS, rng).pvalue <= 0.05,
    }


def pooled(rng: Generator, cov_type: str) -> Figures:
    """Just enough rows for draws by pools, with skewed, heteroskedastic errors."""
    n, groups = 66_000, None
    x, errors = rng.normal(size=(n, 3)), rng.exponential(size=n + 2) - 1
    errors = errors[:n] if cov_type == "robust" else errors[:n] + errors[1:-1] + errors[2:]
    if cov_type == "cluster":
        groups = np.arange(n) // 10
        errors = rng.permutation(errors) + rng.normal(size=n // 10)[groups]
    if cov_type != "robust":
        x[:, 0] = autoregression(rng, n, 0.8) * 0.6
    fit = mf.LinearModel(errors * (1 + np.abs(x[:, 0])), x).fit(
        cov_type=cov_type, groups=groups, engine=mf.Landmarks(64)
    )
    pvalue = fit.spec_test(DRAWS, rng).pvalue
    return {"spec_test": pvalue <= 0.05, "at 10%": pvalue <= 0.1, "at 50%": pvalue <= 0.5}


def quantile(rng: Generator, n: int, k: int, tau: float) -> Figures:
    table, slopes = rng.normal(size=(n, 1 + k)), np.arange(1, 1 + k)
    fit = mf.QuantileModel(table[:, 0], table[:, 1:], quantile=tau).fit()
    rejects = fit.wald_test(np.eye(1 + k)[slopes]).pvalue < 0.05
    return {"Wald": rejects, "plain": plain_rejects(fit, slopes)}


EXPERIMENTS: dict[str, Callable[[Generator], Figures]] = {
    "Granger, 8 restrictions": partial(granger, series=3),
    "Granger, 20 restrictions": partial(granger, series=6),
    "Granger, 36 restrictions in 3 equations": partial(granger, series=6, caused=3),
    "Granger, 20, stochastic volatility": partial(granger, series=6, volatility=0.5),
    "Granger, 20, HC3": partial(granger, series=6, cov_type="HC3"),
    "Granger, 20, stochastic volatility, HC3": partial(
        granger, series=6, volatility=0.5, cov_type="HC3"
    ),
    "Granger, 8, HAC": partial(granger, series=3, cov_type="HAC"),
    "Granger, 8, EWC": partial(granger, series=3, cov_type="EWC"),
    "rows: 100, 10 slopes": partial(heteroskedastic, cov_type="robust", n=100, k=10),
    "rows: 100, 10 slopes, HC3": partial(heteroskedastic, cov_type="HC3", n=100, k=10),
    "rows: 1,200, 10 slopes": partial(heteroskedastic, cov_type="robust", n=1200, k=10),
    "rows: 500, 8 slopes of a median": partial(quantile, n=500, k=8, tau=0.5),
    "rows: 1,000, 2 slopes of the 0.1 quantile": partial(quantile, n=1000, k=2, tau=0.1),
}
for kind in ("cluster", "CR3"):
    EXPERIMENTS |= {
        f"{kind}: 30, 8 slopes": partial(clustered, cov_type=kind, clusters=30, k=8),
        f"{kind}: 30, 8 slopes that vary within": partial(
            clustered, cov_type=kind, clusters=30, k=8, shared=0
        ),
        f"{kind}: 50 unequal, 4 slopes": partial(
            clustered, cov_type=kind, clusters=50, k=4, unequal=True
        ),
        f"{kind}: 30 by 30, 4 slopes": partial(two_way, cov_type=kind),
    }
for kind in ("HAC", "EWC"):
    EXPERIMENTS |= {
        f"{kind}: overlap 12": partial(serial, cov_type=kind, overlap=12),
        f"{kind}: overlap 4": partial(serial, cov_type=kind, overlap=4, slope=0.5),
    }
for kind in ("IV", "counts", "median", "mean independence"):
    EXPERIMENTS[f"model: {kind}"] = partial(other_model, kind=kind)
for kind in ("robust", "HAC", "cluster"):
    EXPERIMENTS[f"pools: {kind}"] = partial(pooled, cov_type=kind)
EXPERIMENTS |= {f"few: {count} treated": partial(treated, count=count) for count in (1, 2, 3, 4, 6)}
EXPERIMENTS |= {f"dated: AR({slope})": partial(dated, slope=slope) for slope in (0, 0.3, 0.7)}
EXPERIMENTS |= {
    "few: singletons": partial(idle, weighted=False),
    "few: clusters without weight": partial(idle, weighted=True),
    "few: rows without weight": tiny_weights,
    "few: 10 by 6 clusters": small_two_way,
    "few: rows for the lags": short_series,
    "model: a system": system,
}


def rates(name: str, samples: int) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = [EXPERIMENTS[name](np.random.default_rng([1, seed])) for seed in range(samples)]
    return {key: float(np.mean([one[key] for one in found])) for key in found[0]}


def main(samples: int, words: list[str]) -> None:
    for name in EXPERIMENTS:
        if not words or any(word in name for word in words):
            figures = (f"{key} {rate:.1%}" for key, rate in rates(name, samples).items())
            print(f"{name}: {', '.join(figures)}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500, sys.argv[2:])
