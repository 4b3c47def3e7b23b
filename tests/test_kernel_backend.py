"""The interfaces of the kernel products. tests/kernels checks their values."""

import ctypes
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import LowLevelCallable
from scipy.sparse.linalg import aslinearoperator, cg, svds
from scipy.spatial.distance import cdist

from mddfast import cython_backend
from mddfast.backend import KernelOperator, distance_matmul, kernel_gradient, kernel_matmul

from kernels.scripts import words_printed_with_interrupts


@pytest.fixture
def x(rng):
    return rng.normal(size=(40, 3))


@pytest.fixture
def y(rng):
    return rng.normal(size=(25, 3))


def test_results_are_shaped_like_v_and_like_x(x, y):
    assert kernel_matmul(x, y[:, 0], y=y).shape == (40,)
    assert kernel_matmul(x[:, 0], y[:, :1], y=y[:, 0]).shape == (40, 1)
    assert kernel_gradient(x, x[:, 0], y[:, :1], y=y).shape == (40, 3)
    assert kernel_gradient(x[:, 0], x, x).shape == (40,)
    assert np.array_equal(kernel_matmul(x, x), distance_matmul(x, x))


@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame, pl.DataFrame])
def test_the_answer_is_float32_only_if_all_arrays_are(x, container):
    single = container(x.astype(np.float32))
    assert distance_matmul(single, single).dtype == np.float64
    assert (KernelOperator(single) @ single).dtype == KernelOperator(single).dtype == np.float32
    assert (KernelOperator(single) @ x).dtype == KernelOperator(single, y=x).dtype == np.float64
    for odd in range(5):
        a, u, v, b = (x if k == odd else single for k in range(4))
        assert kernel_gradient(a, u, v, y=b).dtype == (np.float32 if odd == 4 else np.float64)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": [0, np.nan]}, "x has NaN"),
        ({"y": [0, np.inf]}, "y has an infinity"),
        ({"v": np.ma.array([1, 2], mask=[0, 1])}, "v has NaN"),
        ({"v": [1j, 2]}, "complex"),
        ({"x": ["a", "b"]}, "text"),
        ({"y": []}, "no rows"),
        ({"y": np.ones((2, 3))}, "x has 1 columns and y has 3"),
        ({"y": [1, 2, 3]}, "y has 3 rows and v has 2"),
        ({"v": [1, 2, 3]}, "x has 2 rows and v has 3"),
        ({"kernel": "dominance"}, "kernel must be one of"),
        ({"threads": 0}, "threads must be"),
        *(({"bandwidth": b}, "bandwidth must be") for b in (0, -1, np.nan, np.inf, "1", None)),
        ({"x": [0, 1e300], "kernel": "laplace", "bandwidth": 1e-300}, "larger bandwidth"),
        ({"x": np.float32([0, 1e30]), "v": np.float32([1e30, 1])}, "too large for float32"),
    ],
)
def test_bad_input_is_refused(changes, message):
    arguments = {"x": [0, 1], "v": [1, 2]} | changes
    with pytest.raises(ValueError, match=message):
        kernel_matmul(**arguments)
    v = arguments.pop("v")
    with pytest.raises(ValueError, match=message):
        KernelOperator(**arguments) @ v


def test_u_must_fit_x_and_v(x, y):
    with pytest.raises(ValueError, match="x has 40 rows and u has 25"):
        kernel_gradient(x, y, y, y=y)
    with pytest.raises(ValueError, match="u has 2 columns and v has 3"):
        kernel_gradient(x, x[:, :2], y, y=y)


def test_the_operator_has_all_of_scipys_products(x, y):
    operator, matrix = (
        KernelOperator(x, y=y, kernel="laplace", bandwidth=2),
        np.exp(-cdist(x, y) / 2),
    )
    copied = pickle.loads(pickle.dumps(operator))
    for found in (operator @ y, operator.matmat(y), operator * y, operator.T.T @ y, copied @ y):
        np.testing.assert_allclose(found, matrix @ y, atol=1e-13)
    for found in (operator.T @ x, operator.H @ x, operator.rmatmat(x), (x.T @ operator).T):
        np.testing.assert_allclose(found, matrix.T @ x, atol=1e-13)
    np.testing.assert_allclose(operator.rmatvec(x[:, 0]), x[:, 0] @ matrix, atol=1e-13)
    largest = svds(operator, k=1, v0=np.ones(25))[1][0]
    assert largest == pytest.approx(np.linalg.norm(matrix, 2), rel=1e-12)


