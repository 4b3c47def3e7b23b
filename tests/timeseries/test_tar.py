import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mddfast as mf
from mddfast._kernels.running_sums import split_forms
from mddfast._timeseries import linearity, threshold_search
from mddfast._timeseries.tar_process import shock_distribution

import reference
from samples import assert_same_fit
from time_series_proofs import ARCH, shocks, tar_samples


def candidates(y, lags, delay, start):
    """Each threshold that leaves 15% of the complete rows on both sides, with its regressors."""
    past = [reference.lagged(y, lags, start)] if lags else []
    table = np.column_stack([y[start:], y[start - delay : -delay], np.ones(len(y) - start), *past])
    used = np.column_stack([table, reference.lagged(y, start, start)])
    table = table[~np.isnan(used).any(axis=1)]
    now, variable, z = table[:, 0], table[:, 1], table[:, 2:]
    for value in np.unique(variable):
        low = variable <= value
        if min(low.sum(), (~low).sum()) >= max(0.15 * len(low) - 1e-9, lags + 2):
            yield value, now, z, low[:, None]


def sums_of_squares(y, lags, delay, start):
    found = {}
    for value, now, z, low in candidates(y, lags, delay, start):
        _, squares, rank, _ = np.linalg.lstsq(np.hstack([z * low, z * ~low]), now, rcond=1e-9)
        if rank == 2 * z.shape[1]:
            found[value] = squares[0]
    return found


@given(st.integers(0, 999), st.integers(0, 3), st.integers(1, 3), st.sampled_from([0, 1, 9]))
def test_the_search_equals_least_squares_at_every_candidate(seed, lags, delay, decimals):
    y = np.random.default_rng(seed).normal(scale=2, size=70).round(decimals)
    y[seed % 70] = np.nan
    expected = sums_of_squares(y, lags, delay, max(lags, delay))
    model = mf.TAR(y, lags, threshold="estimate", delay=delay, missing="drop")
    profile, squares = model._switch.profile, np.array(list(expected.values()))
    assert profile.thresholds.tolist() == list(expected)
    excess = squares - squares.min()
    assert_allclose(profile.ratios * excess.max(), excess * profile.ratios.max(), atol=1e-7)


@pytest.mark.parametrize(("terms", "skipped", "last"), [(1, 3, 4), (2, 300, 900), (7, 256, 785)])
def test_the_kernel_equals_a_solve_at_every_split(rng, terms, skipped, last):
    table, order = np.linalg.qr(rng.normal(size=(1000, terms + 1)))[0], rng.permutation(1000)
    sums = np.einsum("ti,tj->tij", table[order, :-1], table[order]).cumsum(axis=0)[skipped:last]
    gram, score = sums[:, :, :-1], sums[:, :, -1:]
    solved = np.linalg.solve(gram, score) + np.linalg.solve(np.eye(terms) - gram, score)
    found = split_forms(np.ascontiguousarray(table), order[:last], skipped, 1e-9)
    assert_allclose(found, (score * solved).sum(axis=(1, 2)), rtol=1e-9)


def test_the_threshold_and_delay_are_chosen_on_a_common_sample(switching):
    fit = mf.TAR(switching, 1, threshold="estimate", delay=[3, 1, 2]).fit()
    profiles = {delay: sums_of_squares(switching, 1, delay, 3) for delay in (1, 2, 3)}
    best = min((s, d, value) for d, profile in profiles.items() for value, s in profile.items())
    assert (fit.delay, fit.threshold) == best[1:]
    low, high = fit.threshold_interval()
    assert (fit.delay, low <= 0.5 <= high, high - low < 0.3) == (2, True, True)
    assert_same_fit(fit, mf.TAR(switching, 1, threshold=fit.threshold, delay=2).fit())
    assert f"from {low:.4g} to {high:.4g}" in " ".join(fit.summary().as_text().split())
    assert mf.TAR(switching, 1, threshold=0.5, delay=range(1, 4)).fit().delay == 2


def test_units_and_offsets_carry_through(switching):
    fit, moved = (
        mf.TAR(y, 1, threshold="estimate", delay=2).fit()
        for y in (switching, 1e-100 * (switching + 1e4))
    )
    assert_allclose(np.array(moved.threshold_interval()) / 1e-100 - 1e4, fit.threshold_interval())
    statistics = [one.linearity_test(9).statistic for one in (fit, moved)]
    assert_allclose(*statistics, rtol=1e-8)


