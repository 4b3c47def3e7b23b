"""Every warning's advice fits the model, and the call that follows it runs.

The remedies of the file reader are followed in tests/files/test_remedies.py.
"""

import ast
import re
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest import mock

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import mddfast as mf

import designs


def table():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(360, 4)), columns=["y", "x", "z", "v"])
    data["unit"], data["year"] = np.divmod(np.arange(360), 9)
    data["region"] = data["unit"] % 8
    data["slow"] = designs.autoregression(rng, 360, 0.7)
    data["trend"] = designs.autoregression(rng, 360, 0.7)
    data["walk"] = designs.autoregression(rng, 360, 1.6, -0.65)
    data["single"], data["pair"] = 1.0 * (data.index == 7), 1.0 * data.index.isin([20, 90])
    for count in (1, 3, 4):
        data[f"treated{count}"] = 1.0 * ((data["unit"] < count) & (data["year"] > 4))
    data[["noise", "noise2", "z2"]] = rng.normal(size=(360, 3))
    data["d"], data["d2"] = data.z + data.v, data.z2 + data.v
    data["visits"] = rng.poisson(np.exp(2 + 0.3 * data.v))
    data["steep"] = rng.poisson(np.exp(2 + 1.8 * data.x)) + 1
    data[["p1", "p2", "p3", "p4"]] = designs.autoregression(rng, (360, 4), 0.95)
    return data


def by_unit():
    """Instruments and errors that a unit's rows share."""
    table = np.random.default_rng(0).normal(size=(40, 7))[DATA.unit] + DATA[["x"]].to_numpy() / 9
    return {f"z{k}": table[:, k] for k in range(5)} | {
        "unit": DATA.unit.to_numpy(),
        "d": table[:, 5] + V,
        "y": table[:, 5:].sum(axis=1),
    }


def gravity():
    rng, (o, d) = np.random.default_rng(1), np.nonzero(~np.eye(20, dtype=bool))
    x, sizes = 0.7 * rng.normal(size=380), 2 * rng.normal(size=(2, 20))
    y = np.exp(5 + sizes[0, o] + sizes[1, d] - x) * rng.gamma(2, 0.5, 380)
    return pd.DataFrame({"o": o, "d": d, "x": x, "y": y})


DATA = table()
DATED = DATA.set_index(pd.date_range("1990", periods=360, freq="MS"))
REPEATED_DATES = DATA.set_index(DATED.index[DATA.year])
PANEL = {"panel": ("unit", "year")}
BY_UNIT, BY_REGION = ({"cov_type": "cluster", "groups": name} for name in ("unit", "region"))
LAZY = {"data": dd.from_pandas(DATA, npartitions=2), "engine": "landmarks"}
Y, X, Z, V, D, NOISE = (DATA[name].to_numpy() for name in ("y", "x", "z", "v", "d", "noise"))
# The values of the options that a warning leaves to the user.
OWN_VALUES = {"groups": {"groups": "unit"}, "panel=(unit, time)": PANEL}


def fitted(model, then=None, patch=None, **options):
    """Gives each option to the model or to `fit`. `then` is a call on the results."""
    to_fit = {k: options.pop(k) for k in ("method", "cov_type", "groups", "engine") if k in options}
    with ExitStack() as patches:
        for name, value in (patch or {}).items():
            patches.enter_context(mock.patch(name, value))
        results = model(**options).fit(**to_fit)
    return then(results) if then else results


def formula(text, model=mf.LinearModel, **options):
    options = {"data": DATA, "standardize": "whiten"} | options
    return partial(fitted, model=model.from_formula, formula=text, **options)


iv, quantile, counts = (partial(formula, model=m) for m in (mf.IV, mf.QuantileModel, mf.IndexModel))


def moments(h, given=X, start=(0.0, 1.0), **options):
    return partial(fitted, mf.MomentModel, moments=h, given=given, start=start, **options)


def series(model, y, lags, **options):
    return partial(fitted, model, y=y, lags=lags, **options)


def halved(column):
    return column / 2


scale = halved


def line(t):
    return Y + X - t[0] - t[1] * X


def instrumented(t):
    return V + 0.1 * Y - t[0] - t[1] * D


def with_control(t):
    return instrumented(t) - t[2] * X


