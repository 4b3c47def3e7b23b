"""Rounding error is not taken for data."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mddfast as mf

UNIT, YEAR = np.divmod(np.arange(400), 8)
LABELS = np.column_stack([UNIT, YEAR])


@pytest.fixture
def additive(rng):
    return (10 + rng.normal(size=50))[UNIT] + rng.normal(size=8)[YEAR]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("offset", [0, 1e3])
def test_absorbed_columns_are_refused(rng, additive, dtype, offset):
    column, x = (additive + offset).astype(dtype), rng.normal(size=400).astype(dtype)
    with pytest.raises(ValueError, match="absorb the outcome 'y2'"):
        mf.LinearModel(np.column_stack([x + rng.normal(size=400), column]), x, absorb=LABELS)
    with pytest.raises(ValueError, match="absorb 'x1'"):
        mf.LinearModel(x, column, absorb=LABELS)
    with pytest.raises(ValueError, match="absorb a combination"):
        mf.LinearModel(rng.normal(size=400), np.column_stack([x, x + column]), absorb=LABELS)


def test_a_column_that_was_rounded_and_then_changed_warns(rng, additive):
    with pytest.warns(mf.DataWarning, match="all but a hundred-thousandth of 'x1'"):
        mf.LinearModel(rng.normal(size=400), additive.round(5) / 3, absorb=LABELS)


def test_small_real_variation_is_kept(rng):
    step = rng.integers(2, size=400)
    for level in (16e6, 1.7e9):  # whole numbers that single precision does and does not hold
        fit = mf.LinearModel(step + rng.normal(size=400) / 9, level + step, absorb=UNIT).fit()
        assert_allclose(fit.params, 1, atol=0.05)


def test_an_identity_in_a_system_is_named(rng):
    x = rng.normal(size=(300, 3))
    y = np.column_stack([x[:, 0] + rng.normal(size=300), x[:, 0] + x[:, 1]])
    with pytest.warns(mf.DataWarning, match="fits 'y2' exactly"):
        mf.LinearModel(y, x).fit()
    mf.LinearModel(y + 1e-7 * rng.normal(size=y.shape), x).fit()


@pytest.mark.parametrize("cov_type", ["robust", "HC3", "EWC"])
@pytest.mark.parametrize(
    "kind", ["linear", "system", "optimal", "dask", "removed", "counts", "quantile"]
)
def test_a_regressor_far_from_zero_leaves_intervals_and_tests_alone(rng, kind, cov_type):
    x, e = rng.normal(size=(2, 300, 2))
    y = rng.poisson(np.exp(x[:, 0] / 2)) if kind == "counts" else x + e
    y = y if kind in ("system", "optimal", "counts") else y[:, 0]
    model = {"counts": mf.IndexModel, "quantile": mf.QuantileModel}.get(kind, mf.LinearModel)
    found = []
    for offset in (0, 1e9):
        data, engine = [y, x + np.array([offset, 0])], "exact"
        if kind == "dask":
            data, engine = (
                [da.from_array(a, (99, -1)[: a.ndim]) for a in data],
                mf.Landmarks(count=32),
            )
        method = "optimal" if kind == "optimal" else "mdd"
        fit = model(*data).fit(method, cov_type=cov_type, engine=engine)
        if kind == "removed":
            fit.remove_data()
        _, lower, upper = fit.predict_interval([[offset, 0.0], [offset + 1, 2.0]])
        const, slope = fit.param_names[:2]
        level = f"`{const}` + {offset} * `{slope}`"
        tests = [fit.wald_test(text).statistic for text in (f"{level} = 1", [level, slope])]
        found.append(np.r_[np.ravel(upper - lower), fit.delta_method(level).bse, tests])
    assert_allclose(*found, rtol=2e-4, atol=1e-5)
