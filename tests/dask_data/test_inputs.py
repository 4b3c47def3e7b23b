"""The forms that Dask data take, and the refusals."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback

import mddfast as mf

from samples import assert_same_fit, regression

FEW = mf.Landmarks(32)
pytestmark = pytest.mark.filterwarnings("ignore::mddfast.BiasWarning")


@pytest.fixture
def frame(rng):
    y, z, x = regression(rng, 900)
    return pd.DataFrame(np.column_stack([y, z, x]), columns=["y", "a", "b", "u", "v", "w"])


def model_of(data, **options):
    return mf.LinearModel(data["y"], data[["a", "b"]], data[["u", "v", "w"]], **options)


def test_parquet_with_filters_missing_values_and_other_columns(frame, tmp_path):
    frame["note"], frame["b"] = "text", frame["b"].astype("Float64").mask(frame["u"] > 1.5)
    dd.from_pandas(frame, npartitions=6).to_parquet(tmp_path, write_index=False)
    data = dd.read_parquet(tmp_path)
    found = model_of(data[data["v"] < 1], missing="drop").fit(engine=FEW)
    expected = model_of(frame[frame["v"] < 1], missing="drop").fit(engine=FEW)
    assert_same_fit(found, expected, 2e-4)
    assert (found.nobs, found.dropped) == (expected.nobs, expected.dropped)
    assert list(found.params.index) == ["const", "a", "b"]
    assert found.resid.npartitions == 6


def test_arguments_of_different_kinds_and_partitions_are_lined_up(frame):
    y = dd.from_pandas(frame["y"], npartitions=4)
    z = dd.from_pandas(frame[["a", "b"]], npartitions=3)
    x = frame[["u", "v", "w"]]
    expected = model_of(frame).fit(engine=FEW)
    unknown_lengths = dd.from_pandas(x, npartitions=2).to_dask_array()
    for given in (x, x.to_numpy().tolist(), da.from_array(x.to_numpy(), (250, 2)), unknown_lengths):
        found = mf.LinearModel(y, z, given).fit(engine=FEW)
        assert_same_fit(found, expected, 2e-4)
    pd.testing.assert_series_equal(found.resid.compute(), expected.resid, atol=1e-4)


def test_columns_of_one_frame_share_its_computation(frame):
    """Each computation orders the rows anew, as a shuffle may."""

    def shuffled(part):
        return part.sample(frac=1, random_state=next(seeds)).reset_index(drop=True)

    seeds = iter(range(1000))
    data = dd.from_pandas(frame, npartitions=3).map_partitions(shuffled, meta=frame[:0])
    assert_same_fit(model_of(data).fit(engine="landmarks"), model_of(frame).fit(), 1e-9)


def test_a_fit_reads_the_data_four_times_and_the_residuals_wait(rng):
    reads = []
    y, z, x = regression(rng, 900)
    counted = da.from_array(y, 450).map_blocks(lambda part: reads.append(1) or part, meta=y[:0])
    results = mf.LinearModel(counted, z, x).fit(engine=FEW)
    assert len(reads) == 2 * 4
    assert results.resid.chunks == results.fittedvalues.chunks == ((450, 450),)
    results.summary(), results.bias_ratio, results.objective
    assert len(reads) == 2 * 4


@pytest.mark.parametrize("offset", [0.0, 1e7])
@pytest.mark.parametrize("changing", range(3))
def test_data_that_change_between_passes_are_refused(rng, changing, offset):
    data = [da.from_array(part + offset, 300) for part in regression(rng, 600)]
    data[changing] = data[changing].map_blocks(
        lambda part: part + rng.normal(size=part.shape), dtype=float
    )
    with pytest.raises(ValueError, match="have changed since the model was built"):
        mf.LinearModel(*data).fit(engine=FEW)


def test_a_series_whose_order_changes_between_passes_is_refused(rng):
    first, second = (da.from_array(part) for part in rng.normal(size=(2, 300, 2)))
    y = da.concatenate([first, second.map_blocks(lambda part: rng.permutation(part), dtype=float)])
    with pytest.raises(ValueError, match="have changed since the model was built"):
        mf.VAR(y, 1).fit(engine=FEW)


def test_rounding_that_differs_between_passes_is_no_change(rng):
    y, z, x = regression(rng, 600)
    rounded = da.from_array(z, 300).map_blocks(
        lambda part: part * (1 + 1e-14 * rng.normal(size=part.shape)), dtype=float
    )
    found, expected = (mf.LinearModel(y, one, x).fit(engine=FEW) for one in (rounded, z))
    assert_same_fit(found, expected, 2e-4)


def test_a_bad_value_is_placed_within_its_partition(frame):
    data = dd.from_pandas(frame.assign(b=["p", "q"] * 450), npartitions=3)
    with pytest.raises(ValueError, match=r"has text.* start of their partition"):
        model_of(data)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda d: d.assign(b=d["b"].mask(d.index % 500 == 350)),
            "z has NaN.*'b', row 350.*; 2 of",
        ),
        (lambda d: d.assign(w=d["w"].mask(d.index == 899, np.inf)), "an infinity.*'w', row 899"),
        (lambda d: d.assign(b="text"), "z has text in column 'b'"),
        (lambda d: d.assign(b=2 * d["a"]), "'a', 'b' are collinear"),
        (lambda d: d.assign(u=1.0, v=0.1, w=0.0), "does not vary"),
        (lambda d: d[:2], "Too few rows"),
        (lambda d: d[:0], "no rows"),
    ],
)
def test_bad_data_are_refused_as_in_memory(frame, change, message):
    for data in (change(frame), dd.from_pandas(change(frame), npartitions=3)):
        with pytest.raises(ValueError, match=message):
            model_of(data)


def test_arguments_that_do_not_match_are_refused(frame):
    data, array = dd.from_pandas(frame, npartitions=3), da.from_array(frame.to_numpy(), 300)
    for y, z, message in [
        (data["y"], data[data["u"] > 0][["a"]], "A partition has 300 rows of y and"),
        (data["y"], array[1:], "y has 900 rows and z has 899"),
        (data["y"], frame[["a"]][::-1], "indexes of . and . differ"),
        (array[:, :, None], array, "one row per observation"),
        (1.0, array, "one row per observation"),
        (dask.delayed(frame["y"]), array, "Pass a Dask array"),
    ]:
        with pytest.raises(ValueError, match=message):
            mf.LinearModel(y, z)


def test_options_that_cannot_stream_are_refused(frame):
    data = dd.from_pandas(frame, npartitions=3)
    model = model_of(data)
    for options, message in [
        ({"engine": "exact"}, 'not available with Dask data.*engine="landmarks"'),
        ({"engine": "sliced"}, 'not available with Dask data.*engine="landmarks"'),
        ({"engine": "exact", "method": "dl"}, "compares every pair of rows"),
        ({"cov_type": "cluster"}, "needs groups"),
        ({"groups": data["u"]}, "groups is used only with"),
        ({"cov_type": "cluster", "groups": "u"}, "pass the column itself"),
        ({"cov_type": "cluster", "groups": data["u"] * 0}, "one cluster"),
        ({"cov_type": "cluster", "groups": data["u"].mask(data["u"] > 2)}, "missing label"),
        ({"cov_type": "cluster", "groups": data[["u", "v", "w"]]}, "has 3 columns"),
        ({"cov_type": "cluster", "groups": [data["u"], data["v"]]}, "pass one data frame"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(**{"engine": FEW, **options})
    with pytest.raises(ValueError, match="absorb is not available with Dask data"):
        model_of(data, absorb=data["u"])
    with pytest.warns(mf.DataWarning, match="only 2 clusters"):
        model.fit(engine=FEW, cov_type="cluster", groups=data["u"] > 0)


def test_a_model_that_is_not_identified_is_refused(frame):
    data = dd.from_pandas(frame.assign(u=frame["u"] > 0), npartitions=3)
    with pytest.raises(ValueError, match="not identified"):
        mf.LinearModel(data["y"], data[["a", "b"]], data["u"]).fit(engine="landmarks")


@pytest.mark.parametrize("kind", ["array", "series"])
def test_nothing_else_loads_dask_data(frame, kind):
    table = dd.from_pandas(frame, npartitions=2)
    lazy = table["u"] if kind == "series" else da.from_array(frame["u"].to_numpy(), 450)
    y, x = frame["y"], frame[["v", "w"]]
    model, var = mf.LinearModel(y, x), mf.VAR(y, 1, exog=frame["u"]).fit()
    calls = [
        lambda: mf.LinearModel.from_formula("y ~ a", {"y": y, "a": lazy}),
        lambda: mf.LinearModel.from_formula("y ~ a + lazy", frame) if lazy is not None else None,
        lambda: mf.LinearModel.from_formula("y ~ a", frame, weights=lazy),
        lambda: mf.LinearModel(y, x, absorb=lazy),
        lambda: mf.LinearModel(y, [lazy, lazy]),
        lambda: model.fit(cov_type="cluster", groups=lazy),
        lambda: var.forecast(900, exog=lazy),
        lambda: mf.TAR(lazy, 1),
        lambda: mf.VAR.select_order(lazy, 2),
        lambda: mf.MomentModel(lambda t: y - t, lazy, [0.0]),
        lambda: mf.MomentModel(lambda t: lazy - t[0], x, [0.0]).fit(),
        lambda: mf.mdd(lazy, x),
        lambda: mf.mdc(y, lazy),
        lambda: mf.mddm(lazy, x, engine="landmarks"),
        lambda: mf.mean_independence_test(y, lazy),
        lambda: mf.backend.distance_matmul(x, lazy),
        lambda: mf.backend.DistanceOperator(lazy),
    ]
    failures = []
    for number, call in enumerate(calls):
        computed, message = [], ""
        with Callback(start=computed.append):
            try:
                call()
            except Exception as error:
                message = f"{type(error).__name__}: {error}"
        if computed or not (message.startswith("ValueError") and ".compute()" in message):
            failures.append((number, len(computed), message[:80]))
    assert not failures, "\n".join(map(str, failures))
