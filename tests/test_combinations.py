"""Every model, with every method, engine, covariance and kind of data.

A cell equals a dense fit written from the definitions, or `REFUSALS` refuses it. The cells come
from the package's registries, so a new method, engine or covariance fails until it is defined here.

An approximate engine is far too coarse here to pass for the exact one. Its reference is the dense
form of the same approximation, and takes from the package only the landmarks or the directions.
"""

import itertools
import math
from collections.abc import Callable
from functools import cache, partial
from types import SimpleNamespace
from typing import NamedTuple

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mddfast as mf
from mddfast._common.refusals import BRACKETS, DASK, REFUSALS, TWO_WAY
from mddfast._estimation.dependence.options import COV_TYPES
from mddfast._operators.directions import random_directions
from mddfast._operators.engines import NAMED_ENGINES
from mddfast._operators.landmarks.engine import landmark_sequence
from mddfast._operators.methods import METHODS

import reference
from single_index import dense_instruments

pytestmark = pytest.mark.filterwarnings("ignore::mddfast.MddfastWarning")

N, LAGS, MAXLAGS, LANDMARKS, DIRECTIONS = 120, 2, 3, 12, 4
QUANTILE, BANDWIDTH, FOLDS = 0.4, 0.7, 64


def _table():
    rng = np.random.default_rng(3)
    c, u, v, shock, e, f = rng.uniform(-1.7, 1.7, size=(6, N))
    d = u + 0.6 * v + 0.3 * u * v + 0.3 * c + 0.4 * shock
    y = 0.5 + 0.5 * c + 0.5 * d + (0.5 * shock + e) * (0.6 + 0.2 * u)
    columns = {"y": y, "y2": d - c + f, "share": special.expit(y), "c": c, "d": d, "u": u, "v": v}
    labels = {
        "firm": rng.integers(30, size=N),
        "year": rng.integers(12, size=N),
        "region": rng.integers(5, size=N),
    }
    return pd.DataFrame(columns | labels).assign(weight=rng.uniform(0.3, 3, N))


TABLE = _table()
# The arguments that each kind of data passes, with their columns, and whether it is on Dask.
DATA = {
    "plain": ({}, False),
    "weighted": ({"weights": "weight"}, False),
    "absorbed": ({"absorb": "region"}, False),
    "weighted and absorbed": ({"weights": "weight", "absorb": "region"}, False),
    "Dask": ({}, True),
    "weighted Dask": ({"weights": "weight"}, True),
}


def values(names):
    return TABLE[names.split()].to_numpy()


# The moments. Each returns h and its Jacobian.


def linear(y, z, params):
    jacobian = -np.array([np.kron(np.eye(y.shape[1]), row) for row in z])
    return y + jacobian @ params, jacobian


def logit(y, z, params):
    mean = special.expit(z @ params)[:, None]
    return y - mean, -(mean * (1 - mean) * z)[:, None]


def smoothed_quantile(y, z, params):
    scaled = ((z @ params)[:, None] - y) / BANDWIDTH
    return special.ndtr(scaled) - QUANTILE, (stats.norm.pdf(scaled) / BANDWIDTH * z)[:, None]


def curved(y, z, params):
    """Two equations, with their own intercepts and a shared slope."""
    c, d = z[:, 1:].T
    growth, zero = np.exp(params[2] * d / 2), np.zeros(len(y))
    fitted = np.column_stack([params[0] + growth + params[3] * c, params[1] + params[2] * d - c])
    slopes = [[zero + 1, zero, d * growth / 2, c], [zero, zero + 1, d, zero]]
    return y - fitted, -np.transpose(slopes, (2, 0, 1))


# The estimators. `setting` holds the rows' weights, any effects, and the pairs' weights and
# nearness.


def minimum(model, setting):
    """The stationary point of hᵀKh. If K is centred, each equation has a mean of zero."""
    y, z, weights = model.y, model.z, setting.weights
    m, zero_mean = np.eye(len(y)), ()
    if setting.effects is not None:
        m = reference.annihilator(setting.effects, weights)
        y, z = m @ y, m @ z[:, 1:]
    elif setting.centred:
        m, zero_mean = reference.annihilator(np.ones((len(y), 1)), weights), range(y.shape[1])
    kernel = m.T * weights @ setting.pairs * weights @ m
    maps = partial(reference.minimum_maps, kernel, zero_mean=zero_mean, weights=weights)
    start = np.zeros(model.parameters or y.shape[1] * z.shape[1])
    return reference.iterated_fit(partial(model.moments, y, z), maps, start)


def root(moments, y, z, instruments):
    maps = partial(reference.root_maps, instruments)
    return reference.iterated_fit(partial(moments, y, z), maps, np.zeros(z.shape[1]))


