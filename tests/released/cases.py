"""Seeded fits and tests whose answers a release fixed, through the public interface alone.

`answers.json` holds what release bd63ccb gave. To record a new case, run this with a Python in
which that release is installed:

    python tests/released/cases.py

Recorded answers are kept, so delete one to record it afresh. Change one only if it was wrong.
"""

import json
import re
import warnings
from functools import partial
from html import unescape
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd

import mddfast as mf

ANSWERS = Path(__file__).with_name("answers.json")

# Errors relative to the largest number of an array, by what limits the accuracy.
CLOSED_FORM = 1e-9
ITERATED = 1e-6  # Newton's method, demeaning by two factors, and finite differences
SEARCHED = 1e-5  # the trust region, whose stopping point moves with the rounding
SINGLE_PRECISION = 1e-4  # the landmarks' distances
# approximation_error is a small difference of two such fits, in standard errors.
APPROXIMATION_ERROR = 1e-3

CASES = {}


def add(name, tolerance, function, *arguments, **options):
    assert name not in CASES
    CASES[name] = partial(function, *arguments, **options), tolerance


def case(tolerance=CLOSED_FORM):
    return lambda function: add(function.__name__, tolerance, function)


def run(name):
    """A case's values and warnings, as JSON holds them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        values = CASES[name][0]()
    values["warnings"] = [
        f"{w.category.__name__}: {opening(str(w.message))}"
        for w in caught
        if issubclass(w.category, mf.MddfastWarning) and w.category is not mf.SlowWarning
    ]
    return {key: plain(value) for key, value in values.items()}


def opening(message):
    """The first words of the first sentence. The advice that follows may be reworded."""
    return " ".join(message.split(". ")[0].split()[:10])


def plain(value):
    """Text and counts as they are. A long array becomes its ends and a sum over all of it."""
    array = np.asarray(value)
    if array.dtype.kind != "f" or not array.size:
        return array.tolist()
    flat = array.ravel()
    if flat.size > 12:
        weights = np.cos(np.arange(flat.size)) / np.sqrt(flat.size)
        flat = [*flat[:3], *flat[-3:], np.nan_to_num(flat) @ weights]
    return {"shape": list(array.shape), "numbers": [float(f"{x:.12g}") for x in flat]}


# Data


def table(n=240, seed=0):
    """A panel of firms and years. `d` and `d2` are endogenous, with instruments `z` and `z2`."""
    rng = np.random.default_rng(seed)
    a, b, z, z2, v, v2, e, e2 = rng.normal(size=(8, n))
    firm, year = np.divmod(np.arange(n), n // 40 + bool(n % 40))
    data = pd.DataFrame({"a": a, "b": b + 0.3 * a, "z": z, "z2": z2, "firm": firm, "year": year})
    data["market"] = rng.permutation(n) % 32
    data["region"] = firm % 8
    data["kind"] = np.array(["p", "q", "r"])[rng.integers(3, size=n)]
    data["w"] = rng.uniform(0.5, 2, n)
    data["d"], data["d2"] = 1.5 * z + 0.3 * a + v, 1.5 * z2 + v2
    shared = rng.normal(size=40)[firm] + rng.normal(size=32)[data["market"]]
    error = e * np.sqrt(0.5 + 0.3 * a**2) + 0.5 * shared
    data["y"] = 1 + a - 0.5 * data["b"] + error
    data["y2"] = 0.5 * data["b"] + e2 + 0.3 * e
    data["s"] = 1 + a + data["d"] + 0.5 * v + error
    data["s2"] = data["s"] - data["d2"]
    data["visits"] = rng.poisson(np.exp(0.7 + 0.3 * a + 0.2 * data["d"]))
    data["share"] = (0.6 * a + 0.3 * data["d"] + rng.logistic(size=n) > 0).astype(float)
    return data


def with_holes(data):
    data = data.copy()
    data.iloc[[7, 8, 50, 131], 0] = np.nan
    return data


def series(n=240, seed=1):
    shocks = np.random.default_rng(seed).normal(size=(n, 2)) @ [[1, 0.4], [0, 1]]
    for t in range(1, n):
        shocks[t] += [0.2, 0] + shocks[t - 1] @ [[0.5, 0.2], [-0.1, 0.3]]
    return pd.DataFrame(shocks, pd.date_range("1900-01-01", periods=n, freq="MS"), ["u", "v"])


def regimes(n=300, seed=2):
    y = np.random.default_rng(seed).normal(size=n)
    for t in range(1, n):
        y[t] += 0.8 - 0.5 * y[t - 1] if y[t - 1] <= 0.3 else 0.4 * y[t - 1] - 0.8
    return y


# What is recorded


def estimates(results, prefix=""):
    return {f"{prefix}params": results.params, f"{prefix}bse": results.bse}


def fitted(results):
    notes = re.findall(r"<small>(.*?)</small>", results.summary().as_html())
    return estimates(results) | {
        "names": results.param_names,
        "conf_int": results.conf_int(),  # which shows the degrees of freedom
        "cov": results.cov_params(),
        "bias_ratio": results.bias_ratio,
        "objective": results.objective,
        "approximation_error": results.approximation_error,
        "resid": results.resid,
        "facts": [
            str(getattr(results, name))
            for name in ("method", "engine", "cov_type", "nobs", "dropped", "converged")
        ],
        "notes": [opening(unescape(note)) for note in notes],
    }


def outcome(name, test):
    return {
        f"{name}.statistic": test.statistic,
        f"{name}.pvalue": test.pvalue,
        f"{name}.df": str((test.df, test.df_denom, test.draws)),
    }


def tested(results):
    """A fit with the tests that every model has."""
    last = np.eye(len(results.param_names))[-1:]
    return (
        fitted(results)
        | outcome("spec", results.spec_test(draws=49, seed=1))
        | outcome("wald", results.wald_test((last, [0.1])))
    )


def instruments_tested(results):
    stages = results.first_stage(draws=49)
    values = tested(results)
    for name, test in stages.items():
        values |= outcome(f"first_stage.{name}", test) | {f"F.{name}": test.f_statistic}
    truth = [1.0, -1.0][: len(stages)]
    return values | outcome("anderson_rubin", results.anderson_rubin_test(truth, 49, seed=2))


# Models, crossed with options


def moments(data, **options):
    y, a, d = (data[name].to_numpy() for name in ("visits", "a", "d"))
    options = {"zero_mean": True, "search": False} | options
    return mf.MomentModel(
        lambda t: y - np.exp(t[0] + t[1] * a + t[2] * d), data[["a", "z"]], [0.5, 0, 0], **options
    )


def formula(model, text, **fixed):
    return lambda data, **options: model.from_formula(text, data, **fixed, **options)


MODELS = {
    "linear": (CLOSED_FORM, formula(mf.LinearModel, "y ~ a + b")),
    "given": (CLOSED_FORM, formula(mf.LinearModel, "s ~ a + d", given="a + z")),
    "system": (CLOSED_FORM, lambda t, **o: mf.LinearModel(t[["y", "y2"]], t[["a", "b"]], **o)),
    "iv": (CLOSED_FORM, formula(mf.IV, "s ~ a + [d ~ z + z2]")),
    "iv2": (CLOSED_FORM, formula(mf.IV, "s2 ~ a + [d + d2 ~ z + z2]")),
    "index": (ITERATED, formula(mf.IndexModel, "visits ~ a + d")),
    "index_given": (ITERATED, formula(mf.IndexModel, "visits ~ a + d", given="a + z")),
    "index_brackets": (ITERATED, formula(mf.IndexModel, "visits ~ a + [d ~ z + z2]")),
    "quantile": (ITERATED, formula(mf.QuantileModel, "y ~ a + b", quantile=0.4)),
    "quantile_given": (ITERATED, formula(mf.QuantileModel, "s ~ a + d", given="a + z")),
    "quantile_brackets": (ITERATED, formula(mf.QuantileModel, "s ~ a + [d ~ z + z2]")),
    "moments": (SEARCHED, moments),
}
# Each setting has the model's options and fit's. Names of columns stand for weights and groups.
SETTINGS = {
    "default": ({}, {}),
    "dl": ({"standardize": False}, {"method": "dl"}),
    "icm": ({}, {"method": "icm"}),
    "raw": ({"standardize": False}, {}),
    "scaled": ({"standardize": True}, {}),
    "whitened": ({"standardize": "whiten"}, {}),
    "HC3": ({}, {"cov_type": "HC3"}),
    "HAC": ({}, {"cov_type": "HAC"}),
    "EWC": ({}, {"cov_type": "EWC"}),
    "cluster": ({}, {"cov_type": "cluster", "groups": "firm"}),
    "two_way": ({}, {"cov_type": "cluster", "groups": ["firm", "market"]}),
    "CR3": ({}, {"cov_type": "CR3", "groups": "region"}),
    "gaps_HAC": ({"missing": "drop"}, {"cov_type": "HAC", "maxlags": 3}),
    "gaps_EWC": ({"missing": "drop"}, {"cov_type": "EWC"}),
    "panel_HAC": ({"panel": ("firm", "year")}, {"cov_type": "HAC", "maxlags": 2}),
    "weights": ({"weights": "w"}, {}),
    "weights_HC3": ({"weights": "w"}, {"cov_type": "HC3"}),
    "weights_cluster": ({"weights": "w"}, {"cov_type": "cluster", "groups": "firm"}),
    "absorb": ({"absorb": "firm"}, {}),
    "absorb_HC3": ({"absorb": "firm"}, {"cov_type": "HC3"}),
    "absorb_CR3": ({"absorb": "firm", "weights": "w"}, {"cov_type": "CR3", "groups": "region"}),
    "absorb_two": ({"absorb": ["firm", "year"]}, {"cov_type": "cluster", "groups": "firm"}),
    "sliced": ({}, {"engine": mf.Sliced(16)}),
    "landmarks": ({}, {"engine": mf.Landmarks(count=32)}),
    "landmarks_HC3": ({}, {"engine": mf.Landmarks(count=32), "cov_type": "HC3"}),
    "landmarks_HAC": ({"missing": "drop"}, {"engine": mf.Landmarks(count=32), "cov_type": "HAC"}),
    "landmarks_cluster": (
        {"weights": "w"},
        {"engine": mf.Landmarks(count=32), "cov_type": "cluster", "groups": "firm"},
    ),
    "landmarks_absorb": ({"absorb": "firm"}, {"engine": mf.Landmarks(count=32)}),
    "landmarks_automatic": ({}, {"engine": "landmarks"}),
}
USUAL = ["default", "HAC", "cluster", "weights", "landmarks"]
CROSSED = {
    "linear": list(SETTINGS),
    "given": [*USUAL, "dl", "icm", "whitened", "absorb", "sliced"],
    "system": [*USUAL, "dl", "HC3", "EWC", "CR3", "two_way"],
    "iv": [name for name in SETTINGS if "method" not in SETTINGS[name][1]],
    "iv2": [*USUAL, "HC3", "two_way", "absorb", "sliced", "landmarks_cluster", "landmarks_HAC"],
    "index": [*USUAL, "dl", "raw", "HC3", "EWC", "CR3", "sliced", "landmarks_cluster"],
    "index_given": USUAL,
    "index_brackets": [*USUAL, "HC3", "two_way", "landmarks_cluster"],
    "quantile": [*USUAL, "HC3", "gaps_EWC", "CR3", "sliced", "landmarks_automatic"],
    "quantile_given": USUAL,
    "quantile_brackets": [*USUAL, "CR3", "panel_HAC"],
    "moments": ["default", "dl", "whitened", "HAC", "EWC", "two_way", "CR3", "sliced", "landmarks"],
}


def crossed(model, setting):
    options, fit = (dict(part) for part in SETTINGS[setting])
    rows = 20_000 if "automatic" in setting else 1500 if "landmarks" in setting else 240
    data = with_holes(table(rows)) if "missing" in options else table(rows)
    if "groups" in fit:
        fit["groups"] = data[fit["groups"]]
    if "weights" in options:
        options["weights"] = data["w"]
    results = MODELS[model][1](data, **options).fit(**fit)
    if setting in ("two_way", "landmarks_automatic"):  # no bootstrap, or a slow one
        return fitted(results)
    return instruments_tested(results) if model.startswith("iv") else tested(results)


def afterwards(model, **options):
    """What a regression's results do, beyond the tests of `tested`."""
    data = table()
    results = MODELS[model][1](data, **options).fit()
    values = {"fittedvalues": results.fittedvalues, "predict": results.predict(data[:4])}
    values["interval"] = results.predict_interval(data[:4], 0.1)
    values |= estimates(results.delta_method(lambda t: np.exp(np.asarray(t)[-1])), "delta.")
    if model.startswith(("linear", "given", "iv")):
        values["observation"] = results.predict_interval(data[:4], observation=True)
    if model in ("linear", "given", "index", "index_given") and not options:
        values |= estimates(results.efficient(), "efficient.")
    if "given" in model or "brackets" in model or model == "iv":
        values |= outcome("relevance", results.relevance_test("d", draws=49, seed=3))
    if model == "iv":
        values["set"] = results.anderson_rubin_set(0.1, draws=99, seed=4)
    return values


