"""`IndexModel` with absorbed effects or an offset, against fits with dense dummies."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import linprog, root
from scipy.spatial.distance import cdist

import mddfast as mf

pytestmark = pytest.mark.filterwarnings("ignore::mddfast.MddfastWarning")
N = 240


def sample(seed=0, n=N):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["c", "z", "noise"])
    data["o"], data["d"] = np.arange(n) % 12, rng.integers(6, size=n)
    data["x"] = 0.6 * data.z + 0.2 * data.noise + 0.1 * data.d
    data["t"], data["w"] = np.log(rng.uniform(0.5, 4, n)), rng.uniform(0.5, 2, n)
    means = np.exp(1 + 0.3 * data.c - 0.5 * data.x + data.t + 0.15 * data.o - 0.2 * data.d)
    data["y"] = rng.poisson(means * rng.gamma(3, 1 / 3, n))
    data["share"] = rng.binomial(8, 1 / (1 + np.exp(data.x - data.t))) / 8
    return data


DATA = sample()


def dummies(data, factors):
    first, *others = (pd.get_dummies(data[name]).to_numpy(float) for name in factors)
    return np.hstack([first, *(other[:, 1:] for other in others)])


def absorbed(formula="y ~ c + x", data=DATA, absorb=("o", "d"), **options):
    return mf.IndexModel.from_formula(formula, data, absorb=list(absorb), offset="t", **options)


def poisson(data, factors, weights=None):
    table = np.c_[data[["c", "x"]], dummies(data, factors)]
    family = sm.families.Poisson()
    return sm.GLM(data.y.to_numpy(), table, family, data.t.to_numpy(), var_weights=weights).fit(
        tol=1e-13
    )


def dense_root(instruments, factors, weights):
    """The slopes, the means, and each row's effect on the slopes for an error of one."""
    effects, y, t = dummies(DATA, factors), DATA.y.to_numpy(), DATA.t.to_numpy()
    z, u = np.c_[DATA[["c", "x"]], effects], np.c_[instruments, effects] * weights[:, None]

    def jacobian(b):
        return u.T @ (z * np.exp(z @ b + t)[:, None])

    start = poisson(DATA, factors).params
    b = root(lambda b: u.T @ (np.exp(z @ b + t) - y), start, jac=jacobian, tol=1e-13).x
    means, maps = np.exp(z @ b + t), np.linalg.solve(jacobian(b), u.T).T
    return b[:2], means, maps[:, :2], np.einsum("tk,tk->t", z, maps) * means


def within(columns, controls, weights):
    roots = np.sqrt(weights)[:, None]
    return columns - controls @ np.linalg.lstsq(controls * roots, columns * roots, rcond=None)[0]


def jackknife_product(x, v, weights, *controls):
    """K°·W·v, with the distances in the whitened x, and the controls taken out of K."""
    x = x @ np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(x.T, aweights=weights)))).T
    centring = within(np.eye(N), np.column_stack([np.ones(N), *controls]), weights)
    pairs = centring @ -cdist(x, x) @ centring.T
    return (pairs - np.diag(pairs.diagonal())) @ (v * weights[:, None])