def jackknife_liml(model, setting):
    weights, effects = setting.weights, setting.effects
    controls, d = model.z[:, int(effects is not None) : -1], model.z[:, -1]
    fit = reference.jackknife_fit(
        model.y[:, 0],
        controls,
        d,
        model.x,
        weights,
        effects,
        setting.near,
        setting.pairs,
        setting.left,
    )
    y = fit.resid + fit.z @ fit.params
    return root(linear, y[:, None], fit.z, weights[:, None] * fit.instruments)


def jackknife_root(model, setting):
    instruments = dense_instruments(
        model.z[:, 1:-1],
        model.z[:, -1:],
        model.x,
        setting.weights,
        BRACKETS not in model.features,
        setting.near,
        setting.pairs,
        setting.left,
    )
    return root(model.moments, model.y, model.z, instruments)


class Model(NamedTuple):
    """How to build a model from a table, and the arrays and the estimator that define it.

    Attributes:
        features: Its names in the table of refusals.
        takes: Which of `weights` and `absorb` its constructor has.
    """

    build: Callable
    features: tuple[str, ...]
    takes: tuple[str, ...]
    y: np.ndarray
    x: np.ndarray
    z: np.ndarray = reference.with_constant(values("c d"))
    moments: Callable = linear
    estimator: Callable = minimum
    parameters: int | None = None


def from_columns(kind, *names, **fixed):
    def build(data, **options):
        columns = {role: data[name] for role, name in options.items()}
        arguments = (data[name.split()] for name in names)
        return kind(*arguments, standardize=False, **fixed, **columns)

    return build


def from_brackets(kind, outcome, **fixed):
    return partial(kind.from_formula, f"{outcome} ~ c + [d ~ u + v]", standardize=False, **fixed)


def moment_model(given, **options):
    at = partial(curved, values("y y2"), reference.with_constant(values("c d")))
    options |= {"jacobian": lambda params: at(params)[1], "search": False}
    return mf.MomentModel(lambda params: at(params)[0], given, np.zeros(4), **options)


def autoregression(names):
    """The outcomes and the lags."""
    return values(names)[LAGS:], reference.lagged(values(names), LAGS, LAGS)


def regimes(lags):
    z, low = reference.with_constant(lags), lags[:, :1] <= 0.5
    return np.hstack([z * low, z * ~low])


BOTH, WEIGHTS = ("weights", "absorb"), ("weights",)
LOGIT = 'link="logit"'
SMOOTHING = {"quantile": QUANTILE, "bandwidth": BANDWIDTH}
MODELS = {
    "LinearModel": Model(
        from_columns(mf.LinearModel, "y y2", "c d", "c u v"), (), BOTH, values("y y2"),
        values("c u v"),
    ),
    "VAR": Model(
        from_columns(mf.VAR, "y y2", lags=LAGS), (), (), *autoregression("y y2"),
        reference.with_constant(autoregression("y y2")[1]),
    ),
    "TAR": Model(
        from_columns(mf.TAR, "y", lags=LAGS, threshold=0.5), ("TAR",), (), *autoregression("y"),
        regimes(autoregression("y")[1]),
    ),
    "IV": Model(
        from_columns(mf.IV, "y", "c", "d", "u v"), ("IV",), BOTH, values("y"), values("u v"),
        estimator=jackknife_liml,
    ),
    "IndexModel": Model(
        from_columns(mf.IndexModel, "share", "c d", "c u v", link="logit"), ("IndexModel", LOGIT),
        BOTH, values("share"), values("c u v"), moments=logit,
    ),
    "IndexModel with brackets": Model(
        from_brackets(mf.IndexModel, "share", link="logit"), ("IndexModel", LOGIT, BRACKETS), BOTH,
        values("share"), values("u v"), moments=logit, estimator=jackknife_root,
    ),
    "QuantileModel": Model(
        from_columns(mf.QuantileModel, "y", "c d", "c u v", **SMOOTHING), ("QuantileModel",),
        WEIGHTS, values("y"), values("c u v"), moments=smoothed_quantile, estimator=jackknife_root,
    ),
    "QuantileModel with brackets": Model(
        from_brackets(mf.QuantileModel, "y", **SMOOTHING), ("QuantileModel", BRACKETS), WEIGHTS,
        values("y"), values("u v"), moments=smoothed_quantile, estimator=jackknife_root,
    ),
    "MomentModel": Model(
        from_columns(moment_model, "c u v"), ("MomentModel",), WEIGHTS, values("y y2"),
        values("c u v"), moments=curved, parameters=4,
    ),
}  # fmt: skip


class Method(NamedTuple):
    """The name of a method's `reference.pair_weights`, and any estimator other than the model's."""

    pairs: str
    centred: bool
    estimator: Callable | None = None