for _model, _settings in CROSSED.items():
    for _setting in _settings:
        _limit = ITERATED if _setting == "absorb_two" else MODELS[_model][0]
        _limit = SINGLE_PRECISION if "landmarks" in _setting else _limit
        add(f"{_model}-{_setting}", _limit, crossed, _model, _setting)
    if _model not in ("system", "moments"):
        add(f"{_model}-afterwards", ITERATED, afterwards, _model)
add("given-weights-afterwards", ITERATED, afterwards, "given", weights="w")


def by_formula(model, text, fit=None, **options):
    return fitted(model.from_formula(text, table(), **options).fit(**fit or {}))


for _name, _text, _options in [
    ("no_intercept", "y2 ~ 0 + a + b", {}),
    ("hidden_constant", "y ~ 0 + C(kind) + a", {}),
    ("one_regressor", "y ~ a", {}),
    ("terms", "y ~ a * kind + I(b**2) + log(w)", {"standardize": "whiten"}),
    ("panel_lags", "y ~ a + lag(b, 1)", {"panel": ("firm", "year"), "absorb": "firm"}),
]:
    add(f"linear-{_name}", CLOSED_FORM, by_formula, mf.LinearModel, _text, **_options)
add("iv-no_intercept", CLOSED_FORM, by_formula, mf.IV, "s ~ 0 + a + [d ~ z + z2]")
add("iv-no_controls", CLOSED_FORM, by_formula, mf.IV, "s ~ [d ~ z]")
add("iv-hidden_constant", CLOSED_FORM, by_formula, mf.IV, "s ~ 0 + kind + [d ~ z + z2]")
add("iv-discrete", CLOSED_FORM, by_formula, mf.IV, "s ~ a + [d ~ I(z > 0)]")
add("index-logit", ITERATED, by_formula, mf.IndexModel, "share ~ a + d", link="logit")
add("index-probit", ITERATED, by_formula, mf.IndexModel, "share ~ a + [d ~ z]", link="probit")
add("index-hidden_constant", ITERATED, by_formula, mf.IndexModel, "visits ~ 0 + kind + a")
add("quantile-bandwidth", ITERATED, by_formula, mf.QuantileModel, "y ~ a", bandwidth=0.5)
add("quantile-no_intercept", ITERATED, by_formula, mf.QuantileModel, "y2 ~ 0 + a + b")