def curve(t):
    return 3 + np.exp(1 + X / 2) + Y - np.exp(t[0] + t[1] * X)


def set_of(name, grid):
    return lambda results: results.anderson_rubin_set(name=name, grid=grid, draws=19, seed=0)


def case(words, call, cures=(), unsaid=()):
    """A call that warns with these words.

    The test follows each option and each call that the warning names. `cures` has the rest of its
    advice: the words, and the changes to the call or another call. `unsaid` would not fit.
    """
    return pytest.param(words, call, dict(cures), unsaid, id=words)


BRACKETS = {"formula": "y ~ x + [d ~ z]", "given": None}
WEAK_MOMENTS = moments(with_control, np.c_[NOISE, X], [0, 0, 0])
NO_OPTIONS = ("start", "bounds", "zero_mean", "moments")
WALK = np.cumsum(Y + 0.2)
FEW_LANDMARKS = {
    "mddfast._operators.landmarks.engine.CAP": 128,
    "mddfast._operators.landmarks.engine.exact_is_cheaper": lambda *_: False,
}
HURRIED = {
    f"mddfast._common.progress.{name}": -1 for name in ("SLOW_SECONDS", "_SECONDS_TO_MEASURE_RATE")
}
CASES = [
    # Every model.
    case("With fewer than", formula("y ~ x", **BY_REGION)),
    case("With fewer than", quantile("y ~ x + [d ~ z]", **BY_REGION)),
    case("With fewer than", counts("visits ~ x", absorb="unit", **BY_REGION)),
    case("With fewer than", moments(line, cov_type="cluster", groups=DATA.region)),
    case(
        "With fewer than",
        formula("y ~ x + C(region)", **BY_REGION),
        {"Get more clusters": BY_UNIT},
        ["CR3"],
    ),
    case(
        "With fewer than", formula("y ~ x + treated1", absorb="unit", **BY_REGION), unsaid=["CR3"]
    ),
    case("few of the clusters", formula("y ~ treated4", absorb="unit", **BY_UNIT)),
    case("few of the clusters", iv("y ~ treated4 + [d ~ z]", absorb="unit", **BY_UNIT)),
    case(
        "even CR3",
        formula("y ~ treated3", absorb="unit", **BY_UNIT | {"cov_type": "CR3"}),
        unsaid=["Use"],
    ),
    case("placebo", formula("y ~ treated1", absorb="unit", **BY_UNIT), unsaid=["CR3"]),
    case(
        "negative eigenvalues",
        formula("y ~ x + z + v", cov_type="cluster", groups=["region", "year"]),
        {"each dimension alone": BY_REGION},
    ),
    case(
        "rest on one row",
        formula("y ~ x + single"),
        {"Merge": {"formula": "y ~ x + I(single + treated4)"}},
    ),
    case("two or three rows", formula("y ~ x + pair")),
    case("built-in one", formula("y ~ scale(x)"), {"another name": {"formula": "y ~ halved(x)"}}),
    case("two or three rows", counts("visits ~ pair + [d ~ z]")),
    case("two or three rows", formula("y ~ x + pair + single"), unsaid=["HC3"]),
    case("two or three rows", formula("y ~ x + pair", absorb="unit + year"), unsaid=["HC3"]),
    case("errors ignore", formula("slow ~ trend", data=DATED), unsaid=["lags"]),
    case("errors ignore", quantile("slow ~ trend", data=DATED.reset_index(names="date"))),
    case("errors ignore", iv("slow ~ lag(trend) + [d ~ z]")),
    case(
        "errors ignore",
        formula("slow ~ trend", data=DATA.sample(frac=1, random_state=0), **PANEL),
        unsaid=["EWC"],
    ),
    case("errors ignore", series(mf.VAR, DATA.walk, 1), {"add lags": {"lags": 2}}),
    case("errors ignore", series(mf.TAR, DATA.walk, 1), {"add lags": {"lags": 2}}),
    case(
        "neighbouring rows for",
        formula("y ~ x", absorb="unit", cov_type="EWC"),
        {"cluster by unit": BY_UNIT, "time index": {"data": DATED}},
    ),
    case(
        "so their intervals may miss",
        formula("walk ~ lag(walk) + lag(walk, 2) + lag(walk, 3)", standardize=False),
    ),
    case(
        "close to least squares",
        formula("y ~ d", given="noise"),
        {"mddfast.IV": iv("y ~ [d ~ noise]")},
    ),
    case(
        "look biased",
        series(mf.VAR, DATA[["slow", "trend"]], 2, given_lags=1, standardize="whiten"),
        {"given_lags": {"given_lags": 2}},
        ["IV"],
    ),
    case(
        "look biased",
        series(mf.TAR, DATA.trend, 3, given_lags=1, standardize="whiten"),
        {"given_lags": {"given_lags": 3}},
        ["IV"],
    ),
    case(
        "look biased",
        counts("visits ~ x + d", given="x + noise"),
        {"brackets": {"formula": "visits ~ x + [d ~ noise]", "given": None}},
        ["IV"],
    ),
    case("as it does an identity", formula("d ~ z + v"), {"a regressor": {"formula": "d ~ z"}}),
    case(
        "The weights move",
        formula("I(np.exp(x) + y) ~ x", method="optimal"),
        {"Add terms": {"formula": "I(np.exp(x) + y) ~ x + np.exp(x)"}},
    ),
    case("differ in scale", formula("y ~ x + I(99 * z)", standardize=False)),
    case(
        "differ in scale",
        partial(mf.mean_independence_test, y=Y, given=np.c_[X, 99 * Z], draws=9),
        {"Divide each": {"given": np.c_[X, Z]}},
        ["standardize"],
    ),
    case("bandwidth of 1", formula("y ~ I(999 * z)", standardize=False, method="gaussian")),
    case(
        "landmarks, the most",
        formula("y ~ x + z", engine=mf.Landmarks(tolerance=1e-6), patch=FEW_LANDMARKS),
        {"larger count": {"engine": mf.Landmarks(256)}},
    ),
    case(
        "landmarks, the most",
        formula(
            "y ~ x + z", **LAZY | {"engine": mf.Landmarks(tolerance=1e-6)}, patch=FEW_LANDMARKS
        ),
        {"larger count": {"engine": mf.Landmarks(256)}},
        ['"exact"'],
    ),
    case(
        "computation will take",
        moments(line, np.c_[X, Z], bounds=[(-3, 3)] * 2, patch=HURRIED | FEW_LANDMARKS),
    ),
    case(
        "computation will take", formula("y ~ x + z", standardize=False, method="dl", patch=HURRIED)
    ),
    case(
        "hundred-thousandth",
        formula("y ~ I(unit + x / 1e5)", absorb="unit"),
        {"Absorb less": {"absorb": "year"}},
    ),
    # Instruments.
    case("look biased", iv("y ~ [d ~ z0 + z1]", data=by_unit()), {"cov_type": BY_UNIT}),
    case(
        "look biased",
        counts("np.exp(y / 9) ~ [d ~ z0 + z1 + z2 + z3 + z4]", data=by_unit()),
        unsaid=["brackets", "IV"],
    ),
    case(
        "look biased",
        moments(lambda t: V - t[0] - t[1] * (V + Z / 9), np.c_[Z, X, NOISE], standardize="whiten"),
        unsaid=["IV"],
    ),
    case("first stage is weak", iv("y ~ x + [d ~ noise]", **BY_UNIT)),
    case("first stage is weak", iv("y ~ [d + d2 ~ z + noise]", method="optimal")),
    case("first stage is weak", iv("y ~ [d ~ noise]", **LAZY)),
    case("this model needs", quantile("y ~ [d + d2 ~ noise + noise2]")),
    case("this model needs", counts("visits ~ d + d2", given="noise + noise2")),
    case(
        "this model needs",
        counts("visits ~ [d ~ noise]", absorb="region"),
        {"as categories": {"formula": "visits ~ C(region) + [d ~ noise]", "absorb": None}},
    ),
    case(
        "mostly by curvature",
        quantile("y ~ x + d", given="x + z", data=DATA.assign(d=V + X**2)),
        {"brackets": BRACKETS},
    ),
    case(
        "outside the brackets",
        iv("y ~ d:x + [d ~ z]"),
        {"Move it inside": {"formula": "y ~ [d + d:x ~ z + z:x]"}},
    ),
    case(
        "are persistent",
        iv("y ~ [I(d + p1) ~ p1 + p2 + p3 + p4]", cov_type="HAC", then=set_of(None, None)),
        {"fewer instruments": {"formula": "y ~ [I(d + p1) ~ p1]"}},
    ),
    case(
        "end of its grid",
        iv("y ~ [d ~ z]", then=set_of("d", [0, 1])),
        {"wider grid": {"then": set_of("d", [-1, 0, 1])}},
        ["bounds"],
    ),
    case(
        "end of its grid",
        moments(
            instrumented, Z, [0, 0.5], bounds=[(None, None), (0, 2)], then=set_of("theta1", [0, 1])
        ),
        {"wider bounds": {"bounds": None, "then": set_of("theta1", [-1, 0, 1])}},
    ),
    case(
        "with mddfast.IV",
        partial(
            mf.local_projections,
            DATA[["y", "d", "noise"]],
            "d",
            instruments="noise",
            periods=1,
            lags=1,
        ),
        {
            "anderson_rubin_set()": iv(
                "lead(y) ~ lag(y) + lag(d) + [d ~ noise]", then=set_of(None, None)
            )
        },
    ),
    # Quantiles and counts.
    case("too extreme", quantile("y ~ x", quantile=0.99), {"nearer to 0.5": {"quantile": 0.9}}),
    case(
        "too few rows for the quantile",
        quantile("y ~ pair"),
        {"Merge": {"formula": "y ~ I(pair + treated4)"}},
    ),
    case(
        "heavy ties",
        quantile("I(visits // 4) ~ x"),
        {
            "uniform noise": {"formula": "I(visits // 4 + year / 9) ~ x"},
            "IndexModel": {"model": mf.IndexModel.from_formula},
        },
    ),
    case(
        "heavy ties", quantile("np.maximum(y, 0) ~ x"), {"away from the limit": {"quantile": 0.85}}
    ),
    case(
        "smaller bandwidth",
        quantile("y ~ x", quantile=0.8, bandwidth=1),
        {"smaller bandwidth": {"bandwidth": 0.2}},
    ),
    case("largest means", counts("steep ~ x"), {"its logarithm": quantile("np.log(steep) ~ x")}),
    case(
        "very uneven",
        counts("steep ~ x", then=lambda results: results.efficient()),
        {"first fit": {"then": None}},
    ),
    case(
        "without a constant",
        counts("visits ~ 0 + x"),
        {"Add an intercept": {"formula": "visits ~ x"}},
    ),
    case(
        "rows on average",
        counts("visits ~ [d ~ z]", absorb="unit"),
        {"coarser": {"absorb": "region"}},
    ),
    case(
        "no regular minimum",
        counts("y ~ x + C(o) + C(d)", data=gravity()),
        {"absorb": {"formula": "y ~ x", "absorb": "o + d"}},
    ),
    case(
        "show separation",
        counts("I(visits * (1 - pair)) ~ x + pair"),
        {"Remove the regressor": {"formula": "I(visits * (1 - pair)) ~ x"}},
    ),
    case(
        "curvature is singular",
        counts("visits ~ d + d2", given="I(z > 0)"),
        {"stronger instruments": {"given": "z + z2"}},
        NO_OPTIONS,
    ),
    # Moment models.
    case("instruments are weak for", WEAK_MOMENTS, {"controls": {"given": NOISE, "controls": X}}),
    case("instruments are weak for", moments(instrumented, NOISE, method="dl")),
    case(
        "instruments are weak for",
        moments(with_control, NOISE, [0, 0, 0], controls=X),
        unsaid=["jackknife"],
    ),
    case(
        "its own instrument",
        moments(lambda t: V + 0.1 * Y - t[0] - t[1] * (V + 0.4 * Z), np.c_[Z, X, NOISE]),
    ),
    case(
        "far from zero at the",
        moments(curve),
        {"Add an intercept": {"moments": lambda t: curve(t) - t[2], "start": [1, 0.5, 3]}},
    ),
    case(
        "as large as they need be",
        moments(lambda t: (X + 1.7 * Y > 0) - 1 / (1 + np.exp(-t[0] - t[1] * X))),
    ),
    case(
        "fit collapsed",
        moments(
            lambda t: t[0] * np.exp(Y / 9 + (1 - t[1]) * X) - 1, start=[1, 0.5], zero_mean=False
        ),
    ),
    case(
        "on a bound",
        moments(line, start=[0, 2], bounds=[(None, None), (2, 3)]),
        {"Widen": {"bounds": None}},
    ),
    case(
        "could not be met",
        moments(lambda t: X + Y + 5 - t[0] - t[1] * X, bounds=[(-1, 1), (0, 2)]),
        {"wider bounds": {"bounds": None}},
    ),
    case(
        "cannot be identified",
        moments(line, zero_mean=False),
        {"needs zero_mean": {"zero_mean": True}},
    ),
    case(
        "cannot identify all",
        moments(instrumented, Z, [0, 0, 0], method="jackknife"),
        {"Remove a parameter": {"start": [0, 0]}},
    ),
    case(
        "smooth and deterministic",
        moments(lambda t: Y + 2 * X - t[0] + abs(t[1] - 0.3) * X),
        {"smooth": {"moments": line}},
    ),
    case(
        "may have no minimum",
        moments(lambda t: Y - t[0] - X / t[1], method="jackknife"),
        {"another start": {"start": [0, -9]}},
    ),
    # Time series and panels.
    case(
        "not lags in time",
        formula(
            "y ~ x",
            cov_type="HAC",
            **LAZY | {"data": dd.from_pandas(REPEATED_DATES, npartitions=2)},
        ),
        {".compute()": {"data": REPEATED_DATES} | PANEL},
    ),
    case("like a random walk", series(mf.VAR, WALK, 1), {"differences": {"y": np.diff(WALK)}}),
    case(
        "like a random walk",
        series(mf.TAR, WALK, 1, threshold="estimate"),
        {"differences": {"y": np.diff(WALK)}},
    ),
    case(
        "every criterion favours",
        partial(mf.VAR.select_order, DATA[["y", "x", "z"]][:36], maxlags=8),
        {"Lower maxlags": {"maxlags": 4}},
    ),
    case(
        "Nickell",
        formula("y ~ lag(y) + x", absorb="unit", **PANEL),
        {
            "diff(y) ~ diff(x) + [lag(diff(y)) ~ lag(y, 2)]": iv(
                "diff(y) ~ diff(x) + [lag(diff(y)) ~ lag(y, 2)]", **PANEL
            )
        },
    ),
    case("one unit into the next", counts("visits ~ lag(x)", absorb="unit")),
    case("not lags in time", series(mf.VAR, DATED.y[::-1], 1), {"Sort": {"y": DATED.y}}),
    case(
        "not lags in time",
        series(mf.VAR, DATED.y.drop(DATED.index[9]), 1, missing="drop"),
        {"reindex()": {"y": DATED.y.drop(DATED.index[9]).reindex(DATED.index)}},
    ),
    case("not lags in time", formula("y ~ lag(x)", data=REPEATED_DATES)),
    case(
        "Lags lose",
        formula("y ~ lag(x)", data=DATA[DATA.year != 4], **PANEL),
        {"number the periods": {"data": DATA}},
    ),
    case(
        "not evenly spaced",
        formula("y ~ lag(x)", data=DATA.assign(year=np.exp(DATA.year / 3)), **PANEL),
        {"number the periods": {"data": DATA}},
    ),
    case(
        "depend on the other rows",
        formula("y ~ I(x - x.mean())", then=lambda results: results.predict(DATA[:9])),
        {"center()": {"formula": "y ~ center(x)"}},
    ),
    case(
        "both the label of one",
        partial(mf.local_projections, pd.DataFrame({1: Y, 0: X}), shock=1, periods=0),
        {"as text": {"shock": "1"}},
    ),
]
# These warnings report a fact, and advise nothing.
REPORTS = [
    "were not rejected",
    "separated row",
    "fit did not see",
    "do not link",
    "waits for one",
    "have no root",
]