def test_the_operator_keeps_its_own_points_and_solves_a_ridge_regression(x):
    operator, matrix = KernelOperator(x, kernel="gaussian"), np.exp(-(cdist(x, x) ** 2) / 2)
    b, x[:] = x[:, 0].copy(), 0
    solution, status = cg(operator + aslinearoperator(np.eye(40)), b, atol=0)
    assert status == 0
    assert np.linalg.norm(matrix @ solution + solution - b) <= 1e-5 * np.linalg.norm(b)


def call_compiled(name, *arguments):
    """Calls the Cython interface. Arrays become pointers."""
    capsule = LowLevelCallable.from_cython(cython_backend, name)
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )(capsule.function, capsule.signature.encode())
    scalars = {"Py_ssize_t": ctypes.c_ssize_t, "int": ctypes.c_int, "double": ctypes.c_double}
    types = [scalars.get(kind, ctypes.c_void_p) for kind in capsule.signature[5:-1].split(", ")]
    values = [a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments]
    return ctypes.CFUNCTYPE(ctypes.c_int, *types)(address)(*values)


@pytest.mark.parametrize(("suffix", "dtype"), [("", np.float64), ("_float32", np.float32)])
@pytest.mark.parametrize(("code", "kernel"), list(enumerate(["distance", "gaussian", "laplace"])))
def test_the_cython_interface_gives_the_same_bits(rng, suffix, dtype, code, kernel):
    x, other, u, v = (
        rng.normal(size=shape).astype(dtype) for shape in [(150, 3), (140, 3), (150, 2), (150, 2)]
    )
    for y, p in ((None, 150), (other, 140)):
        options = {"y": y, "kernel": kernel, "bandwidth": 0.7}
        product, gradient = np.full_like(u, np.nan), np.full_like(x, np.nan)
        points, rest = (x, 150, y, p, 3), (v, 2, code, 0.7)
        assert call_compiled("kernel_matmul" + suffix, *points, *rest, product, 0) == 0
        assert call_compiled("kernel_gradient" + suffix, *points, u, *rest, gradient, 0) == 0
        assert np.array_equal(product, kernel_matmul(x, v[:p], **options))
        assert np.array_equal(gradient, kernel_gradient(x, u, v[:p], **options))


def test_the_cython_interface_refuses_bad_input_and_writes_nothing():
    x, out, bad = np.array([0.0, 1e300]), np.zeros(2), np.array([0.0, np.nan])
    good = [x, 2, None, 2, 1, x, x, 1, 1, 1.0, out, 0]
    mistakes = [
        (0, None),
        (0, bad),
        (1, 0),
        (2, bad),
        (3, 1),
        (5, None),
        (5, bad),
        (6, bad),
        (8, 3),
    ]
    for place, value, code in [*((*m, 2) for m in mistakes), (9, 0.0, 2), (9, 1e-300, 4)]:
        assert call_compiled("kernel_gradient", *good[:place], value, *good[place + 1 :]) == code
    assert not out.any()


def test_ctrl_c_stops_sums_that_would_take_many_minutes():
    """The timer's thread can print only if the GIL is released."""
    script = """
        import threading
        from mddfast._kernels.pairwise import Points, kernel_sums
        from mddfast._kernels.sorted_sums import scaled_divergences

        x = rng.normal(size=(1_000_000, 2))
        points, wide = Points(x, "distance"), np.broadcast_to(x[:50_000, :1], (50_000, 10**6))
        for work in (
            lambda: kernel_sums(x, x, None, x, "gaussian", 1.0, True, 2),
            lambda: kernel_sums(x, None, x, x, "laplace", 1.0, False, 2),
            lambda: points.covariance_sums(x, 2),
            lambda: scaled_divergences(wide, wide[:, :1].copy(), 2),
        ):
            signal.alarm(60)
            try:
                threading.Timer(0.1, print, ["busy"]).start()
                work()
            except KeyboardInterrupt:
                print("stopped")
    """
    assert words_printed_with_interrupts(script, 4) == ["busy", "stopped"] * 4
