"""The products for other compiled code; cython_backend.pxd has the contract."""

from cython cimport floating
from libc.math cimport isfinite

from mddfast._kernels.pairwise cimport Problem, mdd_matrix, solve_without_python


cdef bint all_finite(const floating* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count if values else 0):
        if not isfinite(values[k]):
            return False
    return True


cdef mdd_matrix in_c_order(
    const floating* values, Py_ssize_t rows, Py_ssize_t columns
) noexcept nogil:
    return mdd_matrix(<void*>values, rows, columns, columns, 1, floating is float)


cdef int check_and_solve(
    const floating* x, Py_ssize_t n, const floating* y, Py_ssize_t p, Py_ssize_t q,
    const floating* u, const floating* v, Py_ssize_t m, int kernel, double bandwidth,
    floating* out, int threads,
) noexcept nogil:
    """The gradient, or the product if u is NULL."""
    if min(n, p, q, m) < 1 or not x or not v or not out or (not y and p != n):
        return MDDFAST_BAD_INPUT
    if not (bandwidth > 0 and isfinite(bandwidth) and all_finite(x, n * q)):
        return MDDFAST_BAD_INPUT
    if not (all_finite(y, p * q) and all_finite(u, n * m) and all_finite(v, p * m)):
        return MDDFAST_BAD_INPUT
    cdef Problem problem = Problem(
        in_c_order(x, n, q), in_c_order(y, p, q), in_c_order(u, n, m), in_c_order(v, p, m),
        in_c_order(out, n, q if u else m), b"distance", bandwidth,
    )
    if kernel == MDDFAST_GAUSSIAN:
        problem.kernel = b"gaussian"
    elif kernel == MDDFAST_LAPLACE:
        problem.kernel = b"laplace"
    elif kernel != MDDFAST_DISTANCE:
        return MDDFAST_BAD_INPUT
    return solve_without_python(&problem, threads)


cdef int distance_matmul(
    const double* x, Py_ssize_t n, Py_ssize_t q, const double* v, Py_ssize_t m, double* out,
    int threads,
) noexcept nogil:
    return kernel_matmul(x, n, NULL, n, q, v, m, MDDFAST_DISTANCE, 1.0, out, threads)


cdef int kernel_matmul(
    const double* x, Py_ssize_t n, const double* y, Py_ssize_t p, Py_ssize_t q,
    const double* v, Py_ssize_t m, int kernel, double bandwidth, double* out, int threads,
) noexcept nogil:
    return check_and_solve[double](x, n, y, p, q, NULL, v, m, kernel, bandwidth, out, threads)


cdef int kernel_gradient(
    const double* x, Py_ssize_t n, const double* y, Py_ssize_t p, Py_ssize_t q, const double* u,
    const double* v, Py_ssize_t m, int kernel, double bandwidth, double* out, int threads,
) noexcept nogil:
    if not u:
        return MDDFAST_BAD_INPUT
    return check_and_solve[double](x, n, y, p, q, u, v, m, kernel, bandwidth, out, threads)


cdef int kernel_matmul_float32(
    const float* x, Py_ssize_t n, const float* y, Py_ssize_t p, Py_ssize_t q,
    const float* v, Py_ssize_t m, int kernel, double bandwidth, float* out, int threads,
) noexcept nogil:
    return check_and_solve[float](x, n, y, p, q, NULL, v, m, kernel, bandwidth, out, threads)


cdef int kernel_gradient_float32(
    const float* x, Py_ssize_t n, const float* y, Py_ssize_t p, Py_ssize_t q, const float* u,
    const float* v, Py_ssize_t m, int kernel, double bandwidth, float* out, int threads,
) noexcept nogil:
    if not u:
        return MDDFAST_BAD_INPUT
    return check_and_solve[float](x, n, y, p, q, u, v, m, kernel, bandwidth, out, threads)