@pytest.mark.parametrize("factors", [["o"], ["o", "d"]])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("instrumented", [False, True])
def test_the_default_fit_is_the_root_with_dense_dummies(factors, weighted, instrumented):
    weights, effects = DATA.w.to_numpy() if weighted else np.ones(N), dummies(DATA, factors)
    if instrumented:
        controls = np.c_[DATA.c, effects]
        d = within(DATA[["x"]].to_numpy(), controls, weights)
        c = within(DATA[["c"]].to_numpy(), effects, weights)
        instruments = np.c_[
            c, within(jackknife_product(DATA[["z"]].to_numpy(), d, weights, c), controls, weights)
        ]
    else:
        means = poisson(DATA, factors, weights).fittedvalues
        z = within(DATA[["c", "x"]].to_numpy(), effects, weights * means)
        slopes = z * means[:, None]
        instruments = jackknife_product(z, slopes, weights)
    params, means, maps, leverage = dense_root(instruments, factors, weights)
    formula = "y ~ c + [x ~ z]" if instrumented else "y ~ c + x"
    model = absorbed(formula, absorb=factors, weights="w" if weighted else None)
    fit = model.fit()
    assert_allclose(fit.params, params, atol=1e-8)
    errors = DATA.y.to_numpy() - means
    assert_allclose(fit.fittedvalues, means, rtol=1e-7)

    shares = [weights * means / np.bincount(DATA[f], weights * means)[DATA[f]] for f in factors]
    z = within(DATA[["c", "x"]].to_numpy(), effects, weights * means)
    left = (1 - np.einsum("tk,tk->t", z, maps) * means) * np.prod(1 - np.array(shares), axis=0)
    terms = maps * (errors / np.sqrt(left))[:, None]
    assert_allclose(fit.bse, np.linalg.norm(terms, axis=0), rtol=1e-7)
    if len(factors) == 1:
        terms = maps * (errors / (1 - leverage))[:, None]
        assert_allclose(model.fit(cov_type="HC3").bse, np.linalg.norm(terms, axis=0), rtol=1e-7)


@pytest.mark.parametrize("formula", ["y ~ c + x", "y ~ c + [x ~ z]"])
def test_the_optimal_fit_is_a_weighted_root_with_clustered_errors(formula, monkeypatch):
    from mddfast._estimation.single_index.absorbed import AbsorbedEquations

    solved, solution = [], AbsorbedEquations.solution
    monkeypatch.setattr(
        AbsorbedEquations, "solution", lambda self, at: solved.append(self) or solution(self, at)
    )
    model = absorbed(formula, weights="w")
    fit, last = model.fit("optimal", cov_type="cluster", groups="o"), solved[-1]
    instruments = DATA[["c", "x"]] if last.instruments is None else last.instruments
    params, means, maps, _ = dense_root(instruments, "od", last.weights)
    assert_allclose(fit.params, params, atol=1e-8)
    assert np.corrcoef(np.log(last.weights / DATA.w), np.log(means))[0, 1] < -0.95

    # The effects of o are nested in the clusters, so only those of d inflate the errors.
    slopes = last.weights * means
    z = within(DATA[["c", "x"]].to_numpy(), dummies(DATA, "od"), slopes)
    left = 1 - np.einsum("tk,tk->t", z, maps) * means
    left *= 1 - slopes / np.bincount(DATA.d, slopes)[DATA.d]
    sums = dummies(DATA, "o").T @ (maps * ((DATA.y - means) / np.sqrt(left)).to_numpy()[:, None])
    assert_allclose(fit.bse, np.linalg.norm(sums, axis=0), rtol=1e-7)
    assert 0 <= fit.hausman_test().pvalue <= 1


def test_cr3_leaves_out_each_level_with_its_effect():
    data = DATA.assign(o=np.arange(N) % 40)
    fit = absorbed(data=data, absorb="o").fit("optimal", cov_type="CR3", groups="o")
    means = poisson(data, "o").fittedvalues
    z = within(data[["c", "x"]].to_numpy(), dummies(data, "o"), means)
    steps = [
        np.linalg.solve(z[rest].T @ (z * means[:, None])[rest], z[rest].T @ (data.y - means)[rest])
        for rest in (data.o != level for level in range(40))
    ]
    assert_allclose(fit.bse, np.linalg.norm(steps, axis=0) * np.sqrt(39 / 40), rtol=1e-6)


def test_short_levels_keep_poisson_and_warn_of_instruments():
    data = DATA.assign(o=np.arange(N) % 40, y=DATA.y + 1)
    fit = absorbed(data=data, weights="w").fit("optimal")
    assert_allclose(fit.params, poisson(data, "od", data.w).params[:2], atol=1e-9)
    assert "Poisson's weights are kept" in str(fit.summary())
    with pytest.warns(mf.DataWarning, match="6 rows on average"):
        absorbed("y ~ c + [x ~ z]", data).fit()


