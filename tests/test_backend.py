import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg, eigsh

from mddfast import backend
from mddfast.backend import DistanceOperator, distance_matmul, mdd_terms

import reference
from kernels.products import assert_product, distances
from kernels.scripts import words_printed


@pytest.fixture
def x(rng):
    return rng.normal(size=(40, 3))


@pytest.mark.parametrize("x_shape", [(50,), (50, 1), (50, 4)])
@pytest.mark.parametrize("v_shape", [(50,), (50, 1), (50, 3), (50, 40)])
def test_the_product_is_shaped_like_v(rng, x_shape, v_shape):
    x, v = rng.normal(size=x_shape), rng.normal(size=v_shape)
    found = distance_matmul(x, v)
    assert_product(found, distances(x), v)
    assert found.flags.c_contiguous
    assert found.flags.writeable


def test_one_row():
    assert distance_matmul([[1.0, 2.0]], [3.0]).tolist() == [0.0]


def unaligned(a):
    return np.frombuffer(b"\0" + a.tobytes(), offset=1).reshape(a.shape)


def field_of_records(a):
    records = np.zeros(len(a), dtype=[("values", float, a.shape[1]), ("flag", "i4")])
    records["values"] = a
    return records["values"]


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        pd.DataFrame,
        unaligned,
        field_of_records,
        *(lambda a, dtype=dtype: a.astype(dtype) for dtype in ("?", "u1", ">f8", "f4", "g")),
    ],
)
def test_any_container_gives_the_same_bits(rng, convert):
    x, v = rng.choice([0.0, 1.0], size=(30, 4)), rng.choice([0.0, 1.0], size=(30, 2))
    assert np.array_equal(distance_matmul(convert(x), convert(v)), distance_matmul(x, v))


@pytest.mark.parametrize(
    ("x", "v", "message"),
    [
        ([1, np.nan], [1, 1], "x has NaN"),
        ([1, 2], [1, np.inf], "v has an infinity"),
        ([1, 2], np.ma.array([1, 2], mask=[0, 1]), "v has NaN"),
        ([1, 2], [1, 2, 3], "x has 2 rows and v has 3"),
        ([1, 2], [1j, 2], "complex"),
        (["a", "b"], [1, 2], "text"),
        ([], [], "no rows"),
        (np.ones((2, 0)), [1, 2], "no columns"),
        ([1, 2], np.ones((2, 2, 2)), "shape"),
        ([1, 2], 3.0, "single value"),
        ([0, 1e200], [1e200, 1e200], "too large for float64"),
        ([[0, 0], [1e200, 1]], [1e200, 1e200], "too large for float64"),
        ([-1.7e308, 1.7e308], [1, 1], "too large for float64"),
    ],
)
def test_bad_input_is_refused(x, v, message):
    with pytest.raises(ValueError, match=message):
        distance_matmul(x, v)
    with pytest.raises(ValueError, match=message):
        DistanceOperator(x) @ v


@pytest.mark.parametrize("threads", [0, -1, 1.5, True, 10**6])
def test_bad_thread_counts_are_refused(x, threads):
    with pytest.raises(ValueError, match="threads must be a whole number"):
        distance_matmul(x, x, threads=threads)


def nonlinear_moments(x, theta):
    index = np.exp(x @ theta)
    h = np.column_stack([index - x[:, 0] ** 2, np.sin(x @ theta)])
    return h, np.stack([index[:, None] * x, np.cos(x @ theta)[:, None] * x], axis=1)


@pytest.mark.parametrize("q", [1, 3])
def test_mdd_terms_match_the_definitions(x, q):
    theta, given = np.array([0.3, -0.2, 0.1]), x[:, :q]
    h, jacobian = nonlinear_moments(x, theta)
    objective, gradient, u = mdd_terms(given, h, jacobian)

    assert objective == pytest.approx(reference.objective(given, h), rel=1e-12)
    slopes = jacobian - jacobian.mean(axis=0)
    expected = np.einsum("ts,sld->tld", reference.distances(given), slopes) / len(x)
    np.testing.assert_allclose(u, expected, rtol=0, atol=1e-13)
    for slope, step in zip(gradient, 1e-5 * np.eye(3), strict=True):
        above = reference.objective(given, nonlinear_moments(x, theta + step)[0])
        below = reference.objective(given, nonlinear_moments(x, theta - step)[0])
        assert slope == pytest.approx((above - below) / 2e-5, rel=1e-7)


