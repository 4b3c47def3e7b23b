"""The Anderson–Rubin tests of regression models, against dense ones from the definitions."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special, stats

import mddfast as mf

import reference

N, DRAWS = 150, 99
ONES = np.ones(N)


@pytest.fixture
def data(rng):
    frame = pd.DataFrame(rng.normal(size=(N, 6)), columns=[*"wxzuve"])
    frame = frame.eval("d = z + 0.5 * v").eval("b = x + 0.5 * u")
    index = 0.3 * (frame["d"] + frame["b"] + frame["w"])
    return frame.assign(
        y=index + 0.4 * (frame["v"] + frame["e"]),
        count=rng.poisson(np.exp(1 + index)),
        firm=np.arange(N) // 5,
        year=np.arange(N) % 31,
    )


def signs(generator, count=N):
    return np.where(generator.random((DRAWS, count)) < 0.5, -1, 1)


def pvalue(statistic, draws):
    return (1 + np.sum(np.array(draws) >= statistic)) / (1 + DRAWS)


def test_one_of_two_regressors_minimises_over_the_other(data):
    fit = mf.IV.from_formula("y ~ w + [b + d ~ x + z]", data).fit()
    m = reference.annihilator(reference.with_constant(data["w"]), ONES)
    kernel = reference.jackknife_kernel(data[["x", "z"]], ONES)

    def eigen(columns):
        return linalg.eigh(columns.T @ kernel @ columns, columns.T @ columns)

    both = m @ np.column_stack([data["y"] - 0.35 * data["d"], data["b"]])
    ratios, axes = eigen(both)
    e, other = (both @ axes).T
    flipped = (m @ (e * one) for one in signs(np.random.default_rng(3)))
    draws = [eigen(np.column_stack([one, other]))[0][0] for one in flipped]
    test = fit.anderson_rubin_test({"d": 0.35}, DRAWS, 3)
    assert_allclose((test.statistic, test.pvalue), (ratios[0], pvalue(ratios[0], draws)))


def test_two_way_clusters_add_their_signs(data):
    fit = mf.IV.from_formula("y ~ [d ~ z]", data).fit(cov_type="cluster", groups=["firm", "year"])
    firm, year = data["firm"].to_numpy(), data["year"].to_numpy()
    near = (firm[:, None] == firm) | (year[:, None] == year)
    kernel, m = reference.jackknife_kernel(data["z"], ONES, near), np.eye(N) - 1 / N
    e, generator = m @ (data["y"] - 0.4 * data["d"]), np.random.default_rng(3)
    flipped = (signs(generator, 30)[:, firm] + signs(generator, 31)[:, year]) * e @ m
    statistic, draws = e @ kernel @ e / (e @ e), [2 * x @ kernel @ x / (x @ x) for x in flipped]
    test = fit.anderson_rubin_test(0.4, DRAWS, 3)
    assert_allclose((test.statistic, test.pvalue), (statistic, pvalue(statistic, draws)))
    [(low, high)] = fit.anderson_rubin_set(draws=DRAWS, seed=3)
    assert fit.anderson_rubin_set(
        "d", [low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6], 0.05, DRAWS, 3
    ) == [(low + 1e-6, high - 1e-6)]


@pytest.mark.parametrize("bracketed", [True, False])
@pytest.mark.parametrize("kind", ["count", "quantile"])
def test_quantiles_and_counts_equal_the_definition(data, kind, bracketed):
    terms, given = ("w + [d ~ z]", None) if bracketed else ("w + d", "w + z")
    if kind == "count":
        model = mf.IndexModel.from_formula(f"count ~ {terms}", data, given)
        y = data["count"].to_numpy()
        moment, slope = (lambda index: y - np.exp(index)), np.exp
    else:
        model = mf.QuantileModel.from_formula(
            f"y ~ {terms}", data, given, quantile=0.4, bandwidth=0.3
        )
        y = data["y"].to_numpy()
        moment, slope = (
            (lambda index: special.ndtr((index - y) / 0.3) - 0.4),
            (lambda index: stats.norm.pdf((index - y) / 0.3)),
        )
    c, offset = reference.with_constant(data["w"]), 0.38 * data["d"].to_numpy()
    index = (
        offset + c @ optimize.root(lambda t: c.T @ moment(offset + c @ t), [0.5, 0], tol=1e-13).x
    )
    h, pinned = moment(index), slope(index)[:, None] * c
    kernel = reference.jackknife_kernel(data["z" if bracketed else ["w", "z"]], ONES)
    flipped = (signs(np.random.default_rng(3)) * h).T
    flipped -= pinned @ np.linalg.solve(c.T @ pinned, c.T @ flipped)
    statistic, *draws = (e @ kernel @ e / (e @ e) for e in (h, *flipped.T))
    fit = model.fit()
    test = fit.anderson_rubin_test({"d": 0.38}, DRAWS, 3)
    assert_allclose((test.statistic, test.pvalue), (statistic, pvalue(statistic, draws)), 1e-6)
    d = reference.annihilator(c, ONES) @ data["d"]
    assert_allclose(fit.first_stage(9)["d"].statistic, d @ kernel @ d / (d @ d))


MODELS = [(mf.IV, "y"), (mf.QuantileModel, "y"), (mf.IndexModel, "count")]


@pytest.mark.parametrize(("model", "outcome"), MODELS)
def test_a_set_holds_just_the_values_that_the_test_accepts(data, model, outcome):
    fit = model.from_formula(f"{outcome} ~ w + [b + d ~ x + z]", data).fit()
    grid = np.linspace(-0.3, 0.9, 7)
    accepted = [b for b in grid if fit.anderson_rubin_test({"d": b}, 39, 0).pvalue > 0.05]
    assert fit.anderson_rubin_set("d", grid, draws=39, seed=0) == [(accepted[0], accepted[-1])]


def test_the_default_grid_finds_the_ends(data):
    fit = mf.IV.from_formula("y ~ w + [b + d ~ x + z]", data).fit()
    [(low, high)] = fit.anderson_rubin_set(name="d", draws=39, seed=0)
    step = 0.02 * fit.bse["d"]
    values = low - step, low, high, high + step
    accepted = [fit.anderson_rubin_test({"d": b}, 39, 0).pvalue > 0.05 for b in values]
    assert accepted == [False, True, True, False]
    with pytest.raises(ValueError, match="name one of 'b', 'd'"):
        fit.anderson_rubin_set()


@pytest.mark.parametrize(("model", "outcome"), MODELS)
def test_dask_data_give_the_same_test(data, model, outcome):
    with dask.config.set(scheduler="synchronous"):
        tests = [
            model.from_formula(f"{outcome} ~ w + [b + d ~ x + z]", one)
            .fit(engine="landmarks")
            .anderson_rubin_test({"d": 0.4} if model is mf.IV else [0.3, 0.4], 19, 0)
            for one in (data, dd.from_pandas(data, npartitions=2))
        ]
    assert_allclose(*((test.statistic, test.pvalue) for test in tests), rtol=1e-6)


@pytest.mark.parametrize("on_dask", [False, True])
def test_several_persistent_instruments_get_a_warning(data, on_dask):
    walks = data[[*"wxzu"]].cumsum()
    frame = walks.assign(d=walks["z"] + data["v"], y=data["e"])
    with dask.config.set(scheduler="synchronous"):
        frame = dd.from_pandas(frame, npartitions=2) if on_dask else frame
        model = mf.IV.from_formula("y ~ [d ~ w + x + z + u]", frame)
        fit = model.fit(cov_type="HAC", engine="landmarks")
        with pytest.warns(mf.DataWarning, match="4 of the instruments are persistent"):
            fit.anderson_rubin_test(0, 9)


def test_a_fit_without_instruments_says_so(data):
    fit = mf.QuantileModel(data["y"], data["w"]).fit()
    for use in (fit.first_stage, fit.anderson_rubin_set, lambda: fit.anderson_rubin_test(0)):
        with pytest.raises(ValueError, match="this fit has none"):
            use()