def test_a_large_panel_needs_longer_levels_for_other_weights():
    data = sample(n=6000).assign(o=np.arange(6000) % 400, y=lambda data: data.y + 1)
    assert "biased with 15 rows a level" in str(absorbed(data=data).fit("optimal").summary())


def test_the_weights_settle_when_the_means_span_many_orders():
    rng, (o, d) = np.random.default_rng(0), np.nonzero(~np.eye(20, dtype=bool))
    x, sizes = rng.normal(size=380), 4 * rng.normal(size=(2, 20))
    y = np.exp(sizes[0, o] + sizes[1, d] - x) * rng.gamma(2, 0.5, 380)
    fit = mf.IndexModel(y, x, absorb=np.c_[o, d]).fit("optimal")
    table = np.c_[x, dummies({"o": o, "d": d}, "od")]
    start = np.linalg.lstsq(table, np.log(y), rcond=None)[0]
    gamma = root(lambda b: table.T @ (y * np.exp(-table @ b) - 1), start).x
    assert abs(fit.params[0] - gamma[0]) < 0.3 * fit.bse[0] < 0.015


@pytest.mark.parametrize("seed", [4, 69, 72])
def test_zeros_do_not_run_away_with_the_weights(seed):
    rng, (o, d) = np.random.default_rng(seed), np.nonzero(~np.eye(20, dtype=bool))
    x, sizes = 0.7 * rng.normal(size=380), 3 * rng.normal(size=(2, 20))
    y = rng.poisson(np.exp(sizes[0, o] + sizes[1, d] - x) * rng.gamma(2, 0.5, 380))
    fit = mf.IndexModel(y, x, absorb=np.c_[o, d]).fit("optimal")
    assert abs(fit.params[0] + 1) < 0.3


@pytest.mark.parametrize(("power", "scale"), [(1, 0.05), (1, 20), (2, 20)])
def test_the_power_of_the_variance_is_learned_even_for_rare_counts(power, scale):
    rng = np.random.default_rng(0)
    x, level = rng.normal(size=8000), np.arange(8000) % 20
    means = scale * np.exp(x + level / 10)
    y = rng.poisson(means) if power == 1 else means * rng.gamma(2, 0.5, 8000)
    (note,) = mf.IndexModel(y, x, absorb=level).fit("optimal")._fit.solution.notes
    assert float(note.split()[-1][:-1]) == pytest.approx(power, abs=0.15)


def separated_rows(y, table):
    """The zeros that some index lowers, while it raises none and moves no other row."""
    zeros, k = y == 0, table.shape[1]
    count = int(zeros.sum())
    found = linprog(
        np.r_[np.zeros(k), -np.ones(count)],
        np.c_[table[zeros], np.eye(count)],
        np.zeros(count),
        np.c_[table[~zeros], np.zeros((len(y) - count, count))],
        np.zeros(len(y) - count),
        [(None, None)] * k + [(0, 1)] * count,
    )
    return np.flatnonzero(zeros)[found.x[k:] > 0.5]


@pytest.mark.parametrize("seed", range(6))
def test_exactly_the_separated_rows_are_dropped(seed):
    rng = np.random.default_rng(seed)
    data = sample(seed, 130).assign(o=rng.integers(25, size=130), d=rng.integers(25, size=130))
    data["y"] *= rng.random(130) < 0.5
    gone = separated_rows(data.y.to_numpy(), np.c_[data[["c", "x"]], dummies(data, "od")])
    with pytest.warns(mf.DataWarning, match=f"Dropped {len(gone)} separated row"):
        fit = absorbed(data=data).fit("optimal")
    rest = data.drop(gone)
    assert fit.resid.index.equals(rest.index)
    assert fit.dropped == len(gone)
    assert_allclose(fit.params, poisson(rest, "od").params[:2], atol=1e-6)
    fit.remove_data()
    assert "Separated rows" in str(fit.summary())