@case(SINGLE_PRECISION)
def landmarks_doubled():
    data = table(20_000)
    model = mf.LinearModel(data["y"], data[["a", "b", "z"]])
    return fitted(model.fit(engine=mf.Landmarks(tolerance=0.02)))


@case()
def formula_lags():
    return fitted(mf.LinearModel.from_formula("u ~ lag(u, 1) + diff(v)", series()).fit())


@case()
def arrays():
    y, s, a, d, z, firm = table()[["y", "s", "a", "d", "z", "firm"]].to_numpy().T
    results = mf.LinearModel(y, np.c_[np.ones(len(y)), a]).fit(cov_type="HC0")
    iv = mf.IV(s, a, d, z, absorb=firm).fit()
    return fitted(results) | estimates(iv, "iv.") | {"iv.names": iv.param_names}


@case(SEARCHED)
def moment_system():
    data = table()
    y, a = data[["y", "y2"]].to_numpy(), data[["a", "b"]].to_numpy()
    jacobian = np.zeros((len(y), 2, 3))
    jacobian[:, 0, 0], jacobian[:, :, 1], jacobian[:, 0, 2] = -1, -a * [1, 0.5], -a[:, 1]
    model = mf.MomentModel(
        lambda t: y + jacobian @ t, a, np.zeros(3), jacobian=lambda t: jacobian, names=list("cpq")
    )
    results = model.fit()
    return tested(results) | estimates(results.efficient(), "efficient.")