def test_a_regime_without_variation_is_not_a_candidate(rng):
    y = np.maximum(rng.normal(0.5, size=300), 0)
    fit = mf.TAR(y, 1, threshold="estimate").fit()
    assert fit._switch.profile.thresholds[0] == y[y > 0].min()
    assert 0 < fit.linearity_test(19, seed=0).pvalue <= 1


def test_critical_values_are_hansens():
    values = [threshold_search.critical_ratio(alpha) for alpha in (0.1, 0.05, 0.01)]
    assert_allclose(values, [5.94, 7.35, 10.59], atol=0.005)


def test_the_ratio_is_scaled_by_the_variance_at_the_threshold(rng):
    y = rng.normal(size=20_000)
    for t in range(1, len(y)):
        y[t] = y[t] * (2 if abs(y[t - 1]) < 1 else 0.5) + (0.3 if y[t - 1] <= 0 else -0.3)
    profile = mf.TAR(y, 0, threshold="estimate")._switch.profile
    squares = [
        sum(part.var() * len(part) for part in (y[1:][y[:-1] <= value], y[1:][y[:-1] > value]))
        for value in (profile.thresholds[0], profile.estimate)
    ]
    assert (squares[0] - squares[1]) / profile.ratios[0] == pytest.approx(4, rel=0.08)


def test_an_interval_that_reaches_the_edge_of_the_search_runs_on(rng):
    y = rng.normal(size=100)
    fit = mf.TAR(y, 1, threshold="estimate").fit()
    assert fit.threshold_interval(1e-9) == (y[:-1].min(), y[:-1].max())


def test_the_linearity_test_equals_its_definition(switching, monkeypatch):
    y, signs = switching[:80], np.random.default_rng(1).choice([-1.0, 1.0], (78, 40))
    y = y + 3 * np.random.default_rng(2).normal(size=80)  # so that some draws pass the statistic
    monkeypatch.setattr(linearity, "_random_signs", lambda *_: signs)
    statistics = []
    for delay in (1, 2):
        for _, now, z, low in candidates(y, 1, delay, 2):
            annihilator = np.eye(len(z)) - z @ np.linalg.pinv(z)
            scores = annihilator @ (z * low) * (annihilator @ now)[:, None]
            sums = scores.T @ np.column_stack([np.ones(78), signs])
            statistics.append((sums * np.linalg.solve(scores.T @ scores, sums)).sum(axis=0))
    largest = np.max(statistics, axis=0)
    test = mf.TAR(y, 1, threshold="estimate", delay=[1, 2]).fit().linearity_test(40)
    assert test.statistic == pytest.approx(largest[0])
    assert 0.1 < test.pvalue == np.mean(largest >= largest[0])


@pytest.mark.filterwarnings("ignore::mddfast.BiasWarning")  # the test does not use the MDD fit
def test_the_linearity_test_has_size_and_power(rng, switching):
    samples = tar_samples([0, 0.5], [0, 0.5], 1, shocks(rng, ARCH, 200, 300), np.ones_like)
    pvalues = np.array([mf.TAR(y, 1).fit().linearity_test(99, rng).pvalue for y in samples])
    assert 0.14 < np.mean(pvalues <= 0.2) < 0.26
    assert mf.TAR(switching, 1, delay=2).fit().linearity_test(seed=0).pvalue == 1 / 500


def test_a_long_series_is_tested_on_a_grid(switching, monkeypatch):
    fit = mf.TAR(switching, 1, delay=2).fit()
    whole = fit.linearity_test(9, seed=0).statistic
    monkeypatch.setattr(linearity, "MOST_SPLITS", 50)
    assert 0.9 * whole < fit.linearity_test(9, seed=0).statistic <= whole * (1 + 1e-12)


def test_forecasts_equal_the_sum_over_every_pair_of_shocks(switching):
    fit = mf.TAR(switching, 1).fit()
    table, is_low = fit.params.reshape(2, 2), switching[:-1] <= 0
    pools = [fit.resid[rows] - fit.resid[rows].mean() for rows in (is_low, ~is_low)]

    def following(value):
        return table[int(value > 0)] @ [1, value] + pools[int(value > 0)]

    first = following(switching[-1])
    second = [following(value) for value in first]
    point, lower, upper = fit.forecast_interval(2, 0.2, paths=100_000)
    assert point[0] == pytest.approx(fit.predict([switching[-1], 0.0])[0])
    assert point[1] == pytest.approx(np.mean([part.mean() for part in second]), abs=1e-3)
    assert np.mean(first < lower[0]) == pytest.approx(0.1, abs=0.01)
    for end, level in ((lower[1], 0.1), (upper[1], 0.9)):
        assert np.mean([np.mean(part < end) for part in second]) == pytest.approx(level, abs=0.004)
    assert_array_equal(fit.forecast(2, paths=100_000), point)
    assert fit.forecast(3, seed=1)[2] != fit.forecast(3)[2]