def test_a_regressor_that_separates_is_named():
    data = DATA.assign(ban=(DATA.y == 0) * DATA.w)
    with (
        pytest.warns(mf.DataWarning, match=f"Dropped {(DATA.y == 0).sum()} separated"),
        pytest.raises(ValueError, match="absorb 'ban'"),
    ):
        absorbed("y ~ x + ban", data)


def test_labels_of_all_rows_follow_the_rows_that_are_dropped():
    data = DATA.assign(y=DATA.y * (DATA.o != 3), t=DATA.t.mask(DATA.index == 7))
    options = {"cov_type": "cluster", "groups": "o"}
    fit = absorbed(data=data, weights="w").fit(**options)
    clean = absorbed(data=data[data.o != 3].dropna(), weights="w").fit(**options)
    assert_allclose([fit.params, fit.bse], [clean.params, clean.bse])
    assert_allclose(fit.predict(data.iloc[:3]), clean.fittedvalues.iloc[:3])


@pytest.mark.parametrize("method", ["mdd", "optimal"])
@pytest.mark.parametrize("given", [None, ["c", "z"]])
def test_arrays_match_the_formula_in_any_units(method, given):
    fit = absorbed(given=given and " + ".join(given)).fit(method)
    other = mf.IndexModel(
        DATA.y * 1e12,
        DATA[["c", "x"]] + 1e4,
        given and DATA[given],
        absorb=DATA[["o", "d"]],
        offset=DATA.t + 800,
    ).fit(method)
    assert fit.converged
    assert_allclose([other.params, other.bse], [fit.params, fit.bse], rtol=1e-6)


def test_predictions_hold_the_effects_and_the_offset_after_pickling():
    fit = absorbed().fit("optimal")
    expected = fit.fittedvalues * np.exp(1 + fit.params["x"])
    fit = pickle.loads(pickle.dumps(fit))
    assert "Offset" in str(fit.summary())
    fit.remove_data()
    assert_allclose(fit.predict(DATA.assign(t=DATA.t + 1, x=DATA.x + 1)), expected, rtol=1e-8)


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.fit().spec_test(),
        lambda model: model.fit().relevance_test("x"),
        lambda model: model.fit().anderson_rubin_test(0.0),
        lambda model: model.fit().anderson_rubin_set(),
        lambda model: model.fit().efficient(),
        lambda model: model.fit().marginal_effects(),
        lambda model: model.fit().predict_interval(),
        lambda model: model.fit().predict_interval(DATA),
        lambda model: model.fit(cov_type="HC3"),
        lambda _: absorbed(standardize=False).fit("dl"),
        lambda _: absorbed("share ~ x", link="probit"),
    ],
)
def test_what_cannot_work_with_effects_is_refused(call):
    with pytest.raises(ValueError, match=r"is not available with|have no standard errors"):
        call(absorbed("y ~ c + [x ~ z]"))


def test_an_instrument_that_the_effects_absorb_is_refused():
    with pytest.raises(ValueError, match="instrument"):
        absorbed("y ~ c + [x ~ level]", DATA.assign(level=DATA.o**2))


@pytest.mark.parametrize(("link", "outcome"), [("log", "y"), ("logit", "share")])
def test_an_offset_is_a_known_part_of_the_index(link, outcome):
    mean = np.exp if link == "log" else lambda index: 1 / (1 + np.exp(-index))
    y, x, t = (DATA[name].to_numpy() for name in (outcome, "x", "t"))
    fit = mf.IndexModel.from_formula(f"{outcome} ~ x", DATA, link=link, offset="t").fit()
    same = mf.MomentModel(
        lambda b: y - mean(b[0] + b[1] * x + t), x, np.zeros(2), zero_mean=True
    ).fit()
    assert_allclose([fit.params, fit.bse], [same.params, same.bse], rtol=1e-5)
    plain, moved = (mf.IndexModel(y, x, link=link, offset=o).fit() for o in (None, x))
    assert_allclose(moved.efficient().params, plain.efficient().params - [0, 1], atol=1e-6)
    assert fit.spec_test(99, 0).pvalue == same.spec_test(99, 0).pvalue

    index = fit.params.iloc[0] + fit.params["x"] * x + t
    error = np.sqrt(np.einsum("tk,kj,tj->t", *[np.c_[x**0, x], fit.cov_params(), np.c_[x**0, x]]))
    for data in (None, DATA):
        assert_allclose(fit.predict(data), mean(index))
        assert_allclose(fit.predict_interval(data)[2], mean(index + 1.959964 * error), rtol=1e-6)
    step = 1e-6 * fit.params["x"]
    slope = np.mean(mean(index + step) - mean(index - step)) / 2e-6
    assert_allclose(fit.marginal_effects().params, [slope], rtol=1e-6)