@case(SEARCHED)
def moment_search():
    y, a = table()[["y", "a"]].to_numpy().T
    results = mf.MomentModel(lambda t: y - t[0] - np.sinh(t[1]) * a, a, [0.0, 0.0]).fit()
    return fitted(results) | estimates(results.efficient(30), "efficient.")


# Time series


def dynamics(results):
    values = {"sigma_u": results.sigma_u, "roots": np.sort(np.abs(results.roots))}
    for name, options in {"irf": {}, "plain": {"orthogonal": False, "cumulative": True}}.items():
        irf = results.irf(4, **options)
        values |= {f"{name}.{part}": getattr(irf, part) for part in ("values", "stderr", "lower")}
    values |= {"fevd": results.fevd(3).values, "forecast": results.forecast_interval(3)}
    return values | outcome("causality", results.test_causality("u", "v"))


def var(rows=240, fit=None, **options):
    data = with_holes(series(rows)) if "missing" in options else series(rows)
    results = mf.VAR(data, 2, **options).fit(**fit or {})
    return tested(results) | dynamics(results)


def tar(rows=300, fit=None, **options):
    results = mf.TAR(regimes(rows), 2, **options).fit(**fit or {})
    return tested(results) | {
        "threshold": results.threshold,
        "delay": results.delay,
        "forecast": results.forecast_interval(3, paths=200),
    }