DEFINITIONS = {
    "mdd": Method("mdd", centred=True),
    "gaussian": Method("gaussian", centred=True),
    "optimal": Method("mdd", centred=True),
    "dl": Method("dl", centred=False),
    "icm": Method("icm", centred=False),
}


def landmark_pairs(x, method, weights):
    scaled = METHODS[method].scaling(mf.LinearModel(x[:, 0], x)._given).x
    chosen = landmark_sequence(scaled, 0, 1).interpolant(LANDMARKS, METHODS[method].weight)
    rows = [np.abs(scaled - point).sum(axis=1).argmin() for point in chosen.landmarks.points]
    return reference.nystrom(exact_pairs(x, method, weights), rows)


def exact_pairs(x, method, weights):
    return reference.pair_weights(x, DEFINITIONS[method].pairs, weights)


def sliced_pairs(x, method, weights):
    return -reference.sliced_distances(x, random_directions(x.shape[1], DIRECTIONS, 0))


# Each engine, its dense weights, and the tolerance in standard errors. The optimiser stops
# about 1e-6 from the minimum, and landmarks use float32.
ENGINES = {
    "exact": ("exact", exact_pairs, 1e-5),
    "landmarks": (mf.Landmarks(LANDMARKS), landmark_pairs, 2e-4),
    "sliced": (mf.Sliced(DIRECTIONS), sliced_pairs, 1e-5),
}

ONE_WAY = {
    "robust": lambda fit, _: reference.robust_covariance(fit.psi),
    "HC0": lambda fit, _: reference.robust_covariance(fit.psi),
    "HC3": lambda fit, _: reference.hc3_covariance(fit, fit.leverage_of_effects),
    "HAC": lambda fit, _: reference.hac_covariance(fit.psi, MAXLAGS),
    "EWC": lambda fit, _: reference.cosine_covariance(fit.psi),
    "cluster": lambda fit, groups: reference.cluster_covariance(fit.psi, groups),
    "CR3": reference.cluster_jackknife,
}
# Each cov_type, with the names of the columns by which it clusters.
COVARIANCES = [
    (name, groups)
    for name, kind in COV_TYPES.items()
    for groups in ([("firm",), ("firm", "year")] if "groups" in kind.options else [()])
]


def near_pairs(n, engine, cov_type, labels):
    """The pairs of rows that jackknife instruments leave out. Landmarks leave out whole folds."""
    times = np.arange(n)
    reach = {"HAC": MAXLAGS, "EWC": round(n / int(0.4 * n ** (2 / 3)))}.get(cov_type, 0)
    if engine == "landmarks":
        length = math.ceil(n / FOLDS) if reach else 1
        times, reach = times // length, math.ceil(reach / length)
        count = FOLDS if len(labels) == 1 else 2 * math.isqrt(FOLDS)
        labels = [pd.factorize(groups, sort=True)[0] % count for groups in labels]
    in_time = np.abs(times - times[:, None]) <= reach
    return np.any([in_time, *(groups == groups[:, None] for groups in labels)], axis=0)


def learned_root(model, effects, solution, cov_type):
    """The root of the equations with the instruments that a fit learned, which any valid ones have.

    tests/models/test_optimal.py checks how they are learned.
    """
    y, z, instruments = model.y, model.z, solution.hat_factors()[1]
    if effects is not None:
        y, z = effects @ y, effects @ z[:, 1:]
    if instruments.shape[1] < y.shape[1]:
        instruments = np.array([np.kron(np.eye(y.shape[1]), row) for row in instruments[:, 0]])

    def maps(jacobian):
        inverse = np.linalg.inv(np.einsum("tld,tlk->dk", instruments, jacobian))
        return -len(y) * inverse @ instruments.swapaxes(1, 2)

    fit = reference.iterated_fit(partial(model.moments, y, z), maps, solution.params.round(1))
    if solution.inflated is not None and cov_type not in ("HC3", "CR3"):
        leverage = -np.einsum("tld,tdl->tl", fit.jacobian, fit.maps) / len(y)
        fit.psi = np.einsum("tdl,tl->td", fit.maps, fit.resid / (1 - leverage))
    return fit