@pytest.mark.parametrize("method", ["mdd", "optimal"])
def test_a_regressor_in_the_offset_only_moves_its_coefficient(method):
    plain, moved = (
        mf.IndexModel.from_formula("y ~ c + [x ~ z]", DATA, offset=offset).fit(method)
        for offset in (DATA.t, DATA.t + 2 * DATA.c)
    )
    assert_allclose(moved.params, plain.params - [0, 2, 0], atol=1e-6)
    assert_allclose(moved.bse, plain.bse, rtol=1e-5)
    tests = [fit.anderson_rubin_test(-0.4, 99, 0).statistic for fit in (plain, moved)]
    assert tests[0] == pytest.approx(tests[1], rel=1e-5)
    with pytest.raises(ValueError, match="New rows need their own offset"):
        plain.predict(DATA)


@pytest.mark.parametrize(
    ("offset", "message"),
    [
        ("t", "Pass the column"),
        (np.zeros(3), "one value for each"),
        (DATA.t[::-1], "indexes"),
        (DATA.t.mask(DATA.index == 5, -np.inf), "offset"),
    ],
)
def test_a_bad_offset_is_refused(offset, message):
    with pytest.raises(ValueError, match=message):
        mf.IndexModel(DATA.y, DATA.x, offset=offset)


@pytest.mark.parametrize("option", [{"offset": "t"}, {"absorb": "o"}])
def test_dask_data_are_refused(option):
    lazy = pytest.importorskip("dask.dataframe").from_pandas(DATA, npartitions=2)
    with pytest.raises(ValueError, match="is not available with Dask data"):
        mf.IndexModel.from_formula("y ~ x", lazy, **option)


def test_dummies_that_mdd_cannot_see_get_the_quasi_likelihood_fit():
    rng, (o, d) = np.random.default_rng(1), np.nonzero(~np.eye(20, dtype=bool))
    data = pd.DataFrame({"o": o, "d": d, "x": 0.7 * rng.normal(size=380)})
    sizes = 2 * rng.normal(size=(2, 20))
    data["y"] = np.exp(5 + sizes[0, o] + sizes[1, d] - data.x) * rng.gamma(2, 0.5, 380)
    with pytest.warns(mf.DataWarning, match="these are the quasi-likelihood estimates"):
        fit = mf.IndexModel.from_formula("y ~ x + C(o) + C(d)", data).fit()
    table = np.c_[data.x, dummies(data, "od")]
    peer = sm.GLM(data.y.to_numpy(), table, sm.families.Poisson()).fit(cov_type="HC0")
    assert_allclose([fit.params["x"], fit.bse["x"]], [peer.params[0], peer.bse[0]], rtol=1e-5)


def test_the_advice_for_weak_instruments_can_be_followed(rng):
    data = DATA.assign(weak=rng.normal(size=N))
    with pytest.warns(mf.DataWarning, match=r"anderson_rubin_set.*as categories"):
        absorbed("y ~ c + [x ~ weak]", data, absorb=["o"]).fit()
    fit = mf.IndexModel.from_formula("y ~ c + C(o) + [x ~ weak]", data, offset="t").fit()
    assert fit.anderson_rubin_set("x", np.linspace(-1, 0, 3), draws=39, seed=0)
