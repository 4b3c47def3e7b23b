import dcor
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mddfast as mf

import reference


def from_dcor(y, x, unbiased):
    """The divergence and the correlation, from dcor's centred matrices."""
    centre = dcor.u_centered if unbiased else dcor.double_centered
    inner = dcor.u_product if unbiased else dcor.mean_product
    a, b = centre(reference.distances(x)), centre(reference.distances(y) ** 2 / 2)
    return inner(a, b), inner(a, b) / np.sqrt(inner(a, a) * inner(b, b))


@given(
    st.integers(0, 999), st.integers(8, 300), st.integers(1, 4), st.integers(1, 3), st.booleans()
)
def test_they_equal_dcors_matrices(seed, n, q, equations, unbiased):
    rng = np.random.default_rng(seed)
    x = np.round(rng.normal(size=(n, q)), 1 + seed % 3)
    y = 5 + x[:, :1] ** 2 + rng.normal(size=(n, equations))
    found = mf.mdd(y, x, unbiased=unbiased), mf.mdc(y, x, unbiased=unbiased)
    assert_allclose(found, from_dcor(y, x, unbiased), rtol=1e-9)


def test_the_matrix_equals_its_definition(rng):
    y, x = rng.normal(size=(90, 3)), rng.normal(size=(90, 2))
    assert_allclose(mf.mddm(y, x), y.T @ reference.weight_matrix(x, "mdd") @ y / 90**2)
    assert_allclose(np.trace(mf.mddm(y, x)), mf.mdd(y, x))
    assert list(mf.mddm(pd.DataFrame(y, columns=list("abc")), x).index) == list("abc")


@pytest.mark.parametrize("unbiased", [False, True])
def test_units_and_offsets(rng, unbiased):
    x = np.round(rng.normal(size=(90, 2)) * 1024)
    y = x[:, 0] + np.round(rng.normal(size=90) * 1024)
    divergence, correlation = from_dcor(y, x, unbiased)
    assert_allclose(mf.mdd(y + 1e12, x + 1e12, unbiased=unbiased), divergence)
    assert_allclose(mf.mdd(y * 1e170, x * 1e-170, unbiased=unbiased), divergence * 1e170)
    assert_allclose(mf.mdc(y * 1e-170, x * 1e170, unbiased=unbiased), correlation)
    assert mf.mdc(0 * y, x, unbiased=unbiased) == mf.mdd(0 * y, x, unbiased=unbiased) == 0


def test_the_default_sliced_engine_comes_close(rng):
    x = rng.normal(size=(500, 3))
    y = x[:, 0] + rng.normal(size=500)
    for measure in (mf.mdd, mf.mdc, mf.mddm):
        assert_allclose(measure(y, x, engine="sliced"), measure(y, x), rtol=0.01)


@pytest.mark.parametrize(
    ("y", "x", "message"),
    [
        ([1, 2, np.nan, 4], [1, 2, 3, 4], "y has NaN"),
        ([1, 2, 3], [1, 2, 3, 4], "3 rows"),
        ([1, 2, 3], [1, 2, 3], "Too few rows"),
        ([1, 2, 3, 4], [1, 1, 1, 1], "does not vary"),
    ],
)
def test_bad_input_is_refused(y, x, message):
    with pytest.raises(ValueError, match=message):
        mf.mdd(y, x, unbiased=True)


def test_mdc_never_passes_one(rng):
    assert max(mf.mdc(3.3 * x, x) for x in (rng.random((50, 100)) > 0.4) * 7.0 + 1000) == 1


@pytest.mark.parametrize("unbiased", [False, True])
@pytest.mark.parametrize(("n", "q"), [(2000, 3), (2000, 9), (12_000, 9)])
def test_the_default_approximate_engines_keep_the_measures(rng, n, q, unbiased):
    x = rng.normal(size=(n, q)) @ np.triu(np.ones((q, q)))
    y = x[:, 0] + x[:, -1] / 3 + rng.normal(size=n)
    for measure in (mf.mdd, mf.mdc):
        expected = measure(y, x, unbiased=unbiased)
        for engine in ("sliced", "landmarks"):
            assert_allclose(measure(y, x, unbiased=unbiased, engine=engine), expected, rtol=0.03)
