import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import mddfast as mf


@pytest.fixture
def data(rng):
    z, v, e = rng.normal(size=(3, 150))
    x = lfilter([1], [1, -0.7], z + 0.5 * v)
    return pd.DataFrame({"x": x, "y": lfilter([1], [1, -0.5], x + v + e), "z": z})


def by_definition(data, response, periods, lags, instrument=None):
    """The corrected responses to x and their covariance, from dense matrices."""
    past = pd.concat([data.shift(k + 1) for k in range(lags)], axis=1)
    values, influence = [], np.zeros((periods + 1, len(data)))
    for h in range(periods + 1):
        ahead = data[response].shift(-h)
        t = np.flatnonzero(pd.concat([data, past, ahead], axis=1).notna().all(axis=1))
        c, x, y = np.c_[np.ones(len(t)), past.iloc[t]], data.x.to_numpy()[t], ahead.to_numpy()[t]
        hat = c @ np.linalg.pinv(c)
        m = np.eye(len(t)) - hat
        if instrument is None:
            if h == 0:
                shared = pd.Series(-np.abs(np.subtract.outer(m @ x, m @ x)) @ m @ x, t)
            u = m @ shared[t].to_numpy()
        else:
            z, centre = data[instrument].to_numpy()[t], np.eye(len(t)) - 1 / len(t)
            k = -centre @ np.abs(np.subtract.outer(z, z)) @ centre
            k, both = k - np.diag(k.diagonal()), m @ np.c_[x, y]
            smallest = np.linalg.eigvals(
                np.linalg.solve(both.T @ both, both.T @ k @ both)
            ).real.min()
            u = m @ k @ m @ x - smallest * m @ x
        values.append(slope := u @ y / (u @ x))
        influence[h, t] = u / (u @ x) * (m @ (y - slope * x)) / (m.diagonal() - u**2 / (u @ u))
        for j in range(1, h + 1):
            share = hat[np.subtract.outer(t, t) == j].sum() / len(t)
            values[h] += share * values[h - j]
            influence[h] += share * influence[h - j]
    return np.array(values), influence @ influence.T


@pytest.mark.parametrize("instrument", [None, "z"])
@pytest.mark.parametrize("gaps", [[], [0, 1, 70]])
def test_responses_and_errors_follow_their_definition(data, instrument, gaps):
    data.loc[gaps, "z"] = np.nan
    values, covariance = by_definition(data, "y", 4, 2, instrument)
    options = {"periods": 4, "lags": 2, "instruments": instrument, "missing": "drop"}
    found = mf.local_projections(data, "x", responses=None if instrument else [0, 1], **options)
    assert found.values.shape == (5, 2, 1)
    np.testing.assert_allclose(found.values[:, 1, 0], values, rtol=1e-8)
    np.testing.assert_allclose(found.stderr[:, 1, 0] ** 2, covariance.diagonal(), rtol=1e-8)
    np.testing.assert_allclose([found.values[0, 0, 0], found.stderr[0, 0, 0]], [1, 0], atol=1e-12)
    assert ("Rows dropped" in str(found)) == bool(gaps)
    summed = mf.local_projections(data, "x", responses="y", cumulative=True, alpha=0.1, **options)
    reach = 1.6448536269514722 * covariance.sum() ** 0.5
    np.testing.assert_allclose(summed.upper[-1, 0, 0], values.sum() + reach, rtol=1e-8)


@pytest.mark.parametrize("instruments", [None, "z"])
def test_units_and_offsets_only_rescale_the_responses(data, instruments):
    options = {"periods": 2, "responses": "y", "instruments": instruments}
    found = mf.local_projections(data, "x", **options)
    moved = mf.local_projections((data + 1e5) * [1e-60, 1e70, 3], "x", **options)
    np.testing.assert_allclose(moved.lower / 1e130, found.lower, rtol=1e-6)


@pytest.mark.parametrize("instruments", [None, "z"])
@pytest.mark.parametrize("method", ["gaussian", "optimal"])
def test_another_method_gives_other_estimates_of_the_same(data, method, instruments):
    usual, other = (
        mf.local_projections(data, "x", periods=1, instruments=instruments, method=name)
        for name in ("mdd", method)
    )
    assert 1e-6 < abs(other.values - usual.values)[1, 1, 0] < usual.stderr[1, 1, 0]
    np.testing.assert_allclose(other.stderr[1], usual.stderr[1], rtol=0.4)


def test_weak_instruments_are_reported_once(data, rng):
    strong = mf.local_projections(data, "x", periods=0, lags=1, instruments="z")
    formula = "y ~ lag(x) + lag(y) + lag(z) + [x ~ z]"
    strength = mf.IV.from_formula(formula, data).fit().first_stage(9)["x"].f_statistic
    assert f"First-stage F {strength:.1f}" in " ".join(str(strong).replace(":", "").split())
    with pytest.warns(mf.DataWarning, match="first stage is weak for 'x'") as caught:
        weak = mf.local_projections(data.assign(z=rng.normal(size=150)), "x", instruments="z")
    assert len(caught) == 1
    assert "first stage is weak" in str(weak)


def test_tables_and_plots_name_the_shock_and_the_responses(data):
    found = pickle.loads(
        pickle.dumps(mf.local_projections(data, "y", responses=["z", "x"], periods=2))
    )
    assert found.to_frame().loc[(2, "x", "y"), "value"] == found.values[2, 1, 0]
    assert found.summary().as_frame().index[1] == (0, "x", "y")
    [axes] = found.plot(response="x", shock="y").axes
    assert (axes.get_title(), axes.get_ylabel()) == ("Shock to y", "Response of\nx")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"shock": "X"}, "Did you mean 'x'"),
        (None, {"shock": ["x", "y"]}, "one series, not 2"),
        (None, {"instruments": "x"}, "among its own instruments"),
        (None, {"instruments": []}, "instruments is empty"),
        (None, {"responses": []}, "responses is empty"),
        (None, {"lags": 0}, "lags must be"),
        (None, {"lags": 200}, "Horizon 0 has 0 rows"),
        (None, {"periods": 140}, "Horizon 140 has 6 rows"),
        (None, {"method": "ols"}, "method must be"),
        (None, {"method": "dl", "instruments": "z"}, "not available with IV"),
        (lambda d: d.assign(x=np.arange(150)), {}, "the lags determine 'x'"),
        (lambda d: d.assign(z=1.0), {"instruments": "z"}, "the lags determine 'z'"),
        (lambda d: d.shift(), {}, "NaN.*drop"),
        (lambda d: pytest.importorskip("dask.dataframe").from_pandas(d, 2), {}, "with Dask data"),
    ],
)
def test_bad_input_is_refused(data, change, options, message):
    with pytest.raises(ValueError, match=message):
        mf.local_projections(change(data) if change else data, **{"shock": "x"} | options)
