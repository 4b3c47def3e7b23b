"""Outputs land on their own rows, and arguments whose rows do not line up are refused."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mddfast as mf

FEW = mf.Landmarks(16)


@pytest.fixture
def table(rng):
    table = pd.DataFrame(rng.normal(size=(600, 8)), columns=["y", *"abcdefg"])
    return table.assign(y=table["y"] + table["a"], row=np.arange(600))


def from_files(table, folder):
    """Every file's index starts at zero. Dask fuses files when few columns are read."""
    for k in range(6):
        table[100 * k : 100 * (k + 1)].to_parquet(folder / f"{k}.parquet", index=False)
    return dd.read_parquet(folder)


def assert_lands(data, output, expected):
    """`expected` is labelled by the column `row`. Its missing rows must be NaN."""
    assigned = data.assign(output=output)
    for found in (assigned.compute(), assigned[["row", "output"]].compute()):
        assert found["row"].tolist() == data["row"].compute().tolist()
        assert_allclose(found["output"], expected.reindex(found["row"]), atol=1e-4)


@pytest.mark.parametrize("rows", ["all", "dropped", "filtered"])
@pytest.mark.parametrize("by_formula", [False, True])
def test_outputs_are_assigned_to_their_rows(table, tmp_path, rows, by_formula):
    if rows == "dropped":  # whole files too, which leaves the labels of fused files unique
        table.loc[[0, *range(99, 301), 333, *range(400, 600)], "b"] = np.nan
    data = from_files(table, tmp_path)
    if rows == "filtered":
        data, table = data[data["c"] > -1], table[table["c"] > -1]

    def fit(one):
        if by_formula:
            return mf.LinearModel.from_formula("y ~ a + b", one).fit(engine=FEW)
        return mf.LinearModel(one["y"], one[["a", "b"]], missing="drop").fit(engine=FEW)

    found, expected = fit(data), fit(table)
    assert_lands(data, found.resid, expected.resid)
    assert_lands(data, found.fittedvalues, expected.fittedvalues)
    assert_lands(data, found.predict(data), expected.predict(table))


def test_the_residuals_of_a_var_skip_its_first_rows_and_its_gaps(table, tmp_path):
    table.loc[199, "a"] = np.nan
    data = from_files(table, tmp_path)
    found, expected = (
        mf.VAR(one[["y", "a"]], 2, missing="drop").fit(engine=FEW) for one in (data, table)
    )
    assert_lands(data, found.resid["y"], expected.resid["y"])


def test_arrays_of_a_merge_are_refused_or_right(table, rng):
    firms = pd.DataFrame({"firm": np.arange(60), "size": rng.normal(size=60)})
    table["firm"] = rng.integers(60, size=600)
    merged = dd.from_pandas(table, npartitions=5).merge(dd.from_pandas(firms, npartitions=3))
    expected = mf.LinearModel.from_formula("y ~ a + size", table.merge(firms)).fit()
    y, z = merged["y"], merged[["a", "size"]]
    assert_allclose(mf.LinearModel(y, z).fit(engine="landmarks").params, expected.params)
    try:
        found = mf.LinearModel(y.to_dask_array(), z.to_dask_array()).fit(engine="landmarks")
    except ValueError as error:
        assert "order" in str(error)  # noqa: PT017
    else:
        assert_allclose(found.params, expected.params)


@pytest.mark.parametrize("column", ["y", "a", "c", "weight", "firm"])
def test_a_column_that_is_shuffled_in_each_pass_is_refused(table, rng, column):
    table = table.assign(
        weight=rng.uniform(1, 2, 600), firm=table["row"] % 40, b=table["a"] + table["b"]
    )
    data = dd.from_pandas(table, npartitions=2).map_partitions(
        lambda part: part.assign(**{column: rng.permutation(part[column].to_numpy())}),
        meta=table[:0],
    )
    with pytest.raises(ValueError, match="have changed since the model was built"):
        mf.IV.from_formula("y ~ [a ~ b + c]", data, weights="weight").fit(
            engine=FEW, cov_type="cluster", groups="firm"
        )