def heard(call, **changes):
    """The call's results and its warnings."""
    with warnings.catch_warnings(record=True) as caught, dask.config.set(scheduler="sync"):
        warnings.simplefilter("always")
        results = call(**changes)
    return results, [warning.message.args[0] for warning in caught]


def named_changes(message, call):
    """The sets of options that the message names. A second value for one is another choice."""
    choices = [{}]
    for part in getattr(message, "parts", ()):
        if not isinstance(part, str) and repr(part.value) != repr(call.keywords.get(part.name)):
            change = OWN_VALUES.get(part.name, {}) if part.value is ... else {part.name: part.value}
            if change.keys() & choices[-1].keys():
                choices.append({})
            choices[-1] |= change
    return [choice for choice in choices if choice]


@pytest.mark.parametrize(("words", "call", "cures", "unsaid"), CASES)
def test_following_the_advice_runs_and_ends_the_warning(words, call, cures, unsaid):
    results, messages = heard(call)
    message, *_ = [text for text in messages if words in text]
    assert [advice for advice in cures if advice not in message] == []
    assert [advice for advice in unsaid if advice in message] == []
    robust = re.search(r"[Uu]se anderson_rubin_set\((.*?)\)", message)
    # An option that needs the data in memory is followed with the cure that loads them.
    changes = [*named_changes(message, call) * (".compute()" not in cures), *cures.values()]
    assert changes or robust or unsaid
    for change in changes:
        after, again = heard(change) if callable(change) else heard(call, **change)
        # Weak instruments stay weak, and their cure is a set that holds anyway.
        assert robust or not any(words in text for text in again)
        results = after if "as categories" in message else results
    if robust:
        arguments = eval(f"[{robust[1]}]", {"name": results.param_names[-1], "grid": [0, 1]})
        coarse = {"grid": [0, 1]} if len(arguments) < 2 else {}
        assert isinstance(
            heard(partial(results.anderson_rubin_set, *arguments, draws=19, **coarse))[0], list
        )