for _name in ("default", "dl", "icm", "whitened", "HC3", "HAC", "EWC", "gaps_HAC", "sliced"):
    add(f"var-{_name}", CLOSED_FORM, var, fit=SETTINGS[_name][1], **SETTINGS[_name][0])
for _name in ("default", "dl", "scaled", "HAC"):
    add(f"tar-{_name}", CLOSED_FORM, tar, fit=SETTINGS[_name][1], **SETTINGS[_name][0])
add("var-cluster", CLOSED_FORM, var, fit={"cov_type": "cluster", "groups": np.arange(240) // 6})
add("var-given_lags", CLOSED_FORM, var, given_lags=3, intercept=False)
add("var-landmarks", SINGLE_PRECISION, var, 1500, SETTINGS["landmarks"][1])
add("tar-given_lags", CLOSED_FORM, tar, given_lags=3, delay=2, threshold=0.3)
add("tar-landmarks", SINGLE_PRECISION, tar, 1500, {"engine": mf.Landmarks(count=64)})


@case()
def var_exog():
    data, exog = series(), np.random.default_rng(3).normal(size=243)
    results = mf.VAR(data, 1, exog=exog[:240]).fit()
    forecast = results.forecast(3, exog=exog[240:])
    return (
        fitted(results)
        | estimates(results.efficient(), "efficient.")
        | {"forecast": forecast, "dates": [str(date)[:10] for date in forecast.index]}
        | {"predict": results.predict(), "interval": results.predict_interval()}
    )


@case()
def var_order():
    order = mf.VAR.select_order(series(), 3)
    return order.ics | {"chosen": [order.aic, order.bic, order.hqic, order.nobs]}


@case()
def tar_search():
    results = mf.TAR(regimes(), 1, threshold="estimate").fit()
    return (
        fitted(results)
        | {"threshold": results.threshold, "interval": results.threshold_interval()}
        | outcome("linearity", results.linearity_test(49, seed=5))
        | estimates(results.efficient(), "efficient.")
    )


# Dask data


def on_dask(outcomes="y", groups=None, fit=None, **options):
    data = with_holes(table(1500)) if "missing" in options else table(1500)
    data = dd.from_pandas(data.drop(columns="kind"), npartitions=2)
    given = data[options.pop("given")] if "given" in options else None
    model = mf.LinearModel(data[outcomes], data[["a", "d"]], given, **options)
    groups = data[groups] if groups else None
    return fitted(model.fit(engine=mf.Landmarks(count=32), groups=groups, **fit or {}))


for _name, _options in {
    "default": {},
    "system_HC3": {"outcomes": ["y", "y2"], "fit": {"cov_type": "HC3"}, "standardize": True},
    "given_icm": {"outcomes": "s", "given": ["a", "z"], "fit": {"method": "icm"}},
    "gaps_HAC": {"missing": "drop", "fit": {"cov_type": "HAC"}, "standardize": "whiten"},
    "two_way": {"groups": ["firm", "market"], "fit": {"cov_type": "cluster"}},
    "CR3": {"groups": "region", "fit": {"cov_type": "CR3"}},
}.items():
    add(f"dask-{_name}", SINGLE_PRECISION, on_dask, **_options)


@case(SINGLE_PRECISION)
def dask_var():
    model = mf.VAR(dd.from_pandas(series(1500), npartitions=2), 2)
    results = model.fit(engine=mf.Landmarks(count=32), cov_type="HAC")
    return fitted(results) | dynamics(results)


# Measures, the backend and the simulation


def measures(rows, engine):
    data = table(rows)
    y, x = data[["y", "y2"]], data[["a", "b"]]
    test = mf.mean_independence_test(data["y2"], data[["a", "z"]], draws=49, seed=6, engine=engine)
    values = {"mdd": mf.mdd(y, x, engine=engine), "mddm": mf.mddm(y, x, engine=engine)}
    for measure in (mf.mdd, mf.mdc):
        values[f"unbiased {measure.__name__}"] = measure(y["y"], x, unbiased=True, engine=engine)
    return values | {"mdc": mf.mdc(y["y"], x, engine=engine)} | outcome("independence", test)


add("measures-exact", CLOSED_FORM, measures, 240, "exact")
add("measures-sliced", CLOSED_FORM, measures, 240, "sliced")


@case()
def backend():
    x, h, jacobian = np.random.default_rng(7).normal(size=(3, 100, 2))
    terms = mf.backend.mdd_terms(x, h, jacobian[:, :, None])
    return {"product": mf.backend.distance_matmul(x, h), **terms._asdict()}


@case(SEARCHED)
def simulation():
    samples = {dgp: mf.simulation.draw(dgp, 100, seed=8) for dgp in range(1, 17)}
    return {str(dgp): sample.model().fit().params for dgp, sample in samples.items()}


# Designs that raise each warning


def warned(model, text, columns=None, fit=None, rows=240, **options):
    data = table(rows).assign(**columns or {})
    return fitted(model.from_formula(text, data, **options).fit(**fit or {}))


def first_rows(count):
    return lambda data: (np.arange(len(data)) < count).astype(float)


_CLUSTERS = {"cov_type": "cluster", "groups": "firm"}
for _name, _arguments, _options in [
    ("scales", ["y ~ a + b", {"b": lambda t: 100 * t["b"]}], {}),
    ("few_clusters", ["y ~ a", {}, {"cov_type": "cluster", "groups": "region"}], {}),
    ("one_row", ["y ~ a + rare", {"rare": first_rows(1)}], {"standardize": True}),
    ("three_rows", ["y ~ a + rare", {"rare": first_rows(3)}], {"standardize": True}),
    ("few_treated", ["y ~ a + rare", {"rare": first_rows(12)}, _CLUSTERS], {"standardize": True}),
    ("clipped", ["y2 ~ a + b + z + z2", {}, _CLUSTERS | {"groups": ["kind", "year"]}], {}),
    ("biased", ["s ~ a + b + y2 + d2 + d"], {"given": "a + b + y2 + d2 + z2"}),
    ("nickell", ["y ~ lag(y, 1)"], {"panel": ("firm", "year"), "absorb": "firm"}),
    ("lags_across_units", ["y ~ lag(a, 1)"], {"absorb": "firm"}),
    ("HAC_across_units", ["y ~ a", {}, {"cov_type": "HAC"}], {"absorb": "firm"}),
]:
    add(f"warns-{_name}", CLOSED_FORM, warned, mf.LinearModel, *_arguments, **_options)
_WEAK = {"z": lambda t: 0.15 * t["z"] + t["z2"]}
add("warns-weak_iv", CLOSED_FORM, warned, mf.IV, "s ~ a + [d ~ z]", _WEAK)
_WEAK = {"z": lambda t: 0.25 * t["z"] + t["z2"]}
add("warns-weak_quantile", ITERATED, warned, mf.QuantileModel, "s ~ a + [d ~ z]", _WEAK)
_WEAK = {"z": lambda t: 0.2 * t["z"] + t["z2"]}
add("warns-weak_index", ITERATED, warned, mf.IndexModel, "visits ~ a + [d ~ z]", _WEAK)
_CURVED = {"d": lambda t: t["a"] ** 2 + t["d2"]}
add("warns-curvature", ITERATED, warned, mf.QuantileModel, "y ~ a + d", _CURVED, given="a + z")
add("warns-mean_residual", ITERATED, warned, mf.IndexModel, "visits ~ 0 + a")
add("warns-extreme_quantile", ITERATED, warned, mf.QuantileModel, "y ~ a", quantile=0.05)
add("warns-ties", ITERATED, warned, mf.QuantileModel, "visits ~ a")
_RARE = {"rare": first_rows(6)}
add("warns-rare_quantile", ITERATED, warned, mf.QuantileModel, "y ~ a + rare", _RARE)
add("warns-bandwidth", ITERATED, warned, mf.QuantileModel, "y ~ a", quantile=0.2, bandwidth=3.0)


@case(ITERATED)
def warns_of_large_means():
    a = table()["a"]
    results = mf.IndexModel(np.round(np.exp(2.5 * a) * table()["w"]), a).fit()
    return fitted(results) | estimates(results.efficient(), "efficient.")


@case(SEARCHED)
def warns_of_a_bound():
    return estimates(moments(table(), bounds=[(-2, 2), (-2, 0.1), (-2, 2)]).fit())


@case(SEARCHED)
def warns_of_an_unseen_mean():
    y, a = table()[["y", "a"]].to_numpy().T
    return fitted(mf.MomentModel(lambda t: y + 5 - t[0] * a, a, [0.0]).fit())


@case(SEARCHED)
def warns_of_an_unused_mean():
    return fitted(moments(table(), zero_mean="auto").fit())


@case()
def warns_of_singular_curvature():
    y, a = table()[["y", "a"]].to_numpy().T
    model = mf.MomentModel(lambda t: y - t[0] - (t[1] + t[2]) * a, a, [0.0] * 3, search=False)
    return {"bse": model.fit().bse}


@case()
def warns_of_a_collapse():
    y, a = table()[["y", "a"]].to_numpy().T
    mf.MomentModel(lambda t: t[0] * y - 1, a, [1.0], zero_mean=False, search=False).fit()
    return {}


@case(ITERATED)  # the lags of a random walk are close to collinear
def warns_of_unit_roots():
    walks = series().cumsum()
    return fitted(mf.VAR(walks, 1, standardize="whiten").fit())


@case()
def warns_of_time_order():
    gaps = mf.VAR(series().drop(series().index[50:60]), 1).fit()
    return fitted(gaps) | estimates(mf.VAR(series()[::-1], 1).fit(), "reversed.")


if __name__ == "__main__":
    kept = json.loads(ANSWERS.read_text("utf-8")) if ANSWERS.exists() else {}
    answers = {name: kept.get(name) or run(name) for name in CASES}
    compact = partial(json.dumps, separators=(",", ":"))
    lines = [f"{compact(name)}:{compact(values)}" for name, values in answers.items()]
    ANSWERS.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
