import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mddfast as mf

from samples import assert_same_fit, regression


def read_only(a):
    a = a.copy()
    a.flags.writeable = False
    return a


CONTAINERS = {
    **{
        name: lambda a, name=name: a.astype(name) for name in ("i1", "u2", ">i8", "f2", "f4", ">f8")
    },
    "long double": lambda a: a.astype(np.longdouble),
    "objects": lambda a: a.astype(object),
    "list": lambda a: a.tolist(),
    "nullable": lambda a: pd.DataFrame(a).astype("Int64"),
    "arrow": lambda a: pd.DataFrame(a).astype("float64[pyarrow]"),
    "read-only": read_only,
    "strided": lambda a: np.repeat(a, 2, axis=0)[::2],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "fortran": np.asfortranarray,
    "unmasked": np.ma.array,
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_any_container_gives_the_same_fit(rng, kind):
    clean = [np.clip(np.round(4 * a) + 50, 0, 127) for a in regression(rng)]
    passed = [CONTAINERS[kind](a) for a in clean]
    assert_same_fit(mf.LinearModel(*passed).fit(), mf.LinearModel(*clean).fit(), 1e-13)


def test_booleans_are_zeros_and_ones(rng):
    clean = [a > 0.5 for a in regression(rng)]
    assert_same_fit(mf.LinearModel(*clean).fit(), mf.LinearModel(*(1.0 * a for a in clean)).fit())


def test_inputs_are_neither_changed_nor_shared(rng):
    data = [np.asfortranarray(a) for a in regression(rng)]
    copies = [a.copy() for a in data]
    model = mf.LinearModel(*data, standardize=True)
    before = model.fit()
    assert all(map(np.array_equal, data, copies))
    for a in data:
        a[:] = 0
    assert np.array_equal(model.fit().params, before.params)


@pytest.mark.parametrize("method", ["mdd", "dl", "icm"])
@pytest.mark.parametrize("q", [1, 3])
@pytest.mark.parametrize(("scale", "shift"), [(1, 1e12), (1e170, 0), (1e-170, 0)])
def test_the_units_and_origin_of_given_do_not_matter(rng, method, q, scale, shift):
    y, z, x = regression(rng)
    x = np.round(x[:, :q] * 1024) / 1024  # so that the shift itself loses nothing
    moved = mf.LinearModel(y, z[:, 0], x * scale + shift).fit(method)
    assert_same_fit(moved, mf.LinearModel(y, z[:, 0], x).fit(method))


@pytest.mark.parametrize("method", ["mdd", "dl"])
@pytest.mark.parametrize("units", [[1e-9, 1e9], [1e170, 1e-170]])
def test_the_units_of_regressors_do_not_matter(rng, method, units):
    y, z, x = regression(rng)
    plain, scaled = (mf.LinearModel(y, a, x).fit(method) for a in (z, z * units))
    assert_allclose(scaled.params * [1, *units], plain.params, rtol=1e-10)
    assert_allclose(scaled.bse * [1, *units], plain.bse, rtol=1e-10)
    assert_allclose(scaled.wald_test("x1, x2").statistic, plain.wald_test("x1, x2").statistic)


@pytest.mark.parametrize("method", ["mdd", "dl"])
def test_large_offsets_leave_the_slopes_alone(rng, method):
    y, z, x = (np.round(a * 1024) / 1024 for a in regression(rng))
    plain, moved = (mf.LinearModel(y + c, z + c, x).fit(method) for c in (0, 1e12))
    assert_allclose([moved.params[1:], moved.bse[1:]], [plain.params[1:], plain.bse[1:]], rtol=1e-9)


def test_constant_columns_in_given_are_harmless(rng):
    y, z, x = regression(rng)
    padded = np.column_stack([x, np.full(len(x), 1e9)])
    assert_same_fit(mf.LinearModel(y, z, padded, standardize=True).fit(),
                    mf.LinearModel(y, z, x, standardize=True).fit())  # fmt: skip


def test_missing_rows_are_dropped_on_request_and_counted(rng):
    y, z, x = regression(rng)
    keep = np.delete(np.arange(len(y)), [3, 7, 9])
    expected = mf.LinearModel(y[keep], z[keep], x[keep]).fit()
    y[3], z[7, 1] = np.nan, np.inf
    x = np.ma.array(x, mask=np.arange(x.size).reshape(x.shape) == 27)
    fit = mf.LinearModel(pd.Series(y), z, x, missing="drop").fit()
    assert_same_fit(fit, expected)
    assert (fit.dropped, list(fit.resid.index)) == (3, list(keep))
    assert "Rows dropped  3" in str(fit.summary())


def put(a, value, dtype=float):
    a = a.astype(dtype)
    a[5] = value
    return a


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y, z, x: (put(y, np.nan), z, x), "y has NaN.*row 5.*drop"),
        (lambda y, z, x: (y, put(z, np.inf), x), "z has an infinity in column 'x1', row 5"),
        (lambda y, z, x: (y, z, np.ma.masked_greater(x, 1)), "given has NaN"),
        (lambda y, z, x: (put(y, "n/a", object), z, x), "text in column 'y', row 5"),
        (lambda y, z, x: (y, z + 0j, x), "complex"),
        (lambda y, z, x: (y[1:], z, x), "119 rows and z has 120"),
        (lambda y, z, x: (pd.Series(y)[::-1], pd.DataFrame(z), x), "indexes of y and z differ"),
        (lambda y, z, x: (y[:3], z[:3], x[:3]), "Too few rows"),
        (lambda y, z, x: (y, z, 0 * x), "given does not vary"),
        (lambda y, z, x: (y, np.c_[z, z @ [1, 2]], x), "'x1', 'x2', 'x3' are collinear"),
        (lambda y, z, x: (y, np.c_[z, 0 * y], x), "'x3' is zero"),
        (lambda y, z, x: (y, z, x[:, 0] > 0), "not identified"),
        (lambda y, z, x: (y, pd.DataFrame(z, columns=["a", "a"]), x), "named 'a'"),
        (lambda y, z, x: (y, np.broadcast_to(1.0, (10**9, 2)), x), "the limit is"),
        (lambda y, z, x: (y, np.broadcast_to(1.0, (120, 10**6)), x), "the limit is"),
    ],
)
@pytest.mark.parametrize("method", ["mdd", "dl"])
def test_bad_data_is_refused(rng, spoil, message, method):
    with pytest.raises(ValueError, match=message):
        mf.LinearModel(*spoil(*regression(rng))).fit(method)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "gmm"}, "method must be one of"),
        ({"cov_type": "HC1"}, "cov_type must be one of"),
        ({"maxlags": 2}, "only with"),
        ({"cov_type": "HAC", "maxlags": -1}, "maxlags must be"),
        ({"cov_type": "cluster"}, "needs groups"),
        ({"cov_type": "cluster", "groups": [1, 2]}, "one label per row"),
        ({"cov_type": "cluster", "groups": [None, *range(119)]}, "missing label at row 0"),
        ({"cov_type": "cluster", "groups": [1] * 120}, "one cluster"),
        ({"threads": 0}, "threads must be"),
        ({"progress": "yes"}, "progress must be"),
    ],
)
def test_bad_options_are_refused(rng, options, message):
    with pytest.raises(ValueError, match=message):
        mf.LinearModel(*regression(rng)).fit(**options)


def test_uneven_scales_warn_at_the_callers_line(rng):
    y, z, x = regression(rng)
    with pytest.warns(mf.DataWarning, match="'w2'.*standardize=True") as caught:
        mf.LinearModel(y, z, x * [1, 1e4, 1]).fit()
    assert caught[0].filename == __file__


def test_time_that_runs_backwards_warns(rng):
    series = pd.Series(rng.normal(size=50), pd.date_range("2020", periods=50)[::-1])
    for build in (mf.VAR, mf.TAR, lambda y, _: mf.LinearModel(y, y**2)):
        with pytest.warns(mf.DataWarning, match="runs backwards"):
            build(series, 1)