def text_of(node, names):
    """The literal text in an expression, and in the variables that it reads."""
    if isinstance(node, ast.Constant):
        return node.value if isinstance(node.value, str) else ""
    if isinstance(node, ast.Name):
        return "".join(text_of(value, names | {node.id: []}) for value in names.get(node.id, []))
    return "".join(text_of(child, names) for child in ast.iter_child_nodes(node))


def assignments(nodes):
    found = {}
    for node in nodes:
        if isinstance(node, ast.Assign) and isinstance(target := node.targets[0], ast.Name):
            found.setdefault(target.id, []).append(node.value)
    return found


def messages_in(function):
    """What a function warns of: in a call, as a solution's problems, or as what it yields."""
    yields = function.name.endswith(("_problems", "_cautions"))
    for node in ast.walk(function):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("warn", "Caution"):
            yield node.args[0]
        elif getattr(node, "arg", "") == "problems" or (yields and isinstance(node, ast.Yield)):
            yield node.value


def test_every_warning_in_the_source_has_a_case():
    known, texts = [one.id for one in CASES] + REPORTS, set()
    for path in Path(mf.__file__).parent.rglob("*.py"):
        if re.search(r"\bwarn\(|Caution\(|problems|_cautions", source := path.read_text("utf-8")):
            module = ast.parse(source)
            for function in (f for f in ast.walk(module) if isinstance(f, ast.FunctionDef)):
                for message in messages_in(function):
                    names = assignments(module.body) | assignments(ast.walk(function))
                    texts.add(text_of(message, names))
    # A short text only passes on a message that was written elsewhere.
    written = [text for text in texts if len(text) > 40]
    assert len(written) > 50
    assert [text for text in written if not any(words in text for words in known)] == []


def test_a_model_without_time_is_not_told_of_lags():
    cell, rng = np.arange(300) // 5, np.random.default_rng(0)
    x = rng.normal(size=300)
    means = np.exp(3 + rng.normal(size=60)[cell] + x / 2) * rng.gamma(4, 0.25, 300)
    data = {"x": x, "cell": cell, "visits": rng.poisson(means)}
    messages = heard(counts("visits ~ x + C(cell)", data=data))[1]
    assert any("fewer regressors" in text for text in messages)
    assert not any("lags" in text for text in messages)


def test_only_rows_in_time_order_are_warned_of_serial_correlation():
    for data in DATA.sort_values("y"), DATED.sort_values("y"), DATED:
        assert not heard(formula("y ~ x", data=data))[1]
    with pytest.warns(mf.DataWarning, match="neighbouring periods.*EWC"):
        fit = mf.LinearModel(DATED["slow"], DATED["trend"]).fit()
    assert str(fit.summary()).count("neighbouring") == 1
    lazy = dd.from_pandas(DATED, npartitions=3)
    with pytest.warns(mf.DataWarning, match="neighbouring periods.*EWC"):
        mf.LinearModel(lazy["slow"], lazy["trend"]).fit(engine="landmarks")
