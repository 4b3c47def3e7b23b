"""What the results of Dask data can do, beside the results in memory."""

import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import mddfast as mf

from samples import assert_same_fit, regression

pytestmark = pytest.mark.filterwarnings("ignore::mddfast.BiasWarning")


@pytest.fixture
def series(rng):
    """Two series with clustered volatility, and an exogenous one, on business days."""
    values, variance = rng.normal(size=(1000, 3)), np.ones(2)
    shocks = values[:, :2]
    for t in range(1, len(values)):
        variance = 0.05 + 0.15 * shocks[t - 1] ** 2 + 0.8 * variance
        shocks[t] *= np.sqrt(variance)
    values[1:, :2] += shocks[:-1] @ [[0.4, 0.2], [0.0, 0.3]]
    return pd.DataFrame(values, pd.bdate_range("2001", periods=1000), ["a", "b", "c"])


def fits(series, fit=None, **options):
    return (
        mf.VAR(data[["a", "b"]], 2, exog=data[["c"]], **options).fit(
            engine="landmarks", **(fit or {})
        )
        for data in (dd.from_pandas(series, npartitions=4), series)
    )


@pytest.mark.parametrize(
    ("fit", "options"),
    [
        ({}, {"standardize": "whiten"}),
        ({"cov_type": "HAC"}, {"given_lags": 3}),
        ({"cov_type": "cluster", "groups": np.arange(1000) // 20}, {"given_lags": 1}),
        ({"cov_type": "CR3", "groups": np.arange(1000) // 90}, {"intercept": False}),
    ],
)
@pytest.mark.filterwarnings("ignore::mddfast.DataWarning")
def test_a_var_has_all_its_analyses(series, fit, options):
    series.iloc[0, 2] = np.nan  # the first rows are only lags
    found, expected = fits(series, fit, **options)
    assert_same_fit(found, expected, 1e-7)
    assert_frame_equal(found.sigma_u, expected.sigma_u)
    assert_frame_equal(found.resid.compute(), expected.resid, check_freq=False)
    assert_allclose(found.roots, expected.roots)
    future = np.ones((3, 1))
    for ours, theirs in zip(
        *(results.forecast_interval(3, exog=future) for results in (found, expected)), strict=True
    ):
        assert_frame_equal(ours, theirs)
    assert_allclose(found.test_causality("a").pvalue, expected.test_causality("a").pvalue, 1e-6)
    assert_allclose(found.fevd(4).values, expected.fevd(4).values, atol=1e-9)
    for orthogonal in (False, True):
        ours, theirs = (one.irf(4, orthogonal=orthogonal) for one in (found, expected))
        assert_allclose([ours.values, ours.stderr], [theirs.values, theirs.stderr], 1e-6, 1e-12)


def test_the_summary_is_the_one_in_memory(series):
    found, expected = fits(series, standardize="whiten")
    assert str(found.summary()) == str(expected.summary())
    assert str(mf.summary_col([found])) == str(mf.summary_col([expected]))
    assert isinstance(found, type(expected))
    assert found.plot_forecast(3, exog=np.ones((3, 1))).axes


def test_the_index_is_checked_across_partitions(series):
    def joined(*parts):
        return dd.from_map(lambda part: part, parts, meta=series[:0])

    mf.VAR(joined(series[:500], series[500:]), 1)
    for parts, message in [
        ((series[:500], series[530:]), "has 1 gap"),
        ((series[500:], series[:500]), "runs backwards"),
        ((series[:500], series[499:]), "repeats"),
    ]:
        with pytest.warns(mf.DataWarning, match=message):
            mf.VAR(joined(*parts), 1)
    backwards = joined(series[:500:-1], series[500::-1])
    with pytest.warns(mf.DataWarning, match="runs backwards"):
        mf.LinearModel(backwards["a"], backwards["b"])


def test_row_numbers_that_restart_in_each_file_are_counted_through(series, tmp_path):
    dd.from_pandas(series, npartitions=4).to_parquet(tmp_path, write_index=False)
    results = mf.VAR(dd.read_parquet(tmp_path), 1).fit(engine="landmarks")
    assert results.forecast(2).index.tolist() == [1000, 1001]


@pytest.mark.filterwarnings("ignore:The errors of neighbouring")
def test_predictions_for_dask_data_are_lazy(series, rng):
    data = dd.from_pandas(series, npartitions=3)
    results = mf.LinearModel(data["a"], data[["b", "c"]]).fit(engine="landmarks")
    predicted = results.predict(data)
    assert isinstance(predicted, dd.Series)
    assert_series_equal(predicted.compute(), results.predict(series))
    assert_series_equal(
        data.assign(e=results.resid)["e"].compute(),
        (series["a"] - results.predict(series)).rename("e"),
        check_freq=False,
    )
    y, z, x = regression(rng, 300, equations=2)
    results = mf.LinearModel(da.from_array(y, 100), z, x).fit(engine="landmarks")
    assert_allclose(results.predict(da.from_array(z, (70, 1))).compute(), results.predict(z))
    with pytest.raises(ValueError, match="one column, but the fit had 2"):
        results.predict(da.from_array(z[:, 0], 2))  # each partition would pass for one row
    assert_allclose(results.predict_interval(z), mf.LinearModel(y, z, x).fit().predict_interval(z))


def test_every_attribute_works_or_gives_the_remedy(series):
    """None may quietly use the few rows that the client holds."""
    found, expected = (
        mf.VAR(data, 1).fit(engine="landmarks")
        for data in (dd.from_pandas(series, npartitions=2), series)
    )
    refused = set()
    for name in dir(expected):
        if name.startswith("_") or name in ("remove_data", "relevance_test", "hausman_test"):
            continue
        try:
            ours = getattr(found, name)
            ours = ours() if callable(ours) else ours
        except TypeError as error:
            assert "required positional" in str(error)  # noqa: PT017
        except ValueError as error:
            assert "not available with Dask data" in str(error)  # noqa: PT017
            refused.add(name)
        else:
            if isinstance(ours, pd.Series | pd.DataFrame | np.ndarray | float):
                theirs = getattr(expected, name)
                theirs = theirs() if callable(theirs) else theirs
                assert_allclose(ours, theirs, rtol=1e-6)
    assert refused == {"efficient", "plot"}


def test_results_pickle_and_can_drop_their_graph(series):
    found, expected = fits(series)
    copied = pickle.loads(pickle.dumps(found))
    assert_frame_equal(copied.resid.compute(), expected.resid, check_freq=False)
    found.remove_data()
    assert_same_fit(pickle.loads(pickle.dumps(found)), expected, 1e-7)
    with pytest.raises(ValueError, match="remove_data"):
        found.resid  # noqa: B018


@pytest.mark.parametrize("offset", [0.0, 1e6])
@pytest.mark.filterwarnings("ignore::mddfast.DataWarning")
def test_an_identity_has_no_shock(series, offset):
    found, expected = fits(series.assign(b=2 * series["c"] + offset))
    assert_allclose(found.sigma_u, expected.sigma_u, rtol=1e-7)
    with pytest.raises(ValueError, match="residuals of 'b' are zero"):
        found.irf()