def dense_fit(model, method, engine, options, cov_type, groups, in_memory):
    n, definition = len(model.y), DEFINITIONS[method]
    rows = TABLE[-n:]
    labels = [rows[name].to_numpy() for name in groups]
    weights = (
        rows["weight"].to_numpy() / rows["weight"].mean() if "weights" in options else np.ones(n)
    )
    effects = reference.dummies(rows["region"]) if "absorb" in options else None
    near = near_pairs(n, engine, cov_type, labels)
    key, fits = (engine, near.tobytes()), _fits(id(model), method, *options)
    if method == "optimal":
        within = None if effects is None else reference.annihilator(effects, weights)
        fits[key] = learned_root(model, within, in_memory()._fit.solution, cov_type)
    elif key not in fits:
        pairs = ENGINES[engine][1](model.x, method, weights)
        # The sliced engine subtracts the exact weights of the near pairs from its own.
        left = pairs - exact_pairs(model.x, method, weights) if engine == "sliced" else 0.0
        setting = SimpleNamespace(
            weights=weights,
            effects=effects,
            pairs=pairs,
            centred=definition.centred,
            near=near,
            left=left,
        )
        fits[key] = (definition.estimator or model.estimator)(model, setting)
    fit, correction = fits[key], 1.0
    fit.leverage_of_effects = 0.0
    if effects is not None:
        fit.leverage_of_effects = 1 - reference.annihilator(effects, weights).diagonal()
        correction = 1.0 if cov_type == "HC3" else n / (n - effects.shape[1])
    covariance = partial(ONE_WAY[cov_type], fit)
    if len(labels) == 2:
        return fit.params, correction * reference.two_way(covariance, *labels)
    return fit.params, correction * covariance(labels[0] if labels else None)


@cache
def _fits(*_):
    """The dense fits of one model, method and set of arguments, on Dask or not."""
    return {}


def reasons_to_refuse(*features):
    return [
        refusal.reason
        for refusal in REFUSALS
        if {*refusal.these} & {*features} and {*refusal.those} & {*features}
    ]


def is_thinned_out(name, kind, method, covariance):
    """An iterated fit reads Dask data dozens of times, so these take the covariances in turn.

    Each model, kind of data and method is fitted once, and between them they use every covariance.
    """
    iterated = [one for one, model in MODELS.items() if model.moments in (logit, smoothed_quantile)]
    kinds = [one for one, (_, on_dask) in DATA.items() if on_dask]
    turns = list(itertools.product(METHODS, iterated, kinds))
    if (cell := (method, name, kind)) not in turns:
        return False
    usable = [
        one
        for one in turns
        if not reasons_to_refuse(f'method="{one[0]}"', DASK, *MODELS[one[1]].features)
    ]
    return covariance != COVARIANCES[usable.index(cell) % len(COVARIANCES)]


@pytest.mark.parametrize("kind", DATA)
@pytest.mark.parametrize("name", MODELS)
def test_each_cell_is_the_dense_fit_or_is_refused_by_the_table(name, kind):
    model, (options, on_dask) = MODELS[name], DATA[kind]
    data = dd.from_pandas(TABLE, npartitions=2) if on_dask else TABLE
    features = [*model.features, *options, *[DASK] * on_dask]
    if not {*options} <= {*model.takes}:
        with pytest.raises(TypeError, match="unexpected keyword"):
            model.build(data, **options)
        return
    build = cache(lambda in_memory: model.build(TABLE if in_memory else data, **options))

    def fit(method, engine, cov_type, groups, in_memory=False):
        arguments = {"maxlags": MAXLAGS} if "maxlags" in COV_TYPES[cov_type].options else {}
        arguments |= {"groups": (TABLE if in_memory else data)[list(groups)]} if groups else {}
        with dask.config.set(scheduler="sync"):
            return build(in_memory).fit(
                method, engine=ENGINES[engine][0], cov_type=cov_type, **arguments
            )

    for method, engine, (cov_type, groups) in itertools.product(
        METHODS, NAMED_ENGINES, COVARIANCES
    ):
        cell = [f'method="{method}"', f'engine="{engine}"', f'cov_type="{cov_type}"']
        cell += [TWO_WAY] * (len(groups) == 2)
        # The engine only starts an optimal fit, which takes landmarks by itself if it needs them.
        if method == "optimal" and engine != "landmarks" and (on_dask or cov_type != "robust"):
            continue
        if reasons := reasons_to_refuse(*features, *cell):
            with pytest.raises(ValueError, match="is not available with") as refusal:
                fit(method, engine, cov_type, groups)
            assert any(reason in str(refusal.value) for reason in reasons), cell
            continue
        if is_thinned_out(name, kind, method, (cov_type, groups)):
            continue
        found = fit(method, engine, cov_type, groups)
        in_memory = (
            partial(fit, method, engine, cov_type, groups, True)
            if on_dask
            else lambda found=found: found
        )
        params, covariance = dense_fit(model, method, engine, options, cov_type, groups, in_memory)
        bse, close = np.sqrt(covariance.diagonal()), {"atol": ENGINES[engine][2], "err_msg": cell}
        assert found.engine.startswith(engine), cell
        assert_allclose((np.ravel(found.params) - params) / bse, 0, **close)
        assert_allclose((found.cov_params() - covariance) / np.outer(bse, bse), 0, **close)