def test_forecasts_follow_the_delay_and_the_order_of_the_lags(switching):
    fit = mf.TAR(switching, 2, delay=3).fit()
    path = list(switching[-3:])
    for _ in range(3):  # the regimes of these steps are known already
        path.append(fit.predict([*path[-3:], 0.0])[0])
    assert_allclose(fit.forecast(3), path[3:], atol=0.005)


def test_many_residuals_keep_their_distribution(rng):
    resid = rng.exponential(size=12_345)
    grouped, levels = shock_distribution(resid), [0.025, 0.5, 0.975]
    assert (len(grouped), grouped.mean()) == (1000, pytest.approx(0, abs=1e-12))
    assert_allclose(np.quantile(grouped, levels), np.quantile(resid - resid.mean(), levels), 0.01)


def test_the_interval_and_forecasts_survive_removing_the_data(rng):
    fit = mf.TAR(rng.normal(size=50_000), 1, threshold="estimate").fit()
    before = [fit.threshold_interval(alpha) for alpha in (0.9, 0.5, 0.05)], fit.forecast_interval(3)
    fit = mf.TAR(fit._history.values[:, 0], 1, threshold="estimate").fit()
    fit.remove_data()
    assert len(pickle.dumps(fit)) < 50_000
    fit = pickle.loads(pickle.dumps(fit))
    assert [fit.threshold_interval(alpha) for alpha in (0.9, 0.5, 0.05)] == before[0]
    assert_array_equal(fit.forecast_interval(3), before[1])
    for call in (fit.linearity_test, fit.plot_threshold):
        with pytest.raises(ValueError, match="remove_data"):
            call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: mf.TAR(y, 1, threshold="auto"), 'or "estimate"'),
        (lambda y: mf.TAR(y, 1, delay=[]), "delay is empty"),
        (lambda y: mf.TAR(y, 1, delay=[1, 0]), "delay must be"),
        (lambda y: mf.TAR(y, 1, trim=0.5), "trim must lie"),
        (lambda y: mf.TAR(y, 1, threshold=99, delay=[1, 2]), "high regime is empty"),
        (lambda y: mf.TAR(y[:6], 1, threshold="estimate"), "Too few rows"),
        (lambda y: mf.TAR(1.0 * (y > 0), 1, threshold="estimate"), "too few distinct values"),
        (lambda y: mf.TAR(1.0 * (y > 2.5), 0, threshold="estimate"), "No threshold leaves 15%"),
        (lambda y: mf.TAR(np.arange(50.0), 1, threshold="estimate"), "fits y exactly"),
        (lambda y: mf.TAR(y, 1).fit().threshold_interval(), 'Pass threshold="estimate"'),
        (lambda y: mf.TAR(y, 1).fit().linearity_test(0), "draws must be"),
        (lambda y: mf.TAR(y, 1).fit().forecast(10**6, paths=10**6), "fewer steps or paths"),
        (lambda y: mf.TAR(y, 1).fit().forecast(2, paths=0), "paths must be"),
        (lambda y: mf.TAR(y, 1).fit().forecast_interval(2, paths=10), "more paths"),
        (lambda y: mf.TAR([*y, np.nan], 1, missing="drop").fit().forecast(), "last 1 row"),
    ],
)
def test_bad_input_is_refused(switching, call, message):
    with pytest.raises(ValueError, match=message):
        call(switching)


@pytest.mark.filterwarnings("ignore::mddfast.BiasWarning")
@pytest.mark.parametrize("lags", [0, 1, 3])
@pytest.mark.filterwarnings("ignore:The errors of neighbouring")  # too few lags
def test_prices_in_levels_get_a_warning(rng, lags):
    prices = 100 + (0.3 + rng.normal(size=500)).cumsum()
    with pytest.warns(mf.DataWarning, match="The series is like a random walk"):
        mf.TAR(prices, lags, threshold="estimate").fit()