def test_mdd_terms_of_one_equation_need_no_extra_axes(rng, x):
    h = rng.normal(size=40)
    flat, full = mdd_terms(x, h, x), mdd_terms(x, h[:, None], x[:, None])
    assert flat.u.shape == (40, 1, 3)
    assert all(map(np.array_equal, flat, full))


@pytest.mark.parametrize(
    ("h", "jacobian", "message"),
    [
        (np.ones((40, 2)), np.ones((40, 3)), "h has 2 equations"),
        (np.ones((40, 2)), np.ones((40, 3, 2)), "h has 2 equations"),
        (np.ones(39), np.ones((39, 2)), "x has 40 rows and h has 39"),
        (np.ones(40), np.ones((39, 1, 2)), "jacobian has 39"),
        (np.ones(40), np.full((40, 1, 2), np.nan), "jacobian has NaN"),
        (np.ones(40), np.ma.masked_all((40, 1, 2)), "jacobian has NaN"),
    ],
)
def test_mdd_terms_refuse_bad_input(x, h, jacobian, message):
    with pytest.raises(ValueError, match=message):
        mdd_terms(x, h, jacobian)


def test_the_operator_has_all_of_scipys_products(rng, x):
    operator, matrix, v = DistanceOperator(x), distances(x), rng.normal(size=(40, 2))
    assert isinstance(operator, LinearOperator)
    assert aslinearoperator(operator) is operator
    assert (operator.shape, operator.dtype) == ((40, 40), np.float64)
    products = [operator.matmat(v), operator.rmatmat(v), operator.dot(v), operator * v, operator(v)]
    for found in [*products, operator.T @ v, operator.H @ v, (v.T @ operator).T]:
        assert_product(found, matrix, v)
    for found in (operator.matvec(v[:, 0]), operator.rmatvec(v[:, 0]), v[:, 0] @ operator):
        assert_product(found, matrix, v[:, 0])
    assert_product((operator @ operator + operator * 2.0) @ v, matrix @ matrix + 2 * matrix, v)


def test_the_operator_goes_into_scipys_solvers(rng, x):
    operator, matrix, b = DistanceOperator(x), reference.distances(x), rng.normal(size=40)
    largest = eigsh(operator, k=1, v0=np.ones(40))[0][0]
    assert largest == pytest.approx(np.linalg.eigvalsh(matrix)[-1], rel=1e-12)
    solution, status = cg(aslinearoperator(200 * np.eye(40)) - operator, b, atol=0)
    assert status == 0
    assert np.linalg.norm(200 * solution - matrix @ solution - b) <= 1e-5 * np.linalg.norm(b)


@pytest.mark.parametrize(("q", "engine"), [(1, "exact"), (2, "exact"), (2, "sliced")])
def test_the_operator_keeps_its_own_copy_of_x(rng, q, engine):
    x, v = np.asfortranarray(rng.normal(size=(30, q))), rng.normal(size=30)
    operator = DistanceOperator(x, engine=engine)
    before = operator @ v
    x[:] = 0
    assert np.array_equal(operator @ v, before)


def test_the_operator_says_that_it_does_not_pickle(x):
    with pytest.raises(TypeError, match="build it again"):
        pickle.dumps(DistanceOperator(x))


def test_importing_the_package_leaves_out_the_sparse_solvers():
    assert words_printed("print('scipy.sparse.linalg' in sys.modules)") == ["False"]
    assert "DistanceOperator" in dir(backend)
    assert not hasattr(backend, "Operator")


def test_info_names_the_fastest_kernel_by_default(monkeypatch):
    monkeypatch.delenv("MDDFAST_KERNEL", raising=False)
    info = backend.info()
    assert info["instruction_set"] == info["available"][0]
    assert info["available"][-1] == "portable"
    assert isinstance(info["openmp"], bool)
    assert info["threads"] >= 1


def test_an_unknown_kernel_is_refused(monkeypatch, x):
    monkeypatch.setenv("MDDFAST_KERNEL", "avx1024")
    with pytest.raises(ValueError, match="MDDFAST_KERNEL is 'avx1024'.*portable"):
        distance_matmul(x, x)
